"""The estimator behind a command, and the columns that go with it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from graphfh.cli._columns import Columns, coordinates, node_column, vertex_column
from graphfh.cli._options import Options
from graphfh.errors import InputError
from graphfh.estimators._classifier import FHClassifier
from graphfh.estimators._regressor import FHRegressor
from graphfh.filters import _as_filter
from graphfh.fitting._settings import Settings
from graphfh.io.tables import Table
from graphfh.spaces.exact.sphere import Sphere
from graphfh.spaces.graph import Graph
from graphfh.spaces.mesh import Mesh


def from_options(options: Options, columns: Columns) -> Any:
    """An estimator with no space yet. In Python its `X` is the points, then the covariates."""
    if options.filter != "auto":
        _as_filter(options.filter, np.empty(0))  # a misspelling is refused before the work
    first = len(columns.points)
    covariates = list(range(first, first + len(columns.covariates)))
    model: Any = (FHClassifier if columns.classes else FHRegressor)(
        degree=options.degree, n_modes=options.modes, filter=options.filter, method=options.method,
        n_shards=options.shards, covariates=covariates or None, laplacian=options.laplacian,
        random_state=options.seed,
    )  # fmt: skip
    model._columns, model._covariate_columns = asdict(columns), covariates
    model._is_flat = len(columns.targets) == 1 and not columns.classes
    if columns.classes:
        model.classes_ = np.array(columns.classes)
    return model


def settings_of(model: Any, columns: Columns, average: bool = False) -> Settings:
    names = {"target_names": columns.targets, "covariate_names": columns.covariates}
    if columns.classes:
        names["target_names"] = columns.targets * len(columns.classes)
    return model._settings(members_are_shards=average, **{k: tuple(v) for k, v in names.items()})


def fitted_columns(model: Any, path: str) -> Columns:
    """The columns that the command line fitted a model on."""
    if getattr(model, "_columns", None) is None:
        raise InputError(f"{path} was fitted in Python, so it names no columns: use graphfh fit")
    return Columns(**model._columns)


def columns_to_predict(model: Any, options: Options, table: Table) -> Columns:
    """Where a table has the model's points: as told, under the fit's names, or the usual ones."""
    space, known = model.space_, _known_columns(model)
    if len(known.covariates) < len(model._covariate_columns):
        raise InputError(f"the covariates of {options.model} have no names: fit it on a data frame")
    taken: list[str | None] = [*known.covariates]
    if not (options.node or options.coords) and known.points and all(map(table.has, known.points)):
        return known
    if isinstance(space, Graph):
        if options.coords:
            raise InputError(f"{options.model} is a fit on a graph: give --node, not --coords")
        return replace(known, points=[node_column(table, options.node, taken)])
    if options.node and not isinstance(space, Mesh):
        raise InputError(f"{options.model} takes coordinates: give --coords, not --node")
    if (
        vertex := isinstance(space, Mesh)
        and not options.coords
        and (options.node or vertex_column(table))
    ):
        return replace(known, points=[table.find(vertex)])
    found = coordinates(table, options.coords, taken)
    # Other names stand in only for their own kind: 'longitude' for 'lon', or x, y, z on a mesh.
    stands_in = (
        not known.points or isinstance(space, Mesh) or (known.lonlat and found and found.lonlat)
    )
    if found is None or not (options.coords or stands_in):
        for name in known.points:
            table.position(name)
        raise InputError(f"name the coordinates in {table.path} with --coords")
    if options.coords and found.lonlat and known.points and not known.lonlat:
        found = Columns([table.find(name) for name in options.coords.split(",")])
    return replace(known, points=found.points, lonlat=found.lonlat)


def grid_columns(model: Any) -> Columns:
    """The names of a grid's axes."""
    known = _known_columns(model)
    if known.points:
        return known
    if getattr(model.space_, "lonlat", False) or model.space_ == Sphere():
        return Columns(["lon", "lat"], lonlat=True)
    return Columns([f"x{axis + 1}" for axis in range(np.shape(model.space_.sample(1, 0))[1])])


def _known_columns(model: Any) -> Columns:
    if model._columns is not None:
        return Columns(**model._columns).unlabelled()
    names = list(getattr(model, "feature_names_in_", []))
    covariates = [names[column] for column in model._covariate_columns] if names else []
    return Columns(
        [name for name in names if name not in covariates],
        isinstance(model.space_, Graph),
        getattr(model.space_, "lonlat", False),
        covariates=covariates,
    )
