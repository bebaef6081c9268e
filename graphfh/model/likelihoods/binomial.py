"""Successes among trials, or zeros and ones."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from graphfh.base.errors import InputError
from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import Likelihood, Measured, Totals
from graphfh.model.likelihoods.rate import Rate, damped, is_fraction, least_with

_NODES, _SHARES = special.roots_hermitenorm(24)
_SHARES = _SHARES / _SHARES.sum()
# More successes are all but continuous.
_FEW_SUCCESSES = 200
# The prior on the root of the overdispersion is exponential, with this rate.
_RELUCTANCE = 4.0
_LARGEST_LOGIT = 25.0


@dataclass(frozen=True)
class Binomial(Rate):
    """The field is the log-odds of a success. A new measurement's law is the beta-binomial."""

    name = "binomial"
    link = "log-odds"
    is_whole = True
    overdispersion: float = 0.002  # the correlation between two trials of one row

    def check_counts(self, counts: np.ndarray, exposure: np.ndarray, name: str) -> None:
        if (bad := (counts > exposure + 1e-6) | is_fraction(exposure)).any():
            refuse(
                bad,
                f"{name} has {counts[bad][0]:g} successes in {exposure[bad][0]:g} trials: give the "
                "whole number of trials as the exposure, or mend the row",
            )
        super().check_counts(counts, exposure, name)

    def started(self, totals: Totals, name: str) -> Likelihood:
        if totals.mean >= 1:
            raise InputError(f"every trial of {name} is a success, which leaves no chance to fit")
        own: Any = super().started(totals, name)
        return replace(own, exposure=max(round(own.exposure), 1.0), events=totals.weight)

    @property
    def parameters(self) -> list[tuple[float, float, float]]:
        return [(special.logit(self.overdispersion), -18, 3)]

    def with_parameters(self, values: np.ndarray) -> Self:
        return replace(self, overdispersion=float(special.expit(values[0])))

    def information(self, mean: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return exposure * mean * (1 - mean) / (1 + (exposure - 1) * self.overdispersion)

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        # Half a success and half a failure are spread over all the rows, so that a covariate's
        # level with only one of them has finite odds.
        y = (rows.y * self.events + 0.5) / (self.events + 1)
        own = (y * rows.weights + self.rate) / (rows.weights + 1)
        chance = own if rows.fitted is None else special.expit(rows.fitted)
        # From far off a share, Newton's step would overshoot it by orders of magnitude.
        chance = chance.clip(1e-3 * y, 1 - 1e-3 * (1 - y))
        step = (y - chance) / (chance * (1 - chance))
        step, weight = damped(step, self.information(chance, rows.weights))
        return special.logit(chance) + step, weight

    def _moments(self, field: np.ndarray, variance: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the chance p, and that of p(1 − p)."""
        mean, slope, std = np.zeros_like(field), np.zeros_like(field), np.sqrt(variance)
        for node, share in zip(_NODES, _SHARES, strict=True):
            chance = self.drawn(node * std, field, variance, 0)
            mean += share * chance
            slope += share * chance * (1 - chance)
        return mean, slope

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return special.expit((field + self.shift + error).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self._moments(field, variance)[0]

    def slope(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self._moments(field, variance)[1]

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        mean, slope = self._moments(field, variance)
        return np.sqrt((mean * (1 - mean) - slope).clip(0))

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        a, b = self._beta(*self._moments(field, variance))
        return np.sqrt(a * b * (1 + (a + b) / self.exposure) / ((a + b) ** 2 * (a + b + 1)))

    def _beta(self, mean: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The beta law of a row's own chance."""
        apart = (slope * (1 - self.overdispersion) / (mean * (1 - mean))).clip(1e-9, 1 - 1e-9)
        return mean * apart / (1 - apart), (1 - mean) * apart / (1 - apart)

    def misfit(self, rows: Measured) -> Any:
        moments = self._moments(rows.held_out, rows.held_out_variance)

        def of(other: Binomial) -> float:
            scores = _log_chance(rows.y * rows.weights, rows.weights, *other._beta(*moments))
            return _RELUCTANCE * np.sqrt(other.overdispersion) - scores @ rows.repeats

        return of

    def _above(self, field: np.ndarray, variance: np.ndarray) -> Any:
        """A function of the successes, at some of the rows."""
        trials = np.broadcast_to(self.exposure, len(field))
        a, b = self._beta(*self._moments(field, variance))
        return lambda y, rows: _more_than(np.floor(y + 1e-9), trials[rows], a[rows], b[rows])

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        successes = np.broadcast_to(y * self.exposure, len(field))
        return np.where(successes < 0, 1, self._above(field, variance)(successes, slice(None)))

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        trials = np.broadcast_to(self.exposure, len(field))
        return least_with(1 - p, self._above(field, variance), trials, True) / trials

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        ends = super().around(special.logit(mean), error / (mean * (1 - mean)), coverage)
        return list(map(special.expit, ends))

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"overdispersion": self.overdispersion}


def _log_chance(y: Any, trials: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ways = -np.log(trials + 1) - special.betaln(y + 1, trials - y + 1)
    return ways + special.betaln(a + y, b + trials - y) - special.betaln(a, b)


def _more_than(y: np.ndarray, trials: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The beta-binomial's upper tail."""
    found, is_few = np.ones(len(y)), y <= _FEW_SUCCESSES
    rows = np.flatnonzero(is_few & (y >= 0) & (y < trials))
    logs = _log_chance(0, trials[rows], a[rows], b[rows])
    for k in range(int(y[rows].max(initial=-1)) + 1):
        found[rows] -= np.exp(logs)
        rows, logs = rows[y[rows] > k], logs[y[rows] > k]
        left = trials[rows] - k
        logs += np.log(left * (a[rows] + k) / ((k + 1) * (b[rows] + left - 1)))
    # Many successes have the beta law of the same variance.
    many = ~is_few & (y < trials)
    n, size = trials[many], (a + b)[many]
    looser = (n - 1) / (n + size)
    found[many] = special.betaincc(a[many] * looser, b[many] * looser, (y[many] + 0.5) / n)
    return np.where(y < trials, found.clip(0), 0.0)
