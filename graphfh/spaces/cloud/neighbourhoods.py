"""Each node's neighbours and patch, and the cloud's dimension, also where it has scan lines."""

from typing import NamedTuple

import numpy as np

from graphfh.spaces.cloud.neighbours import Search, across_strands, intrinsic_dimension
from graphfh.spaces.cloud.strands import Strands, find_strands

# Nodes in a neighbourhood, its own included: enough to hold every Voronoi neighbour on a surface.
NEIGHBOURHOOD = 24
# Nodes in a patch of the extension. These screen off the rest: kriging on all gains under 1 %.
PATCH = 32
# Landmarks are evenly spaced, and their values are fitted through the patches, so fewer serve.
LANDMARK_PATCH = 12


class Neighbourhoods(NamedTuple):
    search: Search  # among the nodes, stretched if they have strands
    neighbours: np.ndarray  # that the Laplacian joins
    members: np.ndarray  # of each patch
    dim: int
    strands: Strands | None = None


def find_neighbourhoods(
    search: Search,
    n_neighbors: int | None,
    on_landmarks: bool,
    lonlat: bool,
    can_stretch: bool,
    least_dim: int = 0,
) -> Neighbourhoods:
    """`least_dim` is given for nodes that have been stretched already."""
    nodes = search.points
    k = min(len(nodes), NEIGHBOURHOOD if n_neighbors is None else n_neighbors + 1)
    patch = min(len(nodes), LANDMARK_PATCH if on_landmarks else PATCH)
    neighbours = search.query(nodes, max(k, patch))
    # A search by matrix products may rank a very near neighbour before the node itself.
    itself = np.arange(len(nodes))[:, None]
    neighbours = np.where(neighbours == itself, neighbours[:, :1], neighbours)
    neighbours[:, :1] = itself
    room = 2 if lonlat else int(np.count_nonzero(np.ptp(nodes, axis=0)))
    dim = max(min(intrinsic_dimension(nodes, neighbours), max(room, 1)), least_dim)
    joined = across_strands(nodes, neighbours) if dim == 1 and room > 1 else None
    can_stretch = can_stretch and room > 1
    if can_stretch and (strands := find_strands(nodes, neighbours, dim, joined is not None)):
        search = Search(strands.scaled(nodes, strands.stretch))
        found = find_neighbourhoods(search, n_neighbors, on_landmarks, lonlat, False, strands.dim)
        return Neighbourhoods(*found[:-1], strands)
    if joined is not None:
        neighbours, dim = joined, 2
        k = patch = joined.shape[1]
    neighbours = neighbours.astype(np.int32)
    return Neighbourhoods(search, neighbours[:, :k].copy(), neighbours[:, :patch].copy(), dim)
