"""Cycles: the harmonics of a period that agree from one turn of it to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from graphfh.base.stored import Stored

# Enough to draw a rush hour in a day, and the days of a week.
_HARMONICS = 42
# The chance of taking noise for a cycle, and for one more harmonic of a true one.
_FALSE_CYCLE, _FALSE_HARMONIC = 0.01, 0.05
# Turns are compared in at most so many groups.
_GROUPS = 64


@dataclass(frozen=True, eq=False)
class Cycles(Stored):
    """Harmonics, each with the share of its fitted size that held-out turns bear out."""

    periods: tuple[float, ...] = ()
    frequencies: tuple[float, ...] = ()
    common: tuple[float, ...] = ()  # the share for the mean of the series
    own: tuple[float, ...] = ()  # and for each one's departure from that

    def design(self, times: np.ndarray) -> np.ndarray:
        """1, the cosines and the sines, of shape (terms, times)."""
        phases = 2 * np.pi * (np.outer(self.frequencies, times) % 1)
        return np.vstack([np.ones(len(times)), np.cos(phases), np.sin(phases)])

    def fit(self, series: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The coefficients of each series, by ridge regression that keeps those shares."""
        gram, sums = design @ design.T, series @ design.T

        def ridge(right: np.ndarray, shares: Sequence[float]) -> np.ndarray:
            penalty = design.shape[1] / 2 * (1 / np.clip(shares, 1e-9, 0.999) - 1)
            return np.linalg.solve(gram + np.diag(np.r_[0, penalty, penalty]), right.T).T

        mean = sums.mean(axis=0)
        return ridge(mean, self.common) + ridge(sums - mean, self.own)

    def residual(self, series: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With these harmonics taken out whole, so that no remnant passes for another cycle."""
        whole, design = (1.0,) * len(self.frequencies), self.design(times)
        return series - replace(self, common=whole, own=whole).fit(series, design) @ design

    def including(
        self, period: float, series: np.ndarray, times: np.ndarray, step: float, trials: int = 0
    ) -> Self:
        """With this period's harmonics, if one stands out as the best of so many trials may."""
        span = np.ptp(times) + step
        orders = np.arange(1, min(_HARMONICS, int(period / step / 2 + 1e-3), len(times) // 4) + 1)
        apart = abs(np.subtract.outer(orders / period, self.frequencies)) * span
        orders = orders[(apart > 0.5).all(axis=1)]
        if span < 1.9 * period or not len(orders):
            return self
        rest = self.residual(series, times)
        rest -= _running_mean(rest, times, period)  # a trend is the same ramp in every turn
        mean = rest.mean(axis=0, keepdims=True)
        turns = round(span / period)
        group = ((times - times[0]) // period).clip(0, turns - 1) * min(turns, _GROUPS) // turns
        waves = np.exp(2j * np.pi * (np.outer(times, orders / period) % 1))
        parts = [mean, rest - mean]
        shares, chances = np.stack([_agreement(part, waves, group) for part in parts], axis=1)
        # Most cycles show in their first harmonics, but a week's lie beside the day's.
        allowance = trials * np.minimum(orders**2, 2 * len(orders))
        if trials and not (chances * allowance < _FALSE_CYCLE / 2).any():
            return self
        shares *= chances < _FALSE_HARMONIC
        kept = shares.any(axis=0)
        common, own = shares[:, kept].tolist()
        return type(self)(
            (*self.periods, period),
            (*self.frequencies, *(orders[kept] / period).tolist()),
            (*self.common, *common),
            (*self.own, *own),
        )


def cycles_of(
    periods: Sequence[float], series: np.ndarray, times: np.ndarray, step: float
) -> Cycles:
    cycles = Cycles()
    for period in periods:
        cycles = cycles.including(period, series, times, step)
    return cycles


def _running_mean(series: np.ndarray, times: np.ndarray, width: float) -> np.ndarray:
    """Over a window of that width, which near the ends stays inside the record."""
    starts = np.clip(times - width / 2, times[0], max(times[-1] - width, times[0]))
    low, high = (np.searchsorted(times, starts + share * width) for share in (-1e-6, 1 - 1e-6))
    sums = np.cumsum(np.pad(series, [(0, 0), (1, 0)]), axis=1)
    return (sums[:, high] - sums[:, low]) / np.maximum(high - low, 1)


def _agreement(series: np.ndarray, waves: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each wave: the factor that best predicts a group of turns from the others, and the
    chance of such agreement in noise. This is the analysis of variance between the groups."""
    # At uneven times the waves overlap, so each is taken less its part along the longer ones.
    size, cuts = len(group), np.flatnonzero(np.diff(group)) + 1
    design = waves.view(float)
    root = np.linalg.cholesky(design.T @ design + 1e-6 * size * np.eye(design.shape[1]))
    design = solve_triangular(root, design.T, lower=True).T
    rest = series - (total := series @ design) @ design.T
    pairs = zip(np.split(rest, cuts, axis=1), np.split(design, cuts), strict=True)
    scatter = np.array([part @ wave for part, wave in pairs]).view(complex)
    count, total = len(scatter), total.view(complex)
    signal = np.sum(abs(total) ** 2, axis=0)
    if count < 2 or not signal.any():
        return np.array([0 * signal, 1 + 0 * signal])
    # The share of white noise that the fit leaves in the scatter: 1 − 1/count at even times.
    overlap = sum(np.sum((part.T @ part) ** 2, axis=0) for part in np.split(design, cuts))
    own = np.sum(design**2, axis=0)
    left = (own - overlap).reshape(-1, 2).sum(axis=1) / (own.reshape(-1, 2).sum(axis=1) + 1e-30)
    ratio = left * signal / (np.sum(abs(scatter) ** 2, axis=(0, 1)) + 1e-30 * signal.max())
    # Series that move together, over all or at this frequency, count as one.
    gram, overlaps = series @ series.T, abs(np.einsum("fsw,gsw->wfg", scatter, scatter.conj()))
    own = overlaps.diagonal(0, 1, 2)
    across = np.sum(overlaps**2, axis=(1, 2)) - np.sum(own**2, axis=1)
    apart = (own.sum(axis=1) ** 2 - np.sum(own**2, axis=1)) / (across + 1e-300)
    independent = 2 * np.clip(apart, 1, gram.trace() ** 2 / np.sum(gram**2))
    chance = special.fdtrc(independent, independent * np.maximum(count * left, 0.1), ratio)
    return np.array([1 - 1 / np.maximum(ratio, 1), chance])
