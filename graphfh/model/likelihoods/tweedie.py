"""Amounts with exact zeros: rain, a catch, claims."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from graphfh.model.likelihoods.likelihood import Likelihood, Totals
from graphfh.model.likelihoods.log_rate import LogRate, Strata


@dataclass(frozen=True)
class Tweedie(LogRate):
    """A Poisson number of gamma amounts, whose variance is φ·mean^power for each unit of effort.

    The chance of 0 is exact. The rest is taken as one gamma law, with the right mean and variance.
    """

    name = "tweedie"
    power: float = 1.5
    spread: float = 1.0  # the variance over the squared mean, at the mean rate and unit effort

    def started(self, totals: Totals, name: str) -> Likelihood:
        own: Any = super().started(totals, name)
        # The field's variation counts in both guesses: by the variance, and by the share of zeros.
        by_variance = totals.weighted_squares / totals.weight / totals.mean**2 - 1
        by_zeros = -2 / np.log(1 - totals.nonzero / (totals.rows + 1))
        spread = max(min(by_variance, by_zeros) / 2, 1e-8) * totals.mean_weight
        return replace(own, events=totals.nonzero, spread=float(spread))

    @property
    def parameters(self) -> list[tuple[float, float, float]]:
        spread = np.log(self.spread)
        return [(self.power, 1.02, 1.98), (spread, spread - 8, spread + 4)]

    def with_parameters(self, values: np.ndarray) -> Self:
        return replace(self, power=float(values[0]), spread=float(np.exp(values[1])))

    def information(self, mean: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return exposure * (mean / self.rate) ** (2 - self.power) / self.spread

    def steepening(self, mean: np.ndarray, exposure: np.ndarray) -> Any:
        return self.power - 1

    def scatter(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        convexity = special.poch(shape, self.power) / shape**self.power
        return convexity * mean**2 / self.information(mean + 1e-300, self.exposure)

    def _law(self, strata: Strata, exposure: np.ndarray) -> tuple[np.ndarray, ...]:
        """The logarithm of the chance of 0; and the shape and scale of the amounts above it."""
        bend, told = 2 - self.power, self.information(strata.mean, exposure) + 1e-300
        # Both are moments of the stratum's rate, as if that were log-normal.
        events = told / bend * (1 + strata.spread) ** (bend * (bend - 1) / 2)
        own = (1 + strata.spread) ** (self.power * (self.power - 1) / 2) / told
        some = -np.expm1(-events)
        spread = ((1 + strata.spread + own) * some - 1).clip(1e-12)
        return -events, 1 / spread, exposure * strata.mean / some * spread

    def above_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        none, shape, scale = self._law(strata, exposure)
        return -np.expm1(none) * special.gammaincc(shape, y / scale)

    def log_density_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """That of the amounts' logarithms, which have no unit."""
        none, shape, scale = self._law(strata, exposure)
        x = y / scale + 1e-300
        density = np.log(-np.expm1(none)) + shape * np.log(x) - x - special.gammaln(shape)
        return np.where(y > 0, density, none)

    def facts(self) -> dict[str, Any]:
        dispersion = self.spread * self.rate ** (2 - self.power)
        return super().facts() | {"power": self.power, "dispersion": dispersion}
