"""Any file as a table: a mesh by its vertices, a graph by its nodes, a raster by its cells."""

import codecs
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from graphfh.io.graphs import read_nodes
from graphfh.io.meshes import read_mesh
from graphfh.io.source import (
    FEATURE_SUFFIXES,
    GEOTIFF_SUFFIXES,
    GRAPH_SUFFIXES,
    LAS_SUFFIXES,
    MESH_SUFFIXES,
    NETCDF_SUFFIXES,
    first_bytes,
    suffix_of,
)

if TYPE_CHECKING:
    from graphfh.io.tables import Table

_GEODATABASE = ".gdb", "gdb"


def open_table(
    path: str | os.PathLike[str], *, missing: Sequence[str] = (), targets: Sequence[str] = ()
) -> "Table":
    """Find a table's format and columns.

    `missing` names fill values, such as "-9999". Of a file with several sets of cells, the table
    is the one that holds the `targets`, which are names or patterns.
    """
    from graphfh.io import points, rasters, tables  # so that saving a model does not load Arrow

    path = Path(path)
    if holds_features(path):
        return points.FeatureTable(path, missing, targets)
    if suffix_of(path) in MESH_SUFFIXES:
        mesh = read_mesh(path)
        columns = [*zip("xyz", mesh.vertices.T, strict=True), *mesh.values.items()]
        return tables.LoadedTable(path, missing, columns, "vertex", range(len(mesh.vertices)))
    if suffix_of(path) in GRAPH_SUFFIXES:
        nodes, attributes = read_nodes(path)
        columns = [("node", nodes), *(item for item in attributes.items() if item[0] != "node")]
        return tables.LoadedTable(path, missing, columns, "node number", range(1, len(nodes) + 1))
    if path.suffix.lower() in NETCDF_SUFFIXES:
        return rasters.NetCdfTable(path, missing, targets)
    for suffixes, kind in [
        (GEOTIFF_SUFFIXES, rasters.GeoTiffTable),
        (LAS_SUFFIXES, points.LasTable),
    ]:
        if path.suffix.lower() in suffixes:
            return kind(path, missing)
    table = tables.open_table(path, missing=missing)
    return points.GeoParquetTable(path, missing) if b"geo" in table.metadata else table


def holds_features(path: Path) -> bool:
    """Whether it is in one of GDAL's vector formats. A geodatabase goes by its file `gdb`."""
    start, suffix = first_bytes(path, 16).lstrip(codecs.BOM_UTF8).lower(), path.suffix.lower()
    is_known = start.startswith({".gml": b"<", ".tab": b"!table"}.get(suffix, ()))
    return is_known or suffix in FEATURE_SUFFIXES or (path.parent.suffix, path.name) == _GEODATABASE
