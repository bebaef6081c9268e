"""The extension of a cloud: local kriging on the patch of nodes around a point's nearest node.

The variogram γ(r) = r² / (ℓ + r) is valid in any dimension. Below ℓ it acts as a cubic spline,
which is exact on linear functions in the limit; far away it levels off, so nothing blows up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from graphfh.base.machine import in_threads, require_memory, slices
from graphfh.base.stored import Stored


@dataclass(frozen=True)
class Kriging(Stored):
    shape: float  # ℓ, in units of the patch's radius
    nugget: float = 1e-9  # keeps nearly coincident nodes from making the system singular
    # A row whose absolute weights sum to more than this gives way to inverse squared distances.
    bound: float = 10.0


# The plain extension is a taut spline. For rough data γ is nearly r; for very smooth data ℓ is so
# long that slopes are exact, and the order rises; at a rim that takes larger weights.
KRIGING = {"": Kriging(1.5), "rough": Kriging(0.06), "linear": Kriging(100.0, bound=100.0)}


class Patches:
    """For each node, or each of the first few, its patch and the inverse of its kriging system."""

    def __init__(self, nodes: np.ndarray, members: np.ndarray, kriging: Kriging) -> None:
        self.nodes, self.members = nodes, members
        self.shape, self.nugget, self.bound = kriging.shape, kriging.nugget, kriging.bound
        self.radius = np.linalg.norm(nodes[members[:, -1]] - nodes[: len(members)], axis=1)
        self.radius[self.radius == 0] = 1.0
        size, k = members.shape
        require_memory(
            8.0 * size * k * (k + 1), f"a cloud of {size:,} nodes", "use fewer landmarks"
        )
        # Pages that are never written cost nothing, and rows on nodes need no patch at all.
        self._inverse = np.empty((size, k + 1, k))
        self._ready = np.zeros(size, dtype=bool)

    def inverse(self, cells: np.ndarray) -> np.ndarray:
        """C for all nodes, computed at least for `cells`. A row of P is [γ(r), 1] @ C."""
        wanted = np.zeros_like(self._ready)
        wanted[cells] = True
        new = np.flatnonzero(wanted & ~self._ready)
        step = 2**17 // (self.members.shape[1] * max(self.members.shape[1], self.nodes.shape[1]))
        in_threads(lambda block: self._invert(new[block]), slices(len(new), step))
        self._ready[new] = True
        return self._inverse

    def _invert(self, cells: np.ndarray) -> None:
        k = self.members.shape[1]
        offsets = self.nodes[self.members[cells]] - self.nodes[cells, None]
        offsets /= self.radius[cells, None, None]
        inner = offsets @ offsets.mT
        squares = np.einsum("nii->ni", inner)
        system = np.ones((len(cells), k + 1, k + 1))
        system[:, :k, :k] = self._variogram(
            np.maximum(squares[:, None] + squares[..., None] - 2 * inner, 0)
        )
        system[:, np.arange(k), np.arange(k)], system[:, k, k] = -self.nugget, 0.0
        self._inverse[cells] = np.linalg.inv(system).mT[:, :, :k]

    def matrix(self, xyz: np.ndarray, cells: np.ndarray) -> sparse.csr_array:
        """P. A point that is a node takes that node's value exactly."""
        k = self.members.shape[1]
        between = np.flatnonzero((xyz != self.nodes[cells]).any(axis=1))
        inverse = self.inverse(cells[between])
        weights = np.zeros((len(xyz), k))
        weights[:, 0] = 1.0
        for block in slices(len(between), 2**18 // (k * max(k, xyz.shape[1]))):
            rows = between[block]
            near = cells[rows]
            offsets = self.nodes[self.members[near]] - xyz[rows, None]
            squares = np.vecdot(offsets, offsets) / self.radius[near, None] ** 2
            gamma = self._variogram(squares)
            shares = np.einsum("nl,nlk->nk", gamma - gamma[:, :1], inverse[near, :k])
            shares += inverse[near, k]
            shares[:, 0] += 1 - shares.sum(axis=1)
            weights[rows] = self._bounded(shares, squares)
        entries = (weights.ravel(), self.members[cells].ravel(), k * np.arange(len(xyz) + 1))
        matrix = sparse.csr_array(entries, shape=(len(xyz), len(self.nodes)))
        matrix.eliminate_zeros()
        return matrix

    def _bounded(self, shares: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """A patch along a track, asked across it, would multiply the nodes' noise many times."""
        total = abs(shares).sum(axis=1)
        wild = np.flatnonzero(total > self.bound)
        kept, safe = (self.bound / total[wild, None]) ** 2, 1 / (squares[wild] + 1e-300)
        shares[wild] = kept * shares[wild] + (1 - kept) * safe / safe.sum(axis=1, keepdims=True)
        return shares

    @cached_property
    def pattern(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The upper triangle that PᵀWP can fill, and where each patch's pairs stand in it."""
        size, k = self.members.shape
        entries = np.ones(size * k, np.float32), self.members.flatten(), k * np.arange(size + 1)
        incidence = sparse.csr_array(entries, shape=(size, size))
        upper = sparse.triu(incidence.T @ incidence, format="csr")
        upper.sort_indices()
        from graphfh.spaces.cloud.patch_kernels import find_slots

        return upper, find_slots(self.members, upper.indptr, upper.indices)

    def _variogram(self, squares: np.ndarray) -> np.ndarray:
        """γ at squared distances, in units of the patch's radius."""
        return squares / (self.shape + np.sqrt(squares))
