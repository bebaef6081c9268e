"""Counts that scatter more than Poisson's law allows."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from graphfh.model.likelihoods.likelihood import Measured
from graphfh.model.likelihoods.log_rate import LogRate, Strata


@dataclass(frozen=True)
class NegativeBinomial(LogRate):
    """Poisson's law, for a rate that each row multiplies by a gamma variable of its own."""

    name = "negbin"
    is_whole = True
    # The prior on that variable's standard deviation is exponential, with this rate.
    reluctance: ClassVar[float] = 0.5
    overdispersion: float = 0.01  # that variable's variance

    @property
    def parameters(self) -> list[tuple[float, float, float]]:
        return [(np.log(self.overdispersion), -14, 6)]

    def with_parameters(self, values: np.ndarray) -> Self:
        return replace(self, overdispersion=float(np.exp(values[0])))

    @property
    def doubt(self) -> float:
        return self.reluctance * np.sqrt(self.overdispersion)

    def information(self, mean: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        return exposure * mean / (1 + self.overdispersion * exposure * mean)

    def steepening(self, mean: np.ndarray, exposure: np.ndarray) -> Any:
        return 1 - 1 / (1 + self.overdispersion * exposure * mean)

    def scatter(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return mean / self.exposure + self.overdispersion * mean**2 * (1 + 1 / shape)

    def _law(self, strata: Strata, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The negative binomial's size, and its mean over that."""
        excess = strata.spread + self.overdispersion * (1 + strata.spread)
        return 1 / excess, exposure * strata.mean * excess

    def above_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        size, odds = self._law(strata, exposure)
        return special.betainc(np.floor(y + 1e-9) + 1, size, odds / (1 + odds))

    def log_density_in(self, strata: Strata, y: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        size, odds = self._law(strata, exposure)
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        return ways + special.xlogy(y, odds) - (y + size) * np.log1p(odds)

    def deviances(self, rows: Measured) -> dict[str, float]:
        held_out = self.mean(rows.held_out, rows.held_out_variance, 0)
        ours, plain = (
            float(np.average(2 * special.kl_div(rows.y, rate), weights=rows.weights * rows.repeats))
            for rate in (held_out, self.rate)
        )
        # A count's variance over its mean, at the mean count.
        dispersion = 1 + self.overdispersion * self.rate * float(rows.weights.mean())
        return {"deviance": ours, "mean_deviance": plain, "dispersion": dispersion}

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"overdispersion": self.overdispersion}
