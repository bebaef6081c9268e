"""Filling a NetCDF file: only the steps that hold gaps are written, in a copy of its bytes."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.io.fill.fills import Fills
from graphfh.io.fill.proof import Contents
from graphfh.io.rasters.grid import WINDOW_CELLS
from graphfh.io.rasters.netcdf import NetCdfTable, open_netcdf, slab
from graphfh.io.rasters.netcdf_writer import editing

# Flags, such as those of land and of ice, take a few values. More than so many are measurements.
_MOST_FLAGS = 10
_ROUNDING = "least_significant_digit"


def check_valid_range(table: NetCdfTable, names: list[str]) -> None:
    """Refuse to take for gaps the measurements that lie outside a wrong or outdated range."""
    outside: dict[str | None, set[float]] = {}
    for name in names:
        packing, (variable, _) = table.packing(name), table.sources[name]
        seen = outside.setdefault(variable, set())
        for stored in (
            table.stored_cells(name) if np.isfinite([packing.low, packing.high]).any() else ()
        ):
            seen |= set(np.unique(stored[packing.is_outside(stored)]).tolist()) - {*packing.marks}
            if len(seen) > _MOST_FLAGS:
                raise InputError(
                    f"{table.path}: {variable!r} has {len(seen):,} or more different values "
                    "outside its valid_range (or valid_min and valid_max), which --fill would "
                    "overwrite: mend or delete that attribute, or set those cells to the _FillValue"
                )


def patch(table: NetCdfTable, path: Path, fills: dict[str, Fills]) -> int:
    shutil.copyfile(table.path, path)
    clipped = 0
    with _without_rounding(path), editing(path, "r+") as file:
        file.set_auto_maskandscale(False)
        for column, each in fills.items():
            (name, step), packing = table.sources[column], table.packing(column)
            if len(each):
                cells = file[name][slab(file[name], step)]
                stored, count = packing.pack(each.values)
                table.as_cells(file[name], cells).flat[each.rows] = stored.astype(cells.dtype)
                file[name][slab(file[name], step)] = cells
                clipped += count
    return clipped


@contextmanager
def _without_rounding(path: Path) -> Iterator[None]:
    """netCDF4 rounds all that it writes to a variable which had that attribute on opening."""

    def rename(old: str, new: str) -> None:
        with editing(path, "r+") as file:
            for variable in file.variables.values():
                if old in variable.ncattrs():
                    variable.renameAttribute(old, new)

    # Of the same length, so that the header of a classic file keeps its size.
    rename(_ROUNDING, _ROUNDING[::-1])
    yield
    rename(_ROUNDING[::-1], _ROUNDING)


def contents(table: NetCdfTable, fills: dict[str, Fills]) -> Contents:
    with open_netcdf(table.path) as file:
        yield "its format", file.data_model
        for group in _groups(file):
            yield f"the attributes of {group.path!r}", _attributes(group)
            yield (
                "the dimensions",
                {n: (len(d), d.isunlimited()) for n, d in group.dimensions.items()},
            )
            for name, variable in group.variables.items():
                facts = variable.dimensions, str(variable.dtype), variable.filters()
                yield f"the type or the attributes of {name!r}", (facts, _attributes(variable))
                columns = table.stacks.get(name, []) if group is file else []
                is_filled = any(column in fills for column in columns)
                for cells in (
                    _steps(table, variable, columns, fills) if is_filled else _slabs(variable)
                ):
                    yield f"measured cells of {name!r}", _exact(cells)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _attributes(owner: Any) -> dict[str, object]:
    return {name: _exact(value) for name, value in owner.__dict__.items()}


def _exact(values: Any) -> object:
    """A value that is equal to another only if their types and their bits are."""
    array = np.asarray(values)
    if array.dtype == object:
        return [_exact(item) for item in array.flat]
    if array.dtype.names:  # the bytes between the fields mean nothing
        return [_exact(array[name]) for name in array.dtype.names]
    return array.dtype.str, array.shape, array.tobytes()


def _slabs(variable: Any) -> Iterator[np.ndarray]:
    if not variable.ndim:
        yield variable[...]
    elif variable.size:
        lines = max(1, WINDOW_CELLS * len(variable) // variable.size)
        yield from (variable[some] for some in slices(len(variable), lines))


def _steps(
    table: NetCdfTable, variable: Any, columns: list[str], fills: dict[str, Fills]
) -> Iterator[np.ndarray]:
    """With zeros in the filled cells."""
    for column in columns:
        cells = variable[slab(variable, table.sources[column][1])]
        table.as_cells(variable, cells).flat[fills.get(column, Fills()).rows] = 0
        yield cells
