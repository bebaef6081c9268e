"""The estimator behind a command, and the columns that go with it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._columns import Columns, coordinates
from graphfh.cli._cube import Cube, check_steps
from graphfh.cli._node_column import node_column, vertex_column
from graphfh.cli._options import Options
from graphfh.estimators import FHClassifier, FHRegressor, Layout, settings_of
from graphfh.io import listing, name_key
from graphfh.io.tables import Table
from graphfh.model import Stack


def from_options(options: Options, columns: Columns) -> Any:
    """In Python its `X` is the points, then the covariates."""
    model: Any = (FHClassifier if columns.classes else FHRegressor)()
    model.set_params(degree=options.degree, n_modes=options.modes, filter=options.filter)
    model.set_params(method=options.method, n_shards=options.shards, laplacian=options.laplacian)
    if not columns.classes:
        model.set_params(likelihood=options.likelihood)
    elif options.likelihood != "gaussian" or options.exposure:
        flag = "--exposure" if options.exposure else "--likelihood"
        raise InputError(f"{flag} is for numbers, and {columns.targets[0]!r} holds classes")
    layout = layout_of(columns)
    model.set_params(covariates=list(layout.covariates) or None, random_state=options.seed)
    model.set_params(time=layout.time)
    model.set_params(correction=options.correction)
    settings_of(model, layout)  # a misspelling is refused before the work
    return model


def layout_of(columns: Columns) -> Layout:
    first, classes = len(columns.points), columns.classes
    return Layout(
        is_flat=len(columns.targets) == 1 and bool(first) and not classes,
        covariates=tuple(range(first, first + len(columns.covariates))),
        covariate_names=tuple(columns.terms),
        target_names=tuple(columns.targets * len(classes or [1])),
        classes=np.array(classes) if classes else None,
        table=asdict(columns),
        levels=tuple(tuple(columns.levels.get(name, ())) for name in columns.covariates),
        time=first + len(columns.covariates) if columns.time else None,
        clock=columns.clock,
        is_wide=not first,
        has_exposure=bool(columns.exposure),
        stack=_stack_of(columns),
    )


def _stack_of(columns: Columns) -> Stack | None:
    if not columns.cube:
        return None
    cube = Cube(**columns.cube)
    stack = Stack(times=np.array(cube.times), names=(*cube.targets,))
    if not cube.covariates:
        return stack
    terms, place = by_reading(columns).terms, {name: at for at, name in enumerate(columns.terms)}
    by_term = [cube.covariates.get(term, [term] * len(stack)) for term in terms]
    return replace(stack, terms=(*terms,), columns=np.vectorize(place.get)(by_term).T)


def by_reading(columns: Columns) -> Columns:
    """Those of a table with a row for each of a cube's readings."""
    stacked = Cube(**columns.cube).covariates if columns.cube else {}
    owner = {column: name for name, own in stacked.items() for column in own}
    covariates = dict.fromkeys(owner.get(name, name) for name in columns.covariates)
    return replace(columns, covariates=list(covariates), cube=None)


def fitted_columns(model: Any, path: str) -> Columns:
    """The columns that the command line fitted a model on."""
    if not hasattr(model, "layout_") or model.layout_.table is None:
        raise InputError(f"{path} was fitted in Python, so it names no columns: use graphfh fit")
    return Columns(**model.layout_.table)


