"""`fit`, `predict` and `embed` with --partition. The launcher supplies the `engine` on PETSc."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, choose_columns, with_categories
from graphfh.cli._edge_files import EdgeFiles
from graphfh.cli._embed import Modes, check_embed_outputs, embedded_columns, write_rows
from graphfh.cli._estimator import from_options, layout_of
from graphfh.cli._features import read_features
from graphfh.cli._fit import accuracy, check_options, reader_for, refuse_weighted_counts
from graphfh.cli._geometry import is_geometry
from graphfh.cli._map import is_map
from graphfh.cli._options import Options
from graphfh.cli._output import plan_output
from graphfh.cli._paths import check_outputs
from graphfh.cli._predict import predict
from graphfh.cli._regions import is_by_areas
from graphfh.cli._spaces import check_space_options
from graphfh.cli._tables import Share, Tables
from graphfh.cli._team_table import team_table
from graphfh.estimators import LaplacianEigenmap
from graphfh.io.tables import Block
from graphfh.model import Batch

# The options that need the whole space in one process, with the values that ask for nothing.
_UNSERVED: dict[str, tuple[Any, ...]] = dict.fromkeys(
    [
        *["mesh", "space", "landmarks", "time", "at", "checkpoint", "independent"],
        *["plot", "variogram", "color", "grid", "region", "mask", "raster"],
    ],
    (None, False),
)
_UNSERVED |= {"shards": (1,), "combine": ("exact",)}
_UNSERVED |= {"metric": (None, "euclidean", "cosine", "correlation")}

# The passes over the tables in which each block is answered.
_ANSWERED = "predicting", "averaging"


def run(options: Options, team: Team, engine: Any) -> dict[str, Any]:
    refuse_unserved(options)
    if options.command != "predict":
        with team.phase("start"):
            engine.start(team)
    return {"fit": _fit, "predict": _predict, "embed": _embed}[options.command](
        options, team, engine
    )


def refuse_unserved(options: Options) -> None:
    given = vars(options)
    for name, plain in _UNSERVED.items():
        if name in given and given[name] not in plain:
            value = f" {given[name]}" * (plain != (None, False))
            raise InputError(f"--partition cannot serve --{name}{value}: leave one out")
    if "trees" in given.get("correction", ""):
        raise InputError("--partition cannot serve --correction trees: leave one out")
    if given.get("mean_by") and is_by_areas(options):
        raise InputError("with --partition, --mean-by takes the columns of a table, in predict")
    written = given.get("predictions" if options.command == "fit" else "output")
    if written and (is_map(written) or is_geometry(written)):
        raise InputError(f"--partition writes tables, and {written} is none: use .csv or .parquet")


class TablesInStep(Tables):
    """Where each block's answers come from other ranks, all must take as many blocks."""

    def blocks(
        self, label: str, columns: Sequence[str] | None, shares: list[Share] | None = None
    ) -> Iterator[tuple[Share, Block]]:
        mine = super().blocks(label, columns, shares)
        while label in _ANSWERED and any(self.team.gather(bool(found := next(mine, None)))):
            yield found or (self.shares[0] if self.shares else None, self.first.empty_block())  # type: ignore[misc]
        yield from mine


def _edges(options: Options, team: Team, engine: Any) -> EdgeFiles | None:
    if not options.graph:
        return None
    edges = EdgeFiles.of(options, team)
    # The fewest entries, since each edge may be listed both ways.
    engine.require_indices(0, edges.estimate / team.size)
    return edges


def _geometry_of(options: Options, columns: Columns, edges: EdgeFiles | None) -> dict[str, Any]:
    """The engine's arguments that describe the space."""
    if edges:
        return {"edges": edges, **edges.facts()}
    names = {"lonlat": columns.lonlat, "metric": options.metric or "euclidean"}
    return names | {"standardize": options.standardize, "n_neighbors": options.neighbors}


def _fit(options: Options, team: Team, engine: Any) -> dict[str, Any]:
    check_options(options, team)
    tables = TablesInStep(options, team)
    edges = _edges(options, team, engine)
    check_outputs(options, team, tables)
    if options.output:
        engine.check_folder(options.output, team)
    columns = with_categories(choose_columns(options, tables), tables, options)
    reader = reader_for(options, tables, columns)
    refuse_weighted_counts(options, reader, team)
    model = from_options(options, columns)
    answers = Answers.asked(model, options, with_residuals=options.method == "lstsq")
    predictions = options.predictions and plan_output(options.predictions, options, reader, answers)

    geometry = _geometry_of(options, columns, edges)
    if features := read_features(options, reader):
        geometry["features"] = features.ids, features.columns
    engine.fit_rows(model, layout_of(columns), reader, team, **geometry)
    report = model.report_ = tables.facts() | {"columns": columns.points} | model.report_
    report["notes"] = [*tables.notes, *report["notes"]]
    if columns.classes:  # in one batch, so that all ranks ask alike
        labelled = Batch.joined([batch.labelled() for batch in reader()])
        report["targets"][0] |= accuracy(model, lambda: [labelled], team)
    report |= team.report()
    late = []
    if predictions:
        with team.phase("predictions"):
            late = predictions.write()
    # The model goes last, so that a job which fails leaves the old one in place.
    if options.output:
        with team.phase("saving"):
            engine.write_model(model, options.output)
    written = [path for path in (options.predictions, options.output) if path]
    return report | {"warnings": [*report["warnings"], *late], "written": written}


def _predict(options: Options, team: Team, engine: Any) -> dict[str, Any]:
    if not options.tables:
        raise InputError("give a TABLE of the points to predict")
    with team.phase("loading"):
        model = engine.read_model(options.model, team)
    with team.phase("predictions"):
        return predict(options, model, team, TablesInStep)


@dataclass
class _KnownModes(Modes):
    """Every row is a node, so its coordinates are known in the order in which it was read."""

    values: Any = None

    def at(self, batch: Batch, rows: np.ndarray | None = None) -> dict[str, np.ndarray]:
        rows = np.ones(len(batch), dtype=bool) if rows is None else rows
        found = np.full((len(batch), len(self.names)), np.nan)
        found[rows], self.values = np.split(self.values, [rows.sum()])
        return dict(zip(self.names, found.T, strict=True))


def _embed(options: Options, team: Team, engine: Any) -> dict[str, Any]:
    check_space_options(options)
    if not (options.tables or options.graph):
        raise InputError("give a TABLE of points, or --graph")
    modes, reader = _KnownModes(LaplacianEigenmap(n_components=options.components)), None
    columns, edges = Columns(["node"], has_ids=True), _edges(options, team, engine)
    if options.tables:
        tables = Tables(options, team)
        reader = Reader(tables, columns := embedded_columns(options, tables), options.skip_bad_rows)
    check_embed_outputs(options, reader, columns, modes, team)
    geometry = _geometry_of(options, columns, edges)
    report, nodes, modes.values = engine.embed_rows(
        reader, options.components, options.diffusion_time, team, **geometry
    )
    if reader:
        write_rows(options.output, reader, modes)
        report = reader.tables.facts() | {"columns": columns.points} | report
        report["notes"] = [*reader.tables.notes, *report["notes"]]
    else:
        with team_table(options.output, (), team) as writer:
            writer.write(None, {"node": nodes} | modes.at(Batch.unlabelled(nodes)))
    return report | {"written": [options.output]}
