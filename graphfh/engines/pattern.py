"""Analysing a graph's pattern for a factorisation, only as far as one may still be affordable."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfh.base.indices import narrow
from graphfh.base.machine import memory_bytes
from graphfh.engines.cholesky import Cholesky
from graphfh.engines.elimination import Elimination, minimum_degree
from graphfh.engines.precision import Pencil

# Up to so many nodes and `_least_flops`, loading the compiler would take longer than it saves.
_SMALL, _SMALL_FLOPS = 3000, 4e7
# A larger factor would be several times all else that a fit holds.
_MOST_BYTES = 2e9
# The ordering by minimum degree takes as long as so many flops for each entry, and has a limit.
_ORDERING_FLOPS, _ORDERED_ENTRIES = 2.5e4, 2e7
# Of the cube of the widest band of a search, the least share that a factorisation has cost.
_OF_BAND = 1 / 30


class Pattern:
    def __init__(self, pencil: Pencil, coupling: sparse.csr_array | None) -> None:
        self.size, self._components = len(pencil.measure), pencil.components
        self.links = narrow(abs(pencil.stiffness) + sparse.eye_array(self.size))
        self.links.data[:] = 1.0
        self.coupling = sparse.csr_array(self.links.shape) if coupling is None else abs(coupling)
        self.coupling.resize(self.links.shape)  # nodes that fill a cloud bear no rows
        self._solvers: dict[int, Any] = {}

    def solver(self, order: int, budget: float) -> Any:
        """A factorisation for powers up to this order, if one takes no more than so many flops."""
        if order not in self._solvers:
            if self._least_flops(order) > budget:
                return None
            if self.size <= _SMALL and self._least_flops(order) < _SMALL_FLOPS:
                self._solvers[order] = Cholesky(Elimination(self._entries(order)))
            else:
                self._solvers[order] = self._compiled(order)
        solver, room = self._solvers[order], min(_MOST_BYTES, memory_bytes() / 4)
        return solver if solver and solver.flops <= budget and solver.bytes < room else None

    def _least_flops(self, order: int) -> float:
        """Consecutive layers of a search are a separator. Graphs near a tree have far smaller."""
        if self.links.nnz > 4 * self.size:
            return _OF_BAND * float(np.convolve(self._layers, np.ones(order)).max()) ** 3
        return float(np.diff(self.links.indptr).max()) ** 3 / 3 * (order > 1)

    @cached_property
    def _layers(self) -> np.ndarray:
        start = np.argmax(self._components == np.bincount(self._components).argmax())
        hops = dijkstra(self.links, indices=start, unweighted=True)
        return np.bincount(hops[np.isfinite(hops)].astype(int))

    def _entries(self, order: int, step: int = 1) -> sparse.csr_array:
        """The pattern, in one row of so many."""
        rows = self.links[::step]
        for _ in range(order - 1):
            rows = rows @ self.links
        return sparse.csr_array(rows + self.coupling[::step])

    @cached_property
    def _codes(self) -> np.ndarray:
        from graphfh.engines.bisection import bisection_codes

        return bisection_codes(self.links)

    def _compiled(self, order: int) -> Any:
        """By nested dissection; or by minimum degree, where that is worth a try and does better."""
        from graphfh.engines.multifrontal import Multifrontal
        from graphfh.engines.tree import Tree, dissection

        pattern, step = (self.links, order, self.coupling), 1 + self.size // 200
        best = Tree.of(*dissection(self._codes, *pattern), *pattern)
        entries = self._entries(order, step).nnz * step
        is_dear = not best or best.flops > _ORDERING_FLOPS * entries
        if self.size <= _SMALL or (is_dear and entries < _ORDERED_ENTRIES):
            front_of, children = minimum_degree(self._entries(order))
            first: list[int] = []
            for front, below in enumerate(children):
                first.append(min((first[child] for child in below), default=front))
            other = Tree.of(front_of, np.array(first), *pattern)
            best = other if other and not (best and best.flops <= other.flops) else best
        return best and Multifrontal(best)
