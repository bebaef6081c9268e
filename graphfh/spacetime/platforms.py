"""The model of moving platforms: time is one more coordinate, and each point is kriged from the
readings nearest to it.

The covariance is a sum of three Matérn terms, each with a range, a memory and a stretch. A range
over a memory is that term's speed. They are tuned by the log score of held-out readings.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from graphfh.errors import InputError
from graphfh.hashing import hash_rows
from graphfh.machine import in_threads, serial_blas, slices
from graphfh.progress import progress
from graphfh.spaces import Search
from graphfh.spacetime.cycles import Cycles, cycles_of, find_periods
from graphfh.spacetime.places import Positions
from graphfh.spacetime.readings import Readings
from graphfh.spacetime.settings import PlatformSettings
from graphfh.stored import Stored

# Whether each term has the smoothness 3/2, or 1/2.
_SMOOTH = (False, False, True)
_TERMS = ("variance", "range", "memory", "stretch")
# The readings that a prediction rests on; and fewer while tuning, with so many probes.
_NEIGHBOURS, _TUNING_NEIGHBOURS, _PROBES = 48, 24, 4000
# Every other probe loses up to so many of its nearest readings, as a whole track would.
_HOLE = 16
# The columns that a search looks at: of a graph's positions, the lowest modes.
_SEARCHED = 10
# The logarithms of the settings lean toward where they start with this weight, in probes.
_LEANING = 0.1
_TEMPERING = 0.5
_STAGES = [(1000, 15), (2000, 15), (8000, 15)]


@dataclass(frozen=True, eq=False)
class Platforms(Stored):
    positions: np.ndarray
    times: np.ndarray
    y: np.ndarray  # less the level and the cycles, and in units of `unit`
    weights: np.ndarray
    cycles: Cycles
    coef: np.ndarray
    unit: float
    terms: np.ndarray  # a row for each of `_TERMS`
    noise: float
    # The variance is multiplied by scale·(the neighbours' own)^power.
    scale: float = 1.0
    power: float = 0.0
    neighbours: int = _NEIGHBOURS

    def _scaled(self, positions: np.ndarray, times: np.ndarray, term: int) -> np.ndarray:
        _, length, memory, stretch = self.terms[:, term]
        scaled = np.column_stack([positions / length, times / memory])
        scaled[:, -2] *= stretch
        return np.delete(scaled, slice(_SEARCHED, -1), axis=1)

    @cached_property
    def _searches(self) -> list[Search]:
        return [Search(self._scaled(self.positions, self.times, k)) for k in range(len(_SMOOTH))]

    def nearest(self, positions: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
        """Each term's nearest readings in turn, with none twice."""
        count = min(count, len(self.y))
        lists = [
            s.query(self._scaled(positions, times, k), count) for k, s in enumerate(self._searches)
        ]
        ranked = np.stack(lists, axis=2).reshape(len(times), -1)
        order = np.argsort(ranked, axis=1, kind="stable")
        is_repeat = np.zeros(ranked.shape, dtype=bool)
        repeats = np.diff(np.take_along_axis(ranked, order, 1), prepend=-1) == 0
        np.put_along_axis(is_repeat, order, repeats, 1)
        return _first(ranked, is_repeat, count)

    def at(
        self, points: np.ndarray, where: Positions, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance of a new reading, and the noise's part of it."""

        def block(rows: slice) -> np.ndarray:
            positions = where(points[rows])
            near = self.nearest(positions, times[rows], self.neighbours)
            return np.array(Stencils(self, positions, times[rows], near).predict(self))

        if len(points):
            block(slice(1))  # builds the searches before the threads share them
        with serial_blas():
            found = np.hstack([np.empty((3, 0)), *in_threads(block, slices(len(points), 256))])
        mean, variance, local = found
        # The neighbours tell less of the local variance as they tell less of the value.
        known = np.sqrt(np.clip(1 - variance / (self.terms[0].sum() + self.noise), 0, 1))
        factor = self.unit**2 * (self.scale * local**self.power) ** known
        trend = self.coef @ self.cycles.design(times)
        return trend + self.unit * mean, factor * variance, factor * self.noise


def _first(ranked: np.ndarray, is_out: np.ndarray, count: int) -> np.ndarray:
    return np.take_along_axis(ranked, np.argsort(is_out, axis=1, kind="stable")[:, :count], 1)


class Stencils:
    """Points, each followed by its neighbours, with the squared distances of every pair."""

    def __init__(
        self, model: Platforms, positions: np.ndarray, times: np.ndarray, near: np.ndarray
    ) -> None:
        self.y, self.weights, self.size = model.y[near], model.weights[near], near.shape[1] + 1
        self.a, self.b = a, b = np.triu_indices(self.size, 1)
        x = np.pad(model.positions[near] - positions[:, None], [(0, 0), (1, 0), (0, 0)])
        t = np.pad(model.times[near] - times[:, None], [(0, 0), (1, 0)])
        gram = x[..., :-1] @ x[..., :-1].transpose(0, 2, 1)
        own = gram.diagonal(0, 1, 2)
        across = (own[:, a] + own[:, b] - 2 * gram[:, a, b]).clip(0)
        self.squares = np.array(
            [across, (x[:, a, -1] - x[:, b, -1]) ** 2, (t[:, a] - t[:, b]) ** 2]
        )
        self.pair = np.full((self.size, self.size), len(a))
        self.pair[a, b] = self.pair[b, a] = np.arange(len(a))

    def _kriged(self, model: Platforms) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Any]]:
        """K⁻¹k, K⁻¹y and the variance; and for each term, what its derivatives need."""
        pairs, parts = np.zeros((len(self.y), len(self.a) + 1)), []
        for (variance, length, memory, stretch), smooth in zip(model.terms.T, _SMOOTH, strict=True):
            factors = np.array([1 / length, stretch / length, 1 / memory]) ** 2
            distance = np.sqrt(np.tensordot(factors, self.squares, 1) + 1e-200)
            fall = variance * np.exp(-np.minimum(distance, 100))
            pairs[:, :-1] += (value := fall * (1 + distance) if smooth else fall)
            parts.append((factors, value, fall, distance))
        pairs[:, -1] = total = model.terms[0].sum()
        K, k = pairs.take(self.pair[1:, 1:], axis=1), pairs[:, : self.size - 1]
        np.einsum("nii->ni", K)[:] += model.noise / self.weights + 1e-10 * total
        w, alpha = np.moveaxis(np.linalg.solve(K, np.stack([k, self.y], axis=2)), 2, 0)
        return w, alpha, np.maximum(total - np.vecdot(w, k), 0) + model.noise, parts

    def predict(self, model: Platforms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the variance, and how much more than expected the neighbours vary."""
        w, alpha, variance, _ = self._kriged(model)
        return np.vecdot(w, self.y), variance, (np.vecdot(alpha, self.y) + 1) / self.size

    def loss(
        self, model: Platforms, y: np.ndarray, weights: np.ndarray, local: np.ndarray
    ) -> np.ndarray:
        """Minus twice the log score, then its gradient in the logarithms of the settings."""
        w, alpha, variance, parts = self._kriged(model)
        variance += model.noise * (1 / weights - 1)
        error, alpha = (y - np.vecdot(w, self.y)) / local, alpha / local[:, None]
        # With u = (1, −w): the variance is uᵀKu, and the error changes by −uᵀ·dK·α.
        u = np.column_stack([np.ones(len(y)), -w])
        pull = (1 - error**2 / variance)[:, None] * u - 2 * error[:, None] * np.pad(
            alpha, [(0, 0), (1, 0)]
        )
        pull /= variance[:, None]
        on_pairs, on_own = u[:, self.a] * pull[:, self.b] + u[:, self.b] * pull[:, self.a], u * pull
        slopes = []
        for (factors, value, fall, distance), size, smooth in zip(
            parts, model.terms[0], _SMOOTH, strict=True
        ):
            steep = on_pairs * (fall if smooth else fall / distance)
            across, last, time = factors * (self.squares.reshape(3, -1) @ steep.ravel())
            slopes.append(
                [np.vdot(on_pairs, value) + size * on_own.sum(), across + last, time, -last]
            )
        noise = model.noise * np.sum(on_own / np.column_stack([weights, self.weights]))
        return np.r_[
            np.sum(np.log(variance) + error**2 / variance), np.transpose(slopes).ravel(), noise
        ]


def fit_platforms(
    readings: Readings, where: Positions, given: PlatformSettings, is_dated: bool, seed: int
) -> tuple[Platforms, PlatformSettings, dict[str, Any]]:
    """The model, its settings, and what validation found."""
    if wrong := [n for n in _TERMS if len(getattr(given, n) or _SMOOTH) != len(_SMOOTH)]:
        raise InputError(f"in the filter, {wrong[0]} takes {len(_SMOOTH)} numbers, as in 1:2:3")
    # In this order the rows' own does not matter, and the first are a fair sample.
    content = np.column_stack([readings.points[readings.place], readings.times, readings.y])
    readings = readings.take(np.argsort(hash_rows(content, seed)))
    positions, times, y = where(readings.points)[readings.place], readings.times, readings.y
    weights = (
        np.ones(len(y))
        if readings.weights is None
        else readings.weights / np.median(readings.weights)
    )
    periods, cycles, coef = _common_cycles(positions, times, y, given.cycles, is_dated)
    y = y - coef @ cycles.design(times)
    unit = float(y.std()) or 1e-10 * (abs(coef[0]) or 1.0)
    model = Platforms(
        positions, times, y / unit, weights, cycles, coef, unit, _opening(positions, times), 0.05
    )
    model = _tuned(model, given, readings.groups)
    variance, length, memory, stretch = map(tuple, model.terms.tolist())
    settings = PlatformSettings(periods, variance, length, memory, stretch, model.noise)
    model, facts = _calibrated(model, readings.groups)
    return model, settings, facts


def _opening(positions: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A short and a middle term that pass, and a long one that lasts."""
    extent = np.sqrt(positions.var(axis=0).sum()) or 1.0
    spacing = extent * min(10 / np.sqrt(len(times)), 0.5)
    lengths = np.array([spacing, np.sqrt(spacing * extent) / 3, extent / 2])
    return np.array(
        [[0.1, 0.1, 0.7], lengths, np.ptp(times) * np.array([0.05, 0.2, 3]), np.ones(3)]
    )


def _probes(
    model: Platforms, groups: np.ndarray | None, count: int, size: int, first: int = 0
) -> list[tuple[np.ndarray, Stencils]]:
    """Held-out rows, in blocks. Those of odd number lose their group, or else a hole's readings."""
    rows = (first + np.arange(min(size, len(model.y)))) % len(model.y)
    most = _HOLE if groups is None else min(np.unique(groups, return_counts=True)[1].max(), 500)
    most = min(most, (len(model.y) - 1) // 3)
    count, found = min(count, len(model.y) - 1 - most), []
    for block in (rows[cut] for cut in slices(len(rows), 256)):
        positions, times = model.positions[block], model.times[block]
        ranked = model.nearest(positions, times, count + most + 1)
        is_out = np.arange(ranked.shape[1]) <= (1 + block // 2 % max(most, 1))[:, None]
        is_out = is_out if groups is None else groups[ranked] == groups[block, None]
        is_out = 2 * (ranked == block[:, None]) + (is_out & (block % 2 == 1)[:, None])
        found.append((block, Stencils(model, positions, times, _first(ranked, is_out, count))))
    return found


def _tuned(model: Platforms, given: PlatformSettings, groups: np.ndarray | None) -> Platforms:
    fixed = np.hstack(
        [*(getattr(given, n) or np.full(3, np.nan) for n in _TERMS), given.noise or np.nan]
    )
    is_free, start = np.isnan(fixed), np.log(np.r_[model.terms.ravel(), model.noise])

    def under(logs: np.ndarray) -> Platforms:
        values = np.where(is_free, np.exp(logs), fixed)
        return replace(model, terms=values[:-1].reshape(4, -1), noise=float(values[-1]))

    def loss(
        logs: np.ndarray, probes: list[tuple[np.ndarray, Stencils, np.ndarray]]
    ) -> tuple[float, Any]:
        trial, count = under(logs), sum(len(rows) for rows, *_ in probes)
        parts = in_threads(
            lambda p: p[1].loss(trial, model.y[p[0]], model.weights[p[0]], p[2]), probes
        )
        total, lean = np.sum(parts, axis=0), _LEANING * (logs - start)
        advance(1)
        return (total[0] + lean @ (logs - start)) / count, is_free * (total[1:] + 2 * lean) / count

    logs, bounds = start, np.column_stack([start - 12, start + 6])
    with progress("tuning", unit="fits") as advance, serial_blas():
        # The settings decide who is a neighbour, so rough ones come first, from fewer probes.
        for size, steps in _STAGES * bool(is_free.any()):
            probes = []
            for rows, stencils in _probes(trial := under(logs), groups, _TUNING_NEIGHBOURS, size):
                probes.append((rows, stencils, stencils.predict(trial)[2] ** (_TEMPERING / 2)))
            usual = np.exp(np.mean(np.log(np.concatenate([local for *_, local in probes]))))
            probes = [(rows, stencils, local / usual) for rows, stencils, local in probes]
            options = {"maxiter": steps, "ftol": 1e-5}
            logs = optimize.minimize(
                loss, logs, (probes,), jac=True, bounds=bounds, options=options
            ).x
    return under(np.log([float(f"{value:.3g}") for value in np.exp(logs)]))


def _calibrated(model: Platforms, groups: np.ndarray | None) -> tuple[Platforms, dict[str, Any]]:
    """With the likeliest scale and power, on other rows than the tuning's if there are enough."""
    probes = _probes(model, groups, _NEIGHBOURS, _PROBES, first=_STAGES[-1][0])
    rows = np.concatenate([block for block, _ in probes])
    mean, variance, local = np.hstack([stencils.predict(model) for _, stencils in probes])
    squares = (model.y[rows] - mean) ** 2 + 1e-20
    ratios = squares / (variance + model.noise * (1 / model.weights[rows] - 1))
    power = min(
        np.arange(11) / 10,
        key=lambda p: np.log(np.mean(ratios / local**p)) + p * np.log(local).mean(),
    )
    scale = float(np.mean(ratios / local**power)) * (1 + model.terms.size / len(model.y))

    def rmse(some: Any) -> float:
        return float(model.unit * np.sqrt(squares[some].mean()))

    gaps = {
        "single readings": rmse(rows % 2 == 0),
        "holes" if groups is None else "whole groups": rmse(rows % 2 == 1),
    }
    facts = {"validation_rmse": rmse(slice(None)), "gaps": gaps, "curve": [], "notes": []}
    facts["noise_std"] = float(model.unit * np.sqrt(model.noise))
    return replace(model, scale=scale, power=float(power)), facts


def _common_cycles(
    positions: np.ndarray,
    times: np.ndarray,
    y: np.ndarray,
    periods: tuple[float, ...] | None,
    is_dated: bool,
) -> tuple[tuple[float, ...], Cycles, np.ndarray]:
    """The periods, the cycles and their coefficients, in what the places alone leave of `y`."""
    distinct = np.unique(times)
    step = max(np.median(np.diff(distinct)), np.ptp(times) / min(len(y) / 2, 2**14))
    _, tick, counts = np.unique(
        np.round((times - distinct[0]) / step), return_inverse=True, return_counts=True
    )
    middles, places = np.bincount(tick, times) / counts, positions[:, :_SEARCHED]
    some = slice(20_000)  # of the rows, which are in random order
    near = Search(places[some]).query(places, min(17, len(y)))[:, 1:]

    def series(cycle: np.ndarray) -> np.ndarray:
        return (np.bincount(tick, y - (y - cycle)[some][near].mean(axis=1)) / counts)[None]

    rest = series(0 * y)
    periods = find_periods(rest, middles, step, is_dated) if periods is None else periods
    cycles = cycles_of(periods, rest, middles, step)
    design = cycles.design(middles)
    for _ in range(5):  # a platform's neighbours in space are often at the same phase
        coef = cycles.fit(rest, design)[0]
        rest = series((coef[1:] @ design[1:])[tick])
    coef[0] = np.mean(y - (coef[1:] @ design[1:])[tick])
    return periods, cycles, coef
