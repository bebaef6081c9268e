"""The harmonics of a period that agree from one turn of it to the next."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from graphfh.model import Cycle

# Enough to draw a rush hour in a day, and the days of a week.
_HARMONICS = 42
# So many of them hold most of a cycle's shape.
_STRONGEST = 6
# The chance of taking noise for a cycle, and for one more harmonic of a true one.
_FALSE_CYCLE, _FALSE_HARMONIC = 0.01, 0.05
# Turns are compared in at most so many groups.
_GROUPS = 64


def including(
    cycles: Cycle,
    period: float,
    series: np.ndarray,
    times: np.ndarray,
    step: float,
    trials: int = 0,
) -> Cycle:
    """With this period's harmonics, if one stands out as the best of so many trials may."""
    span = np.ptp(times) + step
    orders = np.arange(1, min(_HARMONICS, int(period / step / 2 + 1e-3), len(times) // 4) + 1)
    apart = abs(np.subtract.outer(orders / period, cycles.frequencies)) * span
    orders = orders[(apart > 0.5).all(axis=1)]
    if span < 1.9 * period or not len(orders):
        return cycles
    rest = cycles.residual(series, times)
    rest -= _running_mean(rest, times, period)  # a trend is the same ramp in every turn
    mean = rest.mean(axis=0, keepdims=True)
    turn = ((times - times[0]) // period).clip(0, round(span / period) - 1)
    seen, turn = np.unique(turn, return_inverse=True)  # a pause in the record counts for nothing
    group = turn * min(len(seen), _GROUPS) // len(seen)
    waves = np.exp(2j * np.pi * (np.outer(times, orders / period) % 1))
    parts = [mean, rest - mean]
    shares, chances = np.stack([_agreement(part, waves, group) for part in parts], axis=1)
    # Most cycles show in their first harmonics, but a week's lie beside the day's.
    allowance = trials * np.minimum(orders**2, 2 * len(orders))
    if trials and not (chances * allowance < _FALSE_CYCLE / 2).any():
        return cycles
    shares *= chances < _FALSE_HARMONIC
    kept = shares.any(axis=0)
    common, own = shares[:, kept].tolist()
    return Cycle(
        (*cycles.periods, period),
        (*cycles.frequencies, *(orders[kept] / period).tolist()),
        (*cycles.common, *common),
        (*cycles.own, *own),
    )


def cycles_of(
    periods: Sequence[float], series: np.ndarray, times: np.ndarray, step: float
) -> Cycle:
    cycles = Cycle()
    for period in periods:
        cycles = including(cycles, period, series, times, step)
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


def strongest_columns(coef: np.ndarray) -> np.ndarray:
    """Where the level and the strongest harmonics stand among the cycles' coefficients.

    `coef` has the level and then each harmonic's two waves, in one row or in one for each station.
    """
    power = np.square(np.atleast_2d(coef)[:, 1:]).sum(axis=0).reshape(2, -1).sum(axis=0)
    strongest = 1 + np.argsort(-power)[:_STRONGEST]
    return np.r_[0, strongest, len(power) + strongest]
