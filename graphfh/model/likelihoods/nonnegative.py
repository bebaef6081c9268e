"""Amounts with repeated zeros, fitted as normal ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from graphfh.inputs import refuse
from graphfh.model.likelihoods.likelihood import Likelihood

# For Z normal with the mean t and the variance 1: the mean of max(Z, 0), and that over its std.
_LATENT = np.linspace(-7, 7, 1401)
_DENSITY = np.exp(-(_LATENT**2) / 2) / np.sqrt(2 * np.pi)
_MEAN = _LATENT * special.ndtr(_LATENT) + _DENSITY
_RATIO = _MEAN / np.sqrt(_LATENT * _MEAN + special.ndtr(_LATENT) - _MEAN**2)


@dataclass(frozen=True)
class Nonnegative(Likelihood):
    """A measurement is a normal one, censored at 0, with the mean and the variance of the fit.

    Least squares estimates the labels' mean, zeros included. Where that is not above 0, all is 0.
    """

    name = "nonnegative"
    is_linear = False

    def check(self, y: np.ndarray, name: str) -> None:
        if (bad := y < 0).any():
            refuse(bad, f"{name} is {y[bad][0]:g}, but 'nonnegative' needs values ≥ 0")

    def mean(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return field.clip(0)

    def slope(self, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        return 1.0 * (field > 0)

    def drawn(self, error: np.ndarray, field: np.ndarray, variance: Any, noise: Any) -> np.ndarray:
        centre, scale = _latent(field, variance)
        return (centre + scale * error / np.sqrt(variance).clip(1e-150)).clip(0)

    def quantile(self, p: float, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        centre, scale = _latent(field, variance + noise)
        return (centre + special.ndtri(p) * scale).clip(0)

    def above(self, y: Any, field: np.ndarray, variance: np.ndarray, noise: np.ndarray) -> Any:
        centre, scale = _latent(field, variance + noise)
        return np.where(y < 0, 1.0, special.ndtr((centre - y) / scale.clip(1e-150)) * (field > 0))

    def around(self, mean: np.ndarray, error: np.ndarray, coverage: float) -> list[np.ndarray]:
        return [end.clip(0) for end in super().around(mean, error, coverage)]


def _latent(field: np.ndarray, variance: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of the normal law, before it is censored."""
    mean, std = field.clip(0), np.sqrt(variance)
    ratio = mean / std.clip(1e-150)
    latent = np.interp(ratio, _RATIO, _LATENT)
    scale = mean / np.exp(np.interp(latent, _LATENT, np.log(_MEAN)))
    is_far = ratio > _RATIO[-1]
    return np.where(is_far, mean, latent * scale), np.where(is_far, std, scale)
