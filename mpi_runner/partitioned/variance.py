"""The diagonal of K⁻¹ with no global factor.

For a tile B of nodes, Var(xᵢ) = (K_BB⁻¹)ᵢᵢ + Var(E[xᵢ | x outside B]). The first term is exact,
from a sparse factor of the tile, and the second comes from a few draws of x. A margin around each
tile makes the second small. Where no tile can be factored, each node is a tile of its own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphfh.base.progress import progress
from graphfh.engines import AutomaticSolver, Factor, Pencil, SparsePrecision
from mpi_runner.partitioned.exchange import distinct, total
from mpi_runner.partitioned.piece import Piece, among, csr
from mpi_runner.partitioned.system import System

# Larger tiles cost more for each node to factor, and smaller ones have more margin.
TILE = 20_000
# A margin ends at this share of its tile, or after so many steps. A small tile's may be wider.
_MARGIN, _LEAST_MARGIN, _MOST_STEPS = 0.25, 4000, 40
# The flops of a tile that is worth factoring: for each node, and whatever its size.
_FLOPS, _ALWAYS_FLOPS = 1e6, 2e10
# A load of so many times the prior's own leaves a node no freedom, to all digits.
_FIRM = 1e20

# A pair r and x = K⁻¹r, where x has the covariance K⁻¹.
Draw = tuple[np.ndarray, np.ndarray]


def by_nodes(system: System, drawn: Iterable[Draw]) -> np.ndarray:
    """Given its neighbours a node's variance is known, so only their part is sampled."""
    diagonal, squares, count = system.K.diagonal, 0.0, 0
    for disturbance, x in drawn:
        squares, count = squares + (x - disturbance / diagonal) ** 2, count + 1
    return 1 / diagonal + squares / count


@dataclass(frozen=True, eq=False)
class Tiles:
    """A rank's nodes with a margin of other ranks' after them, and the edges among all those."""

    piece: Piece
    weights: sparse.csr_array
    margin: np.ndarray
    is_rim: np.ndarray  # whether a node has a neighbour beyond the margin

    @classmethod
    def of(cls, piece: Piece) -> Self:
        spread, own = piece.spread, piece.rows()
        layers, rows, new = [piece.ghosts[:0]], [own], piece.ghosts
        room = max(_MARGIN * spread.count, _LEAST_MARGIN)
        for _ in range(_MOST_STEPS):
            new = new[: len(new) * (sum(map(len, layers)) < room and len(new) < room + TILE)]
            if not total(piece.team, len(new)):
                break
            layers.append(new)
            rows.append(piece.rows_of(new))
            new = distinct(rows[-1].indices)
            new = new[~spread.owns(new) & ~np.isin(new, np.concatenate(layers[-2:]))]
        margin, whole = np.concatenate(layers), sparse.vstack(rows, format="csr")
        del own, rows
        order, outer = np.argsort(margin), np.flatnonzero(~spread.owns(whole.indices))
        places = np.searchsorted(margin[order], whole.indices[outer])
        is_known = np.r_[margin[order], -1][places] == whole.indices[outer]
        size, columns = whole.shape[0], whole.indices - spread.start
        columns[outer] = np.where(is_known, spread.count + np.r_[order, 0][places], 0)
        whole.data[outer[~is_known]] = 0.0
        is_rim = np.zeros(size, bool)
        is_rim[np.searchsorted(whole.indptr, outer[~is_known], side="right") - 1] = True
        weights = csr(whole.data, columns, whole.indptr, (size, size))
        weights.eliminate_zeros()
        return cls(piece, weights, margin, is_rim)

    def variance(self, system: System, drawn: list[Draw]) -> tuple[np.ndarray, np.ndarray]:
        """The exact part and the sampled one; NaN at nodes that no factored tile holds."""
        fetch, unit = self.piece.spread.fetcher(self.margin), system.stiffness.unit
        fields = self.piece.degrees, system.measure, system.held, *(r for r, _ in drawn)
        degrees, measure, held, *disturbances = (np.r_[own, fetch(own)] for own in fields)
        exact, sampled = np.full((2, self.piece.spread.count), np.nan)
        with progress("error bars", len(exact), "nodes") as advance:
            for core in self._cores(np.arange(len(exact))):
                self.piece.team.poll()
                nodes = self._widened(core)
                rows = self.weights[nodes]
                edges = among(rows, nodes)
                # K's entries between the inner nodes owe nothing to what lies beyond the tile.
                is_outer = np.zeros(len(nodes), bool)
                for _ in range(len(system.K.shifts) // 2):
                    is_outer |= edges @ is_outer > 0
                    is_outer |= self.is_rim[nodes] | (np.diff(rows.indptr) > np.diff(edges.indptr))
                stiffness = unit * (sparse.diags_array(degrees[nodes]) - edges)
                pencil = Pencil(stiffness, measure[nodes], np.zeros(len(nodes), int))
                K = SparsePrecision(pencil, system.K.alpha, system.K.shifts)
                if factor := _factor(K, held[nodes], is_outer):
                    is_own = np.isin(nodes, core) & ~is_outer
                    right = np.column_stack([each[nodes] for each in disturbances])
                    x = np.column_stack([each[nodes[is_own]] for _, each in drawn])
                    rest = x - factor.solve(right, precise=False)[is_own]
                    exact[nodes[is_own]] = factor.variance()[is_own]
                    sampled[nodes[is_own]] = np.mean(rest**2, axis=1)
                advance(len(core))
        return exact, sampled

    def _cores(self, nodes: np.ndarray) -> Iterator[np.ndarray]:
        """Compact sets of equal size: a breadth-first order is cut in two, again and again."""
        if (count := -(-len(nodes) // TILE)) <= 1:
            yield from [nodes] * count
            return
        order = reverse_cuthill_mckee(self.weights[nodes][:, nodes], symmetric_mode=True)
        for half in np.split(nodes[order], [len(nodes) * (count // 2) // count]):
            yield from self._cores(np.sort(half))

    def _widened(self, core: np.ndarray) -> np.ndarray:
        is_in, new, room = np.zeros(len(self.is_rim), bool), core, _MARGIN * len(core)
        is_in[core], room = True, max(room, _LEAST_MARGIN)
        for _ in range(_MOST_STEPS):
            new = self.weights[new].indices
            new = distinct(new[~is_in[new]])
            if not 0 < len(new) < room + TILE or room < 0:
                break
            is_in[new], room = True, room - len(new)
        return np.flatnonzero(is_in)


def _factor(Q: SparsePrecision, held: np.ndarray, is_outer: np.ndarray) -> Factor | None:
    """Of a tile's K given its outer nodes, which are held as if by labels; None if it is dear."""
    # With no load at all a tile would get a pin, which the whole does not have there.
    load = held + np.where(is_outer, _FIRM * Q.penalty_diagonal, 1e-300)
    K, solver = Q.plus(sparse.diags_array(load, format="csr")), AutomaticSolver()
    worth = max(_FLOPS * len(held), _ALWAYS_FLOPS) / solver.iteration_flops(K)
    try:
        return (direct := solver.direct(K, worth)) and direct.factor(K)
    except np.linalg.LinAlgError:  # too stiff for the digits at hand, so it is sampled
        return None
