"""Rates whose logarithm is the field.

What is known of a rate is taken as the gamma law whose logarithm has the field's mean and variance
(West, Harrison and Migon, 1985). That is the shape which counts give a posterior: a zero rules out
high rates, and no low one. The mean then grows as exp(√v), where a log-normal's grows as exp(v/2).
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from graphfh.model.likelihoods.likelihood import Measured
from graphfh.model.likelihoods.lognormal import LogLink, bounded_exp
from graphfh.model.likelihoods.rate import Rate, damped, least_with

_SHAPES = np.geomspace(1e12, 1e-3, 3000)
_LOG_VARIANCES = np.log(special.polygamma(1, _SHAPES))
# The law is cut at these chances. Within each stratum, a measurement's own law takes up the rest.
_CUTS = special.ndtr([-np.inf, -2, -1.2, -0.4, 0.4, 1.2, 2, np.inf])
# The share of the measurements whose rate surges: see `LogRate`.
_SURGING = 0.03
# The strata's chances. The last stratum is that of the rows that surge.
_SHARES = np.r_[(1 - _SURGING) * np.diff(_CUTS), _SURGING]
# Beyond this shape the incomplete gamma function loses its digits, and the rate is all but known.
_SHARPEST = 1e7


class Strata(NamedTuple):
    """Of the shape (rows, strata)."""

    mean: np.ndarray
    spread: np.ndarray  # the variance over the square of the mean


@dataclass(frozen=True)
class LogRate(LogLink, Rate):
    """A few rows of a real survey hit a shoal, or an outbreak, that nothing around them foretells.

    Those make much of the total, and no field can hold them. So a small share of the measurements
    has its rate multiplied by `surge`, with which held-out means have the labels' total.
    """

    surge: float = 1.0

    @abstractmethod
    def scatter(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """A measurement's variance about the rate, on average over a gamma law of rates."""

    @abstractmethod
    def steepening(self, mean: np.ndarray, exposure: np.ndarray) -> Any:
        """The power of the mean by which a measurement's variance grows there, less 1."""

    @abstractmethod
    def above_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """The chance of an amount above y, which is not for each unit but in all."""

    @abstractmethod
    def log_density_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray: ...

    @property
    def doubt(self) -> float:
        """The negative logarithm of a prior on its parameters."""
        return 0.0

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        # Half an event is spread over all rows, so a covariate's level of zeros has a finite rate.
        y = rows.y + self.rate * 0.5 / self.events
        # The row's own rate, as if one more row had been seen at the mean rate, with one event.
        told = self.information(np.array(self.rate), rows.weights).clip(max=1e12)
        own = (y * told + self.rate) / (told + 1)
        logs = np.log(own) if rows.fitted is None else rows.fitted
        # From far below a value, Newton's step would overshoot it by orders of magnitude.
        logs = np.clip(logs, np.log(1e-3 * y), np.log(1e6 * own))
        mean = np.exp(logs)
        told, excess = self.information(mean, rows.weights), y / mean - 1
        # The curvature of the row's own log likelihood, over that which is expected.
        curvature = 1 + self.steepening(mean, rows.weights) * excess
        step, weight = damped(excess / curvature, told * curvature)
        return logs + step, weight

    def misfit(self, rows: Measured) -> Any:
        strata = self._strata(rows.held_out, rows.held_out_variance)
        y, exposure = (rows.y * rows.weights)[:, None], rows.weights[:, None]

        def of(other: LogRate) -> float:
            densities = np.exp(other.log_density_in(strata, y, exposure)) @ _SHARES
            return other.doubt - np.log(densities + 1e-300) @ rows.repeats

        return of

    def with_totals(self, seen: float, expected: float, squares: float) -> Self:
        """So that held-out means sum to the labels, as far as they miss by more than chance."""
        expected *= np.exp(self.shift)
        sure = max(1 - squares / ((seen - expected) ** 2 + 1e-300), 0)
        ratio = float(seen / expected) ** sure
        surge = 1 + max(ratio - 1, 0) / _SURGING
        return replace(self, shift=self.shift + float(np.log(min(ratio, 1))), surge=surge)

    def _usual(self, field: np.ndarray, variance: Any) -> np.ndarray:
        """The mean of the rows that do not surge."""
        shape = _shape(variance)
        return bounded_exp(field + self.shift + np.log(shape) - special.digamma(shape))

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self._usual(field, variance) * (1 + _SURGING * (self.surge - 1))

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        shape = _shape(variance).clip(max=_SHARPEST)
        chance = special.ndtr((error / np.sqrt(variance).clip(1e-150)).clip(-8, 8))
        return self.mean(field, variance, noise) * special.gammaincinv(shape, chance) / shape

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) / np.sqrt(_shape(variance))

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        usual, shape = self._usual(field, variance), _shape(variance)
        within = [
            mean**2 / shape + self.scatter(mean, shape) for mean in (usual, self.surge * usual)
        ]
        between = _SURGING * (1 - _SURGING) * ((self.surge - 1) * usual) ** 2
        return np.sqrt((1 - _SURGING) * within[0] + _SURGING * within[1] + between)

    def _strata(self, field: np.ndarray, variance: np.ndarray) -> Strata:
        shape, shares = _shape(variance).clip(max=_SHARPEST)[:, None], np.diff(_CUTS)
        cuts = special.gammaincinv(shape, _CUTS)
        first, second = (np.diff(special.gammainc(shape + k, cuts)) / shares for k in (1, 2))
        first = first.clip(1e-100)
        spread = second * (1 + 1 / shape) / first**2 - 1
        means = self._usual(field, variance)[:, None] * np.c_[first, self.surge + 0 * shape]
        return Strata(means + 1e-300, np.c_[spread, 1 / shape].clip(1e-12))

    def _above(self, field: np.ndarray, variance: np.ndarray) -> Any:
        """A function of amounts, at some of the rows."""
        mean, spread = self._strata(field, variance)
        exposure = np.broadcast_to(self.exposure, len(field))[:, None]

        def above(y: np.ndarray, rows: Any) -> np.ndarray:
            strata = Strata(mean[rows], spread[rows])
            return self.above_in(strata, y[:, None], exposure[rows]) @ _SHARES

        return above

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        amounts = np.broadcast_to(y * self.exposure, len(field))
        return np.where(amounts < 0, 1, self._above(field, variance)(amounts.clip(0), slice(None)))

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        mean, std = self.mean(field, variance, noise), self.std(field, variance, noise)
        high = self.exposure * (mean + 2 * std / np.sqrt(1 - p))  # beyond Cantelli's bound
        return least_with(1 - p, self._above(field, variance), high, self.is_whole) / self.exposure


def _shape(variance: Any) -> np.ndarray:
    """That of the gamma law whose logarithm has this variance."""
    return np.exp(np.interp(np.log(variance + 1e-300), _LOG_VARIANCES, np.log(_SHAPES)))
