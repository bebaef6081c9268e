"""Choosing the solver for each system, by what it would cost.

Costs are in the flops of a dense product that would take as long. `tests/benchmarks/tuning.py
solvers` sets them beside the times.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.engines.dense import Dense
from graphfh.engines.krylov import Krylov
from graphfh.engines.level import ComponentLevels, FreeLevel
from graphfh.engines.pattern import Pattern
from graphfh.engines.precision import Pencil, Precision, SparsePrecision
from graphfh.engines.solver import Factor, Solver

# A factor is exact, and gives leave-one-out errors, so it is worth several rough solves. A final
# fit would iterate for its digits, its folds and its variances too.
RANKING, FINAL = 5.0, 24.0
# An entry of a sparse product, and the interpreter's part of a multigrid cycle.
_ENTRY, _CYCLE = 25.0, 5e6
# A cycle's products with the Laplacian; and the steps of a rough solve, for s = 1, 2 and 3.
_PRODUCTS, _STEPS = 10, (5, 14, 50)
# The break-even of `_rows_dominate`, as measured; and the share of nodes that may fail its test.
_NODES_PER_STIFFNESS, _LOOSE_SHARE = 1000, 0.01
_ON_MODES = Krylov(samples=12, rough=1e-8, fine=1e-13)


class AutomaticSolver(Solver):
    """It keeps the analysis of each sparsity pattern.

    `coupling` is a sparse matrix whose pattern covers every G to come; None if they are diagonal.
    """

    def __init__(self, coupling: sparse.csr_array | None = None) -> None:
        self.coupling = coupling
        self._patterns: dict[bytes, Pattern] = {}

    def factor(self, K: Precision, worth: float = FINAL) -> Factor:
        """`worth` is the number of rough iterative solves that a factorisation may cost."""
        if not isinstance(K, SparsePrecision):
            return (Dense() if isinstance(K.gram, np.ndarray) else _ON_MODES).factor(K)
        solver = K.pencil.solver or (
            self._pinned if self._rows_dominate(K) else self.direct(K, worth)
        )
        factor = (solver or self.iterative(K)).factor(K)
        if K.levels:
            factor = ComponentLevels(K, factor)
        return FreeLevel(K, factor) if K.levels or K.coefficients[0] else factor

    def flops(self, penalty: Precision, worth: float = FINAL) -> float:
        """The cost of a factorisation; infinite if iteration is the cheaper."""
        if not isinstance(penalty, SparsePrecision):
            return len(penalty.diagonal) ** 3 / 3
        if penalty.pencil.solver:
            return penalty.pencil.solver.flops
        return direct.flops if (direct := self.direct(penalty, worth)) else np.inf

    def iteration_flops(self, K: SparsePrecision) -> float:
        """The cost of one rough solve."""
        s, entries = len(K.shifts), K.pencil.stiffness.nnz + 2 * len(K.pencil.measure)
        coupled = 0 if self.coupling is None else self.coupling.nnz
        step = s * (_PRODUCTS * entries * _ENTRY + _CYCLE) + coupled * _ENTRY
        return _steps(s) * step

    def direct(self, K: SparsePrecision, worth: float) -> Any:
        return self._pattern(K.pencil).solver(len(K.shifts), worth * self.iteration_flops(K))

    def iterative(self, K: SparsePrecision) -> Solver:
        from graphfh.engines.split import Split

        # Beyond s = 2 the powers of a cycle's error outgrow a long range, so B is solved exactly.
        s, budget = len(K.shifts), self.iteration_flops(K) / 2
        exact = s > 2 and self._pattern(K.pencil).solver(1, budget)
        plain_steps = _steps(s) * _PRODUCTS / 2
        return Split(partial(_exactly, exact) if exact else self._by_cycle, plain_steps)

    @cached_property
    def _pinned(self) -> Solver:
        from graphfh.engines.pinned import Pinned

        return Pinned()

    @cached_property
    def _by_cycle(self) -> Callable[[Pencil, float, np.ndarray], Any]:
        from graphfh.engines.multigrid import Multigrid

        levels = lru_cache(2)(lambda pencil: Multigrid(pencil.stiffness))
        return lambda pencil, c, extra: levels(pencil).cycle(c, extra)

    def _pattern(self, pencil: Pencil) -> Pattern:
        if pencil.pattern not in self._patterns:
            self._patterns[pencil.pattern] = Pattern(pencil, self.coupling)
        return self._patterns[pencil.pattern]

    def _rows_dominate(self, K: SparsePrecision) -> bool:
        """Whether the rows pin every node so firmly that plain iteration beats all else.

        Steps grow as the root of the prior's weight against the rows', and on a surface a
        factorisation costs as much as a number of steps that grows as the root of the nodes.
        """
        if self.coupling is None or (limit := len(K.pin) / _NODES_PER_STIFFNESS) <= 1:
            return False
        return bool(np.mean(K.penalty_diagonal > limit * K.gram.diagonal()) < _LOOSE_SHARE)


def _steps(s: int) -> int:
    return _STEPS[min(s, 3) - 1] * 4 ** max(s - 3, 0)


def _exactly(solver: Solver, pencil: Pencil, c: float, extra: np.ndarray) -> Any:
    B = SparsePrecision(pencil, c, (0.0,)).plus(sparse.diags_array(extra, format="csr"))
    return partial(solver.factor(B).solve, precise=False)
