"""A fit in space and time: rows → readings → stations or platforms → posterior, and its report."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.base.team import Team
from graphfh.fitting import linked_rows
from graphfh.inputs import NUMBER, spell_time, year_length
from graphfh.model import BATCH_ROWS, LIKELIHOODS, Batch, Rows, Settings, located
from graphfh.spaces import Space
from graphfh.spacetime.places import Positions
from graphfh.spacetime.platform_fit import fit_platforms
from graphfh.spacetime.posterior import TimePosterior, TimeTarget
from graphfh.spacetime.readings import Readings
from graphfh.spacetime.settings import (
    PlatformSettings,
    StationSettings,
    TimeSettings,
    parse_settings,
)
from graphfh.spacetime.station_fit import fit_stations

# With fewer readings at a place, its own series tells less than the geometry does.
_STATION_READINGS = 16
_FEWEST_READINGS = 6


def check_settings(settings: Settings, filter: Any) -> None:
    """Refuse what a fit with a time would otherwise ignore."""
    unfit = {
        "covariates": settings.covariate_names,
        "degree": settings.degree is not None,
        "number of modes": settings.n_modes,
        "laplacian": settings.laplacian,
        "quadrature": settings.method != "lstsq",
        "shards to average": settings.has_shards,
    }
    if given := [name for name, is_given in unfit.items() if is_given]:
        raise InputError(f"a fit with a time takes no {given[0]}: leave out one or the other")
    if not LIKELIHOODS[settings.likelihood].is_one_pass:
        raise InputError(
            f"with a time, the likelihood is 'gaussian' or 'lognormal', not {settings.likelihood!r}"
        )
    parse_settings(filter)


def fit_in_time(
    space: Space,
    rows: Rows,
    settings: Settings,
    given: TimeSettings,
    clock: str,
    stations: np.ndarray | None,
    team: Team,
) -> tuple[TimePosterior, dict[str, Any]]:
    """`stations` are the points of the columns of a wide table, whose rows have only a time."""
    likelihood = LIKELIHOODS[settings.likelihood]()
    batches = located(space, linked_rows(rows, settings), team)
    readings = Readings.gathered(batches if stations is None else _melted(batches, stations), team)
    where = team.share(lambda: Positions.of(space, readings.points))
    names = settings.target_names or ("y",) * readings.y.shape[1]
    facts = dict(team.share(space.report_facts))
    if where.is_blank:
        unseen = facts["nodes"] - len(readings.points)
        doubt = f"stations with no readings and no geometry get the mean of the others: {unseen:,}"
        facts = {"name": f"{facts['nodes']:,} stations with no geometry"}
        facts["warnings"] = [doubt] * bool(unseen)
    notes, warnings = (list(facts.pop(key, [])) for key in ("notes", "warnings"))
    targets, summaries, order = {}, dict[int, Any](), range(readings.y.shape[1])
    # A classifier's indicators share the settings of the commonest class.
    for column in np.argsort(-readings.y.sum(axis=0)).tolist() if settings.together else order:
        own = readings.of_target(column)
        _require_enough(own, repr(names[column]) if stations is None else "the table")
        model, chosen, found = _fitted(own, where, given, year_length(clock), settings.seed, team)
        given = chosen if settings.together else given
        summary = _summary(own, chosen, clock, found)
        columns = (column,) if stations is None else tuple(range(len(stations)))
        tuning = summary["settings"], found.get("curve", [])
        noise = np.full(len(columns), found["noise_std"] ** 2)
        targets[column] = TimeTarget(columns, model, likelihood, *tuning, noise)
        for each in columns if not (settings.together and summaries) else ():
            summaries[each] = {"name": names[each], **summary, "likelihood": likelihood.name}
        notes += [note for note in found.get("notes", []) if note not in notes]
    report: dict[str, Any] = {
        "method": "lstsq",
        "space": facts,
        "targets": list(summaries.values()),
    }
    report |= {"wide": stations is not None, "notes": notes, "warnings": warnings}
    return TimePosterior(where, [targets[column] for column in order], stations), report


def _require_enough(readings: Readings, name: str) -> None:
    if len(readings) < _FEWEST_READINGS or not np.ptp(readings.times):
        raise InputError(
            f"{name} has {len(readings):,} readings at {len(np.unique(readings.times)):,} "
            f"time(s): a fit with a time needs at least {_FEWEST_READINGS}, at two times or more"
        )


def _melted(batches: Iterable[Batch], stations: np.ndarray) -> Iterator[Batch]:
    """A row for each reading of wide batches."""
    for batch in batches:
        for wide in map(batch.take, slices(len(batch), BATCH_ROWS // len(stations)) or [slice(0)]):
            row, column = np.nonzero(~np.isnan(wide.y))
            long = replace(wide, y=wide.y[:, :0]).take(row)
            yield replace(long, X=stations[column], y=wide.y[row, column][:, None])


def _fitted(
    readings: Readings,
    where: Positions,
    given: TimeSettings,
    year: float | None,
    seed: int,
    team: Team,
) -> tuple[Any, TimeSettings, dict[str, Any]]:
    if type(given) is TimeSettings:
        are_fixed = where.is_blank or len(readings) >= _STATION_READINGS * len(readings.points)
        given = (StationSettings if are_fixed and readings.step else PlatformSettings)(given.cycles)
    if isinstance(given, PlatformSettings):
        return team.share(partial(fit_platforms, readings, where, given, year, seed))
    assert isinstance(given, StationSettings)
    if not readings.step:
        raise InputError("no station has readings at two times: use the filter 'platforms'")
    return fit_stations(readings, where, given, year, seed, team)


def _summary(
    readings: Readings, settings: TimeSettings, clock: str, found: dict[str, Any]
) -> dict[str, Any]:
    first, last = (spell_time(end, clock) for end in (readings.times.min(), readings.times.max()))
    time = {"model": settings.name, "places": len(readings.points), "first": first, "last": last}
    time |= {"cycles": list(settings.cycles or ()), "unit": None if clock == NUMBER else "day"}
    return {
        "labelled_rows": len(readings),
        "settings": {"filter": str(settings)},
        "validation": "hiding readings",
        "validation_rmse": found["validation_rmse"],
        "mean_rmse": float(readings.y.std(ddof=1)),
        "rmse_by_gap": found["gaps"],
        "noise_std": found["noise_std"],
        "time": time,
    }
