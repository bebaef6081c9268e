"""How a measurement scatters about the predictor η.

A fit is Gaussian on the scale of a link. A likelihood gives it the rows' working values and
weights, and carries the result back to the user's scale from three arrays: the field's mean, the
field's variance, and the variance of the noise about it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.base.team import Team


class Measured(Protocol):
    """A batch of one target's rows, with what the last pass made of them."""

    @property
    def y(self) -> np.ndarray: ...

    @property
    def weights(self) -> np.ndarray: ...

    @property
    def fitted(self) -> np.ndarray | None:
        """η; None in the first pass."""

    @property
    def held_out(self) -> np.ndarray:
        """η from a fit without the row."""

    @property
    def variance(self) -> np.ndarray:
        """That of η."""


class Totals(NamedTuple):
    """Over all of a target's rows."""

    rows: float
    mean_weight: float
    usual_weight: float  # the geometric mean
    weighted_sum: float  # of y


class Outcome(NamedTuple):
    """What the passes leave to a fit."""

    likelihood: Likelihood
    floor: np.ndarray  # what a new row's variance has beyond the noise of the last pass
    facts: dict[str, Any]  # for the report


class Likelihood(Stored):
    """The defaults are those of normal noise."""

    name: ClassVar[str]
    is_one_pass: ClassVar[bool] = True  # whether sums that are formed once are all that it needs
    is_linear: ClassVar[bool] = True  # whether the field is on the user's scale

    def check(self, y: np.ndarray, name: str) -> None:
        """Raise a `RowError` for the first value of a target that it cannot hold."""

    def linked(self, y: np.ndarray) -> np.ndarray:
        """What a first pass fits."""
        return y

    def started(self, totals: Totals, name: str) -> Self:
        """Before the first of several passes over the rows of the target of that name."""
        return self

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        """The values and weights that a normal fit takes, for one step of Newton's method."""
        return self.linked(rows.y), rows.weights

    def updated(self, rows: Iterable[Measured], noise: float, team: Team) -> Self:
        """With its own parameters moved to suit the last fit, which found this noise."""
        return self

    def finished(self, rows: Iterable[Measured], totals: Totals, fit: Any, team: Team) -> Outcome:
        """After the last pass, which ended with this `TargetFit`."""
        return Outcome(self, fit.floor, {})

    def given(self, field: np.ndarray, noise: Any) -> np.ndarray:
        """The mean of a measurement where the field is known."""
        return field

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return field

    def slope(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Of `mean` in the field."""
        return np.ones_like(field)

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """That of `given`."""
        return np.sqrt(variance)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """That of a new measurement."""
        return np.sqrt(variance + noise)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return field + special.ndtri(p) * np.sqrt(variance + noise)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        """The ends of an interval for a region's mean."""
        return [mean + side * special.ndtri(0.5 + coverage / 2) * error for side in (-1, 1)]

    def facts(self) -> dict[str, Any]:
        """For the report."""
        return {} if self.is_linear else {"scale": "logarithm"}


@dataclass(frozen=True)
class Gaussian(Likelihood):
    name = "gaussian"


def check_coverage(coverage: Any) -> float:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage < 1):
        raise InputError(f"coverage must lie between 0 and 1, as 0.9 does, not {coverage!r}")
    return float(coverage)
