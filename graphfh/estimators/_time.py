"""The column of `X` that is the time, and the columns of a stacked `y`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError, RowError
from graphfh.base.team import Team
from graphfh.base.wording import listing, quoted
from graphfh.estimators._layout import Layout
from graphfh.fitting import check_labels
from graphfh.inputs import Table, is_gap
from graphfh.model import Batch, Rows, Settings, as_likelihood, learn_cloud
from graphfh.spaces import Graph, Space


def find_time(given: Any, table: Table) -> int | None:
    """Its position."""
    names, width = table.names, len(table.columns)
    if given is None:
        return None
    if isinstance(given, str) and given in [column.name for column in table.columns]:
        return [column.name for column in table.columns].index(given)
    if type(given) is not bool and isinstance(given, int | np.integer) and -width <= given < width:
        return int(given) % width
    known = listing(names) if table.is_named else f"the numbers below {width}"
    raise InputError(f"the time {given!r} is no column of X: use one of {known}")


def are_ids(points: Table) -> bool:
    """Whether these are the names of stations, and not coordinates."""
    if len(points.columns) != 1:
        return False
    (first,) = points.columns
    is_text = first.cells.dtype.kind in "US" or any(isinstance(c, str) for c in first.cells[:1])
    return is_text or first.categories is not None


def space_of_rows(rows: Rows, layout: Layout, team: Team, **options: Any) -> Space:
    """For a model that was given none. `options` are those of a cloud."""
    if layout.is_wide:
        return unconnected([name.strip() for name in layout.target_names or ["y"]])
    if not layout.has_ids:
        return learn_cloud(rows, team, lonlat=layout.lonlat, **options)
    return unconnected_rows(rows, team)


def unconnected_rows(rows: Rows, team: Team) -> Graph:
    mine = {label for batch in rows() for label in np.ravel(batch.X).tolist() if not is_gap(label)}
    return unconnected(sorted(set().union(*team.gather(mine)), key=str))


def unconnected(names: Any) -> Graph:
    """The space of stations of which nothing is known but their series."""
    names = list(names)
    return Graph(sparse.csr_array((len(names), len(names))), nodes=names)


def wide_stations(space: Space, layout: Layout) -> np.ndarray:
    """The point of each column: the node that it names; with no names, the nodes in turn."""
    names: Any = np.array(layout.target_names or ["y"], object)
    if not {"label", "vertex"} & set(space.point_forms):
        raise InputError(
            "X holds only the time, so each column of y is a station, and these must be a "
            "graph's nodes: for stations with coordinates, give X a row for each reading"
        )
    if names[0] == "y[0]" and len(names) == space.mode_limit:
        return space.locate(space.rule(0).points)
    try:
        if "vertex" in space.point_forms:
            names = [int(name) if name.strip().isdigit() else -1 for name in names]
        return space.locate([name.strip() if isinstance(name, str) else name for name in names])
    except RowError as error:
        column = quoted(layout.target_names[error.row] if layout.target_names else "y")
        raise InputError(f"the column {column} is no station: {error.problem}") from None


def as_long(rows: Rows, settings: Settings, layout: Layout) -> tuple[Rows, Settings]:
    """With a row for each reading, and with the names of those rows' columns."""
    if not (stack := layout.stack):
        return rows, settings
    if settings.terms:
        raise InputError("terms need a row for each reading, and not a wide table")

    def long() -> Iterator[Batch]:
        for batch in rows():
            if settings.likelihood != "gaussian":  # while the columns still have their names
                with batch.naming_rows():
                    check_labels(batch, as_likelihood(settings.likelihood), settings)
            yield from map(Batch.labelled, stack.in_batches([batch]))

    return long, replace(settings, target_names=stack.names, covariate_names=layout.terms)


def by_column(report: dict[str, Any], layout: Layout) -> dict[str, Any]:
    """A report's entries for each column of a stacked y, which share their target's fit."""
    if not (stack := layout.stack):
        return {"wide": False}
    names = enumerate(layout.target_names or ["y"])
    targets = [report["targets"][at // len(stack)] | {"name": name} for at, name in names]
    return {"wide": layout.is_wide, "stacked": len(stack), "targets": targets}
