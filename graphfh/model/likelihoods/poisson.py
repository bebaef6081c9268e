"""Counts, or counts over an exposure."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import Measured, Outcome, Totals
from graphfh.model.likelihoods.lognormal import LogLink, bounded_exp, relative_std


@dataclass(frozen=True)
class Poisson(LogLink):
    """y is a count over its exposure, and the field is the logarithm of its rate."""

    name = "poisson"
    is_one_pass = False
    exposure: float = 1.0  # of a new measurement
    dispersion: float = 1.0  # a count's variance over its mean, where the rate is known
    shift: float = 0.0  # of the field, so that the fitted counts have the labels' total
    rate: float = 1.0  # the mean over all the rows

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y < 0).any():
            problem = f"{name} is {y[bad][0]:g}, but 'poisson' needs counts or rates ≥ 0"
            refuse(bad, f"{problem}: mend or leave out the row")

    def started(self, totals: Totals, name: str) -> Self:
        if not totals.weighted_sum:
            raise InputError(f"{name} is 0 in every row, which leaves 'poisson' no rate to fit")
        return replace(self, rate=totals.weighted_sum / (totals.rows * totals.mean_weight))

    def working(self, rows: Measured) -> tuple[np.ndarray, np.ndarray]:
        """The weight of a row is its expected count."""
        y, exposure = rows.y, rows.weights
        # The row's own rate, as if one more count had been seen at the mean rate.
        own = (y * exposure + 1) / (exposure + 1 / self.rate)
        logs = np.log(own) if rows.fitted is None else rows.fitted
        # From far below a count, Newton's step would overshoot it by orders of magnitude.
        logs = np.clip(logs, np.log(np.maximum(y * 1e-3, self.rate * 1e-9)), np.log(1e6 * own))
        return logs + y * np.exp(-logs) - 1, exposure * np.exp(logs)

    def finished(self, rows: Iterable[Measured], totals: Totals, fit: Any, team: Team) -> Outcome:
        sums = np.zeros(3)
        for some in rows:
            assert some.fitted is not None
            deviances = (
                2 * special.kl_div(some.y, rate) for rate in (np.exp(some.held_out), self.rate)
            )
            sums += [
                each @ some.weights
                for each in (self.mean(some.fitted, some.variance, 0), *deviances)
            ]
        expected, deviance, of_mean = team.sum(sums / (totals.rows * totals.mean_weight)).tolist()
        facts = {"deviance": deviance, "mean_deviance": of_mean} if np.isfinite(deviance) else {}
        dispersion = max(float(fit.noise[0]) * totals.weighted_sum / totals.rows, 1.0)
        found = Poisson(totals.usual_weight, dispersion, float(np.log(self.rate / expected)))
        return Outcome(found, 0 * fit.floor, facts)

    def given(self, field: np.ndarray, noise: Any) -> np.ndarray:
        return bounded_exp(field + self.shift)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        counting = np.sqrt(self.dispersion * self.mean(field, variance, noise) / self.exposure)
        return np.hypot(counting, self.field_std(field, variance, noise))

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        """Of the negative binomial with the same mean and variance."""
        from scipy.stats import nbinom

        count = np.clip(self.exposure * self.mean(field, variance, noise), 1e-12, None)
        excess = np.maximum(self.dispersion - 1 + count * relative_std(variance) ** 2, 1e-6)
        size = count / excess
        # So many counts are all but continuous, and the search for a whole number would not end.
        found = special.gammaincinv(count / (1 + excess), p) * (1 + excess)
        few = count + excess < 1e6
        found[few] = nbinom.ppf(p, size[few], 1 / (1 + excess[few]))
        return found / self.exposure

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"dispersion": self.dispersion}
