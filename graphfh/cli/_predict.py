"""`graphfh predict`."""

from dataclasses import replace
from typing import Any

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._answers import Answers, target_names
from graphfh.cli._area_means import AreaMeans
from graphfh.cli._batches import Reader
from graphfh.cli._columns import with_crs
from graphfh.cli._estimator import check_rasters, columns_to_predict, grid_columns
from graphfh.cli._grid import check_cells, corners, data_box, has_region, require_box, write_grid
from graphfh.cli._layers import Layers
from graphfh.cli._options import Options
from graphfh.cli._output import plan_output
from graphfh.cli._paths import check_outputs
from graphfh.cli._regions import check_mean_by, is_by_areas, write_means
from graphfh.cli._tables import Tables
from graphfh.cli._times import find_clock, time_at
from graphfh.diagnostics import screen
from graphfh.io.rasters import RasterTable
from graphfh.model import Settings
from graphfh.posterior import Draws
from graphfh.store import load


def run(options: Options, team: Team) -> dict[str, Any]:
    if options.tables and options.grid:
        raise InputError("give either a TABLE or --grid STEP")
    if not (
        options.tables or options.grid or options.raster or options.mask or is_by_areas(options)
    ):
        raise InputError("give either a TABLE or --grid STEP, --raster or --mean-by FILE")
    if options.region and not options.grid:
        raise InputError("--region needs --grid STEP")
    if not options.tables and (options.coords or options.node):
        raise InputError("--coords and --node need a table, not --grid")
    if options.exposure and not options.tables:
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
    answers = Answers.asked(model, options, is_long=bool(is_long))
    if options.mean_by:
        check_mean_by(options, model)
    if options.samples:
        if options.fill or hasattr(model, "classes_"):
            raise InputError(
                "--samples adds columns of numbers: it suits no --fill, and no classes"
            )
        answers.draws = Draws(model.posterior_, options.samples, options.seed, team)
    if not options.tables:
        check_outputs(options, team)
        return _without_table(options, answers, at, team) | {"written": [options.output]}
    tables = Tables(options, team, targets=target_names(model))
    check_outputs(options, team, tables)
    columns = with_crs(columns_to_predict(model, options, tables.first), tables)
    _meet_model(tables.layers, model, is_cells=isinstance(tables.first, RasterTable))
    tables.require(columns.used)
    if columns.exposure and not options.exposure:
        tables.notes.append(f"the predictions are totals over {columns.exposure!r}, as in the fit")
    if columns.time:
        clock = find_clock(tables, columns.time, options, model.layout_.clock)
        columns = replace(columns, clock=clock)
    reader = Reader(tables, columns, options.skip_bad_rows, at=at)
    if columns.covariates:
        screen(reader, Settings(covariate_names=(*columns.terms,)), team)
    if is_by_areas(options):
        areas = AreaMeans(options, options.output, answers, columns, tables.layers, team)
        found = areas.of_rows(reader)
        warnings, tables.notes = found["warnings"], tables.notes + found["notes"]
    elif options.mean_by:
        warnings = write_means(options, reader, answers)
    else:
        warnings = plan_output(options.output, options, reader, answers).write()
    points = [*columns.points, *filter(None, [columns.time])]
    facts = {"columns": points, "notes": tables.notes, "warnings": warnings}
    return tables.facts() | facts | {"written": [options.output]}


def _without_table(
    options: Options, answers: Answers, at: float | None, team: Team
) -> dict[str, Any]:
    """A map, or the means over polygons."""
    model, layers = answers.model, Layers(options)
    require_box(data_box(model))
    columns = grid_columns(model)
    check_rasters(options, columns)
    check_cells(options, columns, layers)
    layers.meet(columns.system or layers.crs, columns.lonlat)
    _meet_model(layers, model, is_cells=True)
    if options.mean_by:
        return AreaMeans(options, options.output, answers, columns, layers, team).of_cells(at)
    found = write_grid(options, options.output, answers, layers, at, team)
    return {"rows": found.pop("cells")} | found


def _meet_model(layers: Layers, model: Any, is_cells: bool) -> None:
    """The layers must lie near its data. Cells keep to its region, unless they get another."""
    if (layers.mask or layers.bands) and (box := data_box(model)) is not None:
        layers.require_near(corners(box))
    if is_cells and not layers.mask and has_region(model):
        layers.contains = model.space_.map_contains


def _one_time(options: Options, model: Any) -> float | None:
    """That of --at, if the options on time suit the model."""
    if not model.layout_.clock:
        if options.at or options.time or options.dates:
            raise InputError(f"{options.model} has no time: leave out --at, --time and --dates")
        return None
    if options.at and options.time:
        raise InputError("give --at or --time, not both")
    if not options.tables and not options.at and model.layout_.time is not None:
        raise InputError(f"{options.model} is a fit with a time, so a map needs --at TIME")
    return time_at(options, model.layout_.clock) if options.at else None
