"""The likelihood of the counts in files of format version 2. No fit makes one."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from graphfh.model import LIKELIHOODS, Likelihood

_LOGNORMAL = LIKELIHOODS["lognormal"]()


@dataclass(frozen=True)
class QuasiPoisson(Likelihood):
    """The rate is log-normal, and a count is negative binomial, of the same mean and variance."""

    name = "poisson"
    link = "logarithm"
    is_linear = is_one_pass = False
    takes_exposure = is_whole = True
    exposure: Any = 1.0  # of a new measurement
    dispersion: float = 1.0  # a count's variance over its mean, where the rate is known
    shift: float = 0.0
    rate: float = 1.0

    def at(self, exposure: np.ndarray) -> Self:
        return replace(self, exposure=exposure)

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return _LOGNORMAL.mean(field + self.shift, variance, 0)

    slope = mean

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self.mean(field + error, 0, 0)

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return _LOGNORMAL.field_std(field + self.shift, variance, 0)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        counting = np.sqrt(self.dispersion * self.mean(field, variance, noise) / self.exposure)
        return np.hypot(counting, self.field_std(field, variance, noise))

    def _law(self, field: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A count's mean; and its variance over that, less 1."""
        count = (self.exposure * self.mean(field, variance, 0)).clip(1e-12)
        return count, (self.dispersion - 1 + count * np.expm1(variance.clip(max=300))).clip(1e-6)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        from scipy.stats import nbinom

        count, excess = self._law(field, variance)
        # So many counts are all but continuous, and the search for a whole number would not end.
        found = special.gammaincinv(count / (1 + excess), p) * (1 + excess)
        few = count + excess < 1e6
        found[few] = nbinom.ppf(p, (count / excess)[few], 1 / (1 + excess[few]))
        return found / self.exposure

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        (count, excess), least = self._law(field, variance), np.floor(y * self.exposure + 1e-9) + 1
        return np.where(least > 0, special.betainc(least, count / excess, excess / (1 + excess)), 1)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        return _LOGNORMAL.around(mean, error, coverage)
