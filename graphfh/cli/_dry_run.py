"""`--dry-run`: check every file's columns, and say what a fit would take. It needs no MPI."""

from typing import Any

import numpy as np

from graphfh.base.machine import at_fault, memory_bytes, require_memory
from graphfh.base.team import Team
from graphfh.cli._columns import Columns, choose_columns, with_categories
from graphfh.cli._estimator import from_options
from graphfh.cli._features import feature_columns
from graphfh.cli._fit import check_options, reader_for
from graphfh.cli._options import Options
from graphfh.cli._partition import fitted_columns, refuse_unserved
from graphfh.cli._partition_plan import Size
from graphfh.cli._spaces import build_space, named_space
from graphfh.cli._tables import Tables, balance
from graphfh.model import BATCH_ROWS, FOLDS
from graphfh.spaces import ALL_POINTS, DEFAULT_LANDMARKS, DENSE_MODES

# Peak memory as measured on surfaces: the libraries; a cell of a batch, with its copies; a node's
# patch and sums; and on the first rank, for each node and each doubling of them, the factorisation.
_LIBRARIES, _CELL, _NODE, _FACTOR = 330e6, 70, 6000, 900
_READING = 150


def run(options: Options, team: Team) -> dict[str, Any]:
    check_options(options, team)
    if options.partition:
        refuse_unserved(options)
    ranks = options.ranks or 1
    with at_fault(ranks=options.ranks):
        require_memory(64.0 * ranks, f"a plan for {ranks:,} ranks", "")
    tables = Tables(options, team, ranks=ranks)
    if options.partition:
        columns = fitted_columns(options, tables)
    else:
        columns = with_categories(choose_columns(options, tables), tables, options)
    from_options(options, columns)
    reader = reader_for(options, tables, columns)
    feature_columns(options, reader)
    for table in tables.all:  # the first rows show most mistakes
        for block in table.blocks(
            columns=tables.held(table, columns.used),
            on_bad_row=len if options.skip_bad_rows else None,
        ):
            reader.convert(block)
            break
    rows = sum(table.estimate_rows() for table in tables.all)
    owners = balance([share.piece.size for share in tables.shares], ranks)
    most = int(np.bincount(owners, [share.rows for share in tables.shares]).max())
    facts = {"files": len(tables.all), "rows": rows, "columns": columns.points}
    late = [note for table in tables.all for note in table.notes if note not in tables.notes]
    facts["notes"], plan = tables.notes + late, {"ranks": ranks, "rows_per_rank": most}
    if found := _in_parts(options, rows, ranks, team):
        return facts | {"plan": plan | found[0], "warnings": found[1]}
    with at_fault(degree=options.degree, n_modes=options.modes):
        modes, sums, solve = _sizes(options, columns, rows, team)
    width = len({*columns.used, *columns.terms}) + len(columns.classes or ()) + 2
    sums += 8.0 * FOLDS * modes * width * 3
    streams = options.method == "lstsq" and options.shards == 1
    each = _LIBRARIES + _CELL * width * (min(most, BATCH_ROWS) if streams else most) + sums
    if columns.clock:  # every rank holds all the readings
        each += _READING * rows * len(columns.targets)
    plan |= {"modes": modes, "rank_bytes": int(each), "first_rank_bytes": int(each + solve)}
    return facts | {"plan": plan}


def _in_parts(options: Options, rows: int, ranks: int, team: Team) -> tuple[Any, list[str]] | None:
    """The plan for --partition, if it was asked for or if the first rank could not solve alone."""
    if not (options.partition or options.graph or options.landmarks):
        return None
    # A graph is never read here before it is known to fit.
    size = Size.of(options, rows, team) if options.partition else Size.if_known(options, rows, team)
    if size is None:
        return None
    plan, warnings = size.plan(ranks, options.modes), size.warnings
    if not options.partition:
        nodes = min(size.nodes, options.landmarks or size.nodes)
        need = _LIBRARIES + nodes * (_NODE + _FACTOR * np.log2(nodes + 1))
        if need <= memory_bytes():
            return None
        warnings.append(
            f"the first rank would need about {need / 1e9:,.0f} GB to solve alone, and this host "
            f"has {memory_bytes() / 1e9:,.0f}: the plan is for graphfh-mpi with --partition"
        )
    return plan, warnings


def _sizes(options: Options, columns: Columns, rows: int, team: Team) -> tuple[int, float, float]:
    """The modes, the bytes of a rank's sums, and those of the solve."""
    if options.space:
        space = named_space(options, len(columns.points))
        given = options.degree is not None or options.modes
        count = options.modes if given else space.affordable_modes(rows)
        basis = space.modes_of_fit(options.degree, count)
        gram = basis.gram_sums(space.locate(space.sample(1, 0)), np.ones(1))
        solve = 8.0 * (FOLDS + 4) * min(len(basis), DENSE_MODES) ** 2
        return len(basis), 3.0 * FOLDS * gram.nbytes, solve
    if options.graph or options.mesh:
        nodes = int(build_space(options, None, team).mode_limit)
    else:
        limit = options.landmarks or ALL_POINTS
        nodes = rows if rows <= limit else options.landmarks or DEFAULT_LANDMARKS
    return nodes, _NODE * nodes, _FACTOR * nodes * np.log2(nodes + 1)
