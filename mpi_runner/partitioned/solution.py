"""A prior's fit on the nodes, with its variance: what a `Solver` gives in one process."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from graphfh.model import Field
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.gaps import Gaps
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.space import SpaceInParts
from mpi_runner.partitioned.system import FINE, ROUGH, PencilInParts, System
from mpi_runner.partitioned.variance import TILE, Tiles, by_nodes, draws

# Draws beside tiles at first, and at most: they are all held at once. Without tiles, none is.
_FEW_DRAWS, _MOST_DRAWS, _STREAMED_DRAWS = 2, 24, 128
# The error of `std`, in the root mean square, above which more are drawn.
_STD_ERROR = 0.02
# Tiles serve if they hold all but this share of the nodes.
_UNTILED = 0.01
# The level's share only corrects the fit, so it needs fewer digits.
_LEVEL = 1e-7


@dataclass
class Solution:
    coef: np.ndarray  # about the level
    variance: np.ndarray  # the diagonal of K⁻¹
    least: np.ndarray | None  # the part of it that is exact; None if nearly all is sampled
    step: np.ndarray  # what a step from a node to its neighbour adds to it
    power: int  # of the distance, as which that grows, before the dimension is taken off
    integral: float  # the variance of the mean over the space
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """(G + Q) c = b, for any polynomial term and any of the labels."""

    space: SpaceInParts
    data: Measurements
    is_tangled: bool
    seed: int

    def system(self, term: Field, kept: Any = True) -> System:
        piece, load = self.space.piece, self.data.load * kept
        pencil = PencilInParts(piece, self.space.mass(term.geometry))
        return System(
            pencil,
            term.filter.alpha,
            term.shifts,
            load,
            piece.by_component(load) == 0,
            self.is_tangled,
        )

    def coef(self, system: System, tolerance: float = FINE) -> tuple[np.ndarray, Any]:
        """With the level free of the penalty, as `graphfh.engines.FreeLevel` has it.

        Also the root of the level's variance.
        """
        team, sums = self.space.piece.team, self.data.sums * (system.load > 0)
        if not (damping := system.penalty.coefficients[0]):
            return system.solve(sums, tolerance), 0.0
        shares = system.solve(damping * system.pencil.measure, max(tolerance, _LEVEL))
        root = shares / np.sqrt(max(total(team, shares @ system.load), 1e-290))
        return system.solve(sums, tolerance) + root * total(team, root @ sums), root

    def solve(self, term: Field, gaps: Gaps) -> Solution:
        piece, keys = self.space.piece, self.space.keys
        is_tiled = piece.spread.size <= TILE or not self.is_tangled
        with self.system(term) as system:
            coef, root = self.coef(system)
            facts = {"iterations": system.steps}
            drawn = list(draws(system, keys, _FEW_DRAWS, self.seed)) if is_tiled else []
            measure, team = system.pencil.measure, piece.team
            integral = total(team, measure * system.solve(measure, ROUGH))
            integral += total(team, measure * root) ** 2
        least = variance = np.full(len(coef), np.nan)
        if is_tiled:
            least, variance = self._by_tiles(system, drawn, gaps)
        untiled = np.isnan(variance)
        if is_sampled := total(team, untiled) > _UNTILED * piece.spread.size:
            with system:
                rough = self._by_nodes(system, gaps)
        else:
            rough = by_nodes(system, drawn)
        least = np.where(untiled, 1 / system.diagonal, least) + root**2
        variance = np.where(untiled, rough, variance) + root**2
        diagonal = system.penalty.penalty_diagonal
        step = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        exact, power = None if is_sampled else least, 2 * len(system.shifts)
        return Solution(coef, variance, exact, step, power, integral, facts)

    def _by_tiles(self, system: System, drawn: list[Any], gaps: Gaps) -> list[np.ndarray]:
        """The exact part of the variance, and all of it."""
        tiles = Tiles.of(self.space.piece)
        exact, sampled = tiles.variance(system, drawn)
        if (more := min(self._wanted(exact, sampled, gaps), _MOST_DRAWS) - len(drawn)) > 0:
            with system:
                drawn = drawn + list(draws(system, self.space.keys, more, self.seed + 1))
            exact, sampled = tiles.variance(system, drawn)
        return [exact, exact + sampled]

    def _by_nodes(self, system: System, gaps: Gaps) -> np.ndarray:
        keys, exact, first = self.space.keys, 1 / system.diagonal, 4 * _FEW_DRAWS
        variance = by_nodes(system, draws(system, keys, first, self.seed))
        count = min(self._wanted(exact, variance - exact, gaps), _STREAMED_DRAWS)
        if count <= first:
            return variance
        others = by_nodes(system, draws(system, keys, count - first, self.seed + 1))
        return others + (variance - others) * first / count

    def _wanted(self, exact: np.ndarray, sampled: np.ndarray, gaps: Gaps) -> int:
        """How many draws would make the sampled part of the variance good enough."""
        # Deep in a gap the held-out blocks speak, and not this variance.
        team, counts = self.space.piece.team, (gaps.gap < 2 * gaps.spacing) & ~np.isnan(exact)
        share = (sampled / (self.data.rows + exact + sampled))[counts]
        squared_error = total(team, share**2 / 2) / max(total(team, counts), 1)  # of one draw's std
        return int(squared_error / _STD_ERROR**2)
