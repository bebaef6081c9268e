"""How a measurement scatters about the field.

A posterior is Gaussian on the scale of a link. A likelihood carries it to the user's scale, from
three arrays: the field's mean, the field's variance, and the variance of the noise about it.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.inputs import refuse

# Below the largest float by enough for a square and a sum.
_LARGEST_LOG = 300.0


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


@dataclass(frozen=True)
class Robust(Likelihood):
    """Student's t, as the held-out errors of all but the gross rows show it."""

    name = "robust"
    is_one_pass = False
    degrees: float = 4.0
    scale: float = 1.0  # of the t, in units of `std`

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return field + special.stdtrit(self.degrees, p) * self.scale * np.sqrt(variance + noise)

    def facts(self) -> dict[str, Any]:
        return {"degrees_of_freedom": self.degrees}


class LogLink(Likelihood):
    """The field is a logarithm, so what it gives is log-normal."""

    is_linear = False

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self.given(field + variance / 2, noise)

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) * _relative_std(variance)

    def slope(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        variance = np.log1p((error / mean) ** 2)
        ends = super().around(np.log(mean) - variance / 2, np.sqrt(variance), coverage)
        return list(map(_exp, ends))


@dataclass(frozen=True)
class LogNormal(LogLink):
    """log y is the field plus normal noise."""

    name = "lognormal"

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y <= 0).any():
            advice = "for counts use 'poisson'" if y[bad][0] == 0 else "mend or leave out the row"
            refuse(bad, f"{name} is {y[bad][0]:g}, but 'lognormal' needs values above 0: {advice}")

    def linked(self, y: np.ndarray) -> np.ndarray:
        return np.log(y)

    def given(self, field: np.ndarray, noise: Any) -> np.ndarray:
        return _exp(field + noise / 2)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) * _relative_std(variance + noise)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return _exp(super().quantile(p, field, variance, noise))


@dataclass(frozen=True)
class Poisson(LogLink):
    """y is a count over its exposure, and the field is the logarithm of its rate."""

    name = "poisson"
    is_one_pass = False
    exposure: float = 1.0  # of a new measurement
    dispersion: float = 1.0  # a count's variance over its mean, where the rate is known
    shift: float = 0.0  # of the field, so that the fitted counts have the labels' total

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y < 0).any():
            problem = f"{name} is {y[bad][0]:g}, but 'poisson' needs counts or rates ≥ 0"
            refuse(bad, f"{problem}: mend or leave out the row")

    def given(self, field: np.ndarray, noise: Any) -> np.ndarray:
        return _exp(field + self.shift)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        counting = np.sqrt(self.dispersion * self.mean(field, variance, noise) / self.exposure)
        return np.hypot(counting, self.field_std(field, variance, noise))

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        """Of the negative binomial with the same mean and variance."""
        from scipy.stats import nbinom

        count = np.clip(self.exposure * self.mean(field, variance, noise), 1e-12, None)
        excess = np.maximum(self.dispersion - 1 + count * _relative_std(variance) ** 2, 1e-6)
        size = count / excess
        # So many counts are all but continuous, and the search for a whole number would not end.
        found = special.gammaincinv(count / (1 + excess), p) * (1 + excess)
        few = count + excess < 1e6
        found[few] = nbinom.ppf(p, size[few], 1 / (1 + excess[few]))
        return found / self.exposure

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"dispersion": self.dispersion}


LIKELIHOODS = {kind.name: kind for kind in (Gaussian, Robust, LogNormal, Poisson)}


def as_likelihood(name: Any) -> Likelihood:
    if not isinstance(name, str) or name not in LIKELIHOODS:
        raise InputError(f"likelihood must be one of {', '.join(LIKELIHOODS)}, not {name!r}")
    return LIKELIHOODS[name]()


def check_coverage(coverage: Any) -> float:
    if not (isinstance(coverage, float | np.floating) and 0 < coverage < 1):
        raise InputError(f"coverage must lie between 0 and 1, as 0.9 does, not {coverage!r}")
    return float(coverage)


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LARGEST_LOG))


def _relative_std(variance: np.ndarray) -> np.ndarray:
    """A log-normal's standard deviation over its mean."""
    return np.sqrt(np.expm1(np.minimum(variance, _LARGEST_LOG)))
