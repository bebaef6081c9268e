"""What the columns of a model's `X` are: found at the fit, and recognised again afterwards."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, validate_data

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.base.team import Team
from graphfh.base.wording import listing
from graphfh.inputs import (
    LATITUDE,
    LONGITUDE,
    Table,
    as_floats,
    as_table,
    as_terms,
    is_columns,
    lonlat_order,
    require_columns,
)
from graphfh.model import Batch, Stack
from graphfh.spaces import Space


@dataclass(frozen=True, eq=False)
class Layout(Stored):
    """What the columns of a model's `X` and `y` are."""

    is_flat: bool  # y has one dimension
    covariates: tuple[int, ...] = ()
    covariate_names: tuple[str, ...] = ()  # of their terms
    target_names: tuple[str, ...] = ()
    classes: np.ndarray | None = None
    table: dict[str, Any] | None = None  # how the command line reads a table for this model
    levels: tuple[tuple[str, ...], ...] = ()  # of each covariate; a number has none
    order: tuple[int, ...] = ()  # in which the space takes the other columns, if they had names
    time: int | None = None  # the position of its column
    clock: str = ""  # how that is read: see `inputs.times`
    is_wide: bool = False  # X is only the time, and each column of y is a station
    lonlat: bool = False  # with no space given, the points are longitude and latitude
    has_ids: bool = False  # the points are the names of stations with no geometry
    has_exposure: bool = False
    stack: Stack | None = None  # if the columns of y are stations, or times

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the covariates' terms in the model, which has one for all of a stack."""
        is_stacked = self.stack and self.stack.columns is not None
        return self.stack.terms if self.stack and is_stacked else self.covariate_names

    @property
    def repeats(self) -> int:
        """How many columns of y each of the model's targets has."""
        return len(self.stack) if self.stack else 1

    def in_batches(self, rows: Batch, space: Space) -> Iterator[Batch]:
        """Located, and with a row for each reading."""
        if space.is_in_parts:  # its posterior divides and locates them, alike on every member
            return iter([rows])
        if not (stack := self.stack_of(rows)):
            return (batch.located(space) for batch in rows.in_batches())
        if stack.times is not None:
            rows = replace(rows.located(space), is_located=True)
        return stack.in_batches([rows])

    def stack_of(self, rows: Batch) -> Stack | None:
        """The stack, unless these rows name their own stations and times."""
        return self.stack if self.stack and self.stack.suits(rows) else None

    def by_row(self, rows: Batch, values: np.ndarray) -> np.ndarray:
        """Values at the rows of `in_batches`, in the shape of these rows' y."""
        if stack := self.stack_of(rows):
            values = stack.stacked(values)
        return values[:, 0] if self.is_flat else values


def cloud_options(model: Any) -> dict[str, Any]:
    """For the cloud that a model with no space makes of its rows."""
    if model.space is not None and (model.n_neighbors is not None or model.metric != "euclidean"):
        raise InputError(
            "n_neighbors and metric shape the cloud of X, and a space was given: "
            "leave them out, or pass them to PointCloud"
        )
    return {"n_neighbors": model.n_neighbors, "metric": model.metric}


def table_to_fit(model: Any, X: Any) -> Table:
    """`X` as a table, whose width and names the model keeps as scikit-learn's estimators do."""
    if not isinstance(model.space, Space | None):
        raise InputError(
            f"space must be a Space, such as fh.Graph(g) or fh.PointCloud(X), "
            f"not a {type(model.space).__name__}"
        )
    if model.space is None:
        require_columns(X)
    table = as_table(model.space.as_dense(X) if model.space and sparse.issparse(X) else X)
    forget_columns(model)
    model.n_features_in_ = (*(X if sparse.issparse(X) else table).shape, 1)[1]
    if table.is_named:
        model.feature_names_in_ = np.array(table.names, object)
    return table


def forget_columns(model: Any) -> None:
    for name in ("n_features_in_", "feature_names_in_"):
        vars(model).pop(name, None)


