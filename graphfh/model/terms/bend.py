"""The curved part of a covariate's effect: a natural cubic spline, less its straight line."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh.model.terms.linear import Linear
from graphfh.model.terms.term import two_digits

_KNOTS = 7
# With fewer distinct values a covariate is more like a category.
_FEWEST_VALUES = 10
# Knots are at least this share of the covariate's range apart.
_CLOSEST = 1e-4
# A weight that leaves nothing of the term.
_DROPPED = 1e15


@dataclass(frozen=True, eq=False)
class Bend(Linear):
    """Its penalty is the integral of its squared curvature. Beyond the knots it is straight."""

    column: int  # among the covariates
    knots: np.ndarray
    values: np.ndarray  # of its functions at the knots

    @classmethod
    def of(cls, column: int, x: np.ndarray) -> Self | None:
        """For a sample of the covariate, on which it has no mean and no slope."""
        if len(np.unique(x)) < _FEWEST_VALUES:
            return None
        knots, width = np.quantile(x, np.linspace(0, 1, _KNOTS)), np.ptp(x)
        knots = knots[np.diff(knots, prepend=-np.inf) > _CLOSEST * width]
        if len(knots) < 3:
            return None
        # Green and Silverman's (1994) matrices: the penalty on the knots' values is DᵀR⁻¹D.
        steps = np.diff(knots) / width
        D = np.diff(np.diff(np.eye(len(knots)), axis=0) / steps[:, None], axis=0)
        R = (
            np.diag(steps[:-1] + steps[1:]) / 3
            + (np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)) / 6
        )
        values = np.linalg.pinv(D) @ np.linalg.cholesky(R)
        lines = [np.column_stack([np.ones(len(at)), (at - knots[0]) / width]) for at in (x, knots)]
        values -= lines[1] @ np.linalg.lstsq(lines[0], _spline(knots, values, x))[0]
        return cls(column, knots, values / np.sqrt(_spline(knots, values, x).var(axis=0).sum()))

    def design(self, X: Any, covariates: np.ndarray) -> np.ndarray:
        return _spline(self.knots, self.values, covariates[:, self.column])

    def penalties(self) -> list[np.ndarray]:
        return [np.eye(self.values.shape[1])]

    def with_variance(self, variance: float) -> Self:
        """For coefficients of this variance over the noise's, which may be 0."""
        return replace(self, weights=(two_digits(1 / variance) if variance else _DROPPED,))

    @property
    def is_kept(self) -> bool:
        return self.weights != (_DROPPED,)


def _spline(knots: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    spline, inside = CubicSpline(knots, values, bc_type="natural"), x.clip(knots[0], knots[-1])
    found, beyond = spline(inside), x != inside
    found[beyond] += spline(inside[beyond], 1) * (x - inside)[beyond, None]
    return found
