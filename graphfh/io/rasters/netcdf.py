"""NetCDF files as tables, through netCDF4, and copies of them with more in them."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.inputs import LATITUDE, LONGITUDE
from graphfh.io.crs import WGS84
from graphfh.io.extra import geo_library
from graphfh.io.rasters.cf import attribute, find_plane, numeric_variables
from graphfh.io.rasters.grid import Grid, Layer, even_transform
from graphfh.io.rasters.netcdf_writer import add_variable, editing
from graphfh.io.rasters.raster import RasterTable, pack
from graphfh.io.source import reading

_GAP_MARKS = ("_FillValue", "missing_value")


class NetCdfTable(RasterTable):
    """The cells are those of the horizontal coordinates, and each variable on them is a column.

    One with further dimensions, such as time, is a column for each step: `sst_0`, `sst_1`, ...
    """

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        with self._open() as file:
            variables = numeric_variables(file)
            if not variables:
                raise ValueError("it has no numbers outside groups: save one group by itself")
            plane, is_lonlat, self.crs = find_plane(file)
            self._find_cells(variables, plane)
            self.set_shape([len(file.dimensions[name]) for name in self._cells])
            # Each column's variable, and its place along the variable's other dimensions.
            self._sources: dict[str, tuple[str | None, dict[str, int]]] = {}
            self._add_axes(variables, plane, is_lonlat)
            for name, variable in variables.items():
                if name not in (*plane, *self._cells) and set(self._cells) <= set(
                    variable.dimensions
                ):
                    self._add_layers(name, variable)
            has_mapping = any(attribute(v, "grid_mapping") for v in variables.values())
        self.columns = list(self._sources)
        self.layers = self.columns[len(self.axes) :]
        if has_mapping and not self.crs and not is_lonlat:
            self.notes.append(f"{path}: its grid mapping is incomplete, or not in the axes' units.")

    def _find_cells(self, variables: dict[str, Any], plane: list[str]) -> None:
        """Their dimensions, y first: those of the coordinates, or the last two of the most data."""
        spanning = [variables[n] for n in plane[::-1]] or [max(variables.values(), key=np.size)]
        self._cells = list(dict.fromkeys(d for v in spanning for d in v.dimensions[-2:]))

    def _add_axes(self, variables: dict[str, Any], plane: list[str], is_lonlat: bool) -> None:
        for i, name in enumerate(plane or self._cells[::-1]):
            usual = (LONGITUDE, LATITUDE)[i]
            column = usual[0] if is_lonlat and name.lower() not in usual else name
            column += "_index" * (name not in variables and name.lower() in LONGITUDE + LATITUDE)
            dimensions = variables[name].dimensions if name in variables else ()
            first = {d: 0 for d in dimensions if d not in self._cells}
            self._sources[column] = name if name in variables else None, first
        self.axes = list(self._sources)

    def _add_layers(self, name: str, variable: Any) -> None:
        sizes = zip(variable.dimensions, variable.shape, strict=True)
        others = {dimension: size for dimension, size in sizes if dimension not in self._cells}
        steps = list(np.ndindex(*others.values()))
        names = [f"{name}_{i}" for i in range(len(steps))] if len(steps) != 1 else [name]
        for column, step in zip(names, steps, strict=True):
            while column in self._sources:
                column += "_"
            self._sources[column] = name, dict(zip(others, step, strict=True))
            self.stacks.setdefault(name, []).append(column)

    def window(self, lines: slice, names: list[str]) -> list[np.ndarray]:
        shape = lines.stop - lines.start, *self.shape[1:]
        with self._open() as file:
            found = [self._slab(file, name, lines) for name in names]
        masks = (np.broadcast_to(np.ma.getmaskarray(values), shape) for values in found)
        return [np.ma.array(np.broadcast_to(values, shape), mask=next(masks)) for values in found]

    def _slab(self, file: Any, column: str, lines: slice) -> np.ma.MaskedArray:
        """With the cells' dimensions in their order, and a length of 1 along any that it lacks."""
        name, step = self._sources[column]
        if name is None:  # a dimension with no coordinates counts its cells
            dimensions = [self._cells[::-1][self.axes.index(column)]]
            values = np.arange(len(file.dimensions[dimensions[0]]))
            values = values[lines] if dimensions[0] == self._cells[0] else values
        else:
            variable, dimensions = file[name], [d for d in file[name].dimensions if d not in step]
            # Bytes have no default fill value, though netCDF4 would take their last for one.
            limits = {*_GAP_MARKS, "valid_range", "valid_min", "valid_max"}
            variable.set_auto_mask(
                variable.dtype.itemsize > 1 or bool(limits & set(variable.ncattrs()))
            )
            values = variable[_index(variable, step | {self._cells[0]: lines})]
            is_angle = column in self.axes and column.lower() in LONGITUDE + LATITUDE
            if is_angle and attribute(variable, "units").startswith("rad"):
                values = np.degrees(values)
        lacking = [d for d in self._cells if d not in dimensions]
        values = np.ma.asarray(values)[(..., *[None] * len(lacking))]
        return values.transpose([(dimensions + lacking).index(d) for d in self._cells])

    def grid(self) -> Grid | None:
        if len(self.shape) != 2:
            return None
        x, y = map(self.whole, self.axes)
        if (x == x[0]).all() and (y == y[:, :1]).all():
            x, y = x[0], y[:, 0]
        is_lonlat = self.axes[0].lower() in LONGITUDE
        transform = even_transform(np.unwrap(x, period=360) if is_lonlat else x, y)
        crs = self.crs or (WGS84 if is_lonlat else None)
        return Grid(dict(zip(self.axes, (x, y), strict=True)), crs, transform)

    def write_filled(self, path: Path, fills: dict[str, np.ndarray]) -> int:
        shutil.copyfile(self.path, path)
        clipped = 0
        with editing(path, "r+") as file:
            file.set_auto_maskandscale(False)  # so that other cells are not unpacked and rounded
            for column, values in fills.items():
                name, step = self._sources[column]
                variable, values = file[name], self._as_stored(file[name], values)
                cells, gaps = np.array(variable[_index(variable, step)]), ~np.isnan(values)
                is_unsigned = attribute(variable, "_Unsigned").lower() == "true"
                seen = cells.view(cells.dtype.str.replace("i", "u")) if is_unsigned else cells
                seen[gaps], count = _packed(variable, values[gaps], seen.dtype)
                variable[_index(variable, step)] = cells
                clipped += count
        return clipped

    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        """Copy the file, with new variables that have the dimensions of their targets."""
        shutil.copyfile(self.path, path)
        with editing(path, "r+") as file:
            others = [file[self._sources[column][0]] for column in self.layers]
            model = next((v for v in others if attribute(v, "grid_mapping")), [*others, None][0])
            added: dict[str, Any] = {}
            for column, layer in layers.items():
                name, step = self._sources.get(layer.target, (None, {}))
                like = file[name] if layer.target in self.layers else None
                if like is not None and column.startswith(f"{layer.target}_"):
                    column = f"{name}{column.removeprefix(layer.target)}"
                if column not in added:
                    dimensions = self._cells if like is None else like.dimensions
                    added[column] = add_variable(file, column, dimensions, layer)
                    added[column].setncatts(_inherited(column, like, model))
                new = added[column]
                new[_index(new, step)] = self._as_stored(new, layer.values)

    def _as_stored(self, variable: Any, values: np.ndarray) -> np.ndarray:
        return values.transpose(
            [self._cells.index(d) for d in variable.dimensions if d in self._cells]
        )

    @contextmanager
    def _open(self) -> Iterator[Any]:
        library = geo_library("netCDF4", self.path)
        with reading(self.path, "NetCDF"), library.Dataset(self.path.absolute()) as file:
            yield file


