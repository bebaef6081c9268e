"""Amounts whose errors grow with them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import LastPass, Likelihood, Outcome

# Below the largest float by enough for a square and a sum.
_LARGEST_LOG = 300.0
# The labels' total must differ from the normal law's by so many standard errors to count.
_SURE = 2.5
_WIDEST = 3.0


class LogLink(Likelihood):
    """The field is a logarithm."""

    link = "logarithm"
    is_linear = False

    def slope(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self.mean(field, variance, noise)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        variance = np.log1p((error / mean) ** 2)
        ends = super().around(np.log(mean) - variance / 2, np.sqrt(variance), coverage)
        return list(map(bounded_exp, ends))


@dataclass(frozen=True)
class LogNormal(LogLink):
    """log y is the field plus noise, which is about normal.

    A few tiny values make the noise's variance large, though its upper tail is light. Its upper
    half then gets a spread of its own, with which the means have the labels' total.
    """

    name = "lognormal"
    upper: float = 1.0  # the spread of the upper half of the noise, over that of the lower

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y <= 0).any():
            advice = "mend or leave out the row"
            if y[bad][0] == 0:
                advice = "for amounts with zeros use 'tweedie', and for counts 'poisson'"
            refuse(bad, f"{name} is {y[bad][0]:g}, but 'lognormal' needs values above 0: {advice}")

    def linked(self, y: np.ndarray) -> np.ndarray:
        return np.log(y)

    def unlinked(self, y: np.ndarray) -> np.ndarray:
        return np.exp(y)

    def finished(self, last: LastPass) -> Outcome:
        rows = last.sample
        y, variance = rows.repeats * np.exp(rows.y), rows.held_out_variance + rows.noise

        def means(upper: float) -> np.ndarray:
            return rows.repeats * LogNormal(upper).mean(rows.held_out, variance, 0)

        def excess(upper: float) -> float:
            return float(np.log(means(upper).sum() / y.sum()))

        found, expected = self, means(1.0)
        missed = y - expected * np.exp(-excess(1.0))
        chance = _SURE * np.linalg.norm(missed / np.sqrt(rows.repeats))
        if abs(expected.sum() - y.sum()) > chance and excess(0.01) < 0 < excess(_WIDEST):
            found = replace(self, upper=float(f"{optimize.brentq(excess, 0.01, _WIDEST):.3g}"))
        return Outcome(found, last.fit.noise, last.fit.floor, {})

    def _moment(self, power: int, variance: Any) -> np.ndarray:
        """The logarithm of E exp(power × the error)."""
        lower = power * np.sqrt(variance)
        halves = (t**2 / 2 + special.log_ndtr(t) for t in (-lower, self.upper * lower))
        with np.errstate(invalid="ignore"):  # in the blanks of a map
            return np.logaddexp(*halves)

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return bounded_exp(field + self._moment(1, variance + noise))

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        logs = self.upper * error - self.upper**2 * variance / 2
        return self.mean(field, variance, noise) * bounded_exp(logs)

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) * _relative_std(self.upper**2 * variance)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        spread = self._moment(2, variance + noise) - 2 * self._moment(1, variance + noise)
        return self.mean(field, variance, noise) * _relative_std(spread.clip(0))

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        error = super().quantile(p, 0 * field, variance, noise)
        return bounded_exp(field + error * (self.upper if p > 0.5 else 1))

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        error = np.log(np.maximum(y, 1e-300)) - field
        error = np.where(error > 0, error / self.upper, error)
        return super().above(error, 0 * field, variance, noise)


def bounded_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LARGEST_LOG))


def _relative_std(variance: np.ndarray) -> np.ndarray:
    """A log-normal's standard deviation over its mean."""
    return np.sqrt(np.expm1(np.minimum(variance, _LARGEST_LOG)))
