"""The periods of cycles: the calendar's and the periodogram's, if held-out turns confirm them."""

import numpy as np
from scipy import ndimage, optimize
from scipy.linalg import eigh

from graphfh.model import Cycle
from graphfh.selection.time.cycles import including

# The steps of a clock's or a calendar's usual cycles, and all that divide the seconds of a week.
_USUAL = (4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365, 1440)
_WHOLE = [count for count in range(2, 10_081) if 604_800 % count == 0]
# Peaks that are tried, and the multiples of a found period that are tried.
_PEAKS, _MULTIPLES = 4, (2, 3, 7)
# A search tries several periods for each that it can tell apart, and what it finds must matter.
_SEARCH, _LEAST_SHARE = 10, 0.01
# The harmonics that pin a period down, and the power by which a wrong one may lead by chance.
_SHARPENING, _CHANCE_POWER = 4, 3.0
# The periodogram has so many frequencies to each that it resolves, and its background is the
# median of so many.
_PADDING, _WINDOW = 4, 121
# A pause of a larger share of the record would split every peak of the periodogram into many.
_LONGEST_PAUSE = 0.8


def find_periods(
    series: np.ndarray, times: np.ndarray, step: float, year: float | None
) -> tuple[float, ...]:
    """`year` is the days in a year if the times are in days, and else None."""
    stretch = longest_stretch(times)
    series, times, cycles = series[:, stretch], times[stretch], Cycle()
    for period in (1.0, 7.0, year) if year else ():
        cycles = including(cycles, period, series, times, step, trials=1)
    for _ in range(_PEAKS):
        rest = cycles.residual(series, times)
        if np.ptp(times) < 12 * step or not rest.std() > 1e-10 * abs(series).max():
            break
        period = _peak(rest, times - times[0], step)
        is_usual = not year and any(np.isclose(period / step, _USUAL))
        trials = len(_USUAL) if is_usual else int(_SEARCH * np.ptp(times) / step / 2)
        more = including(cycles, period, series, times, step, trials)
        if more.residual(series, times).var() > (1 - _LEAST_SHARE) * rest.var():
            break
        cycles = more
        for multiple in _MULTIPLES:
            longer = float(f"{multiple * period:.10g}")
            cycles = including(cycles, longer, series, times, step, _SEARCH)
    return cycles.periods


def longest_stretch(times: np.ndarray) -> slice:
    """Of sorted times: the most that no long pause divides."""
    start, stop = 0, len(times)
    while stop - start > 2:
        pauses = np.diff(times[start:stop])
        if pauses.max() <= pauses.sum() * _LONGEST_PAUSE:
            break
        cut = start + 1 + int(pauses.argmax())
        start, stop = (start, cut) if cut - start > stop - cut else (cut, stop)
    return slice(start, stop)


def _peak(series: np.ndarray, times: np.ndarray, step: float) -> float:
    """The period that stands highest above its neighbours, in the series' main components."""
    span, tick = times[-1] + step, max(step, times[-1] / 2**18)
    ticks = np.round(times / tick).astype(int)
    size = _PADDING * (ticks[-1] + 1)
    leading = _without(eigh(series @ series.T)[1][:, -6:].T @ series, times[:, None] / span)

    def spectrum(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The power and its background. Unless it is levelled, a red one favours long periods."""
        power = np.sum([abs(np.fft.rfft(np.bincount(ticks, row), size)) ** 2 for row in rows], 0)
        slope = np.arange(1, len(power) + 1)
        background = ndimage.median_filter(power * slope, _WINDOW, mode="mirror") / slope
        return power, background + 1e-20 * power.max() + 1e-300

    (power, background), first = spectrum(leading), int(2.5 * _PADDING)  # at least 2½ turns
    peak = first + (power / background)[first:].argmax()
    orders = np.arange(1, min(_SHARPENING, (size // 2) // peak) + 1)

    def waves_of(period: float) -> np.ndarray:
        phases = 2 * np.pi * np.outer(times / period, orders)
        return (waves := np.hstack([np.cos(phases), np.sin(phases)])) - waves.mean(axis=0)

    def evidence(period: float) -> float:
        """The power of its first harmonics, in units of the background's."""
        sums = leading @ (waves := waves_of(period)) / np.tile(background[peak * orders], 2) ** 0.5
        gram = waves.T @ waves / (len(times) / 2) + 1e-6 * np.eye(2 * len(orders))
        return float(np.sum(sums.T * np.linalg.solve(gram, sums.T)))

    tried = span / (peak * span / (size * tick) + np.linspace(0.3, -0.3, 13))
    place = int(np.argmax(list(map(evidence, tried))))
    ends, options = tried[np.clip([place - 1, place + 1], 0, 12)], {"xatol": 1e-8 * tried[0]}
    best = optimize.minimize_scalar(lambda p: -evidence(p), bounds=ends, options=options).x
    background = spectrum(_without(leading, waves_of(best)))[1]  # a strong peak raises its own
    # Clocks make periods of whole steps, mostly with small factors, so such a one needs no proof.
    near = [count for count in _WHOLE if tried[0] - step <= count * step <= tried[-1] + step]
    for counts in near, [round(best / step)]:
        whole = max((count * step for count in counts), key=evidence, default=0)
        if whole and evidence(whole) > evidence(best) - _CHANCE_POWER:
            return float(f"{whole:.10g}")
    return float(f"{best:.8g}")


def _without(series: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """What a constant and these terms leave."""
    design = np.column_stack([np.ones(len(terms)), terms])
    return series - (design @ np.linalg.lstsq(design, series.T)[0]).T
