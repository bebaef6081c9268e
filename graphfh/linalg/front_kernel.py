"""The compiled form of the step on which a large factorisation would spend half its time."""

import numpy as np

from graphfh.compiled import compiled


@compiled
def extend_add(
    parent: np.ndarray, places: np.ndarray, child: np.ndarray, product: np.ndarray
) -> None:
    """Add the lower triangle of a child's Schur complement to its parent's front."""
    own, spots = len(child) - len(places), places.astype(np.uintp)
    for a in range(len(places)):
        target, assembled, taken = parent[places[a]], child[own + a, own:], product[a]
        for b in range(a + 1):
            target[spots[b]] += assembled[b] - taken[b]
