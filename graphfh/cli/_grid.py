"""A map on the cells of `--grid` or of a raster, predicted in blocks of them."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._columns import Columns, are_lonlat
from graphfh.cli._estimator import grid_columns
from graphfh.cli._layers import Layers
from graphfh.cli._map import Map, check_room, is_map
from graphfh.cli._options import Options
from graphfh.cli._team_table import check_table, team_table
from graphfh.inputs import indicators
from graphfh.io import crs_mismatch, plane_names, reprojected, reshaped
from graphfh.io.rasters import Grid, check_map
from graphfh.model import BATCH_ROWS, Batch

# About a terabyte of text: more is a slip in STEP.
_MOST_CELLS = 2e10


def data_box(model: Any) -> np.ndarray | None:
    footprint = model.posterior_.footprint
    return model.space_.map_box(footprint and footprint.points)


def require_box(box: np.ndarray | None) -> np.ndarray:
    if box is None or len(box) > 3:
        raise InputError(
            "the model is not a fit on longitude and latitude or on up to three coordinates, so "
            "it has no grid: predict on a table"
        )
    return box


def has_region(model: Any) -> bool:
    return "region" in model.report_["space"]


def corners(box: np.ndarray) -> np.ndarray:
    """Points along the sides of a box, which may reach round the globe."""
    return np.column_stack([np.linspace(box[0, 0], box[0, 1], 9).repeat(2), np.tile(box[1], 9)])


def check_cells(options: Options, columns: Columns, layers: Layers) -> None:
    """Refuse a model that cannot answer at bare points."""
    if options.fill:
        raise InputError("--fill needs a table, not --grid")
    for name in columns.covariates:
        if not (layers.band_for(name) or name in columns.points):
            raise InputError(
                f"the cells of a map have no {name!r}: add --raster {name}=FILE, or predict on a "
                "table of cells that has it"
            )


def cells_at(X: np.ndarray, columns: Columns, layers: Layers, at: float | None) -> Batch:
    """Rows for bare points. Their covariates are the rasters', with NaN where those have none."""
    terms = [np.empty((len(X), 0))]
    for name in columns.covariates:
        band, levels = layers.band_for(name), columns.levels.get(name)
        values = layers.values(band, X, levels) if band else X[:, columns.points.index(name)]
        own = indicators(np.nan_to_num(values).astype(int), levels) if levels else values[:, None]
        terms.append(np.where(np.isnan(values)[:, None], np.nan, own))
    return Batch.unlabelled(X, np.hstack(terms), None if at is None else np.full(len(X), at))


def plan_grid(
    options: Options, path: str, box: np.ndarray, columns: Columns, layers: Layers, bands: int
) -> Grid:
    """The cells, if so many bands on them can be written. `box` is that of the data."""
    box = require_box(box if len(box) == len(columns.points) else None)
    if options.grid:
        grid = _stepped(options, path, box, columns, layers, bands)
    else:
        band = [*layers.bands.values(), layers.mask_band][0]
        if band is None or len(box) != 2:
            raise InputError("the map has no raster to take its cells from: add --grid STEP")
        check_room(path, band.shape, bands)
        grid = band.grid(layers.crs_of(band))
    if is_map(path):
        check_map(path, grid)
    return grid


def _stepped(
    options: Options, path: str, box: np.ndarray, columns: Columns, layers: Layers, bands: int
) -> Grid:
    step, crs, names = options.grid, layers.crs or layers.system, list(columns.points)
    if layers.mask:
        box = np.vstack([layers.mask.box, box[2:]])
    if crs_mismatch(layers.system, crs):
        shapely = geo_library("shapely", "--crs")
        outline = layers.mask.shapes if layers.mask else shapely.box(*box[:2].T.reshape(4, 1))
        bounds = shapely.total_bounds(reshaped(outline, layers.system, crs))
        box = np.vstack([bounds.reshape(2, 2).T, box[2:]])
    lonlat = columns.lonlat
    if columns.crs or layers.crs:  # the table's own coordinates may have been others
        lonlat = plane_names(crs) == ["lon", "lat"]
        names[:2] = names[:2] if lonlat == are_lonlat(names) else plane_names(crs)
    box = _region(options.region, names, lonlat) if options.region else box
    if step < np.spacing(abs(box).max()):
        raise InputError(f"--grid {step:.3g} is below the precision of the coordinates: raise it")
    box = box if options.region else _snapped(box, step, lonlat)
    shape = [max(1, math.ceil(min((high - low) / step, 1e18) - 1e-6)) for low, high in box]
    check_room(path, (*shape,), bands)
    if (cells := math.prod(shape)) > _MOST_CELLS:
        raise InputError(f"--grid {step:g} makes {cells:.1e} cells: raise it, or add --region")
    low = box[:, 0]
    centres = (_centres(edge, step, side) for edge, side in zip(low, shape, strict=True))
    transform = (step, 0, low[0], 0, step, low[1]) if len(shape) == 2 else None
    return Grid(dict(zip(names, centres, strict=True)), crs, transform)


