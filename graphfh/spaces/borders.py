"""The graph of areas that share a border."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import Delaunay

from graphfh.base.extras import geo_library
from graphfh.base.wording import listing
from graphfh.spaces.edges import Edges

# As a share of an area's width. Rounded or reprojected borders lie apart by less.
_TOLERANCE = 1e-5
# Below so many areas any two may be an island and its nearest.
_FEW = 50


def shared_borders(shapes: np.ndarray, labels: Any, lonlat: bool) -> Edges:
    """Areas that meet, if only at a corner; and links that leave no island apart."""
    shapely, size = geo_library("shapely", "polygons"), len(shapes)
    a, b = _touching(shapely, shapes)
    count, group = connected_components(sparse.coo_array((a + 1, (a, b)), (size, size)), False)
    notes = []
    if count > 1:
        c, d = _ferries(shapely, shapes, group, lonlat)
        a, b, sizes = np.r_[a, c], np.r_[b, d], np.bincount(group)[group]
        pairs = [(i, j) if sizes[i] <= sizes[j] else (j, i) for i, j in zip(c, d, strict=True)]
        joined = listing(pairs, lambda pair: " to ".join(repr(labels[i]) for i in pair))
        notes.append(f"islands were joined to their nearest area: {joined}")
    return Edges(labels, size, a, b, None, "shared borders", notes=(*notes,))


def _touching(shapely: Any, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A corner in common settles most pairs at once. The others whose boxes meet are measured."""
    size, bounds = len(shapes), shapely.bounds(shapes)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    order = np.lexsort(points.T)
    corner = np.cumsum(np.diff(points[order], axis=0, prepend=np.nan).any(axis=1))
    owns = sparse.csr_array((np.ones(len(order), bool), (owner[order], corner)))
    known = sparse.triu(owns @ owns.T, 1, "coo")
    slack = _TOLERANCE * (bounds[:, 2:] - bounds[:, :2]).min(axis=1)
    boxes = shapely.box(*(bounds + np.outer(slack, [-1, -1, 1, 1])).T)
    a, b = shapely.STRtree(shapes).query(boxes)
    a, b = a[a < b], b[a < b]
    is_open = ~np.isin(a * size + b, known.row.astype(np.int64) * size + known.col, True)
    a, b = a[is_open], b[is_open]
    is_near = shapely.dwithin(shapes[a], shapes[b], np.minimum(slack[a], slack[b]))
    return np.r_[known.row, a[is_near]], np.r_[known.col, b[is_near]]


def _ferries(
    shapely: Any, shapes: np.ndarray, group: np.ndarray, lonlat: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The shortest links that join all the groups: a minimum spanning tree."""
    if lonlat:
        shapes = shapely.transform(shapes, _true_to_scale)
    if len(shapes) < _FEW:
        a, b = np.triu_indices(len(shapes), 1)
    else:  # the neighbours of the centres; and for a lone area, the nearest outline
        centres = shapely.get_coordinates(shapely.centroid(shapes))
        corners = Delaunay(centres - centres.mean(axis=0), qhull_options="QJ").simplices
        lone = np.flatnonzero(np.bincount(group)[group] == 1)
        which, nearest = shapely.STRtree(shapes).query_nearest(shapes[lone], exclusive=True)
        a = np.r_[corners.ravel(), lone[which]]
        b = np.r_[np.roll(corners, 1, axis=1).ravel(), nearest]
    a, b = np.unique(np.sort([a, b], axis=0)[:, group[a] != group[b]], axis=1)
    order = np.argsort(shapely.distance(shapes[a], shapes[b]), kind="stable")
    a, b, count = a[order], b[order], group.max() + 1
    ends, first = np.unique(np.sort([group[a], group[b]], axis=0), axis=1, return_index=True)
    tree = minimum_spanning_tree(sparse.coo_array((first + 1, ends), (count, count)))
    chosen = np.sort(tree.data).astype(int) - 1
    return a[chosen], b[chosen]


def _true_to_scale(degrees: np.ndarray) -> np.ndarray:
    """At the middle latitude."""
    return degrees * [np.cos(np.radians(np.median(degrees[:, 1]))), 1]
