"""A quadrature rule. It lives here because spaces hand out their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, eigsh

from graphfh.base.errors import InputError
from graphfh.inputs import as_floats, index_of, joined, paired, refuse_sparse
from graphfh.spaces.span import Basis

# The paper's proofs need NΣw² ≤ 2 on each shard. (Its text has the looser Σw² ≤ 2/m.)
GUARD = 2.0
# A grid that was written with six decimals, or as float32, is still recognised as a grid.
ROUNDED = 3e-6
# Lanczos stops at this relative error: the constants are read to two or three digits.
_LANCZOS_ERROR = 1e-3
# Up to here LAPACK finds all the eigenvalues of G in under a second.
_LAPACK_MODES = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """Points and weights that stand for a space's measure: ∫f dμ ≈ Σ wᵢ f(xᵢ).

    Attributes
    ----------
    points : array of shape (rows, ...)
        In the form that `fit` takes.
    weights : array of shape (rows,)
        They sum to 1.
    degree : float or None
        The rule integrates every mode up to this frequency. None promises nothing.
    residual : float
        The largest error on one of those modes, or 0 for a rule that is exact by construction.
    source : str
        Where the weights came from.

    Examples
    --------
    >>> import graphfh as fh
    >>> rule = fh.Torus(1).rule(2)
    >>> rule
    <rule of 3 points from a uniform grid: degree 2, residual 0, NΣw² = 1>
    >>> print(rule.integrate(np.cos(rule.points[:, 0]) ** 2).round(6))
    0.5
    """

    points: Any
    weights: np.ndarray
    degree: float | None = None
    residual: float = 0.0
    source: str = "given weights"

    def __post_init__(self) -> None:
        refuse_sparse(self.points, "X")
        weights = as_floats(paired(self.weights, "weights", index_of(self.points)), "weights")
        if isinstance(self.points, tuple) and weights.shape != (len(self.points),):
            object.__setattr__(self, "points", joined(self.points))
        if weights.shape != (len(self.points),) or not np.isfinite(weights).all():
            raise InputError(f"weights must be {len(self.points):,} finite numbers, one a point")
        object.__setattr__(self, "weights", weights)

    def __repr__(self) -> str:
        degree = "" if self.degree is None else f"degree {self.degree:g}, "
        return (
            f"<rule of {len(self.weights):,} points from {self.source}: {degree}"
            f"residual {self.residual:.2g}, NΣw² = {self.variance_factor:.3g}>"
        )

    def integrate(self, values: ArrayLike) -> Any:
        """Σ wᵢ vᵢ, for values of shape (rows,) or (rows, columns).

        Examples
        --------
        >>> import graphfh as fh
        >>> rule = fh.Cube(1, bounds=(0, 1)).rule(3)
        >>> round(float(rule.integrate(rule.points[:, 0] ** 3)), 12)
        0.25
        """
        values = as_floats(paired(values, "values", index_of(self.points), self._nodes), "values")
        if values.ndim not in (1, 2) or len(values) != len(self.weights):
            raise InputError(
                f"values must have one row for each of the {len(self.weights):,} points, "
                f"not the shape {values.shape}"
            )
        return self.weights @ values

    @property
    def _nodes(self) -> Any:
        """The points, if they may be a graph's labels."""
        return self.points if len(getattr(self.points, "shape", ())) <= 1 else None

    @property
    def variance_factor(self) -> float:
        """NΣw²: the variance that noise gives an integral, relative to that of a plain mean."""
        return float(len(self.weights) * (self.weights @ self.weights))

    @property
    def passes_guard(self) -> bool:
        """Whether NΣw² ≤ 2, which the paper's rates for random samples assume."""
        return self.variance_factor <= GUARD

    def marcinkiewicz_zygmund(self, basis: Basis) -> tuple[float, float]:
        """The best A and B with A‖f‖² ≤ Σ wᵢ f(xᵢ)² ≤ B‖f‖² for every f that the basis spans.

        They are the extreme eigenvalues of G = ΦᵀWΦ, and both are 1 where the rule integrates
        products exactly. On a graph a degree proves nothing, and they are the certificate. Above
        2,000 modes they are Lanczos estimates, good to about B/1000.

        Examples
        --------
        >>> import graphfh as fh
        >>> circle = fh.Torus(1)
        >>> np.round(circle.rule(4).marcinkiewicz_zygmund(circle.basis(degree=2)), 6)
        array([1., 1.])
        """
        if (self.weights < 0).any():
            raise InputError("the Marcinkiewicz–Zygmund constants need weights ≥ 0")
        sums = basis.gram_sums(basis.space.locate(self.points), self.weights)
        gram = basis.gram_matrix(sums, len(basis))
        if len(basis) <= _LAPACK_MODES:
            low, high = np.linalg.eigvalsh(gram)[[0, -1]]
        else:
            high = _largest(lambda v: gram @ v, len(basis))
            # Reflected, since an eigenvalue near 0 never meets a relative tolerance.
            low = 2 * high - _largest(lambda v: 2 * high * v - gram @ v, len(basis))
        return max(float(low), 0.0), float(high)


def _largest(times: Any, size: int) -> float:
    """The largest eigenvalue of a symmetric operator."""
    operator = LinearOperator((size, size), times, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    return float(eigsh(operator, 1, which="LA", v0=start, tol=_LANCZOS_ERROR)[0][0])


def mode_errors(basis: Basis, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ wᵢ φ(xᵢ) − ∫φ dμ for each mode."""
    errors = basis.analyze_at(points, weights[:, None])[:, 0]
    errors[0] -= 1
    return errors


def check_count(name: str, value: Any, least: int) -> int:
    """A whole number that is at least `least`."""
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number ≥ {least}, not {value!r}")
    return int(value)
