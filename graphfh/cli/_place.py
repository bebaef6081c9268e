"""`graphfh place`."""

from typing import Any

import numpy as np

from graphfh import quadrature
from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, choose_columns
from graphfh.cli._options import Options
from graphfh.cli._paths import check_outputs
from graphfh.cli._spaces import build_space, check_space_options
from graphfh.cli._tables import Tables
from graphfh.cli._team_table import check_table
from graphfh.cli._weights import rule_facts
from graphfh.io.tables import write_table
from graphfh.model import Batch
from graphfh.spaces import xyz_to_lonlat


def run(options: Options, team: Team) -> dict[str, Any]:
    """The candidates are the table's unlabelled rows or, if it has none, the whole space."""
    check_space_options(options)
    if options.target and not options.tables:
        raise InputError("--target needs a TABLE")
    tables = Tables(options, team) if options.tables else None
    check_outputs(options, team, tables)
    check_table(options.output, team)
    reader = None
    if tables:
        reader = Reader(tables, choose_columns(options, tables), options.skip_bad_rows)
    space, labelled, candidates = build_space(options, reader, team), None, None
    if reader:
        rows = Batch.joined(list(reader()))
        rows.located(space)  # names a bad row by its line
        known = ~np.isnan(rows.y).all(axis=1)
        labelled, candidates = (rows.X[some] if some.any() else None for some in (known, ~known))
    columns = reader.columns if reader else Columns(["node"] * bool(options.graph))
    if options.mesh and candidates is None and len(columns.points) < 2:
        columns = Columns(columns.points or ["vertex"])
        candidates = np.arange(len(space.vertices))  # type: ignore[attr-defined]
    rule = quadrature.place(
        space, options.count, labelled=labelled, candidates=candidates, random_state=options.seed
    )
    points = np.reshape(rule.points, (options.count, -1))
    if options.space and len(columns.points) == 2 and points.shape[1] == 3:  # on the sphere
        points = xyz_to_lonlat(points)
    is_named = len(columns.points) == points.shape[1]
    names = columns.points if is_named else [f"x{axis + 1}" for axis in range(points.shape[1])]
    with write_table(options.output) as writer:
        writer.write(None, dict(zip(names, points.T, strict=True)) | {"weight": rule.weights})
    return {"space": {"name": repr(space)}, "rule": rule_facts(rule), "written": [options.output]}
