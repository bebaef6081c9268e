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
    def y(self) -> np.ndarray:
        """As `linked` gives it; for each unit of any exposure."""

    @property
    def weights(self) -> np.ndarray:
        """The exposure, if there is one."""

    @property
    def repeats(self) -> np.ndarray:
        """How many like rows each stands for, in a sample."""

    @property
    def below(self) -> np.ndarray:
        """Where y is only a detection limit."""

    @property
    def fitted(self) -> np.ndarray | None:
        """η; None in the first pass."""

    @property
    def variance(self) -> np.ndarray:
        """That of η."""

    @property
    def held_out(self) -> np.ndarray:
        """η from a fit without the row."""

    @property
    def held_out_variance(self) -> np.ndarray: ...

    @property
    def noise(self) -> np.ndarray:
        """The variance of a normal measurement about η."""


class LastPass(Protocol):
    """What a likelihood learns its own parameters from."""

    @property
    def team(self) -> Team: ...

    @property
    def fit(self) -> Any:
        """The `TargetFit`."""

    def rows(self) -> Iterable[Measured]:
        """All of this member's."""

    @property
    def sample(self) -> Measured:
        """A few thousand of the whole team's."""


class Totals(NamedTuple):
    """Over all of a target's rows."""

    rows: float
    mean_weight: float
    usual_weight: float  # the geometric mean
    weighted_sum: float  # of y
    weighted_squares: float
    nonzero: float  # rows
    fractions: float  # rows whose y times their weight is no whole number
    below: float  # rows at a detection limit
    has_exposure: bool  # whether the weights were given as that

    @property
    def weight(self) -> float:
        return self.rows * self.mean_weight

    @property
    def mean(self) -> float:
        return self.weighted_sum / self.weight


class Outcome(NamedTuple):
    """What the passes leave to a fit."""

    likelihood: Likelihood
    noise: np.ndarray
    floor: np.ndarray  # what a new row's variance has beyond that
    facts: dict[str, Any]  # for the report


class Likelihood(Stored):
    """The defaults are those of normal noise."""

    name: ClassVar[str]
    link: ClassVar[str] = ""  # the field's scale, if that is not the user's
    is_linear: ClassVar[bool] = True  # whether the mean is the field
    is_one_pass: ClassVar[bool] = True  # whether sums that are formed once are all that it needs
    knows_noise: ClassVar[bool] = False  # whether its working weights are true precisions
    takes_exposure: ClassVar[bool] = False
    is_whole: ClassVar[bool] = False  # whether a measurement is a count
    takes_any_rate: ClassVar[bool] = False  # whether y need be none, if no exposure is given

    def check(self, y: np.ndarray, name: str) -> None:
        """Raise a `RowError` for the first value of a target that it cannot hold."""

    def check_counts(self, counts: np.ndarray, exposure: np.ndarray, name: str) -> None:
        """The same, for what must be whole numbers."""

    def linked(self, y: np.ndarray) -> np.ndarray:
        """What a first pass fits."""
        return y

    def unlinked(self, y: np.ndarray) -> np.ndarray:
        return y

    def started(self, totals: Totals, name: str) -> Likelihood:
        """Before the first of several passes over the rows of the target of that name."""
        return self

    def weight_unit(self, totals: Totals) -> float | None:
        """The total weight beside which a named prior has its strength; by default that of a pass.

        Where the fit sets the weights, a prior that followed their sum would feed on itself.
        """
        return None

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        """The values and weights that a normal fit takes, for one step of Newton's method."""
        return rows.y, rows.weights

    def updated(self, last: LastPass) -> Self:
        """With its own parameters moved to suit the last fit."""
        return self

    def finished(self, last: LastPass) -> Outcome:
        return Outcome(self, last.fit.noise, last.fit.floor, {})

    def at(self, exposure: np.ndarray) -> Self:
        """For new measurements of these exposures. Its answers stay those for each unit."""
        return self

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return field

    def slope(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        """Of `mean` in the field."""
        return np.ones_like(field)

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        """The mean of a measurement, if the field is off by a normal draw of that variance."""
        return field + error

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """That of `drawn`."""
        return np.sqrt(variance)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """That of a new measurement."""
        return np.sqrt(variance + noise)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return field + special.ndtri(p) * np.sqrt(variance + noise)

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        """The chance that a new measurement exceeds y."""
        return special.ndtr((field - y) / np.sqrt(variance + noise).clip(1e-150))

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        """The ends of an interval for a region's mean."""
        return [mean + special.ndtri(level) * error for level in central(coverage)]

    def residual(self, y: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return y - mean

    def summands(self, mean: np.ndarray) -> np.ndarray:
        """What is averaged for a region's mean."""
        return mean

    def averaged(self, summands: np.ndarray) -> np.ndarray:
        """A region's mean, from that of the `summands`."""
        return summands

    def facts(self) -> dict[str, Any]:
        """For the report."""
        return {"scale": self.link} if self.link else {}


@dataclass(frozen=True)
class Gaussian(Likelihood):
    name = "gaussian"


@dataclass(frozen=True)
class Auto(Likelihood):
    """It stands for the best of the others, which takes several fits."""

    name = "auto"
    is_one_pass = False
    takes_exposure = True


def central(coverage: Any) -> tuple[float, float]:
    """The levels of the ends of a central interval."""
    if not (isinstance(coverage, float | np.floating) and 0 < coverage < 1):
        raise InputError(f"coverage must lie between 0 and 1, as 0.9 does, not {coverage!r}")
    return 0.5 - float(coverage) / 2, 0.5 + float(coverage) / 2
