"""Refusing a cloud that is too large, before its neighbours are sought."""

import numpy as np

from graphfh.base.errors import InputError, SizeError
from graphfh.base.machine import at_fault, require_memory
from graphfh.spaces.cloud.landmarks import ALL_POINTS, DEFAULT_LANDMARKS

# A node's Voronoi cell costs the square of this. Beyond it the graph is no longer local anyway.
_MOST_NEIGHBOURS = 1000
# The least that a fit holds: for each node its patch and sums, and for each link its copies.
_NODE_BYTES, _LINK_BYTES = 4000.0, 100.0


def check_counts(n_neighbors: int | None, landmarks: int | None) -> None:
    for name, count in [("n_neighbors", n_neighbors), ("landmarks", landmarks)]:
        if count is not None and not (isinstance(count, int | np.integer) and count >= 2):
            raise InputError(f"{name} must be a whole number ≥ 2, not {count!r}")


def require_room(points: int, landmarks: int | None, n_neighbors: int | None) -> None:
    nodes = points if points <= (landmarks or ALL_POINTS) else landmarks or DEFAULT_LANDMARKS
    with at_fault(landmarks=landmarks):
        require_memory(_NODE_BYTES * nodes, f"a cloud of {nodes:,} nodes", "use fewer landmarks")
    count = min(n_neighbors or 0, nodes - 1)
    with at_fault(n_neighbors=n_neighbors):
        if count > _MOST_NEIGHBOURS:
            raise SizeError(f"a node may have at most {_MOST_NEIGHBOURS:,} neighbours", "use fewer")
        what = f"{count:,} neighbours for each of {nodes:,} nodes"
        require_memory(_LINK_BYTES * nodes * count, what, "use fewer")
