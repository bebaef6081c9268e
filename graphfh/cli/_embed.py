"""`graphfh embed`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import at_fault, require_memory
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, choose_columns, coordinates
from graphfh.cli._embed_picture import EmbeddingPicture
from graphfh.cli._files import RANK
from graphfh.cli._geometry import check_geometry, is_geometry, write_geometry
from graphfh.cli._node_column import is_row_label
from graphfh.cli._options import Options
from graphfh.cli._paths import check_outputs
from graphfh.cli._spaces import build_space, check_space_options
from graphfh.cli._tables import Tables
from graphfh.cli._team_table import check_table, team_table
from graphfh.estimators import (
    LaplacianEigenmap,
    embedded,
    fit_embedding,
    landmark_count,
    neighbour_count,
)
from graphfh.io import name_key
from graphfh.io.tables import check_new_names, check_one_table, write_table
from graphfh.model import Batch
from graphfh.posterior import warnings_for


@dataclass
class Modes:
    """The columns that an embedding adds to rows. It counts the rows far from the space."""

    model: Any
    far: int = 0

    @property
    def names(self) -> list[str]:
        return [f"mode_{number + 1}" for number in range(self.model.n_components)]

    def at(self, batch: Batch, rows: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """By name; NaN outside the mask `rows`."""
        rows = np.ones(len(batch), dtype=bool) if rows is None else rows
        values = np.full((len(batch), len(self.names)), np.nan)
        values[rows], far = embedded(self.model, batch.take(rows))
        self.far += far
        return dict(zip(self.names, values.T, strict=True))


def run(options: Options, team: Team) -> dict[str, Any]:
    check_space_options(options)
    if not (options.tables or options.graph or options.mesh):
        raise InputError("give a TABLE of points, --graph or --mesh")
    if options.color and not options.plot:
        raise InputError("--color needs --plot OUT.png")
    model = LaplacianEigenmap(
        n_components=options.components,
        diffusion_time=options.diffusion_time,
        independent=options.independent,
        random_state=options.seed,
    )
    modes, reader = Modes(model), None
    columns = Columns(["node" if options.graph else "vertex"], has_ids=bool(options.graph))
    if options.tables:
        tables = Tables(options, team)
        columns = embedded_columns(options, tables)
        reader = Reader(tables, columns, options.skip_bad_rows)
    check_embed_outputs(options, reader, columns, modes, team)
    picture = EmbeddingPicture(options, reader, team) if options.plot else None

    are_open = options.neighbors is None
    options.neighbors = neighbour_count(model, options.neighbors)
    options.landmarks = options.landmarks or landmark_count(None, options.metric)
    model.space = space = build_space(options, reader, team)
    fit_embedding(model, None, team, are_open)
    if is_geometry(options.output):
        write_geometry(options.output, reader, modes, team, options.graph)
    elif reader:
        write_rows(options.output, reader, modes)
    else:
        team.share(lambda: _write_nodes(options.output, columns, modes))
    far = int(team.sum(np.array([float(modes.far)]))[0])
    if picture:
        picture.draw(model)

    facts = team.share(space.report_facts)
    report = reader.tables.facts() | {"columns": columns.points} if reader else {}
    return report | {
        "space": facts,
        "embedding": {"modes": model.modes_, "eigenvalues": model.eigenvalues_},
        "notes": [*(reader.tables.notes if reader else []), *facts.pop("notes", [])],
        "warnings": [*facts.pop("warnings", []), *warnings_for(far, 0)],
        "written": [path for path in (options.output, options.plot) if path],
    }


def embedded_columns(options: Options, tables: Tables) -> Columns:
    """A table with no coordinates under the usual names is all coordinates, but for its ids."""
    table = tables.first
    has_space = options.graph or options.mesh or options.space or options.node
    if has_space or coordinates(table, options.coords, []):
        return choose_columns(options, tables)

    def numeric() -> list[str]:
        block = next(table.blocks(on_bad_row=len), table.empty_block())
        aside = [*table.index, options.color and table.find(options.color)]
        names = [n for n in table.columns if n not in aside and not is_row_label(n)]
        return [n for n in names if name_key(n) != "id" and block.is_number(n).mean() > 0.5]

    if not (names := tables.team.share(numeric)):
        raise InputError(f"{table.path} has no column of numbers: if it lists edges, use --graph")
    tables.require(names)
    tables.notes.append("the columns of numbers are the coordinates; --coords chooses among them")
    return Columns(names)


def check_embed_outputs(
    options: Options, reader: Reader | None, columns: Columns, modes: Modes, team: Team
) -> None:
    path, count = options.output, options.components
    with at_fault(n_components=count):  # there are more nodes than components, whatever the space
        require_memory(8.0 * count**2, f"{count:,} modes", "ask for fewer")
    check_outputs(options, team, reader.tables if reader else None)
    if RANK in path and (is_geometry(path) or not reader):
        raise InputError(f"{path} is written by one rank: leave {RANK} out of its name")
    if is_geometry(path):
        check_geometry(path, columns)
        return
    check_table(path, team)
    if reader:
        check_one_table(reader.tables.all, path)
        check_new_names(reader.tables.first, modes.names)


def write_rows(path: str, reader: Reader, modes: Modes) -> None:
    tables = reader.tables
    with team_table(path, tables.all, tables.team) as writer:
        # A header, even with no rows.
        writer.write(tables.first.empty_block(), dict.fromkeys(modes.names, np.empty(0)))
        for share, block in tables.blocks("embedding", None):
            batch, is_bad, _ = reader.convert(block)
            writer.write(block, modes.at(batch, ~is_bad))
            if is_bad.any():
                tables.skip(share, int(is_bad.sum()))


def _write_nodes(path: str, columns: Columns, modes: Modes) -> None:
    """Every node of a graph, or vertex of a mesh."""
    space = modes.model.space_
    nodes = space.rule().points if columns.has_ids else np.arange(len(space.vertices))
    with write_table(path) as writer:
        writer.write(None, {columns.points[0]: nodes} | modes.at(Batch.unlabelled(nodes)))
