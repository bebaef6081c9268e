"""`graphfh predict --grid`: a map, streamed in blocks of cells."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._columns import Columns
from graphfh.cli._estimator import grid_columns
from graphfh.cli._map import Map, check_size, is_map
from graphfh.cli._options import Options
from graphfh.cli._team_table import check_table, team_table
from graphfh.io import WGS84
from graphfh.io.rasters import Grid
from graphfh.io.tables import TableWriter
from graphfh.model import BATCH_ROWS, Batch

# About a terabyte of text: more is a slip in STEP.
_MOST_CELLS = 2e10


def write_grid(options: Options, answers: Answers, at: float | None, team: Team) -> dict[str, Any]:
    """The first axis runs fastest. Each member takes consecutive cells."""
    model, step = answers.model, options.grid
    if options.fill or options.coords or options.node:
        raise InputError("--fill, --coords and --node need a table, not --grid")
    if model.layout_.covariates:
        raise InputError("a grid has no covariates: predict on a table of cells that has them")
    footprint = model.posterior_.footprint
    box = model.space_.map_box(footprint and footprint.points)
    columns = box is not None and grid_columns(model)
    if box is None or not columns or not len(box) == len(columns.points) <= 3:
        raise InputError(
            f"{options.model} is not a fit on longitude and latitude or on up to three "
            "coordinates, so it has no grid: predict on a table"
        )
    box = _region(options.region, columns) if options.region else box
    if step < np.spacing(abs(box).max()):
        raise InputError(f"--grid {step:.3g} is below the precision of the coordinates: raise it")
    box = box if options.region else _snapped(box, step, columns)
    shape = [max(1, math.ceil(min((high - low) / step, 1e18) - 1e-6)) for low, high in box]
    if (cells := math.prod(shape)) > _MOST_CELLS:
        raise InputError(f"--grid {step:g} makes {cells:.1e} cells: raise it, or add --region")
    output = _output(options, answers, columns, box[:, 0], shape, team)
    first, last = (cells * rank // team.size for rank in (team.rank, team.rank + 1))
    empty = 0
    with (
        output as writer,
        progress("predicting", last - first, "cells") as advance,
    ):
        for start in range(first, max(last, first + 1), BATCH_ROWS // 2):
            team.poll()
            index = np.unravel_index(
                np.arange(start, min(start + BATCH_ROWS // 2, last)), shape, "F"
            )
            X = _centres(box[:, 0], step, np.column_stack(index))
            inside = abs(X[:, 1]) <= 90 if columns.lonlat else model.space_.map_contains(X)
            times = None if at is None else np.full(len(X), at)
            found = answers.at(Batch.unlabelled(X, times=times), inside)
            writer.write(None, dict(zip(columns.points, X.T, strict=True)) | found)
            empty += int((~inside).sum())
            advance(len(X))
    empty = int(team.sum(np.array([float(empty + answers.far + answers.blind)]))[0])
    sides = " × ".join(f"{side:,}" for side in shape)
    return {"rows": cells, "notes": [f"{empty:,} of the {sides} cells are far from all data"]}


def _centres(low: np.ndarray, step: float, index: np.ndarray) -> np.ndarray:
    """Rounded, so that -179.95 is not written as -179.95000000000002."""
    return (low + step * (index + 0.5)).round(9 - math.floor(math.log10(step))) + 0.0


def _output(
    options: Options,
    answers: Answers,
    columns: Columns,
    low: np.ndarray,
    shape: list[int],
    team: Team,
) -> AbstractContextManager[TableWriter | Map]:
    path, step = options.output, options.grid
    if not is_map(path):
        check_table(path, team)
        return team_table(path, (), team)
    targets = answers.targets
    team.share(lambda: check_size(path, tuple(shape), len(answers.names(targets))))
    centres = (_centres(edge, step, np.arange(side)) for edge, side in zip(low, shape, strict=True))
    transform = (step, 0, low[0], 0, step, low[1]) if len(shape) == 2 else None
    crs = columns.crs or (WGS84 if columns.lonlat else None)
    grid = Grid(dict(zip(columns.points, centres, strict=True)), crs, transform)
    (output := Map(path, grid, answers, targets)).check(team)
    return output.writing(team)


def _region(numbers: list[float], columns: Columns) -> np.ndarray:
    if len(numbers) != 2 * len(columns.points):
        raise InputError(f"--region takes LOW,HIGH for each of {', '.join(columns.points)}")
    box = np.reshape(numbers, (-1, 2))
    if columns.lonlat:
        if abs(box[1]).max() > 90:
            raise InputError("--region is W,E,S,N, and its latitudes lie within ±90")
        box[0, 1] += 360 * (box[0, 1] < box[0, 0])  # across the date line
    if (box[:, 1] <= box[:, 0]).any():
        raise InputError("in --region, each axis has its lower edge first: W,E,S,N")
    return box


def _snapped(box: np.ndarray, step: float, columns: Columns) -> np.ndarray:
    """Widened to whole steps, so that maps of one step line up."""
    snapped = step * np.column_stack(
        [np.floor(box[:, 0] / step + 1e-9), np.ceil(box[:, 1] / step - 1e-9)]
    )
    if columns.lonlat:
        snapped[0] = box[0] if box[0, 1] - box[0, 0] >= 360 else snapped[0]
        snapped[1] = np.clip(snapped[1], -90, 90)
    return snapped
