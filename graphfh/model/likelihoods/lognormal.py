"""Amounts whose errors grow with them; and what all likelihoods with a logarithm for link share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import Likelihood

# Below the largest float by enough for a square and a sum.
_LARGEST_LOG = 300.0


class LogLink(Likelihood):
    """The field is a logarithm, so what it gives is log-normal."""

    is_linear = False

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return self.given(field + variance / 2, noise)

    def field_std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) * relative_std(variance)

    def slope(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise)

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        variance = np.log1p((error / mean) ** 2)
        ends = super().around(np.log(mean) - variance / 2, np.sqrt(variance), coverage)
        return list(map(bounded_exp, ends))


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
        return bounded_exp(field + noise / 2)

    def std(self, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return self.mean(field, variance, noise) * relative_std(variance + noise)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        return bounded_exp(super().quantile(p, field, variance, noise))


def bounded_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LARGEST_LOG))


def relative_std(variance: np.ndarray) -> np.ndarray:
    """A log-normal's standard deviation over its mean."""
    return np.sqrt(np.expm1(np.minimum(variance, _LARGEST_LOG)))
