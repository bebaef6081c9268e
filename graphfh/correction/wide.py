"""What the leading components miss of many columns: a regression of the residuals on them all."""

from collections.abc import Callable

import numpy as np

from graphfh.correction.cells import CLEAR, Cells, added, in_folds
from graphfh.model import FOLDS
from graphfh.posterior import Posterior
from graphfh.spaces import Network

_MOST_STEPS = 25
# A step must add this share to the gain.
_LEAST_PROGRESS = 0.005

Map = Callable[[np.ndarray], np.ndarray]


def with_all_columns(
    fit: Posterior, network: Network, cells_of: Callable[[Posterior], Cells]
) -> Posterior:
    """On each node's own features, and then on its neighbours', where that validates.

    It also serves a few columns, beside a field that was too costly to fit jointly with them.
    """
    features, walk = network.features, network.walk
    assert features is not None
    if "features" in fit.targets[0].facts and not network.is_reduced:
        return fit
    designs: list[tuple[Map, Map]] = [
        (features.times, features.sums),
        (lambda coef: walk @ features.times(coef), lambda values: features.sums(walk.T @ values)),
    ]
    for design in designs:
        cells = cells_of(fit)
        if found := _regressed(*design, cells, len(network.degree)):
            fit = added(fit, cells, *found)
    return fit


def _regressed(times: Map, sums: Map, cells: Cells, nodes: int) -> tuple[np.ndarray, ...] | None:
    """Values on the nodes, and held-out ones at the cells.

    Conjugate gradients, for all the folds at once. Stopping them early shrinks as a ridge does.
    """
    every, targets = slice(None), cells.residual.shape[1]
    weights = np.repeat(cells.votes[:, None] * ~in_folds(cells), targets, axis=1)

    def gradient(left: np.ndarray) -> np.ndarray:
        on_nodes = np.zeros((nodes, left.shape[1]))
        np.add.at(on_nodes, cells.site, weights * left)
        return sums(on_nodes)

    left = np.tile(cells.residual, FOLDS)
    direction = gradient(left)
    energy, values = np.square(direction).sum(axis=0), np.zeros((nodes, left.shape[1]))
    best, most = None, 0.0
    for _ in range(_MOST_STEPS):
        image = times(direction)
        step = energy / np.maximum(np.sum(weights * image[cells.site] ** 2, axis=0), 1e-300)
        values, left = values + step * image, left - step * image[cells.site]
        by_fold = values.reshape(nodes, FOLDS, targets)
        held = by_fold[cells.site, cells.fold]
        product, ratio = cells.agreement(held, every)
        scale = product / max(cells.square(held, every), 1e-300)
        if ratio < CLEAR or scale * product < most * (1 + _LEAST_PROGRESS):
            break
        best, most = (scale * by_fold.mean(axis=1), scale * held), scale * product
        steepest, before = gradient(left), energy
        energy = np.square(steepest).sum(axis=0)
        direction = steepest + energy / np.maximum(before, 1e-300) * direction
    return best
