"""The fit of rows that have times. They cannot be reduced to sums, so every member holds them.

η = level + linear terms + trend + cycles + a field in space and time. The field's engine is
Kronecker's for fixed stations, and local kriging for readings at any places.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.fitting.empty import with_empty
from graphfh.fitting.labels import name_of
from graphfh.fitting.stations import fit_stations
from graphfh.inputs import NUMBER, spell_time
from graphfh.model import (
    PlatformSettings,
    Readings,
    Rows,
    Settings,
    StationSettings,
    TimeColumns,
    TimeSettings,
    check_covariates,
    located,
    read_laplacian,
)
from graphfh.posterior import Posterior, TargetFit
from graphfh.selection import time as choices
from graphfh.spaces import Constant, Positions, Space

# With fewer readings at a place, its own series tells less than the geometry does.
_STATION_READINGS = 16
_FEWEST_READINGS = 6
# So too if most of their variance is noise, as in low counts. Up to so many readings, what local
# kriging then gains is worth its time: up to a tenth of the field's error.
_FEW_READINGS = 30_000
# At most this share of the times, parted from the others by so many times their span, are strays.
_STRAYS, _STRAYING = 0.01, 10


def fit_in_time(space: Space, rows: Rows, settings: Settings, team: Team) -> Posterior:
    """The posterior of every target in space and time, from the rows of a whole team."""
    readings = Readings.gathered(located(space, rows, team), team)
    columns = team.share(partial(TimeColumns.of, space))
    counts, fits = np.count_nonzero(~np.isnan(readings.y), axis=0), []
    # A classifier's indicators share the settings of the commonest class.
    order = np.argsort(-readings.y.sum(axis=0)) if settings.together else np.flatnonzero(counts)
    for column in order.tolist() or [0]:
        settings.require_rows(counts[column], column)
        own = readings.of_target(column, settings.knows_noise)
        _require_enough(own, name_of(settings, column))
        fit = _fit(space, own, columns, settings, team)
        fits.append(replace(fit, targets=[replace(fit.targets[0], columns=(column,))]))
        if settings.together and len(fits) == 1:
            shared = replace(settings, **fit.targets[0].settings)
            settings = replace(
                shared, filter=str(replace(shared.in_time, trend=settings.in_time.trend))
            )
    return Posterior.joined(with_empty(fits, settings))


def _require_enough(readings: Readings, name: str) -> None:
    if len(readings) < _FEWEST_READINGS or not np.ptp(readings.times):
        raise InputError(
            f"{name} has {len(readings):,} readings at {len(np.unique(readings.times)):,} "
            f"time(s): a fit with a time needs at least {_FEWEST_READINGS}, at two times or more"
        )


def _fit(
    space: Space, readings: Readings, columns: TimeColumns, settings: Settings, team: Team
) -> Posterior:
    """One target's posterior, as fixed stations or as moving platforms."""
    design, given = _design(readings, columns, settings), settings.in_time
    offers = team.share(partial(_offers, space, readings.points, settings.laplacian))
    if type(given) is TimeSettings:
        kind = StationSettings if _are_stations(readings, offers[0]) else PlatformSettings
        given = kind(given.cycles, trend=given.trend)
    found: Any
    if isinstance(given, PlatformSettings):
        found = team.share(
            partial(choices.chosen_platforms, readings, design, offers, given, settings)
        )
    elif isinstance(given, StationSettings) and readings.step:
        found = fit_stations(readings, design, offers, given, settings, team)
    else:
        raise InputError("no station has readings at two times: use the filter 'platforms'")
    term, slopes, chosen, seen = found

    named, facts = {"filter": str(chosen)}, _facts(readings, chosen, slopes, seen, settings.clock)
    if settings.laplacian or term.where.on_nodes is not None:
        named["laplacian"] = settings.laplacian or str(space.geometries[0])
    if settings.bends:
        facts["bends"] = _bent(slopes, settings)
        named |= {"correction": "bends"} if facts["bends"] else {}
    if columns.features is not None:
        facts["features"] = {"used": bool(slopes.values[-1 - len(columns.bands) : -1].any())}
    noise, near = np.array([seen["noise"] + 1e-200]), seen["gaps"].get("single readings")
    target = TargetFit(
        columns=(),
        span=Constant(space),
        filter=str(chosen),
        settings=named,
        rows=len(readings),
        modes=1,
        spread=design.spread[-1:],
        noise=noise,
        floor=0 * noise,
        scale=noise,
        integral_variance=np.nan * noise,
        slope_std=np.linalg.norm(slopes.root, axis=1, keepdims=True),
        slope_root=slopes.root / np.sqrt(noise),
        variance=np.zeros((1, 1)),
        blind=None,
        validation="none" if seen["mse"] is None else "hiding readings",
        mse=None if seen["mse"] is None else np.array([seen["mse"]]),
        near_mse=None if near is None else np.array([near**2]),
        warnings=_warnings(readings, term.where, settings.clock),
        is_grouped=readings.groups is not None,
        is_tuned=not given.is_whole,
        curve=seen.get("curve", []),
        facts=facts,
        in_time=term,
    )
    linear = np.array([design.level]), slopes.values[:, None], design.centre[:, None]
    fit = Posterior(target.span, np.zeros((1, 1)), *linear, [target], settings.seed)
    return replace(fit, bends=settings.bends, time_columns=columns)


