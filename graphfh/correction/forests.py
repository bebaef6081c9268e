"""The correction: trees on the held-out residuals, kept as far as they validate.

On a network with hubs much of the signal is not smooth. It follows a node's degree and its
neighbourhood, or its features in ways that are not linear.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh.base.machine import in_threads
from graphfh.correction.cells import CLEAR, Cells, added, leverage
from graphfh.correction.tree_inputs import TreeInputs
from graphfh.correction.trees import Forest, grow, mean_of, rounded
from graphfh.posterior import Posterior
from graphfh.spaces import Network

_FEWEST_CELLS, _MOST_CLASSES = 40, 50
# Cells, and trees for each fold: in the trial that tells whether to go on, and in the fit.
_TRIAL, _FULL = (3000, 6), (20_000, 32)
_PROMISING = 1.5
# Small leaves average their residuals toward 0, so the best factor may lie above 1.
_LARGEST_SCALE = 1.5
# Held-out errors speak for the blanks unless those expect less than this share of their variance.
_ALIKE = 0.7
# A fit that leaves this share of the variance is exact.
_EXACT = 1e-12


@dataclass(frozen=True)
class _Forests:
    """One for each fold, grown without it."""

    trees: dict[int, list[Any]]
    columns: np.ndarray
    scale: float
    ratio: float  # of the held-out agreement to its standard error
    gain: float  # in squared error, if there were very many trees


def with_trees(fit: Posterior, network: Network, cells: Cells, seed: int) -> Posterior:
    """The fit as it is, if the trees gain nothing."""
    (target,), every = fit.targets, slice(None)
    error = cells.square(cells.residual, every)
    is_exact = error <= _EXACT * cells.square(cells.y, every) or not target.spread.any()
    if len(cells) < _FEWEST_CELLS or len(fit.level) > _MOST_CLASSES or is_exact:
        return fit
    if not _speak_for_blanks(fit, cells):
        return fit
    inputs = TreeInputs(
        network, cells, cells.covariates @ fit.slopes, cells.sample(_FULL[0]), target.rows
    )
    unit = np.sqrt(error / len(fit.level))
    cells_in_units = replace(cells, residual=rounded(cells.residual / unit).astype(float))
    # Useless features would dilute the splits.
    choices = [inputs.sources != "features"]
    choices += [np.ones_like(choices[0])] * (not choices[0].all())
    trials = [_grown(inputs, cells_in_units, columns, *_TRIAL, seed) for columns in choices]
    if (trial := max(trials, key=lambda each: each.gain)).ratio < _PROMISING:
        return fit
    forests = _grown(inputs, cells_in_units, trial.columns, *_FULL, seed)
    if forests.ratio < CLEAR:
        return fit

    scale, held = forests.scale * unit, np.zeros_like(cells.residual)
    for fold, trees in forests.trees.items():
        rows = np.flatnonzero(cells.fold == fold)
        held[rows] = scale * mean_of(trees, inputs.held_out(rows)[:, forests.columns])
    trees = [tree for some in forests.trees.values() for tree in some]
    of_nodes = inputs.of_nodes()
    of_nodes = of_nodes[:, forests.columns[: of_nodes.shape[1]]]
    values = mean_of(trees, np.pad(of_nodes, [(0, 0), (0, len(inputs.spread))]))
    better = added(fit, cells, scale * values, held)
    shares = _shares(forests, inputs, cells_in_units, seed)
    facts = {
        "rmse_without": target.rmse,
        "scale": round(float(forests.scale), 3),
        "sources": shares,
    }
    target = replace(better.targets[0], facts=target.facts | {"correction": facts})
    target = replace(target, settings=target.settings | {"correction": "trees"})
    if len(inputs.spread):
        factor = scale * (1 - leverage(fit, cells))
        rest = {"inputs": of_nodes, "spread": inputs.spread, "factor": factor, "at_means": values}
        target = replace(target, forest=Forest.of(trees, **rest))
    return replace(better, targets=[target])


def _speak_for_blanks(fit: Posterior, cells: Cells) -> bool:
    """Between evenly spaced labels a smooth fit errs far less than where one is left out."""
    (target,), own = fit.targets, leverage(fit, cells)
    assert target.variance is not None
    blanks = np.delete(target.variance[:, 0], cells.site)
    left_out = target.variance[cells.site, 0] / (1 - own[cells.site]).clip(1e-9)
    noise = target.rows  # in the unit of those variances
    return not len(blanks) or noise + np.median(blanks) >= _ALIKE * (noise + np.median(left_out))


def _grown(
    inputs: TreeInputs, cells: Cells, columns: np.ndarray, size: int, count: int, seed: int
) -> _Forests:
    sample = inputs.sample[:size]
    folds, weights = cells.fold[sample], rounded(cells.votes[sample] * len(cells)) + 1e-3
    halves = np.zeros((2, *cells.residual[sample].shape))

    def without(fold: int) -> list[Any]:
        others, own = np.flatnonzero(folds != fold), folds == fold
        training = inputs.training(others, fold)[:, columns]
        own_trees = grow(
            training, cells.residual[sample[others]], weights[others], count, seed + fold
        )
        held = inputs.held_out(sample[own])[:, columns]
        halves[:, own] = [mean_of(own_trees[start::2], held) for start in (0, 1)]
        return own_trees

    numbers = [fold for fold in np.unique(folds).tolist() if (folds != fold).any()]
    trees = dict(zip(numbers, in_threads(without, numbers), strict=True))
    product, ratio = cells.agreement(halves.mean(axis=0), sample)
    # All the folds' trees together scatter less than one fold's, by about what its halves show.
    size_of = cells.square(halves.mean(axis=0), sample)
    size_of = max(size_of - 0.8 * cells.square((halves[0] - halves[1]) / 2, sample), 1e-300)
    # Luck inflates the agreement of whatever is kept.
    scale = min(product / size_of, _LARGEST_SCALE) * (1 - 1 / ratio**2) if ratio > 1 else 0.0
    return _Forests(trees, columns, scale, ratio, scale * (2 * product - scale * size_of))


def _shares(forests: _Forests, inputs: TreeInputs, cells: Cells, seed: int) -> dict[str, float]:
    """Of the gain, by how much of it is lost when one source is shuffled among held-out cells."""
    rng, sources = np.random.default_rng(seed), inputs.sources[forests.columns]
    sample, losses = inputs.sample[: _TRIAL[0]], dict.fromkeys(sources.tolist(), 0.0)
    for fold, trees in forests.trees.items():
        rows = sample[cells.fold[sample] == fold]
        held = inputs.held_out(rows)[:, forests.columns]
        whole = cells.agreement(mean_of(trees, held), rows)[0]
        for name in losses:
            mixed = np.where(sources == name, rng.permutation(held), held)
            losses[name] += whole - cells.agreement(mean_of(trees, mixed), rows)[0]
    total = max(sum(max(loss, 0) for loss in losses.values()), 1e-300)
    ranked = sorted(losses.items(), key=lambda pair: -pair[1])
    return {name: round(float(max(loss, 0) / total), 2) for name, loss in ranked}
