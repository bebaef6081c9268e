"""The engine of a fit in parts: solves by PETSc, and variances by tiles and draws."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property

import numpy as np

from graphfh.engines import Factor, Precision, Solver, SparsePrecision
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.system import System
from mpi_runner.partitioned.variance import TILE, Draw, Tiles, by_nodes

# The relative error of a fit, of a candidate's, and of a draw.
_FINE, _RANKING, _ROUGH = 1e-10, 1e-4, 1e-2
# Draws beside tiles at first, and at most: they are all held at once. Without tiles, none is.
_FEW_DRAWS, _MOST_DRAWS, _STREAMED_DRAWS = 2, 24, 128
# The error of `std`, in the root mean square, above which more are drawn.
_STD_ERROR = 0.02
# Tiles serve if they hold all but this share of the nodes.
_UNTILED = 0.01


class PetscSolver(Solver):
    """For the pencils on one piece. Only the system that was last used keeps its multigrid."""

    def __init__(self, piece: Piece, keys: np.ndarray, is_tangled: bool) -> None:
        self.piece, self.keys, self.is_tangled = piece, keys, is_tangled
        self.is_tiled = piece.spread.size <= TILE or not is_tangled
        self.steps = 0  # the most that a precise solve has taken
        self._stack, self._open = ExitStack(), list[System]()

    @property
    def flops(self) -> float:
        """As `AutomaticSolver.flops`: finite only if variances can be exact."""
        return 0.0 if self.is_tiled else np.inf

    def factor(self, K: Precision) -> Factor:
        assert isinstance(K, SparsePrecision)
        return _Inverse(self, System(K, self.is_tangled))

    def opened(self, system: System) -> System:
        if system not in self._open:
            self.close()
            self._open.append(self._stack.enter_context(system))
        return system

    def close(self) -> None:
        self._stack.close()
        self._open.clear()


class _Inverse(Factor):
    def __init__(self, solver: PetscSolver, system: System) -> None:
        self.solver, self.system, self.team = solver, system, system.team
        self._of_measure: tuple[bool, np.ndarray] | None = None  # and whether it is precise

    def solve(self, right: np.ndarray, precise: bool = True) -> np.ndarray:
        solved = np.empty_like(right)
        for number, column in enumerate(right.T):
            solved[:, number] = self._solved(column, precise)
        return solved

    def _solved(self, right: np.ndarray, precise: bool) -> np.ndarray:
        """The level and the mean over the space both ask for K⁻¹M1, so that is kept."""
        measure, size = self.system.measure, total(self.team, right)
        is_measure = not total(self.team, abs(right - size * measure) > 1e-12 * abs(right))
        if is_measure and self._of_measure and self._of_measure[0] >= precise:
            return size * self._of_measure[1]
        system = self.solver.opened(self.system)
        solved = system.solve(measure if is_measure else right, _FINE if precise else _RANKING)
        self.solver.steps = max(self.solver.steps, precise * system.steps)
        if is_measure:
            self._of_measure = precise, solved
        return size * solved if is_measure else solved

    def _draws(self, count: int, seed: int) -> Iterator[Draw]:
        for number in range(count):
            system = self.solver.opened(self.system)
            disturbance = system.disturbance(self.solver.keys, (seed << 8) + number)
            yield disturbance, system.solve(disturbance, _ROUGH)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        drawn = np.empty((len(self.solver.keys), count))
        for number, seed in enumerate(rng.integers(2**31, size=count).tolist()):
            ((_, drawn[:, number]),) = self._draws(1, seed)
        return drawn

    def sample(self, most: int | None = None) -> np.ndarray:
        count = most or _STREAMED_DRAWS
        return self.draw(np.random.default_rng(0), count) / np.sqrt(count)

    @property
    def is_exact(self) -> bool:
        return self._by_tiles is not None

    def variance(self, on_average: bool = False) -> np.ndarray:
        if on_average:
            return self._first_draws
        return self._by_nodes if self._by_tiles is None else self._by_tiles

    @cached_property
    def _by_tiles(self) -> np.ndarray | None:
        """None if they cannot be factored."""
        if not self.solver.is_tiled:
            return None
        drawn, piece = list(self._draws(_FEW_DRAWS, 0)), self.solver.piece
        self.solver.close()
        exact, sampled = Tiles.of(piece).variance(self.system, drawn)
        if total(self.team, np.isnan(exact)) > _UNTILED * piece.spread.size:
            return None
        if (more := min(self._wanted(exact, sampled), _MOST_DRAWS) - len(drawn)) > 0:
            drawn += self._draws(more, 1)
            self.solver.close()
            exact, sampled = Tiles.of(piece).variance(self.system, drawn)
        is_untiled, load = np.isnan(exact), self.system.held.clip(1e-300)
        variance = np.where(is_untiled, by_nodes(self.system, drawn), exact + sampled)
        exact = np.where(is_untiled, 1 / self.system.K.diagonal, exact)
        # The sampled part may overshoot, which must not make a label seem all alone.
        return np.minimum(variance, (3 / load + exact) / 4)

    @cached_property
    def _first_draws(self) -> np.ndarray:
        return by_nodes(self.system, self._draws(4 * _FEW_DRAWS, 0))

    @cached_property
    def _by_nodes(self) -> np.ndarray:
        exact, variance, first = 1 / self.system.K.diagonal, self._first_draws, 4 * _FEW_DRAWS
        count = min(self._wanted(exact, variance - exact), _STREAMED_DRAWS)
        if count <= first:
            return variance
        others = by_nodes(self.system, self._draws(count - first, 1))
        return others + (variance - others) * first / count

    def _wanted(self, exact: np.ndarray, sampled: np.ndarray) -> int:
        """How many draws would make the sampled part of the variance good enough."""
        load, is_known = self.system.K.gram.diagonal(), ~np.isnan(exact)
        noise = total(self.team, load > 0) / total(self.team, load)  # of a usual label
        share = (sampled / (noise + exact + sampled))[is_known]
        squared_error = total(self.team, share**2 / 2) / max(total(self.team, is_known), 1)
        return int(squared_error / _STD_ERROR**2)
