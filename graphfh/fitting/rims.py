"""Whether the gaps lie at random.

Clouds form over warm land, and sensors fail in the cold. Then a fit errs the same way in all its
gaps, and no mean over them averages that out. The labels on the gaps' rims show it.
"""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphfh.fitting.blocks import Blocks
from graphfh.priors import Prior

# The share of the labels that make the rims: as many as a set of blocks holds out.
_RIM = 0.25
# Chance passes this many times its variance once in six.
_CHANCE = 2.0


def shared_error(blocks: Blocks, prior: Prior, scale: np.ndarray) -> np.ndarray:
    """For each target, the share of the field's error in the gaps that they all have in common."""
    gaps = blocks.gaps
    distance = dijkstra(gaps.links, indices=np.flatnonzero(gaps.is_blank), min_only=True)
    distance = distance[gaps.labelled]
    is_rim = distance <= np.quantile(distance[np.isfinite(distance)], _RIM) * (1 + 1e-9)
    if is_rim.mean() > 2 * _RIM:  # most labels lie next to a blank, so none stand apart
        return 0 * scale
    solution = blocks.without(is_rim).solve(prior, (0,))
    at_rims, load = solution.span.at_sites(gaps.labelled[is_rim]), blocks.load[is_rim]
    missed = blocks.means[is_rim] @ solution.contrast - at_rims @ solution.coef
    weights, share = load / load.sum(), load.sum() / blocks.load.sum()
    mean = at_rims.T @ weights[:, None]
    chance = scale * (np.vdot(mean, solution.factor.solve(mean, False)) + 1 / share)
    square = (weights @ missed) ** 2
    of_field = weights @ missed**2 - scale * len(load) / share
    return (square - _CHANCE * chance).clip(0) / np.maximum(of_field, square).clip(1e-300)