def columns_to_predict(model: Any, options: Options, table: Table) -> Columns:
    """Where a table has the model's points: as told, under the fit's names, or the usual ones."""
    forms, known = model.space_.point_forms, _known_columns(model)
    if len(known.covariates) < len(model.layout_.covariates):
        raise InputError(f"the covariates of {options.model} have no names: fit it on a data frame")
    check_rasters(options, known)
    if known.cube and not (options.at or options.time):
        check_steps(table, model.layout_.stack.names, model.layout_.stack.times)
    elif model.layout_.clock:
        known = replace(by_reading(known), time=_time_column(options, table, known.time))
    known = replace(known, exposure=_exposure_column(options, table, known.exposure))
    taken: list[str | None] = [*known.covariates, known.time, known.exposure]
    if model.layout_.is_wide:
        if not (options.node or options.coords or options.at):
            return known
        known = replace(known, has_ids="label" in forms)
    if known.system and len(known.points) == 2 and table.crs and table.axes and not options.coords:
        return replace(known, points=table.axes[:2])
    if not (options.node or options.coords) and known.points and all(map(table.has, known.points)):
        return known
    if "label" in forms:
        if options.coords:
            raise InputError(f"{options.model} is a fit on a graph: give --node, not --coords")
        node = node_column(table, options.node, taken, lambda: model.space_.nodes)
        return replace(known, points=[node])
    if options.node and options.coords:
        raise InputError("give --node or --coords, not both")
    if options.node and "vertex" not in forms:
        raise InputError(f"{options.model} takes coordinates: give --coords, not --node")
    vertex = options.node or vertex_column(table)
    if vertex and "vertex" in forms and not options.coords:
        return replace(known, points=[table.find(vertex)])
    found = coordinates(table, options.coords, taken)
    # Other names stand in only for their own kind: 'longitude' for 'lon', or x, y, z on a mesh.
    stands_in = not known.points or "vertex" in forms or (known.lonlat and found and found.lonlat)
    # Where both reference systems are known, the points are reprojected.
    is_other = found and (found.lonlat or vars(options).get("crs"))
    if known.system and found and is_other and len(found.points) == len(known.points) == 2:
        return replace(known, points=found.points)
    if found is None and table.area_column:
        raise InputError(f"{table.path} holds polygons: for their means, give it to --mean-by")
    if found is None or not (options.coords or stands_in):
        for name in known.points:
            table.position(name)
        raise InputError(f"name the coordinates in {table.path} with --coords")
    if options.coords and found.lonlat and known.points and not known.lonlat:
        found = Columns([table.find(name) for name in options.coords.split(",")])
    return replace(known, points=found.points, lonlat=found.lonlat)


def check_rasters(options: Options, known: Columns) -> None:
    for name, _ in vars(options).get("raster") or ():
        if name_key(name) not in map(name_key, known.covariates):
            own = f"only {listing(known.covariates)}" if known.covariates else "none"
            raise InputError(f"--raster {name} is no covariate of the model, which has {own}")


def _exposure_column(options: Options, table: Table, fitted: str | None) -> str | None:
    """As told, or else the fit's if the table has it."""
    name = options.exposure or (fitted if fitted and table.has(fitted) else None)
    return name and table.find(name)


def _time_column(options: Options, table: Table, fitted: str | None) -> str | None:
    if options.at:
        return None
    if not (options.time or (fitted and table.has(fitted))):
        raise InputError(
            f"{options.model} is a fit with a time: name its column with --time, or give one time "
            f"with --at; in {table.path}, {table.listing()}"
        )
    return table.find(options.time or fitted or "") or " "


def grid_columns(model: Any) -> Columns:
    """The names of a grid's axes, and of the covariates that its cells need."""
    known = by_reading(_known_columns(model))
    if len(known.covariates) < len(model.layout_.covariates) and not model.layout_.stack:
        raise InputError("the model's covariates have no names: fit it on a data frame")
    if known.points:
        return known
    if "lonlat" in model.space_.point_forms:
        return Columns(["lon", "lat"], lonlat=True)
    return Columns([f"x{axis + 1}" for axis in range(np.shape(model.space_.sample(1, 0))[1])])


def _known_columns(model: Any) -> Columns:
    if model.layout_.table is not None:
        return Columns(**model.layout_.table).unlabelled()
    names, forms = list(getattr(model, "feature_names_in_", [])), model.space_.point_forms
    covariates = [names[column] for column in model.layout_.covariates] if names else []
    time = names[model.layout_.time] if names and model.layout_.time is not None else None
    points = [name for name in names if name not in (*covariates, time)]
    if len(model.layout_.order) == len(points):
        points = [points[at] for at in model.layout_.order]
    pairs = zip(covariates, model.layout_.levels, strict=True) if names else ()
    levels = {name: list(each) for name, each in pairs if each}
    is_lonlat = forms == ("lonlat",)
    has_ids = "label" in forms and not model.layout_.is_wide
    return Columns(points, has_ids, is_lonlat, covariates=covariates, levels=levels, time=time)
