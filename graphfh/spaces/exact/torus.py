"""The flat torus."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.inputs import as_coordinates
from graphfh.machine import require_memory
from graphfh.spaces.exact.torus_basis import TorusBasis
from graphfh.spaces.exact.torus_fourier import NUFFT_DIMS, PERIOD, Grid
from graphfh.spaces.exact.torus_waves import count_modes, lowest
from graphfh.spaces.rule import ROUNDED, Rule, check_count
from graphfh.spaces.space import Space, check_size
from graphfh.spaces.span import SAME_FREQUENCY, Basis
from graphfh.team import Team

# Where a row costs O(1), an automatic fit is bounded by its hundred or so factorisations of G.
FACTORED_MODES = 2500


@dataclass(frozen=True)
class Torus(Space):
    """The flat torus of period 2π along each axis, with the uniform measure.

    `X` holds angles in radians, of shape (rows, dim). The modes are 1, √2 cos k·x and
    √2 sin k·x, of frequency ‖k‖. Sums over rows take an FFT on a full grid, and a NUFFT at
    scattered points in up to three dimensions.

    Parameters
    ----------
    dim : int
        The number of angles; 1 is the circle.

    Examples
    --------
    >>> torus = Torus(2)
    >>> torus.basis(degree=1.5).eigenvalues
    array([0., 1., 1., 1., 1., 2., 2., 2., 2.])
    >>> torus.rule(3 * 4 - 1).points.shape  # the paper's 3n × 3n grid
    (144, 2)
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [self.dim])
        if points.size and (points.min() < 0 or points.max() >= PERIOD):
            points = points - PERIOD * np.floor(points / PERIOD)
            points[(points < 0) | (points >= PERIOD)] = 0  # rounding can land on either side
        return points

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        if degree is None:
            assert n_modes is not None
            degree = lowest(self.dim, int(n_modes)).frequencies[-1]
        return TorusBasis(self, count_modes(self.dim, (degree * (1 + SAME_FREQUENCY)) ** 2))

    def rule(self, degree: float) -> Rule:
        """Equal weights on the grid 2πj/M, with M = ⌊degree⌋ + 1, in lexicographic order."""
        check_size(degree, None)
        side = int(degree) + 1
        what = f"a grid of {side:,} points an axis"
        require_memory(24.0 * self.dim * side**self.dim, what, "lower the degree")
        steps = np.indices((side,) * self.dim).reshape(self.dim, -1).T
        points = np.ascontiguousarray(PERIOD * steps / side)
        return Rule(points, np.full(len(points), 1 / len(points)), degree, source="a uniform grid")

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform points, of shape (n, dim)."""
        shape = (check_count("n", n, least=0), self.dim)
        return np.random.default_rng(random_state).uniform(0, PERIOD, shape)

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        grid = Grid.find(points, ROUNDED) if team.size == 1 else None
        if grid is None:
            return None
        return np.full(len(points), 1 / len(points)), float(min(grid.shape))

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return np.tile([0, PERIOD], (self.dim, 1))

    def laid_on(self, page: Any) -> Any:
        return page.box(self.map_box(None), "θ")

    def resolution_facts(self, frequency: float) -> dict[str, Any]:
        return {"resolution": np.pi / frequency, "unit": "radians"}

    def affordable_modes(self, n_rows: int) -> int:
        if self.dim > NUFFT_DIMS:
            return super().affordable_modes(n_rows)
        return min(2 * n_rows + 16, FACTORED_MODES)
