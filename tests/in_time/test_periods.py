import numpy as np
import pytest
from scipy.signal import lfilter

from graphfh.selection.time import find_periods


def red_noise(seed, count=600):
    draws = np.random.default_rng(seed).standard_normal((6, count))
    return lfilter([0.4], [1, -0.9], draws[1:] + draws[0])


@pytest.mark.parametrize("period", [24, 7, 12.42])
@pytest.mark.parametrize("share", [1, 0.4])
def test_a_period_in_numbers_is_found_at_even_and_uneven_times(period, share):
    times = np.flatnonzero(np.random.default_rng(0).random(600) < share)
    series = red_noise(0)[:, times] + 2 * np.sin(2 * np.pi * times / period)
    assert find_periods(series, times * 1.0, 1.0, None) == pytest.approx([period], rel=1e-3)


def test_dates_have_their_day_and_their_week():
    hours = np.arange(24 * 42)
    rush = 4 * np.exp(-((hours % 24 - 8) ** 2) / 4) * (hours // 24 % 7 < 5)
    assert find_periods(red_noise(1, len(hours)) + rush, hours / 24, 1 / 24, 365.2425) == (1, 7)


@pytest.mark.slow
def test_red_noise_on_a_trend_seldom_has_a_cycle():
    times = np.arange(600.0)
    found = [
        find_periods(red_noise(s) + times / 50, times / 24, 1 / 24, 365.2425) for s in range(20)
    ]
    assert sum(map(bool, found)) <= 2
