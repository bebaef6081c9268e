"""Cycles: the harmonics of a period that agree from one turn of it to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, optimize, special
from scipy.linalg import eigh

from graphfh.stored import Stored

# A day, a week and a year.
CALENDAR = (1.0, 7.0, 365.2425)
# Enough to draw a rush hour in a day, and the days of a week.
_HARMONICS = 42
# The chance of taking noise for a cycle, and for one more harmonic of a true one.
_FALSE_CYCLE, _FALSE_HARMONIC = 0.02, 0.05
# Peaks of the periodogram that are tried, and the multiples of a found period that are tried.
_PEAKS, _MULTIPLES = 4, (2, 3, 7)
# A search tries several periods for each that it can tell apart, and what it finds must matter.
_SEARCH, _LEAST_SHARE = 10, 0.01
# Turns are compared in at most so many groups.
_GROUPS = 64
# The harmonics that pin a period down, and the power by which a wrong one may lead by chance.
_SHARPENING, _CHANCE_POWER = 4, 3.0
_CLOCKS = [count for count in range(2, 10081) if 604_800 % count == 0]  # divide a week's seconds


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
        orders = np.arange(1, min(_HARMONICS, int(period / step / 2 + 1e-6)) + 1)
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
        if trials and not (chances * orders**2 * trials < _FALSE_CYCLE / 2).any():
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


def find_periods(
    series: np.ndarray, times: np.ndarray, step: float, is_dated: bool
) -> tuple[float, ...]:
    """Of the calendar's periods and the periodogram's peaks, those that held-out turns confirm."""
    cycles = Cycles()
    for period in CALENDAR * is_dated:
        cycles = cycles.including(period, series, times, step, trials=1)
    for _ in range(_PEAKS):
        period, trials = _peak(cycles.residual(series, times), times, step)
        more = cycles.including(period, series, times, step, _SEARCH * trials) if period else cycles
        if _left(more, series, times) > (1 - _LEAST_SHARE) * _left(cycles, series, times):
            break
        cycles = more
        for multiple in _MULTIPLES:
            longer = float(f"{multiple * period:.10g}")
            cycles = cycles.including(longer, series, times, step, len(_MULTIPLES))
    return cycles.periods


def _left(cycles: Cycles, series: np.ndarray, times: np.ndarray) -> float:
    return float(np.sum(cycles.residual(series, times) ** 2) + 1e-20 * np.sum(series**2) + 1e-300)


def _running_mean(series: np.ndarray, times: np.ndarray, width: float) -> np.ndarray:
    """Over a window of that width, which near the ends stays inside the record."""
    starts = np.clip(times - width / 2, times[0], max(times[-1] - width, times[0]))
    low, high = (np.searchsorted(times, starts + share * width) for share in (-1e-6, 1 - 1e-6))
    sums = np.cumsum(np.pad(series, [(0, 0), (1, 0)]), axis=1)
    return (sums[:, high] - sums[:, low]) / np.maximum(high - low, 1)


def _agreement(series: np.ndarray, waves: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each wave: the factor that best predicts a group of turns from the others, and the
    chance of such agreement in noise. This is the analysis of variance between the groups."""
    cuts = np.flatnonzero(np.diff(group)) + 1
    # At uneven times the waves leak into each group's sums, so the scatter is of what they leave.
    design = np.hstack([waves.real, waves.imag])
    gram = design.T @ design + 1e-6 * len(group) * np.eye(design.shape[1])
    rest = series - (design @ np.linalg.solve(gram, (series @ design).T)).T
    pairs = zip(np.split(rest, cuts, axis=1), np.split(waves, cuts), strict=True)
    scatter = np.array([part @ wave.real + 1j * (part @ wave.imag) for part, wave in pairs])
    count, total = len(scatter), series @ waves.real + 1j * (series @ waves.imag)
    signal = np.sum(abs(total) ** 2, axis=0) / count
    if count < 2 or not signal.any():
        return np.array([0 * signal, 1 + 0 * signal])
    ratio = signal / np.maximum(
        np.sum(abs(scatter) ** 2, axis=(0, 1)) / (count - 1), 1e-30 * signal
    )
    # Series that move together, over all or at this frequency, count as one.
    gram, overlaps = series @ series.T, abs(np.einsum("fsw,gsw->wfg", scatter, scatter.conj()))
    own = overlaps.diagonal(0, 1, 2)
    across = np.sum(overlaps**2, axis=(1, 2)) - np.sum(own**2, axis=1)
    apart = (own.sum(axis=1) ** 2 - np.sum(own**2, axis=1)) / (across + 1e-300)
    independent = 2 * np.clip(apart, 1, gram.trace() ** 2 / np.sum(gram**2))
    chance = special.fdtrc(independent, independent * (count - 1), ratio)
    return np.array([1 - 1 / np.maximum(ratio, 1), chance])


def _peak(series: np.ndarray, times: np.ndarray, step: float) -> tuple[float, int]:
    """The period that stands highest above its neighbours, or 0; and how many were compared."""
    times = times - times[0]
    span, tick = times[-1] + step, max(step, times[-1] / 2**18)
    leading = eigh(series @ series.T)[1][:, -6:].T @ series
    leading -= np.polynomial.polynomial.polyval(times / span, _line(leading, times / span))
    ticks, count = np.round(times / tick).astype(int), int(span / tick / 2)
    size = 4 * (ticks[-1] + 1)
    power = sum(abs(np.fft.rfft(np.bincount(ticks, each), size)) ** 2 for each in leading)
    if count < 6 or not np.any(power):
        return 0.0, 0
    # Against the slope of a red spectrum, which would otherwise favour the longest periods.
    # Against the slope of a red spectrum, which would otherwise favour the longest periods.
    slope = np.arange(1, size // 2 + 2)
    background = ndimage.median_filter(power * slope, 121, mode="mirror") / slope
    peak = 10 + (power / (background + 1e-30 * np.max(power)))[10:].argmax()  # at least 2½ turns
    orders = np.arange(1, min(_SHARPENING, (size // 2) // peak) + 1)
    units = np.sqrt(background[peak * orders] + 1e-30 * np.max(power))

    def evidence(period: float) -> float:
        """The power of its first harmonics, in units of the background's."""
        phases = 2 * np.pi * np.outer(times / period, orders)
        waves = np.hstack([np.cos(phases), np.sin(phases)])
        waves -= waves.mean(axis=0)
        sums = leading @ waves / np.tile(units, 2)
        gram = waves.T @ waves / (len(times) / 2) + 1e-6 * np.eye(2 * len(orders))
        return float(np.sum(sums.T * np.linalg.solve(gram, sums.T)))

    tried = span / (peak * span / (size * tick) + np.linspace(-0.3, 0.3, 13))
    place = int(np.argmax(list(map(evidence, tried))))
    ends = tried[min(place + 1, 12)], tried[max(place - 1, 0)]
    options = {"xatol": 1e-8 * ends[0]}
    best = optimize.minimize_scalar(lambda p: -evidence(p), bounds=ends, options=options).x
    # Clocks make periods of whole steps, mostly with small factors: such a one needs no proof.
    low, high = round(tried[-1] / step), round(tried[0] / step)
    clocks = [count for count in _CLOCKS if low <= count <= high]
    for counts in clocks, [round(best / step)]:
        whole = max((count * step for count in counts), key=evidence, default=0)
        if whole and evidence(whole) > evidence(best) - _CHANCE_POWER:
            return float(f"{whole:.8g}"), count
    return float(f"{best:.8g}"), count


def _line(series: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.polynomial.polynomial.polyfit(x, series.T, 1)
