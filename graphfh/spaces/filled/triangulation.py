"""Delaunay triangles on a cloud's nodes and on those that fill the rest of its chart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, cKDTree

from graphfh.base.stored import Stored
from graphfh.spaces.filled.chart import Chart

# The nodes reach so many times the cloud's width from it. Their cells grow, so this costs few.
_MARGIN = 8
# A cell is at most this share of its distance from the cloud.
GRADING = 0.75
# A node's spacing is 0.7 of the distance to its sixth neighbour, as among evenly scattered points.
_NEIGHBOURS, _SPACING = 6, 0.7
# A new node keeps this share of a spacing from the others.
ROOM = 0.7
# From the centre of a cell of side 1 to those of its quarters.
QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
# The density of the points is measured over so many.
_DENSITY_NEIGHBOURS = 16
# In spacings. Nodes move by this much, so that no four of a grid lie on one circle.
_JITTER = 1e-4
# A sliver is as stiff as if its area were this share of its sides' mean square.
_THINNEST = 0.02
# An edge weighs in a slope as if it had at least this share of its node's usual length, since a
# rough field is steep between close nodes.
_SHORTEST = 0.5
_MOST_STEPS = 500


@dataclass(frozen=True, eq=False)
class Triangulation(Stored):
    """The cloud's own nodes come first, in their order."""

    chart: Chart
    places: np.ndarray  # (nodes, 2)
    triangles: np.ndarray  # (triangles, 3)
    log_density: np.ndarray  # of the cloud's points around each node, less its mean

    @classmethod
    def of(cls, chart: Chart, points: np.ndarray, stretch: np.ndarray) -> Self:
        """Fill the chart around a cloud's nodes, and join them as suits a linear map of it."""
        own = chart.flat(points)
        tree = cKDTree(own)
        spacing = spacing_of(tree)
        added, sizes = _graded_nodes(tree, spacing)
        places = np.vstack([own, added])
        jitter = np.random.default_rng(0).standard_normal(places.shape)
        places += _JITTER * np.r_[spacing, sizes][:, None] * jitter
        triangles = Delaunay(places @ stretch).simplices
        return cls(chart, places, triangles, log_density(chart.lifted(places), len(own)))

    def __getstate__(self) -> dict[str, Any]:
        return self.stored_state()

    def weights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point the corners of its triangle, and its barycentric coordinates there."""
        # The outermost nodes lie just inside a square. A point beyond it is taken to its edge.
        low, high = np.sort(self.places[-4:], axis=0)[1:3]
        places = self.chart.flat(points).clip(low, high)
        triangle, shares = self.walk(places, self._tree.query(places)[1])
        shares = shares.clip(0)
        return self.triangles[triangle], shares / shares.sum(axis=1, keepdims=True)

    def walk(self, places: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a node toward each place, until its triangle or the rim; and its `shares` there."""
        triangle, shares = self._first_triangle[nodes], np.empty((len(places), 3))
        walking = np.arange(len(places))
        for _ in range(_MOST_STEPS):
            shares[walking] = own = self.shares(triangle[walking], places[walking])
            beyond = self._neighbours[triangle[walking], own.argmin(axis=1)]
            is_outside = (own.min(axis=1) < -1e-12) & (beyond >= 0)
            walking = walking[is_outside]
            triangle[walking] = beyond[is_outside]
            if not len(walking):
                break
        return triangle, shares

    def shares(self, triangle: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The barycentric coordinates of each place in its triangle."""
        corners = self.places[self.triangles[triangle]] - places[:, None]
        areas = cross(np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1))
        return areas / areas.sum(axis=1, keepdims=True)

    def linear(self, corners: np.ndarray, shares: np.ndarray) -> sparse.csr_array:
        """The matrix with these entries in each row."""
        parts = shares.flatten(), corners.flatten(), 3 * np.arange(len(corners) + 1)
        matrix = sparse.csr_array(parts, (len(corners), len(self.places)))
        matrix.eliminate_zeros()
        return matrix

    def extension(self, corners: np.ndarray, shares: np.ndarray) -> sparse.csr_array:
        """Σ bᵢ(uᵢ + ½∇uᵢ·(x − xᵢ)) over the corners: continuous, and of second order."""
        bends = self._bends(corners, shares)
        bent = (self.linear(corners, bends[..., d]) @ self.gradients[d] for d in range(2))
        return sum(bent, self.linear(corners, shares))

    def extended(self, corners: np.ndarray, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`extension` times some values on the nodes, without that matrix."""
        bends = self._bends(corners, shares)
        bent = (
            self.linear(corners, bends[..., d]) @ (self.gradients[d] @ values) for d in range(2)
        )
        return sum(bent, self.linear(corners, shares) @ values)

    def _bends(self, corners: np.ndarray, shares: np.ndarray) -> np.ndarray:
        places = self.places[corners]
        return shares[..., None] * (np.einsum("nc,ncd->nd", shares, places)[:, None] - places) / 2

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places)

    @cached_property
    def _first_triangle(self) -> np.ndarray:
        """A triangle at each node."""
        found = np.zeros(len(self.places), np.intp)
        found[self.triangles] = np.arange(len(self.triangles))[:, None]
        twins, corners = self._twins
        found[twins] = found[corners]
        return found

    @cached_property
    def _twins(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes in no triangle, each with the corner that rounding cannot tell it from."""
        is_corner = np.bincount(self.triangles.ravel(), minlength=len(self.places)) > 0
        twins, corners = np.flatnonzero(~is_corner), np.flatnonzero(is_corner)
        if not len(twins):
            return twins, twins
        return twins, corners[cKDTree(self.places[corners]).query(self.places[twins])[1]]

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each edge; and the edge that faces each corner of each triangle."""
        size = len(self.places)
        first = np.roll(self.triangles, 1, axis=1).astype(np.int64)
        second = np.roll(self.triangles, -1, axis=1)
        keys = np.minimum(first, second) * size + np.maximum(first, second)
        keys, facing = np.unique(keys, return_inverse=True)
        return np.array(np.divmod(keys, size)), facing.reshape(-1, 3)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        """The triangle beyond the edge that faces each corner; −1 if there is none."""
        facing = self.edges[1]
        numbers = np.arange(1, len(facing) + 1)[:, None]
        totals = np.bincount(facing.ravel(), numbers.repeat(3)).astype(np.intp)
        return totals[facing] - numbers - 1

    @cached_property
    def gradients(self) -> list[sparse.csr_array]:
        """For each axis, the matrix that gives a function's slope at the nodes from its values.

        They are near those of Nielson's network, whose cubics along the edges bend the least: one
        step toward them, from the slopes that fit each node's own edges.
        """
        size, (start, end) = len(self.places), np.hstack([self.edges[0], self.edges[0][::-1]])
        steps = self.places[end] - self.places[start]
        lengths = np.hypot(*steps.T)
        usual = np.bincount(start, lengths)[start] / np.bincount(start)[start]
        weighted = steps / np.maximum(lengths, _SHORTEST * usual)[:, None] ** 3
        normal = np.zeros((size, 2, 2))
        np.add.at(normal, start, weighted[:, :, None] * steps[:, None])
        pulls = np.linalg.solve(normal[start], weighted[..., None])[..., 0]

        def by_edge(entries: np.ndarray) -> sparse.csr_array:
            return sparse.csr_array((entries, (start, end)), (size, size))

        own = [each - sparse.diags_array(each.sum(axis=1)) for each in map(by_edge, pulls.T)]
        return [
            1.5 * slope - sum(by_edge(pull * steps[:, d] / 2) @ own[d] for d in range(2))
            for slope, pull in zip(own, pulls.T, strict=True)
        ]

    @cached_property
    def _elements(self) -> tuple[np.ndarray, np.ndarray]:
        """Each triangle's area; and each edge's stiffness for each entry of a metric."""
        sides = _sides(self.chart.unrolled(self.places[self.triangles]))
        area = abs(cross(sides[:, 0], sides[:, 1])) / 2
        stiff_area = np.maximum(area, _THINNEST * np.vecdot(sides, sides).mean(axis=1))
        first = np.roll(sides, 1, axis=1) / (4 * stiff_area[:, None, None])
        products = first[..., None] * np.roll(sides, -1, axis=1)[..., None, :]
        facing = self.edges[1].ravel()
        return area, np.column_stack(
            [np.bincount(facing, each) for each in products.reshape(-1, 4).T]
        )

    @cached_property
    def areas(self) -> np.ndarray:
        """Around each node."""
        size, (twins, corners) = len(self.places), self._twins
        thirds = np.bincount(self.triangles.ravel(), self._elements[0].repeat(3) / 3, size)
        areas = thirds / (1 + np.bincount(corners, minlength=size))
        areas[twins] = areas[corners]
        return areas

    def stiffness(self, metric: np.ndarray) -> sparse.csr_array:
        """The cotangent Laplacian, with the sides' inner products taken in a metric."""
        of_twins = np.full(len(self._twins[0]), -np.trace(metric) / (8 * _THINNEST))
        entries = np.r_[self._elements[1] @ metric.ravel(), of_twins]
        ends = np.hstack([self.edges[0], self._twins]).astype(np.int32)
        upper = sparse.csr_array((entries, ends), (len(self.places),) * 2)
        links = upper + upper.T
        return sparse.csr_array(links - sparse.diags_array(links.sum(axis=1)))


def spacing_of(cloud: cKDTree) -> np.ndarray:
    return _SPACING * cloud.query(cloud.data, [min(_NEIGHBOURS + 1, cloud.n)])[0][:, 0]


def _graded_nodes(cloud: cKDTree, spacing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres of a quadtree's cells where the cloud leaves room, and the cells' sizes.

    Cells are halved until they are as small as the cloud's spacing, or small for their distance
    from it. The last four are the corners of the whole.
    """
    width = np.max(cloud.maxes - cloud.mins)
    size = 2 * _MARGIN * width
    # Off the middle, so that no centre of a cell ties with the points of a grid.
    centres = (cloud.maxes + cloud.mins)[None] / 2 + width * np.array([np.e, np.pi]) / 100
    corners, nodes, sizes = centres + 2 * size * QUARTERS, [], []
    while len(centres):
        distance, nearest = cloud.query(centres)
        is_fine = size <= np.maximum(spacing[nearest], GRADING * distance)
        has_room = distance > ROOM * spacing[nearest]
        nodes.append(centres[is_fine & has_room])
        sizes.append(np.full(len(nodes[-1]), size))
        centres = (centres[~is_fine, None] + size * QUARTERS).reshape(-1, 2)
        size /= 2
    return np.vstack([*nodes, corners]), np.concatenate([*sizes, np.zeros(4)])


def log_density(points: np.ndarray, own: int) -> np.ndarray:
    """At each of the points, of the first so many. A hole has the density of its rim."""
    if own == 1:
        return np.zeros(len(points))
    tree, count = cKDTree(points[:own]), min(_DENSITY_NEIGHBOURS, own)
    distances, near = tree.query(points, count)
    logs = -2 * np.log(distances[:own, -1])
    logs = logs[near].mean(axis=1)
    return logs - logs[:own].mean()


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _sides(corners: np.ndarray) -> np.ndarray:
    """Of triangles: the side that faces each corner, as a vector."""
    return np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
