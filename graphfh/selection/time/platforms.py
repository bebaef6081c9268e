"""The covariance of moving platforms, by evidence; and its calibration on held-out readings."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from graphfh.base.errors import InputError
from graphfh.base.hashing import hash_rows
from graphfh.base.machine import in_threads, serial_blas, slices
from graphfh.base.progress import progress
from graphfh.engines import SMOOTH, Covariance
from graphfh.inputs import year_length
from graphfh.model import Cycle, PlatformSettings, Readings, Settings
from graphfh.posterior import BLOCK, Platforms
from graphfh.selection.time.platform_slopes import common_cycles, in_sequence, less_linear_terms
from graphfh.selection.time.slopes import Design, Slopes
from graphfh.spaces import Positions

_TERMS = ("variance", "range", "memory", "stretch")
# The settings decide who is a neighbour, so rough ones come first, from fewer readings.
_STAGES, _STEPS = (1000, 2000, 8000), 15
# The logarithms of the settings lean toward where they start with these weights, in readings.
_LEANING = np.r_[np.repeat([0.1, 0.1, 0.1, 2.0], len(SMOOTH)), 0.1]
# Other positions than the first must gain so much in twice the log score of a reading.
_OTHER_POSITIONS = 0.05
# For a fit that serves only another pass; and for the final one.
_DRAFT_NEIGHBOURS, _DRAFT_ROWS, _CALIBRATION_ROWS = 24, 1000, 4000
# Every other held-out reading loses up to so many of its nearest, as a whole track would; or
# else its group.
_HOLE = 16


def chosen_platforms(
    readings: Readings,
    design: Design,
    offers: list[Positions],
    given: PlatformSettings,
    settings: Settings,
) -> tuple[Platforms, Slopes, PlatformSettings, dict[str, Any]]:
    """The term, the slopes, the settings, and what validation found."""
    if wrong := [name for name in _TERMS if len(getattr(given, name) or SMOOTH) != len(SMOOTH)]:
        raise InputError(f"in the filter, {wrong[0]} takes {len(SMOOTH)} numbers, as in 1:2:3")
    # In this order the rows' own does not matter, and the first are a fair sample.
    content = np.column_stack([readings.points[readings.place], readings.times])
    keys = readings.y, *readings.covariates.T, hash_rows(content, settings.seed)
    readings, least = readings.take(np.lexsort(keys)), readings.least_noise
    is_revisited = len(readings) >= 2 * len(readings.points) > 4

    offers = offers[:1] if given.range else offers  # a range has the units of one of them
    starts = [_opened(readings, design, where, given, settings.clock) for where in offers]
    if is_revisited and not given.range:
        starts += [replace(each, prior=_with_levels(each.prior)) for each in starts]
    start, model = _best_start(starts, given, least)
    trend = given.trend
    if trend is None or not given.is_whole:
        rest, slopes = _less_any_trend(model, design, trend, least)
        trend = float(slopes.has_trend)
        # A covariance that was tuned with the trend in it would keep a term for it.
        prior, stages = (start.prior, _STAGES) if trend else (model.prior, _STAGES[1:])
        model = replace(model, prior=_tuned(replace(rest, prior=prior), given, stages, least).prior)
    model, slopes = less_linear_terms(model, design, trend, bool(least))

    groups, left_out = readings.groups, "whole groups"
    if groups is None:
        groups, left_out = (readings.place, "unseen places") if is_revisited else (None, "holes")
    model, errors = _calibrated(model, groups, bool(least), settings.is_draft)
    terms: dict[str, Any] = dict(zip(_TERMS, map(tuple, model.prior.terms.tolist()), strict=True))
    noise = given.noise or float(f"{model.prior.noise:.3g}")
    chosen = PlatformSettings(model.cycles.periods, **terms, noise=noise, trend=trend)
    facts = {
        "mse": float(np.mean(np.square(errors))),
        "gaps": dict(zip(["single readings", left_out], errors, strict=True)),
        "noise": model.unit**2 * model.prior.noise,
    }
    return model, slopes, chosen, facts


def _best_start(
    starts: list[Platforms], given: PlatformSettings, least_noise: float
) -> tuple[Platforms, Platforms]:
    """The one of the most evidence after a first tuning; and what that made of it."""
    pairs = [(start, _tuned(start, given, _STAGES[:1], least_noise)) for start in starts]

    def cost(pair: tuple[Platforms, Platforms]) -> float:
        return _misfit(pair[1]) + _OTHER_POSITIONS * (pair[1].where is not starts[0].where)

    return min(pairs, key=cost) if len(pairs) > 1 else pairs[0]


def _opened(
    readings: Readings, design: Design, where: Positions, given: PlatformSettings, clock: str
) -> Platforms:
    """With its cycles and its unit, from rough slopes. Its `y` still holds the linear terms."""
    positions, times = where(readings.points)[readings.place], readings.times
    y = readings.y - design.level
    weights = np.ones(len(times)) if readings.weights is None else readings.weights
    columns = design.centred(readings.covariates, readings.points[readings.place], times)
    rows = positions, times, y, weights, columns, readings.groups
    no_cycles = Cycle(), np.zeros(1), np.zeros((1, len(design.centre)))
    model = Platforms(where, *rows, *no_cycles, 1.0, _opening(positions, times))
    linear = 0 * y
    if len(design.centre) > 1:
        linear = columns @ less_linear_terms(model, design, 0.0, False)[1].values
    cycles, coef = common_cycles(positions, times, y - linear, given.cycles, year_length(clock))
    y = y - coef @ cycles.design(times)
    spread = float(np.sqrt(np.average((y - linear) ** 2, weights=weights)))
    spread = max(spread, 1e-10 * abs(design.level)) or 1.0
    unit, prior = spread, model.prior
    if least := readings.least_noise:  # the labels' spread changes from pass to pass, and η's not
        terms = prior.terms * np.c_[[max(spread**2 - least, spread**2 / 10), 1, 1, 1]]
        unit, prior = 1.0, Covariance(terms, least)
    return replace(model, y=y / unit, cycles=cycles, coef=coef, unit=unit, prior=prior)


def _less_any_trend(
    model: Platforms, design: Design, trend: float | None, least_noise: float
) -> tuple[Platforms, Slopes]:
    """A trend must stand out under a rough covariance that has had to hold it, as a random walk.

    A smooth one could hold any trend.
    """
    rough = replace(model, prior=replace(model.prior, smooth=(False,) * len(SMOOTH)))
    if len(design.centre) > 1:
        rough = less_linear_terms(rough, design, 0.0, bool(least_noise))[0]
    rough = replace(model, prior=_tuned(rough, PlatformSettings(), _STAGES[:1], least_noise).prior)
    return less_linear_terms(rough, design, trend, bool(least_noise))


def _opening(positions: np.ndarray, times: np.ndarray) -> Covariance:
    """A short and a middle term that pass, and a long one that lasts."""
    extent = np.sqrt(positions.var(axis=0).sum()) or 1.0
    spacing = extent * min(10 / np.sqrt(len(times)), 0.5)
    lengths = [spacing, np.sqrt(spacing * extent), extent / 2]
    memories = np.ptp(times) * np.array([0.05, 0.2, 3])
    return Covariance(np.array([[0.1, 0.1, 0.7], lengths, memories, np.ones(3)]), 0.05)


def _with_levels(opening: Covariance) -> Covariance:
    """Another start, whose first term is a level that each place keeps from visit to visit."""
    terms = opening.terms.copy()
    terms[2] = terms[2, 2] * 10, terms[2, 0], terms[2, 2]
    terms[1, 0] /= 30
    return replace(opening, terms=terms)


def _telling(model: Platforms, count: int) -> np.ndarray:
    """So many readings: the first show the long ranges, and the last the short."""
    rows = np.arange(len(model.y))
    return np.union1d(rows[: count // 2], rows[-count // 2 :])


def _tuned(
    model: Platforms, given: PlatformSettings, stages: tuple[int, ...], least_noise: float
) -> Platforms:
    """With the open settings at the maximum of the evidence."""
    terms = (getattr(given, name) or np.full(len(SMOOTH), np.nan) for name in _TERMS)
    fixed = np.hstack([*terms, given.noise or np.nan])
    is_free, start = np.isnan(fixed), np.log(np.r_[model.prior.terms.ravel(), model.prior.noise])
    start[3 * len(SMOOTH) : -1] = 0.0

    def under(values: np.ndarray) -> Covariance:
        values = np.where(is_free, values, fixed)
        noise = max(float(values[-1]), least_noise)
        return replace(model.prior, terms=values[:-1].reshape(len(_TERMS), -1), noise=noise)

    def loss(logs: np.ndarray, blocks: list[Any]) -> tuple[float, Any]:
        prior, lean = under(np.exp(logs)), _LEANING * (logs - start)
        parts = in_threads(lambda b: b[2].loss(prior, model.y[b[0]], model.weights[b[0]]), blocks)
        total = np.sum(parts, axis=0) + np.r_[lean @ (logs - start), 2 * lean]
        total /= sum(len(rows) for rows, *_ in blocks)
        advance(1)
        return total[0], is_free * total[1:]

    logs = np.log(np.r_[model.prior.terms.ravel(), model.prior.noise])
    bounds = np.column_stack([start - 12, start + 6])
    bounds[-1, 0] = max(bounds[-1, 0], np.log(least_noise + 1e-300))
    search = {"jac": True, "bounds": bounds, "options": {"maxiter": _STEPS, "ftol": 1e-5}}
    with progress("tuning", unit="fits") as advance, serial_blas():
        for count in stages * bool(is_free.any()):
            model = replace(model, prior=under(np.exp(logs)))
            blocks = list(in_sequence(model, _telling(model, count)))
            logs = optimize.minimize(loss, logs, (blocks,), **search).x
    return replace(model, prior=under(np.array([float(f"{v:.3g}") for v in np.exp(logs)])))


def _misfit(model: Platforms) -> float:
    """Minus twice the log evidence, for each reading."""
    some = _telling(model, _STAGES[0])
    blocks = in_sequence(model, some)
    total = sum(b.loss(model.prior, model.y[rows], model.weights[rows])[0] for rows, _, b in blocks)
    return total / len(some) + 2 * np.log(model.unit)


def _held_out(model: Platforms, groups: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """Their means, variances and neighbours' own. Rows of odd number lose their group too, or else
    the readings in a hole."""
    most = min(_HOLE, (len(model.y) - 1) // 2) if groups is None else model.group_size(groups)
    found = []
    for block in (rows[cut] for cut in slices(len(rows), BLOCK)):
        asked = model.positions[block], model.times[block]
        ranked = model.nearest(*asked, model.neighbours + most + 1)
        if groups is None:
            is_out = np.arange(ranked.shape[1]) <= (1 + block // 2 % most)[:, None]
        else:
            is_out = groups[ranked] == groups[block, None]
        is_out = (ranked == block[:, None]) | (is_out & (block % 2 == 1)[:, None])
        found.append(model.without(*asked, ranked, is_out)[1].predict(model.prior)[1:])
    return np.hstack(found)


def _calibrated(
    model: Platforms, groups: np.ndarray | None, knows_noise: bool, is_draft: bool
) -> tuple[Platforms, list[float]]:
    """With the likeliest scale and power; and the errors of even rows and of odd ones."""
    model = replace(model, neighbours=_DRAFT_NEIGHBOURS) if is_draft else model
    count = _DRAFT_ROWS if is_draft else _CALIBRATION_ROWS
    rows = np.arange(len(model.y))[-count:]
    mean, variance, local = _held_out(model, groups, rows)
    squares = (model.y[rows] - mean) ** 2 + 1e-20
    variance += model.prior.noise * (1 / model.weights[rows] - 1)
    halves = (rows % 2 == odd for odd in (0, 1))
    means = (np.average(squares[half], weights=model.weights[rows][half]) for half in halves)
    errors, ratios = [float(model.unit * np.sqrt(mean)) for mean in means], squares / variance
    if knows_noise:  # which has already told how the errors differ by place
        return model, errors

    def cost(power: float) -> float:
        return np.log(np.mean(ratios / local**power)) + power * np.log(local).mean()

    power = float(min(np.arange(11) / 10, key=cost))
    # On few rows, the tuned settings flatter the errors.
    scale = float(np.mean(ratios / local**power)) * (1 + model.prior.terms.size / len(model.y))
    return replace(model, scale=scale, power=power), errors
