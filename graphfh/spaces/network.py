"""What a graph knows of its nodes beside its Laplacian: their structure and their features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from graphfh.spaces.features import Features

# The wide filter is personalised PageRank, with the values of Gasteiger et al. (2019).
_RESTART, _STEPS = 0.1, 10
# The leading components: at most so many, and at most so many entries in all.
_RANK, _COMPONENT_ENTRIES = 128, 3e6
_ITERATIONS, _PRINTS = 6, 4
# Triangles are not counted where that would take more steps than this.
_TRIANGLE_STEPS = 1e8


def random_walk(weights: sparse.csr_array) -> sparse.csr_array:
    """D⁻¹W, the mean over each node's neighbours. An isolated node has a row of zeros."""
    return sparse.csr_array(sparse.diags_array(1 / weights.sum(axis=1).clip(1e-300)) @ weights)


@dataclass(frozen=True, eq=False)
class Network:
    weights: sparse.csr_array
    features: Features | None

    # The names of what `filtered` gives.
    FILTERS = ("own", "neighbours", "wide")

    @cached_property
    def walk(self) -> sparse.csr_array:
        return random_walk(self.weights)

    @cached_property
    def degree(self) -> np.ndarray:
        return np.diff(self.weights.indptr).astype(float)

    @cached_property
    def size(self) -> int:
        """The nodes, of all the members that hold some."""
        return len(self.degree)

    def _page_rank(self, values: np.ndarray) -> np.ndarray:
        """Each node counts as one more of its own neighbours."""
        wide, stay = values, (1 - _RESTART) / (self.degree[:, None] + 1)
        moves, restarts = 1 - _RESTART - stay, _RESTART * values
        for _ in range(_STEPS):
            wide = moves * (self.walk @ wide) + stay * wide + restarts
        return wide

    def filtered(self, values: np.ndarray) -> list[np.ndarray]:
        """As they are, averaged over the neighbours, and low-pass filtered.

        In that wide mean each node has one vote to share out, or hubs would speak for everyone.
        """
        votes = 1 / (self.degree[:, None] + 1)
        return [
            values,
            self.walk @ values,
            self._page_rank(votes * values) / self._page_rank(votes),
        ]

    @property
    def _rank(self) -> int:
        return int(np.clip(_COMPONENT_ENTRIES / self.size, 4, _RANK))

    @property
    def is_reduced(self) -> bool:
        """Whether there are more features than components."""
        return len(self.features or ()) > self._rank

    @cached_property
    def components(self) -> np.ndarray:
        """The features along the directions in which they vary most at low frequencies.

        Those are the leading eigenvectors of FᵀSF, for a symmetric low-pass S. Subspace iteration
        is exact if there are no more columns than components.
        """
        features, root = self.features, np.sqrt(self.degree[:, None] + 1)
        assert features is not None
        rank = min(len(features), self._rank)
        axes = np.random.default_rng(0).standard_normal((len(features), rank))
        for _ in range(_ITERATIONS if self.is_reduced else 1):
            basis = linalg.qr(axes, mode="economic")[0]
            axes = features.sums(root * self._page_rank(features.times(basis) / root))
        rotation = linalg.eigh(basis.T @ axes + axes.T @ basis)[1][:, ::-1]
        components = features.times(basis @ rotation)
        sizes = np.sqrt(features.holders.sum(np.square(components).sum(axis=0)))
        return components[:, sizes > 1e-7 * sizes.max()]  # collinear columns leave some at 0

    @cached_property
    def structure(self) -> np.ndarray:
        """For each node: its log degree, and other figures of its neighbourhood."""
        walk, degree, strength = self.walk, np.log1p(self.degree), self.weights.sum(axis=1)
        links = sparse.csr_array((self.weights > 0).astype(float))
        around = walk @ degree
        columns = [
            degree,
            around,
            walk @ around,
            walk @ degree**2 - around**2,
            (links * degree).max(axis=1).toarray(),
            np.log1p(links @ self.degree),  # the paths of two steps
            (walk * walk.T).sum(axis=1),  # the chance to return in two
            np.log(walk.sum(axis=0) + 1e-3),  # the first step toward PageRank
            _triangles(links, self.degree) / (self.degree * (self.degree - 1) / 2).clip(1),
        ]
        # Nodes that share their neighbours get like means of random numbers.
        columns += [*(walk @ np.random.default_rng(0).standard_normal((len(degree), _PRINTS))).T]
        if self.weights.nnz and np.ptp(self.weights.data) > 0:
            columns.append(np.log(strength / np.median(self.weights.data) + 1e-3))
        return np.column_stack(columns)


def _triangles(links: sparse.csr_array, degree: np.ndarray) -> np.ndarray:
    """At each node. Edges point to the higher degree, so that no hub's neighbours are paired."""
    place, edges = np.argsort(np.argsort(degree, kind="stable")), links.tocoo()
    keep = place[edges.row] < place[edges.col]
    up = sparse.csr_array((edges.data[keep], (edges.row[keep], edges.col[keep])), links.shape)
    if up.sum(axis=1) @ degree > _TRIANGLE_STEPS:
        return np.zeros(len(degree))
    ends, middles = (up @ up) * up, (up.T @ up) * up
    return ends.sum(axis=0) + ends.sum(axis=1) + middles.sum(axis=1)
