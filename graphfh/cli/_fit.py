"""`graphfh fit`."""

from functools import partial
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._answers import Answers, asked_flags
from graphfh.cli._batches import Reader
from graphfh.cli._checkpoint import Checkpoint
from graphfh.cli._columns import Columns, choose_columns, with_categories
from graphfh.cli._estimator import from_options, layout_of
from graphfh.cli._map import is_map
from graphfh.cli._on_cells import OnCells, some_points
from graphfh.cli._options import Options
from graphfh.cli._output import plan_output
from graphfh.cli._paths import check_outputs
from graphfh.cli._picture import Picture
from graphfh.cli._regions import is_by_areas
from graphfh.cli._spaces import build_space, check_space_options
from graphfh.cli._tables import Tables
from graphfh.cli._times import time_at
from graphfh.diagnostics import Watch
from graphfh.estimators import fit_rows, settings_of
from graphfh.io.rasters import RasterTable
from graphfh.model import LIKELIHOODS, Rows, located
from graphfh.store import save

# One row is its own mean, and leaves nothing to validate on.
_FEWEST_LABELS = 2


def run(options: Options, team: Team) -> dict[str, Any]:
    check_options(options, team)
    checkpoint = Checkpoint(options, team) if options.checkpoint else None
    tables = Tables(options, team, checkpoint.piece_bytes if checkpoint else None)
    check_outputs(options, team, tables)
    columns = checkpoint.columns_for(tables) if checkpoint else None
    columns = columns or with_categories(choose_columns(options, tables), tables, options)
    reader = reader_for(options, tables, columns)
    refuse_weighted_counts(options, reader, team)
    model = from_options(options, columns)
    is_on_cells = _is_on_cells(options, tables)
    at = _one_time(options, columns, is_on_cells)
    with_residuals = options.method == "lstsq" and not is_on_cells
    answers = Answers.asked(model, options, with_residuals=with_residuals, is_long=at is not None)
    predictions: Any = None
    if is_on_cells:
        predictions = OnCells(options, reader, answers, at)
    elif options.predictions:
        predictions = plan_output(options.predictions, options, reader, answers)
    picture = (options.plot or options.variogram) and Picture(options, reader)
    if tables.layers.mask or tables.layers.bands:
        tables.layers.require_near(some_points(tables, columns))

    resumed = checkpoint.space if checkpoint else None
    with team.phase("space"):
        model.space = space = resumed or build_space(options, reader, team)
    if is_on_cells:
        predictions.check(space)
    watch = Watch()
    settings = settings_of(model, layout_of(columns))
    sums = partial(checkpoint.sums, space, reader, watch, settings) if checkpoint else None
    average = options.combine == "average"
    fit_rows(model, layout_of(columns), reader, team, sums, watch, members_are_shards=average)
    points = [*columns.points, *filter(None, [columns.time])]
    report = model.report_ = tables.facts() | {"columns": points} | model.report_
    report["notes"] = [*tables.notes, *report["notes"]]
    for target in report["targets"]:
        if 0 < target["labelled_rows"] < _FEWEST_LABELS:
            raise InputError(
                f"{tables.first.path} has only one labelled row in {target['name']!r}: "
                f"a fit needs at least {_FEWEST_LABELS}"
            )
    if columns.classes:
        report["targets"][0] |= accuracy(model, reader, team)
    report |= team.report()

    # The model goes last, so that a job which fails leaves the old one in place.
    with team.phase("predictions"):
        late = predictions.write() if predictions else []
        if picture:
            picture.draw(model)
    if options.output:
        with team.phase("saving"):
            team.share(lambda: save(model, options.output))
    paths = options.predictions, options.plot, options.variogram, options.output
    written = [path for path in paths if path]
    if is_on_cells:
        report = report | {"notes": [*report["notes"], *predictions.notes]}
    return report | {"warnings": [*report["warnings"], *late], "written": written}


def _is_on_cells(options: Options, tables: Tables) -> bool:
    """Whether the predictions are for other places than the rows'."""
    lacks_cells = is_map(options.predictions or "") and not isinstance(tables.first, RasterTable)
    has_raster = tables.layers.bands or tables.layers.mask_band
    return bool(options.grid or options.mean_by or (lacks_cells and has_raster))


