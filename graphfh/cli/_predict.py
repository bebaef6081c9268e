"""`graphfh predict`."""

from dataclasses import replace
from typing import Any

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._answers import Answers, target_names
from graphfh.cli._batches import Reader
from graphfh.cli._columns import with_crs
from graphfh.cli._estimator import columns_to_predict
from graphfh.cli._grid import write_grid
from graphfh.cli._options import Options
from graphfh.cli._output import plan_output
from graphfh.cli._paths import check_outputs
from graphfh.cli._regions import check_mean_by, write_means
from graphfh.cli._tables import Tables
from graphfh.cli._times import find_clock, time_at
from graphfh.diagnostics import screen
from graphfh.model import Settings
from graphfh.posterior import Draws
from graphfh.store import load


def run(options: Options, team: Team) -> dict[str, Any]:
    if bool(options.tables) == bool(options.grid):
        raise InputError("give either a TABLE or --grid STEP")
    if options.region and not options.grid:
        raise InputError("--region needs --grid STEP")
    if options.exposure and options.grid:
        raise InputError(
            "a --grid has no columns, and is for an exposure of 1: leave out --exposure"
        )
    with team.phase("loading"):
        model = team.share(lambda: load(options.model))
    with team.phase("predictions"):
        return _predict(options, model, team)


def _predict(options: Options, model: Any, team: Team) -> dict[str, Any]:
    if not hasattr(model, "predict"):
        raise InputError(f"{options.model} is an embedding: use its `transform` in Python")
    at = _one_time(options, model)
    is_long = options.at or (
        options.node or options.coords if model.layout_.is_wide else options.time
    )
    answers = Answers.asked(model, options, blank_far=bool(options.grid), is_long=bool(is_long))
    if options.mean_by:
        check_mean_by(options, model)
    if options.samples:
        if options.fill or hasattr(model, "classes_"):
            raise InputError(
                "--samples adds columns of numbers: it suits no --fill, and no classes"
            )
        answers.draws = Draws(model.posterior_, options.samples, options.seed, team)
    if options.grid:
        check_outputs(options, team)
        return write_grid(options, answers, at, team) | {"written": [options.output]}
    tables = Tables(options, team, targets=target_names(model))
    check_outputs(options, team, tables)
    columns = with_crs(columns_to_predict(model, options, tables.first), tables)
    tables.require(columns.used)
    if columns.exposure and not options.exposure:
        tables.notes.append(f"the predictions are totals over {columns.exposure!r}, as in the fit")
    if columns.time:
        clock = find_clock(tables, columns.time, options, model.layout_.clock)
        columns = replace(columns, clock=clock)
    reader = Reader(tables, columns, options.skip_bad_rows, at=at)
    if columns.covariates:
        screen(reader, Settings(covariate_names=(*columns.terms,)), team)
    if options.mean_by:
        warnings = write_means(options, reader, answers)
    else:
        warnings = plan_output(options.output, options, reader, answers).write()
    points = [*columns.points, *filter(None, [columns.time])]
    facts = {"columns": points, "notes": tables.notes, "warnings": warnings}
    return tables.facts() | facts | {"written": [options.output]}


def _one_time(options: Options, model: Any) -> float | None:
    """That of --at, if the options on time suit the model."""
    if not model.layout_.clock:
        if options.at or options.time or options.dates:
            raise InputError(f"{options.model} has no time: leave out --at, --time and --dates")
        return None
    if options.at and options.time:
        raise InputError("give --at or --time, not both")
    if options.grid and not options.at and model.layout_.time is not None:
        raise InputError(f"{options.model} is a fit with a time, so --grid needs --at TIME")
    return time_at(options, model.layout_.clock) if options.at else None
