"""NetCDF files as tables, and copies of them with more variables."""

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.inputs import CALENDARS, LATITUDE, LONGITUDE
from graphfh.io.crs import WGS84
from graphfh.io.rasters import cf_values
from graphfh.io.rasters.cf import Plane, find_plane, numeric_variables
from graphfh.io.rasters.cf_values import attribute
from graphfh.io.rasters.grid import Grid, Layer, even_transform
from graphfh.io.rasters.netcdf_writer import add_variable, editing
from graphfh.io.rasters.raster import RasterTable
from graphfh.io.source import NETCDF_SUFFIXES, listing, reading
from graphfh.io.spelling import name_key


class NetCdfTable(RasterTable):
    """The cells are those of the targets' coordinates, and each variable on them is a column.

    One with further dimensions, such as time, is a column for each step: `sst_0`, `sst_1`, ...
    """

    suffixes = NETCDF_SUFFIXES

    def __init__(self, path: Path, missing: Sequence[str], targets: Sequence[str] = ()) -> None:
        super().__init__(path, missing)
        # Each column's variable, and its place along the variable's other dimensions.
        self.sources: dict[str, tuple[str | None, dict[str, int]]] = {}
        self.packings = {}
        self._time_units: dict[str, tuple[str, str]] = {}
        with open_netcdf(path) as file:
            variables = numeric_variables(file)
            if not variables:
                raise ValueError("it has no numbers outside groups: save one group by itself")
            wanted = [name for target in targets for name in _named(list(variables), target)]
            plane = self._plane_of(file, wanted)
            spanning = plane.names[::-1] or [max(wanted or variables, key=lambda n: file[n].size)]
            # The cells' dimensions, y first.
            self._along = list(dict.fromkeys(d for n in spanning for d in file[n].dimensions[-2:]))
            self.set_shape([len(file.dimensions[name]) for name in self._along])
            self._add_axes(variables, plane)
            axes = [name for name, _ in self.sources.values()]
            for name, variable in variables.items():
                if name not in axes:
                    self._add_variable(variable, is_target=name in wanted)
            has_mapping = any(attribute(v, "grid_mapping") for v in variables.values())
        self.columns, self.crs = list(self.sources), plane.crs
        if has_mapping and not self.crs and not plane.is_lonlat:
            self.notes.append(f"{path}: its grid mapping is incomplete, so maps get none.")

    def _plane_of(self, file: Any, wanted: list[str]) -> Plane:
        planes = {name: find_plane(file, file[name]) for name in wanted}
        # A pattern may match the coordinates too.
        axes = {axis for plane in planes.values() for axis in plane.names}
        placed = {name: plane for name, plane in planes.items() if plane.names and name not in axes}
        if len({tuple(plane.names) for plane in placed.values()}) > 1:
            places = "; ".join(f"{name!r} on {listing(p.names)}" for name, p in placed.items())
            raise InputError(f"the targets of {self.path} lie apart ({places}): fit each alone")
        plane = next(iter(placed.values()), None) or find_plane(file)
        if plane.names and not placed and (others := set(wanted) - axes):
            name = min(others)
            raise InputError(
                f"{self.path} has no coordinates along {listing(file[name].dimensions)}, where "
                f"{name!r} lies: add them, and name them in its attribute 'coordinates'"
            )
        return plane

    def _add_axes(self, variables: dict[str, Any], plane: Plane) -> None:
        for i, name in enumerate(plane.names or self._along[::-1]):
            usual = (LONGITUDE, LATITUDE)[i]
            column = usual[0] if plane.is_lonlat and name.lower() not in usual else name
            column += "_index" * (name not in variables and name.lower() in LONGITUDE + LATITUDE)
            steps = self._steps(variables[name]) if name in variables else [{}]
            self.sources[column] = name if name in variables else None, steps[0]
            slabs = (variables[name][slab(variables[name], step)] for step in steps)
            if len(steps) > 1 and len({hash(cells.tobytes()) for cells in slabs}) > 1:
                raise InputError(
                    f"the coordinates {name!r} of {self.path} move along {listing(list(steps[0]))}"
                    ": save each step as a file of its own"
                )
        self.axes = list(self.sources)

    def _add_variable(self, variable: Any, is_target: bool) -> None:
        """As columns, if it has a value for each cell. A time may be shared by a line of cells."""
        name, dimensions, along = variable.name, set(variable.dimensions), set(self._along)
        units = None if is_target else cf_values.time_units(variable)
        if not ((along <= dimensions and name not in along) or (units and dimensions <= along)):
            return
        steps, packing = self._steps(variable), cf_values.packing_of(variable)
        sizes = zip(variable.dimensions, variable.shape, strict=True)
        if len(axes := [axis for axis, size in sizes if size > 1 and axis not in along]) == 1:
            self.step_axes[name] = cf_values.step_axis(variable.group(), axes[0])
        names = [f"{name}_{i}" for i in range(len(steps))] if len(steps) != 1 else [name]
        for column, step in zip(names, steps, strict=True):
            while column in self.sources:
                column += "_"
            self.sources[column], self.packings[column] = (name, step), packing
            self.stacks.setdefault(name, []).append(column)
            self.categorical += [column] * cf_values.holds_classes(variable, packing)
            if units:
                self._time_units[column] = units
                self.calendars |= {column: units[1]} if units[1] in CALENDARS else {}

    def _steps(self, variable: Any) -> list[dict[str, int]]:
        """Each place along the dimensions that the cells lack."""
        sizes = zip(variable.dimensions, variable.shape, strict=True)
        others = {dimension: size for dimension, size in sizes if dimension not in self._along}
        return [dict(zip(others, step, strict=True)) for step in np.ndindex(*others.values())]

    def time_unit(self, name: str) -> float | None:
        variable, _ = self.sources[self.find(name)]
        with open_netcdf(self.path) as file:
            return cf_values.duration_unit(file[variable]) if variable else None

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        arrays = super().read(start, stop, positions)
        for i in positions:
            if units := self._time_units.get(self.columns[i]):
                with reading(self.path, f"NetCDF, for the times in {self.columns[i]!r}"):
                    arrays[i] = cf_values.as_dates(arrays[i], *units)
        return arrays

    def _cells(self, lines: slice, names: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
        with open_netcdf(self.path) as file:
            return [self._column(file, name, lines) for name in names]

    def _column(self, file: Any, column: str, lines: slice) -> tuple[np.ndarray, np.ndarray]:
        name, step = self.sources[column]
        shape = lines.stop - lines.start, *self.shape[1:]
        if name is None:  # a dimension with no coordinates counts its cells
            axis = len(shape) - 1 - self.axes.index(column)
            counts = np.indices(shape)[axis] + (0 if axis else lines.start)
            return counts, counts
        variable = file[name]
        packing = self.packings.get(column) or cf_values.packing_of(variable)
        stored = variable[slab(variable, step | {self._along[0]: lines})]
        stored = stored.astype(stored.dtype.newbyteorder("=")).view(packing.dtype)
        stored = np.broadcast_to(self.as_cells(variable, stored), shape)
        values = cf_values.unpacked(variable, stored, packing)
        is_angle = column in self.axes and column.lower() in LONGITUDE + LATITUDE
        if is_angle and attribute(variable, "units").startswith("rad"):
            values = np.degrees(values)
        return stored, values

    def as_cells(self, variable: Any, values: np.ndarray) -> np.ndarray:
        """A view of one step in the cells' order, with a length of 1 along what it lacks."""
        own = [d for d in variable.dimensions if d in self._along]
        lacking = [d for d in self._along if d not in own]
        values = values[(..., *[None] * len(lacking))]
        return values.transpose([(own + lacking).index(d) for d in self._along])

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

    def write_like(self, path: Path, layers: dict[str, Layer]) -> None:
        """Copy the file, with new variables that have the dimensions of their targets."""
        shutil.copyfile(self.path, path)
        with editing(path, "r+") as file:
            others = [file[self.sources[column][0]] for column in self.layers]
            model = next((v for v in others if attribute(v, "grid_mapping")), [*others, None][0])
            added: dict[str, Any] = {}
            for column, layer in layers.items():
                name, step = self.sources.get(layer.target, (None, {}))
                like = file[name] if layer.target in self.layers else None
                if like is not None and column.startswith(f"{layer.target}_"):
                    column = f"{name}{column.removeprefix(layer.target)}"
                if column not in added:
                    dimensions = self._along if like is None else like.dimensions
                    added[column] = add_variable(file, column, dimensions, layer)
                    added[column].setncatts(_inherited(column, like, model))
                new = added[column]
                new[slab(new, step)] = self._as_stored(new, layer.values[:])

    def _as_stored(self, variable: Any, values: np.ndarray) -> np.ndarray:
        return values.transpose(
            [self._along.index(d) for d in variable.dimensions if d in self._along]
        )


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    """Its variables give their numbers as they are stored."""
    library = geo_library("netCDF4", path)
    with reading(path, "NetCDF"), library.Dataset(path.absolute()) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        yield file


def slab(variable: Any, chosen: dict[str, Any]) -> tuple[Any, ...]:
    """The index of the places that are chosen along some dimensions, and of all along the rest."""
    return tuple(chosen.get(dimension, slice(None)) for dimension in variable.dimensions)


def _named(variables: list[str], target: str) -> list[str]:
    """Those that a name or a pattern of `--target` means; or else the one whose steps it means."""
    pattern = name_key(target)
    whole = [name for name in variables if fnmatchcase(name_key(name), pattern)]
    stem = re.sub(r"_[\d*?]+$", "", pattern)
    return whole or [name for name in variables if name_key(name) == stem]


def _inherited(name: str, target: Any, other: Any) -> dict[str, str]:
    """A new variable lies where its target does, or else where the file's other variables do."""
    source = other if target is None else target
    keys = [] if source is None else ["grid_mapping", "coordinates"]
    keys += ["units"] * (target is not None and not name.endswith("probability"))
    return {key: attribute(source, key) for key in keys if attribute(source, key)}