def _index(variable: Any, chosen: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(chosen.get(dimension, slice(None)) for dimension in variable.dimensions)


def _packed(variable: Any, values: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, int]:
    facts = variable.__dict__
    values = (values - facts.get("add_offset", 0)) / facts.get("scale_factor", 1)

    def stored(numbers: Any) -> list[float]:
        return np.ravel(numbers).astype(variable.dtype).astype(dtype).tolist()

    marks = [facts[key] for key in _GAP_MARKS if key in facts and not isinstance(facts[key], str)]
    if "_FillValue" not in facts and dtype.itemsize > 1:
        marks.append(geo_library("netCDF4", "NetCDF").default_fillvals[variable.dtype.str[1:]])
    low, high = stored(facts["valid_range"]) if "valid_range" in facts else (-np.inf, np.inf)
    low = stored(facts["valid_min"])[0] if "valid_min" in facts else low
    high = stored(facts["valid_max"])[0] if "valid_max" in facts else high
    return pack(values, dtype, [gap for mark in marks for gap in stored(mark)], low, high)


def _inherited(name: str, target: Any, other: Any) -> dict[str, str]:
    """A new variable lies where its target does, or else where the file's other variables do."""
    source = other if target is None else target
    keys = [] if source is None else ["grid_mapping", "coordinates"]
    keys += ["units"] * (target is not None and not name.endswith("probability"))
    return {key: attribute(source, key) for key in keys if attribute(source, key)}