def table_as_fitted(model: Any, X: Any, saved: dict[str, Any] | None = None) -> Table:
    """`X` with the fit's columns in the fit's order. `saved` names those of the command line."""
    if sparse.issparse(X):
        if model.space is None:
            validate_data(model, X, reset=False, skip_check_array=True)
        return as_table(model.space_.as_dense(X))
    width = getattr(model, "n_features_in_", None)
    # With a space a pair is always columns, since the space may take several widths.
    is_pair = model.space is not None and is_columns(X) and len(X) == 2
    table = as_table(X, "X", [width] if width and not is_pair else [])
    names = list(getattr(model, "feature_names_in_", ()))
    wanted = [*saved["points"], *saved["covariates"]] if saved else names
    wanted += [saved["time"]] if saved and saved["time"] else []
    if (
        model.space is None
        and len(table.shape) > 1
        and (hasattr(X, "columns") or not table.is_named)
    ):
        # With no space, X is under scikit-learn's conventions.
        validate_data(
            model, X if hasattr(X, "columns") else table, reset=False, skip_check_array=True
        )
    if table.is_named and wanted and table.names != wanted:
        if set(wanted) <= set(table.names):
            return table.select([table.names.index(name) for name in wanted])
        if names:
            absent = [name for name in names if name not in table.names]
            raise InputError(
                "The feature names should match those that were passed during fit: "
                f"X lacks {listing(absent)}"
            )
    return table.named(names) if len(names) == len(table.columns) else table


def find_covariates(given: Any, table: Table) -> dict[int, str]:
    """The name of the covariate at each position."""
    given = () if given is None else given
    given = [given] if isinstance(given, str | int) else list(given)
    names, width, columns = table.names, len(table.columns), []
    for column in given:
        if isinstance(column, str) and column in names:
            columns.append(names.index(column))
        elif isinstance(column, int | np.integer) and -width <= column < width:
            columns.append(int(column) % width)
        else:
            known = listing(names) if table.is_named else range(width)
            raise InputError(f"the covariate {column!r} is no column of X: use one of {known}")
    if len(set(columns)) < len(columns):
        raise InputError("a covariate is named twice, so the two are collinear: leave one out")
    return {column: names[column] or f"column {column}" for column in columns}


def without(
    table: Table, covariates: tuple[int, ...], time: int | None, space: Space | None
) -> Table:
    """The point's columns. If a graph's rows have none and no time, their index is the node."""
    if time is not None:
        return table.select(
            [at for at in range(len(table.columns)) if at not in (*covariates, time)]
        )
    if not covariates:
        return table
    rest = [at for at in range(len(table.columns)) if at not in covariates]
    is_indexed = table.index is not None and space is not None and "label" in space.point_forms
    if max(covariates) >= len(table.columns) or len(table.shape) != 2 or not (rest or is_indexed):
        raise InputError(
            f"X must hold the points and then the covariates; its shape is {table.shape}"
        )
    return table.select(rest) if rest else as_table(table.index)


def as_points(table: Table, space: Space | None, may_be_empty: bool = False) -> np.ndarray:
    """What a space's `locate` takes. With no space, coordinates as scikit-learn checks them."""
    if space is not None:
        return np.asarray(table)
    points = as_floats(table, "X")
    return check_array(points, ensure_all_finite=False, ensure_min_samples=int(not may_be_empty))


def is_lonlat(table: Table, team: Team) -> bool:
    """Whether two columns are named as longitude and latitude are, and hold degrees."""
    names = [(table.names[at] or "").strip().lower() for at in lonlat_order(table.names)]
    if len(names) != 2 or names[0] not in LONGITUDE or names[1] not in LATITUDE:
        return False
    degrees = as_floats(table.select(lonlat_order(table.names)), "X")
    return not any(team.gather(bool((abs(degrees) > [360, 90]).any())))


def terms_of(table: Table, layout: Layout, counted: np.ndarray | bool = True) -> np.ndarray:
    """The covariates' terms, of shape (rows, terms)."""
    terms = [np.empty((len(table), 0))]
    for at, levels in zip(layout.covariates, layout.levels, strict=True):
        terms.append(
            as_terms(table.columns[at], table.names[at] or f"column {at}", levels, counted)
        )
    return np.hstack(terms)
