"""Choosing the solver for each system."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from graphfh.indices import narrow
from graphfh.linalg.cholesky import Cholesky
from graphfh.linalg.dense import Dense
from graphfh.linalg.elimination import Elimination
from graphfh.linalg.krylov import Krylov
from graphfh.linalg.level import FreeLevel
from graphfh.linalg.precision import Pencil, Precision, SparsePrecision
from graphfh.linalg.solver import Factor, Solver
from graphfh.machine import memory_bytes

# A factorisation is worth this many flops in all, or this many an edge; otherwise iterate.
_DIRECT_FLOPS, _DIRECT_FLOPS_PER_EDGE = 2e10, 2e5
# A graph this small is factored whatever its shape.
_ALWAYS_DIRECT = 3500
# The break-even of `_rows_dominate`, as measured; and the share of nodes that may fail its test.
_NODES_PER_STIFFNESS, _LOOSE_SHARE = 1000, 0.01
_ON_MODES = Krylov(samples=12, rough=1e-8, fine=1e-13)
_ON_NODES = Krylov(samples=32, rough=1e-5, fine=1e-12)
# Where rows dominate, a node's variance is a small part of the noise, and is mostly its own.
_ON_PINNED_NODES = Krylov(samples=4, rough=1e-5, fine=1e-12)


class AutomaticSolver(Solver):
    """It factors where that is affordable, and keeps the analysis of each sparsity pattern.

    `coupling` is a sparse matrix whose pattern covers every G to come; None if they are diagonal.
    """

    def __init__(self, coupling: sparse.csr_array | None = None) -> None:
        self.coupling = coupling
        self._direct: dict[Any, Cholesky | None] = {}

    def factor(self, K: Precision) -> Factor:
        if not isinstance(K, SparsePrecision):
            return (Dense() if isinstance(K.gram, np.ndarray) else _ON_MODES).factor(K)
        solver = _ON_PINNED_NODES if self._rows_dominate(K) else self._cholesky(K) or _ON_NODES
        has_free = K.coefficients[0] or K.trend is not None
        return FreeLevel(K, solver.factor(K)) if has_free else solver.factor(K)

    def flops(self, penalty: Precision) -> float:
        """The cost of a factorisation; infinite if only iteration is affordable."""
        if not isinstance(penalty, SparsePrecision):
            return len(penalty.diagonal) ** 3 / 3
        return direct.plan.flops if (direct := self._cholesky(penalty)) else np.inf

    def _rows_dominate(self, K: SparsePrecision) -> bool:
        """Whether the rows pin every node so firmly that iterating beats factoring.

        Steps grow as the root of the prior's weight against the rows', and on a surface a
        factorisation costs as much as a number of steps that grows as the root of the nodes.
        """
        if self.coupling is None or (limit := len(K.pin) / _NODES_PER_STIFFNESS) <= 1:
            return False
        return bool(np.mean(K.penalty_diagonal > limit * K.gram.diagonal()) < _LOOSE_SHARE)

    def _cholesky(self, K: SparsePrecision) -> Cholesky | None:
        key = K.pencil.stiffness.indices.tobytes(), len(K.shifts)
        if key not in self._direct:
            plan = self._analyse(K.pencil, len(K.shifts))
            self._direct[key] = Cholesky(plan) if plan else None
        return self._direct[key]

    def _analyse(self, pencil: Pencil, order: int) -> Elimination | None:
        size, edges = len(pencil.measure), pencil.stiffness.nnz
        budget = min(max(_DIRECT_FLOPS, _DIRECT_FLOPS_PER_EDGE * edges), 1e13)
        is_large = size > _ALWAYS_DIRECT
        if is_large and edges > 4 * size and _widest_band(pencil, order) ** 3 > 10 * budget:
            return None
        pattern = links = abs(pencil.stiffness) + sparse.eye_array(size)
        links.data[:] = 1.0
        for _ in range(order - 1):
            if (pattern @ np.diff(links.indptr)).sum() > max(1e3 * size, 3e9) or pattern.nnz > 1e8:
                return None
            pattern = pattern @ links
        if is_large and pattern.nnz > 500 * size:
            return None
        plan = Elimination(pattern if self.coupling is None else pattern + abs(self.coupling))
        is_affordable = plan.flops <= budget and plan.bytes < memory_bytes() / 4
        return plan if is_affordable or not is_large else None


def _widest_band(pencil: Pencil, layers: int) -> float:
    """The most nodes in consecutive layers of a breadth-first search: a separator's size."""
    start = np.argmax(pencil.components == np.bincount(pencil.components).argmax())
    hops = dijkstra(narrow(abs(pencil.stiffness)), indices=start, unweighted=True)
    return np.convolve(np.bincount(hops[np.isfinite(hops)].astype(int)), np.ones(layers)).max()
