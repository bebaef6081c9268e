"""Error bars for a fit to which a model of its residuals was added."""

from dataclasses import replace

import numpy as np

from graphfh.correction.cells import Cells, leverage
from graphfh.posterior import ErrorBars, Posterior
from graphfh.selection import Gaps, noise_factors
from graphfh.spaces import Network

# The slopes of the log variance are shrunk as if by so many cells that show none.
_PRIOR_CELLS = 50
_STEPS = 30


def recalibrated(fit: Posterior, network: Network, cells: Cells, gaps: Gaps | None) -> Posterior:
    """The posterior's variance, times a factor that the new held-out residuals give each node.

    It is log-linear in the node's degree, its neighbours' and the variance itself, and then
    follows the place where that validates.
    """
    (target,), own = fit.targets, leverage(fit, cells)
    assert target.variance is not None
    if len(fit.level) > 1 or not target.scale[0] > 0:  # classes have no error bars
        return fit
    left_out = target.variance[:, 0] / (1 - own).clip(1e-9)
    # The sums tell a row's own weight only where it is alone in its cell.
    noise = 1 / cells.load if target.rows == len(cells) else target.rows
    expected = target.scale * (noise + left_out[cells.site])
    ratios = (cells.residual[:, 0] ** 2 + cells.within) / expected
    degree, around = network.structure[:, :2].T
    inputs = np.column_stack([degree, degree**2, around, np.log(target.rows + left_out)])
    local = _gamma_regression(inputs, cells.site, ratios)
    if gaps and gaps.can_hold_out:
        counts = np.bincount(cells.site, minlength=len(local))[gaps.labelled]
        means = np.bincount(cells.site, ratios, len(local))[gaps.labelled] / counts
        left = (means / local[gaps.labelled])[:, None]
        local = local * noise_factors(left, gaps.walk, fit.seed)[gaps.nearest, 0]
    usual = np.mean(local[cells.site])
    local = local[:, None] / usual
    bars = replace(target.bars, local=local) if target.bars else ErrorBars.by_place_alone(local)
    target = replace(target, bars=bars)
    scaled = {name: usual * getattr(target, name) for name in ("noise", "floor", "scale")}
    return replace(fit, targets=[replace(target, **scaled)])


def _gamma_regression(inputs: np.ndarray, sites: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The mean ratio at every node, by Fisher's scoring with a log link."""
    known = inputs[sites]
    inputs = inputs.clip(*np.quantile(known, [0.01, 0.99], axis=0))
    inputs = (inputs - inputs[sites].mean(axis=0)) / (inputs[sites].std(axis=0) + 1e-6)
    known, slopes = inputs[sites], np.zeros(inputs.shape[1])
    information = known.T @ known + _PRIOR_CELLS * np.eye(len(slopes))
    for _ in range(_STEPS):
        left = ratios * np.exp(-known @ slopes)
        score = known.T @ (left / left.mean() - 1) - _PRIOR_CELLS * slopes
        slopes += np.linalg.solve(information, score) / 2  # whole steps overshoot on long tails
    return np.exp(inputs @ slopes) * np.mean(ratios * np.exp(-known @ slopes))
