"""A fill from its start to its end: write a draft, prove it, and only then give it its name.

A format that can be filled in a copy of its own file is a module with `patch` and `contents`.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path
from types import ModuleType

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.io.arrow import is_numeric
from graphfh.io.atomic import atomic_path, writing
from graphfh.io.fill import geotiff, netcdf, parquet, text
from graphfh.io.fill.fills import Fills, write_rows
from graphfh.io.fill.proof import check_cells, check_contents
from graphfh.io.rasters import GeoTiffTable, Layer, NetCdfTable, RasterTable
from graphfh.io.rasters.maps import atomic_map, read_layers, write_layers
from graphfh.io.tables import Block, Table, TableWriter


def fill_copy(table: Table, path: str, fills: dict[str, Fills]) -> int:
    """Write the table's own file with its gaps filled. Returns how many fills were clipped."""
    is_raster = isinstance(table, RasterTable)
    # A raster's contents hold all its other cells.
    positions = list(map(table.position, fills)) if is_raster else range(len(table.columns))
    with atomic_map(path) if is_raster else atomic_path(path) as draft:
        clipped = _patched(table, path, draft, fills)
        if not positions:  # a raster with no gap
            return 0
        old, new = (
            file.large_blocks(positions) if isinstance(file, RasterTable) else file.blocks()
            for file in (table, table.at(draft))
        )
        cells = ([block.raw(position) for position in positions] for block in new)
        check_cells(path, table, positions, old, cells, fills)
    return clipped


def check_gaps(table: Table, names: list[str]) -> None:
    """Refuse, before the fit, a file whose gaps may be measurements."""
    if isinstance(table, NetCdfTable):
        netcdf.check_valid_range(table, [name for name in names if name in table.layers])


def rehearse(table: Table, path: str, names: list[str]) -> None:
    """Refuse, before the fit, what `fill_copy` could not keep: by a trial with no new values."""
    if isinstance(table, GeoTiffTable):
        geotiff.check_mask(table, names)
    with (
        writing(path),
        tempfile.TemporaryDirectory(prefix=".partial-", dir=Path(path).parent) as folder,
    ):
        _patched(table, path, Path(folder, Path(path).name), dict.fromkeys(names, Fills()))


def _patched(table: Table, path: str, draft: Path, fills: dict[str, Fills]) -> int:
    form = _format(table)
    with warnings.catch_warnings(action="ignore"):  # such as that a plain picture has no transform
        try:
            clipped = form.patch(table, draft, fills)
        except (InputError, OSError, MemoryError):
            raise
        except Exception as error:  # GDAL's own, which share no public class
            raise OSError(str(error)) from error
        with (
            closing(form.contents(table, fills)) as old,
            closing(form.contents(table.at(draft), fills)) as new,
        ):
            check_contents(path, old, new)
    return clipped


def _format(table: Table) -> ModuleType:
    if isinstance(table, RasterTable):
        return geotiff if isinstance(table, GeoTiffTable) else netcdf
    return text if table.is_text else parquet


def fill_rows(
    writer: TableWriter,
    path: str,
    like: Table,
    blocks: Callable[[], Iterable[Block]],
    fills: dict[str, Fills],
) -> None:
    """Write the rows of any tables into a new one, in the style of `like`."""
    write_rows(writer, like, blocks(), fills)
    check_cells(path, like, writer.kept, blocks(), writer.read_back(), fills)


def fill_as_map(raster: RasterTable, path: str, fills: dict[str, Fills]) -> None:
    """Write a raster's layers in the other format of maps."""
    layers = {name: Layer(raster.whole(name), name) for name in raster.layers}
    for name, each in fills.items():
        layers[name].values.flat[each.rows] = each.values.astype(float)
    # A layer of dates is written as its stored numbers, so its cells cannot be compared.
    kinds = {name: raster.field(raster.position(name)).type for name in layers}
    names = [name for name in layers if name in fills or is_numeric(kinds[name])]
    with atomic_map(path) as draft:
        write_layers(draft, raster, layers)
        layers.clear()
        cells = [pa.array(np.ravel(values)) for values in read_layers(draft, raster, names)]
        positions = list(map(raster.position, names))
        check_cells(path, raster, positions, raster.blocks(columns=names), [cells], fills)
