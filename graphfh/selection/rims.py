"""Whether the gaps lie at random.

Clouds form over cold land, and sensors fail in the heat. Then a fit errs the same way in all its
gaps, and no mean over them averages that out. The labels on the gaps' rims show it.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphfh.model import Model, solve
from graphfh.selection.folds import Folds
from graphfh.selection.gaps import HELD

# Chance passes this many times its variance once in six.
_CHANCE = 2.0


def shared_error(model: Model, folds: Folds, scale: np.ndarray) -> np.ndarray:
    """For each target, the share of the field's error in the gaps that they all have in common."""
    assert folds.blocks
    gaps, sites = folds.blocks.gaps, folds.sites
    distance = dijkstra(gaps.links, indices=np.flatnonzero(gaps.is_blank), min_only=True)
    distance = distance[gaps.labelled]
    is_rim = distance <= np.quantile(distance[np.isfinite(distance)], HELD) * (1 + 1e-9)
    if is_rim.mean() > 2 * HELD:  # most labels lie next to a blank, so none stand apart
        return 0 * scale
    share = sites.load @ is_rim / sites.load.sum()
    solution = solve(model, sites.with_load(sites.load * ~is_rim, 1 - share), folds.engines[1])
    left, modes = solution.at_sites(sites.with_load(sites.load * is_rim))
    missed, weights = left @ solution.contrast, sites.load[is_rim] / (sites.load @ is_rim)
    mean = modes.T @ weights[:, None]
    chance = scale * (np.vdot(mean, solution.factor.solve(mean, False)) + 1 / share)
    square = (weights @ missed) ** 2
    of_field = weights @ missed**2 - scale * len(weights) / share
    return (square - _CHANCE * chance).clip(0) / np.maximum(of_field, square).clip(1e-300)