def _one_time(options: Options, columns: Columns, is_on_cells: bool) -> float | None:
    if options.at and not (columns.clock and is_on_cells):
        raise InputError("--at is the time of a map: it needs --time, and --grid or --raster")
    needs_time = columns.time or (columns.cube and columns.cube["covariates"])
    if is_on_cells and needs_time and not options.at:
        raise InputError("the fit has a time, so a map needs --at TIME")
    return time_at(options, columns.clock) if options.at else None


def check_options(options: Options, team: Team) -> None:
    """Refuse options that do not go together."""
    check_space_options(options)
    if (options.wide or options.dates) and not options.time:
        flag = "--wide" if options.wide else "--dates"
        raise InputError(
            f"{flag} needs --time COL, the dates or step numbers; if their column has no name, "
            "as pandas writes an index, --time ''"
        )
    if options.wide and (options.coords or options.node or options.space):
        raise InputError(
            "the columns of a wide table are the nodes of --graph or --mesh, or stations with no "
            "geometry: for coordinates, give a long table, with a row for each reading"
        )
    if options.time and options.checkpoint:
        raise InputError("--checkpoint keeps sums, and --time needs the rows: leave one out")
    for flag, given in ("--grid", options.grid), ("--mean-by", options.mean_by):
        if given and not options.predictions:
            raise InputError(f"{flag} needs --predictions OUT, the file to write")
    if options.mean_by and not is_by_areas(options):
        raise InputError("in fit, --mean-by takes a file of polygons: for columns, use predict")
    if options.region and not options.grid:
        raise InputError("--region needs --grid STEP")
    if options.fill and not options.predictions:
        raise InputError("--fill needs --predictions OUT, the table to write")
    if (flags := asked_flags(options)) and not options.predictions:
        raise InputError(f"{flags[0]} needs --predictions OUT, the table to write")
    if options.exposure and options.checkpoint:
        raise InputError("--exposure does not suit --checkpoint: leave one out")
    if options.checkpoint and not LIKELIHOODS[options.likelihood].is_one_pass:
        raise InputError(
            f"--checkpoint keeps the sums of one pass, and --likelihood {options.likelihood} "
            "weighs the rows anew in several: leave one of them out"
        )
    if options.ranks and not options.dry_run:
        raise InputError("--ranks is for --dry-run: mpirun sets the number of ranks")
    if options.shards > 1 and (team.size > 1 or options.combine == "average"):
        raise InputError("under MPI the ranks are the shards: use --combine average, not --shards")
    if options.checkpoint and not _is_pooled(options):
        raise InputError("--checkpoint needs --method lstsq, with no --shards or --combine average")


def _is_pooled(options: Options) -> bool:
    return options.method == "lstsq" and options.shards == 1 and options.combine == "exact"


def reader_for(options: Options, tables: Tables, columns: Columns) -> Reader:
    """Detection limits take several passes over all the rows, so sums have none."""
    takes_limits = _is_pooled(options) and not options.checkpoint
    is_signed = options.method == "quadrature"
    return Reader(tables, columns, options.skip_bad_rows, is_signed, takes_limits=takes_limits)


def refuse_weighted_counts(options: Options, reader: Reader, team: Team) -> None:
    """With weights for an exposure the target is a rate, which raw counts would pass for."""
    if options.likelihood in ("poisson", "negbin") and options.weights and not options.exposure:
        has_rates = any((batch.y % 1 > 0).any() for batch in reader())
        if not any(team.gather(has_rates)):
            raise InputError(
                f"the target holds only whole numbers, so it may be counts or rates. For counts, "
                f"give --exposure {options.weights} in place of --weights; for rates, multiply "
                "them by it first"
            )


def accuracy(model: Any, rows: Rows, team: Team) -> dict[str, Any]:
    """The share of labelled rows that get their class when they are held out."""
    counts = np.zeros(2 + len(model.classes_))
    for batch in located(model.space_, rows, team):
        scores = model.posterior_.held_out(batch)
        right = scores.argmax(axis=1) == batch.y.argmax(axis=1)
        counts += np.r_[right.sum(), np.isnan(scores).sum(), batch.y.sum(axis=0)]
    right, unknown, *sizes = team.sum(counts).tolist()
    share = None if unknown else right / sum(sizes)
    return {"accuracy": share, "commonest_share": max(sizes) / sum(sizes)}