def _are_stations(readings: Readings, where: Positions) -> bool:
    """Whether the places' own series can show how they go together."""
    if where.is_blank or not readings.step:
        return bool(readings.step)
    if readings.least_noise and len(readings) <= _FEW_READINGS:
        variance = np.cov(readings.y, aweights=readings.weights)
        if 2 * readings.least_noise > variance:
            return False
    return len(readings) >= _STATION_READINGS * len(readings.points)


def _design(readings: Readings, columns: TimeColumns, settings: Settings) -> choices.Design:
    covariates, counts = readings.covariates, np.bincount(readings.place)
    if count := len(settings.covariate_names):
        own = covariates[:, :count]
        check_covariates(settings.covariate_names, own.mean(axis=0), np.atleast_2d(np.cov(own.T)))
    features = columns.at_places(readings.points)
    centre = np.r_[
        covariates.mean(axis=0), counts @ features / len(readings), readings.times.mean()
    ]
    spread = np.r_[
        covariates.std(axis=0), features.std(axis=0), readings.times.std(), readings.y.std()
    ]
    level = float(np.average(readings.y, weights=readings.weights))
    return choices.Design(count, (*settings.terms, *settings.bends), columns, level, centre, spread)


def _offers(space: Space, points: np.ndarray, laplacian: str | None) -> list[Positions]:
    """A cloud with many blanks shows its own shape, which may go round a barrier."""
    if laplacian:
        request = read_laplacian(laplacian, space)
        if request.terms or not (named := request.geometry) or named.is_filled or named.stretch:
            names = ", ".join(map(str, space.geometries))
            raise InputError(f"with a time, laplacian is one of {names}, not {laplacian!r}")
        space = space.under(named)
    plain = Positions.of(space, points)
    if laplacian and plain.are_coordinates:
        return [Positions.unrolled(space)]
    has_shape = plain.are_coordinates and space.geometries and space.mode_limit > 2 * len(points)
    return [plain, Positions.unrolled(space)] if has_shape else [plain]


def _bent(slopes: choices.Slopes, settings: Settings) -> list[str]:
    first = len(settings.covariate_names) + sum(term.size for term in settings.terms)
    ends = first + np.cumsum([bend.size for bend in settings.bends])
    pairs = zip(settings.bends, ends, strict=True)
    return [settings.covariate_names[bend.column] for bend, end in pairs if slopes.values[end - 1]]


def _facts(
    readings: Readings,
    settings: TimeSettings,
    slopes: choices.Slopes,
    seen: dict[str, Any],
    clock: str,
) -> dict[str, Any]:
    first, last = (spell_time(end, clock) for end in (readings.times.min(), readings.times.max()))
    time = {"model": settings.name, "places": len(readings.points), "first": first, "last": last}
    time |= {"cycles": list(settings.cycles or ()), "unit": None if clock == NUMBER else "day"}
    if slopes.has_trend:
        error = float(np.linalg.norm(slopes.root[-1]))
        time["trend"] = {"coefficient": float(slopes.values[-1]), "standard_error": error}
    return {"rmse_by_gap": seen["gaps"], "time": time, "notes": seen.get("notes", [])}


def _warnings(readings: Readings, where: Positions, clock: str) -> list[str]:
    found = []
    if where.is_blank and (unseen := int(where.space.mode_limit) - len(readings.points)):
        found.append(
            f"stations with no readings and no geometry get the mean of the others: {unseen:,}"
        )
    low, high = np.quantile(readings.times, [_STRAYS, 1 - _STRAYS], method="nearest")
    ends = (readings.times.min(), readings.times.max()) if high > low else ()
    return found + [
        f"the time {spell_time(end, clock)} lies far from nearly all others, and may hide a trend: "
        "if it stands for a missing one, mend it or leave out its rows"
        for end in ends
        if max(low - end, end - high) > _STRAYING * (high - low)
    ]
