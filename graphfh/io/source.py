"""Opening a user's file, so that whatever goes wrong is an InputError that names it."""

import gzip
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from graphfh.base.errors import InputError
from graphfh.base.wording import listing as listing
from graphfh.base.wording import quoted as quoted

GRAPH_SUFFIXES = (".graphml", ".gml", ".net", ".paj", ".pajek", ".mtx", ".mm", ".npz")
MESH_SUFFIXES = (".ply", ".obj", ".off", ".stl", ".vtk", ".vtu")
GEOTIFF_SUFFIXES, NETCDF_SUFFIXES = (".tif", ".tiff"), (".nc", ".nc4")
RASTER_SUFFIXES = (*GEOTIFF_SUFFIXES, *NETCDF_SUFFIXES)
LAS_SUFFIXES = (".las", ".laz")
# GDAL's vector formats. Those with the suffixes .gml and .tab are known by their first bytes.
FEATURE_SUFFIXES = (
    ".gpkg", ".geojson", ".json", ".shp", ".zip", ".shz", ".fgb", ".gdb", ".sqlite", ".kml", ".kmz",
    ".gpx", ".geojsonl", ".geojsons", ".jsonfg", ".topojson", ".mif", ".dxf", ".dgn", ".gmt",
    ".jml", ".pmtiles", ".mbtiles",
)  # fmt: skip


def suffix_of(path: Path) -> str:
    """The suffix that names the format: in lower case, and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Other libraries' parsers raise anything at all on a damaged file, and warn on the way."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        reason = str(error).partition("\n")[0][:200] or "it is damaged"
        raise InputError(f"cannot read {path} as {kind}: {reason}") from error


def first_bytes(path: Path, count: int) -> bytes:
    """The start of the file as it is stored, which must be a regular file and not empty."""
    with reading(path, "a file"):
        if path.exists() and not path.is_file():
            kind = "a folder" if path.is_dir() else "a pipe or a device"
            raise InputError(f"{path} is {kind}: give the name of a file")
        with open(path, "rb") as file:
            start = file.read(count)
    if not start:
        raise InputError(f"{path} is empty")
    return start


def is_gzip(path: Path) -> bool:
    return first_bytes(path, 2) == b"\x1f\x8b"


def open_bytes(path: Path) -> BufferedReader:
    """The file's content, decompressed if need be."""
    return cast(BufferedReader, gzip.open(path)) if is_gzip(path) else open(path, "rb")
