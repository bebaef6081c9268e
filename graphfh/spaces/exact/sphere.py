"""The unit sphere."""

from dataclasses import dataclass, replace
from math import isqrt
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from graphfh.base.errors import InputError, RowError
from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.inputs import as_coordinates, lonlat_order
from graphfh.spaces.coordinates import lonlat_box, lonlat_to_xyz, per_degree
from graphfh.spaces.differences import Field
from graphfh.spaces.exact.hypersphere import HypersphereBasis, harmonic_orders, hypersphere_rule
from graphfh.spaces.exact.polynomials import GAUSS
from graphfh.spaces.exact.sphere_basis import SphereBasis
from graphfh.spaces.exact.torus import FACTORED_MODES
from graphfh.spaces.exact.torus_fourier import PERIOD, nufft_advice
from graphfh.spaces.rule import ROUNDED, Rule, check_count, mode_errors
from graphfh.spaces.space import Space, check_size
from graphfh.spaces.span import SAME_FREQUENCY, Basis

# Lengths may differ by this much: Earth's radii and two-decimal unit vectors pass, a box does not.
_SAME_LENGTH = 0.05
# Designs published to eight digits meet this, and at the next degree they miss by about 1e-2.
_DESIGN_ERROR = 1e-7


@dataclass(frozen=True)
class Sphere(Space):
    """The unit sphere, with the uniform measure.

    `X` holds vectors of a common length, of shape (rows, dim + 1). On the two-sphere it may
    instead hold longitude and latitude in degrees, of shape (rows, 2). The modes are real
    spherical harmonics: the frequency is the degree l, and the eigenvalue is l(l + dim − 1).

    Parameters
    ----------
    dim : int
        The dimension of the surface. The two-sphere has fast transforms.

    Examples
    --------
    >>> basis = Sphere().basis(degree=1)
    >>> basis.eigenvalues, basis([[0, 90]]).round(3)  # at the north pole
    (array([0., 2., 2., 2.]), array([[1.   , 1.732, 0.   , 0.   ]]))
    """

    dim: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim, least=1))

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        return points

    def locate(self, X: Any) -> np.ndarray:
        points = as_coordinates(X, [2, 3] if self.dim == 2 else [self.dim + 1], self.column_order)
        if points.shape[1] == self.dim:
            return lonlat_to_xyz(points)
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
        common = np.median(lengths) if len(points) else 1.0
        if (bad := ~(np.abs(lengths - common) < _SAME_LENGTH * common)).any():
            row = int(bad.argmax())
            raise RowError(
                row,
                f"the vector has the length {lengths[row]:.4g} and the median is {common:.4g} "
                f"({bad.sum():,} such rows): points of a sphere share one length above 0. Divide "
                "each by its length if only directions matter, or use a point cloud",
            )
        return points / lengths[:, None] + 0.0  # −0.0 becomes 0.0

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        given, slopes = as_coordinates(X), super().gradient(field, self.locate(X), frequency)
        if given.shape[1] == self.dim:
            return per_degree(slopes, given)
        return slopes / np.linalg.norm(given, axis=1)[:, None, None]

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        top = 0 if degree is None else int(degree * (1 + SAME_FREQUENCY))
        if self.dim == 2:
            top = top if n_modes is None else isqrt(n_modes - 1)
            require_memory(64.0 * top**2, f"the harmonics of degree {top:,}", "lower the degree")
            return SphereBasis(self, (top + 1) ** 2)
        while len(orders := harmonic_orders(self.dim, top)) < (n_modes or 1):
            top += 1 + top // 4
        return HypersphereBasis(self, orders)

    def rule(self, degree: float) -> Rule:
        """A Gauss product rule: rings of equally spaced points, at Gauss–Legendre heights."""
        check_size(degree, None)
        if self.dim != 2:
            return Rule(*hypersphere_rule(self.dim, int(degree)), degree, source=GAUSS)
        around = int(degree) + 1
        require_memory(48.0 * around**2, f"a rule of degree {degree:,}", "lower the degree")
        heights, weights = roots_legendre((around + 1) // 2)
        z, longitude = np.meshgrid(heights, PERIOD * np.arange(around) / around, indexing="ij")
        radius = np.sqrt((1 - z) * (1 + z))
        points = np.stack([radius * np.cos(longitude), radius * np.sin(longitude), z], axis=-1)
        weights = weights.repeat(around) / (2 * around)
        return Rule(points.reshape(-1, 3), weights, degree, source=GAUSS)

    def sample(self, n: int, random_state: Any = None) -> np.ndarray:
        """`n` uniform unit vectors, of shape (n, dim + 1)."""
        shape = (check_count("n", n, least=0), self.dim + 1)
        vectors = np.random.default_rng(random_state).standard_normal(shape)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    @staticmethod
    def design(points: Any) -> Rule:
        """Equal weights on a spherical design, with the degree to which they prove exact.

        Parameters
        ----------
        points : array of shape (rows, dim + 1)
            Two columns are longitude and latitude. Points that are no design have degree 0.

        Examples
        --------
        >>> Sphere.design(np.r_[np.eye(3), -np.eye(3)]).degree  # the octahedron
        3.0
        """
        sphere, points = _placed(points)
        weights, top = np.full(len(points), 1 / len(points)), 1
        while True:  # N points fail by degree 2N
            basis = sphere.basis(degree=top)
            errors = np.abs(mode_errors(basis, points, weights))
            if (missed := errors > _DESIGN_ERROR).any():
                exact = basis.frequencies < basis.frequencies[missed.argmax()]
                degree, residual = basis.frequencies[exact].max(), errors[exact].max()
                return Rule(points, weights, float(degree), float(residual), "a spherical design")
            top += 1 + top // 2

    @staticmethod
    def rotated(rule: Rule, random_state: Any = None) -> Rule:
        """A randomly turned copy of a rule: as exact, on other points. Give each server one.

        Examples
        --------
        >>> rule = Sphere.rotated(Sphere().rule(2), random_state=0)
        >>> rule.integrate(rule.points**2).round(6)
        array([0.333333, 0.333333, 0.333333])
        """
        from scipy.stats import special_ortho_group

        sphere, points = _placed(rule.points)
        generator = np.random.default_rng(random_state)
        rotation = special_ortho_group.rvs(sphere.dim + 1, random_state=generator)
        return replace(rule, points=points @ rotation)

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        """Recognise a Gauss product grid, in any order of rows."""
        if self.dim != 2 or team.size > 1 or not len(points):
            return None
        x, y, z = points.T
        around = int(np.count_nonzero(np.abs(z - z[0]) <= ROUNDED))
        count, rest = divmod(len(points), around)
        if rest or count > around:
            return None
        rings = np.argsort(z).reshape(count, around)
        heights, ring_weights = roots_legendre(count)
        gaps = np.diff(np.sort(np.arctan2(y, x)[rings], axis=1), axis=1)
        # Rounding moves the longitude most on the small rings.
        arcs = (gaps - PERIOD / around) * np.sqrt(1 - heights[:, None] ** 2)
        if np.abs(np.c_[z[rings] - heights[:, None], arcs]).max() > ROUNDED:
            return None
        weights = np.empty(len(points))
        weights[rings] = ring_weights[:, None] / (2 * around)
        return weights, float(min(2 * count, around))

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        return lonlat_box(footprint) if self.dim == 2 else None

    def laid_on(self, page: Any) -> Any:
        return page.circle() if self.dim == 1 else page.globe() if self.dim == 2 else page.draws()

    @property
    def point_forms(self) -> tuple[str, ...]:
        return ("coordinates", "lonlat") if self.dim == 2 else ("coordinates",)

    def resolution_facts(self, frequency: float) -> dict[str, Any]:
        return {"resolution": 180 / frequency, "unit": "degrees"}

    def speed_advice(self, rows: int, modes: int) -> list[str]:
        return nufft_advice(rows, modes, self.dim) if self.dim == 2 else []

    def affordable_modes(self, n_rows: int) -> int:
        if self.dim != 2:
            return super().affordable_modes(n_rows)
        return min(2 * n_rows + 16, FACTORED_MODES)


def _placed(X: Any) -> tuple[Sphere, np.ndarray]:
    """The sphere that `X` lies on, and its unit vectors. Two columns are longitude and latitude."""
    coordinates = as_coordinates(X, order=lonlat_order)
    if not len(coordinates):
        raise InputError("points has no rows")
    sphere = Sphere(max(2, coordinates.shape[1] - 1))
    return sphere, sphere.locate(coordinates)
