"""Fitting the model of moving platforms, by the log score of held-out readings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from graphfh.base.errors import InputError
from graphfh.base.hashing import hash_rows
from graphfh.base.machine import in_threads, serial_blas, slices
from graphfh.base.progress import progress
from graphfh.spaces import Search
from graphfh.spacetime.cycles import Cycles, cycles_of
from graphfh.spacetime.periods import find_periods
from graphfh.spacetime.places import Positions
from graphfh.spacetime.platforms import BLOCK, SEARCHED, Platforms, first_of
from graphfh.spacetime.readings import Readings
from graphfh.spacetime.settings import PlatformSettings
from graphfh.spacetime.stencils import SMOOTH, Covariance, Stencils

_TERMS = ("variance", "range", "memory", "stretch")
# The settings decide who is a neighbour, so rough ones come first, from fewer held-out readings.
_STAGES, _STEPS, _TUNING_NEIGHBOURS = (1000, 2000, 8000), 15, 24
_CALIBRATION_ROWS = 4000
# Every other held-out reading loses up to so many of its nearest, as a whole track would; or
# else its group, as far as so many of the nearest hold it.
_HOLE, _GROUP = 16, 500
# The logarithms of the settings lean toward where they start with this weight, in readings.
_LEANING = 0.1
# Errors are weighed by this power of the local variance, so that a few wild places do not decide.
_TEMPERING = 0.5


@dataclass(frozen=True, eq=False)
class _HeldOut:
    rows: np.ndarray
    stencils: Stencils


def fit_platforms(
    readings: Readings, where: Positions, given: PlatformSettings, year: float | None, seed: int
) -> tuple[Platforms, PlatformSettings, dict[str, Any]]:
    """The model, its settings, and what validation found."""
    if wrong := [name for name in _TERMS if len(getattr(given, name) or SMOOTH) != len(SMOOTH)]:
        raise InputError(f"in the filter, {wrong[0]} takes {len(SMOOTH)} numbers, as in 1:2:3")
    # In this order the rows' own does not matter, and the first are a fair sample.
    content = np.column_stack([readings.points[readings.place], readings.times, readings.y])
    readings = readings.take(np.argsort(hash_rows(content, seed)))
    positions, times = where(readings.points)[readings.place], readings.times
    weights = np.ones(len(times)) if readings.weights is None else readings.weights
    periods, cycles, coef = _common_cycles(positions, times, readings.y, given.cycles, year)
    y = readings.y - coef @ cycles.design(times)
    unit = max(float(y.std()), 1e-10 * abs(coef[0])) or 1.0
    rows = positions, times, y / unit, weights / np.median(weights)
    model = Platforms(*rows, cycles, coef, unit, _opening(positions, times))

    groups, left_out = readings.groups, "whole groups"
    if groups is None:
        is_revisited = len(readings) >= 2 * len(readings.points) > 4
        groups, left_out = (readings.place, "unseen places") if is_revisited else (None, "holes")
    model = _tuned(model, given, groups)
    model, errors = _calibrated(model, groups)
    variance, length, memory, stretch = map(tuple, model.prior.terms.tolist())
    settings = PlatformSettings(periods, variance, length, memory, stretch, model.prior.noise)
    facts = {
        "validation_rmse": float(np.sqrt(np.mean(np.square(errors)))),
        "gaps": dict(zip(["single readings", left_out], errors, strict=True)),
        "noise_std": float(unit * np.sqrt(model.prior.noise)),
    }
    return model, settings, facts


def _opening(positions: np.ndarray, times: np.ndarray) -> Covariance:
    """A short and a middle term that pass, and a long one that lasts."""
    extent = np.sqrt(positions.var(axis=0).sum()) or 1.0
    spacing = extent * min(10 / np.sqrt(len(times)), 0.5)
    lengths = [spacing, np.sqrt(spacing * extent), extent / 2]
    memories = np.ptp(times) * np.array([0.05, 0.2, 3])
    return Covariance(np.array([[0.1, 0.1, 0.7], lengths, memories, np.ones(3)]), 0.05)


def _held_out(
    model: Platforms, groups: np.ndarray | None, rows: np.ndarray, neighbours: int
) -> list[_HeldOut]:
    """In blocks. Rows of odd number lose their group too, or else the readings in a hole."""
    most = _HOLE if groups is None else min(np.unique(groups, return_counts=True)[1].max(), _GROUP)
    most = min(most, (len(model.y) - 1) // 2)
    count, found = min(neighbours, len(model.y) - 1 - most), []
    for block in (rows[cut] for cut in slices(len(rows), BLOCK)):
        positions, times = model.positions[block], model.times[block]
        ranked = model.nearest(positions, times, count + most + 1)
        if groups is None:
            is_out = np.arange(ranked.shape[1]) <= (1 + block // 2 % most)[:, None]
        else:
            is_out = groups[ranked] == groups[block, None]
        is_out = 2 * (ranked == block[:, None]) + (is_out & (block % 2 == 1)[:, None])
        near = first_of(ranked, is_out, count)
        found.append(_HeldOut(block, model.stencils(positions, times, near)))
    return found


def _tuned(model: Platforms, given: PlatformSettings, groups: np.ndarray | None) -> Platforms:
    terms = (getattr(given, name) or np.full(len(SMOOTH), np.nan) for name in _TERMS)
    fixed = np.hstack([*terms, given.noise or np.nan])
    is_free, start = np.isnan(fixed), np.log(np.r_[model.prior.terms.ravel(), model.prior.noise])

    def under(values: np.ndarray) -> Covariance:
        values = np.where(is_free, values, fixed)
        return Covariance(values[:-1].reshape(len(_TERMS), -1), float(values[-1]))

    def loss(logs: np.ndarray, blocks: list[_HeldOut], units: np.ndarray) -> tuple[float, Any]:
        prior, lean = under(np.exp(logs)), _LEANING * (logs - start)

        def of_block(block: _HeldOut) -> np.ndarray:
            rows = block.rows
            return block.stencils.loss(prior, model.y[rows], model.weights[rows], units[rows])

        total = (
            np.sum(in_threads(of_block, blocks), axis=0) + np.r_[lean @ (logs - start), 2 * lean]
        )
        advance(1)
        return total[0] / len(units), is_free * total[1:] / len(units)

    logs, bounds = start, np.column_stack([start - 12, start + 6])
    with progress("tuning", unit="fits") as advance, serial_blas():
        for size in _STAGES * bool(is_free.any()):
            model, rows = replace(model, prior=under(np.exp(logs))), np.arange(len(model.y))[:size]
            blocks = _held_out(model, groups, rows, _TUNING_NEIGHBOURS)
            local = np.log(np.concatenate([b.stencils.predict(model.prior)[2] for b in blocks]))
            units = np.exp(_TEMPERING / 2 * (local - local.mean()))
            search = {"jac": True, "bounds": bounds, "options": {"maxiter": _STEPS, "ftol": 1e-5}}
            logs = optimize.minimize(loss, logs, (blocks, units), **search).x
    return replace(model, prior=under(np.array([float(f"{v:.3g}") for v in np.exp(logs)])))


def _calibrated(model: Platforms, groups: np.ndarray | None) -> tuple[Platforms, list[float]]:
    """With the likeliest scale and power; and the errors of even rows and of odd ones."""
    rows, prior = np.arange(len(model.y))[-_CALIBRATION_ROWS:], model.prior  # the least tuned on
    blocks = (
        _held_out(model, groups, rows[cut], model.neighbours) for cut in slices(len(rows), BLOCK)
    )
    mean, variance, local = np.hstack([block.stencils.predict(prior) for (block,) in blocks])
    squares = (model.y[rows] - mean) ** 2 + 1e-20
    ratios = squares / (variance + prior.noise * (1 / model.weights[rows] - 1))

    def cost(power: float) -> float:
        return np.log(np.mean(ratios / local**power)) + power * np.log(local).mean()

    power = float(min(np.arange(11) / 10, key=cost))
    # On few rows, the tuned settings flatter the errors.
    scale = float(np.mean(ratios / local**power)) * (1 + prior.terms.size / len(model.y))
    errors = [float(model.unit * np.sqrt(squares[rows % 2 == odd].mean())) for odd in (0, 1)]
    return replace(model, scale=scale, power=power), errors


def _common_cycles(
    positions: np.ndarray,
    times: np.ndarray,
    y: np.ndarray,
    periods: tuple[float, ...] | None,
    year: float | None,
) -> tuple[tuple[float, ...], Cycles, np.ndarray]:
    """The periods, the cycles and their coefficients, in what the places alone leave of `y`."""
    step = max(np.median(np.diff(np.unique(times))), np.ptp(times) / min(len(y) / 2, 2**14))
    ticks = np.round((times - times.min()) / step)
    _, tick, counts = np.unique(ticks, return_inverse=True, return_counts=True)
    middles, places = np.bincount(tick, times) / counts, positions[:, :SEARCHED]
    some = slice(20_000)  # of the rows, which are in random order
    near = Search(places[some]).query(places, min(17, len(y)))[:, 1:]

    def series(cycle: np.ndarray) -> np.ndarray:
        return (np.bincount(tick, y - (y - cycle)[some][near].mean(axis=1)) / counts)[None]

    rest = series(0 * y)
    periods = find_periods(rest, middles, step, year) if periods is None else periods
    cycles = cycles_of(periods, rest, middles, step)
    design = cycles.design(middles)
    for _ in range(5):  # a platform's neighbours in space are often at the same phase
        coef = cycles.fit(rest, design)[0]
        rest = series(cycle := (coef[1:] @ design[1:])[tick])
    coef[0] = np.mean(y - cycle)
    return periods, cycles, coef