def write_grid(
    options: Options, path: str, answers: Answers, layers: Layers, at: float | None, team: Team
) -> dict[str, Any]:
    """Each member takes consecutive cells. A table leaves out those outside the region."""
    model, names = answers.model, answers.names(answers.targets)
    box, columns = require_box(data_box(model)), grid_columns(model)
    grid = team.share(lambda: plan_grid(options, path, box, columns, layers, len(names)))
    # A region or a raster says where the map is wanted. Without one, the data do.
    answers.blank_far = bool(options.grid) and not layers.contains
    cells, counts = math.prod(grid.shape), np.zeros(2)
    first, last = (cells * rank // team.size for rank in (team.rank, team.rank + 1))
    with (
        _output(path, grid, answers, team) as writer,
        progress("predicting", last - first, "cells") as advance,
    ):
        for start in range(first, max(last, first + 1), BATCH_ROWS // 2):
            team.poll()
            centres = grid.centres(start, min(start + BATCH_ROWS // 2, last))
            X = reprojected(centres, grid.crs, layers.system)
            inside = _is_point(X, model, columns, layers)
            batch = cells_at(np.where(inside[:, None], X, np.nan), columns, layers, at)
            is_known = inside & ~np.isnan(batch.covariates).any(axis=1)
            found = dict(zip(grid.axes, centres.T, strict=True)) | answers.at(batch, is_known)
            kept = inside if layers.contains and not is_map(path) else slice(None)
            writer.write(None, {name: values[kept] for name, values in found.items()})
            counts += inside.sum(), is_known.sum()
            advance(len(X))
        wanted, known = team.sum(counts).astype(int)
        if not known and (layers.contains or layers.bands):
            lack = "has a value in every raster" if wanted else "has its centre in the region"
            raise InputError(f"no cell of the map {lack}: check the layers, or lower --grid")
    sides = " × ".join(f"{side:,}" for side in grid.shape[::-1])
    notes = [f"{wanted - known:,} cells are empty, as a raster has no value there"] * int(
        wanted > known
    )
    if not answers.blank_far:
        notes.insert(0, f"{known:,} of the {sides} cells have a value")
        return {"cells": cells, "notes": notes, "warnings": answers.warnings(team)}
    empty = cells - wanted + int(team.sum(np.array([float(answers.far + answers.blind)]))[0])
    notes.insert(0, f"{empty:,} of the {sides} cells are far from all data")
    return {"cells": cells, "notes": notes, "warnings": []}


def _is_point(X: np.ndarray, model: Any, columns: Columns, layers: Layers) -> np.ndarray:
    """Which cells lie in the region, and in the space."""
    inside = np.isfinite(X).all(axis=1) & layers.inside(X)
    if columns.lonlat:
        return inside & (abs(X[:, 1]) <= 90)
    return inside if has_region(model) else inside & model.space_.map_contains(X)


def _centres(low: float, step: float, count: int) -> np.ndarray:
    """Rounded, so that -179.95 is not written as -179.95000000000002."""
    return (low + step * (np.arange(count) + 0.5)).round(9 - math.floor(math.log10(step))) + 0.0


def _output(path: str, grid: Grid, answers: Answers, team: Team) -> AbstractContextManager[Any]:
    if is_map(path):
        return Map(path, grid, answers, answers.targets).writing(team)
    check_table(path, team, ())
    return team_table(path, (), team, grid.crs)


def _region(numbers: list[float], names: list[str], lonlat: bool) -> np.ndarray:
    if len(numbers) != 2 * len(names):
        raise InputError(f"--region takes LOW,HIGH for each of {', '.join(names)}")
    box = np.reshape(numbers, (-1, 2))
    if lonlat:
        if abs(box[1]).max() > 90:
            raise InputError("--region is W,E,S,N, and its latitudes lie within ±90")
        box[0, 1] += 360 * (box[0, 1] < box[0, 0])  # across the date line
    if (box[:, 1] <= box[:, 0]).any():
        raise InputError("in --region, each axis has its lower edge first: W,E,S,N")
    return box


def _snapped(box: np.ndarray, step: float, lonlat: bool) -> np.ndarray:
    """Widened to whole steps, so that maps of one step line up."""
    snapped = step * np.column_stack(
        [np.floor(box[:, 0] / step + 1e-9), np.ceil(box[:, 1] / step - 1e-9)]
    )
    if lonlat:
        snapped[0] = box[0] if box[0, 1] - box[0, 0] >= 360 else snapped[0]
        snapped[1] = np.clip(snapped[1], -90, 90)
    return snapped
