"""Rows with their geometries, as a layer in any vector format that GDAL writes, or GeoParquet."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.extras import geo_library
from graphfh.io.arrow import TEXT, is_whole, replaced, to_arrow
from graphfh.io.atomic import atomic_path, writing
from graphfh.io.crs import parse_crs
from graphfh.io.points.features import FeatureTable
from graphfh.io.points.geometry import shapes_of
from graphfh.io.source import FEATURE_SUFFIXES, listing
from graphfh.io.spelling import name_key
from graphfh.io.tables import PARQUET_SUFFIXES, Block, Table, plain_cells

Values = dict[str, np.ndarray]
# An older shapefile's reference system and indices.
_STALE = (".prj", ".qix", ".sbn", ".sbx")
# For the suffixes that several drivers claim.
_DRIVERS = {
    ".gdb": "OpenFileGDB",
    ".json": "GeoJSON",
    ".geojson": "GeoJSON",
    ".kml": "LIBKML",
    ".kmz": "LIBKML",
}


def is_layer(path: str, like: Sequence[Table] = ()) -> bool:
    """Whether rows go there with their geometries. Polygons keep theirs in Parquet too."""
    suffix = Path(path).suffix.lower()
    has_areas = bool(like) and isinstance(like[0], FeatureTable) and bool(like[0].area_column)
    return suffix in FEATURE_SUFFIXES or (has_areas and suffix in PARQUET_SUFFIXES)


def check_layer(path: str, like: Sequence[Table]) -> None:
    """Refuse, before any work, a layer that could not be written."""
    pyogrio = geo_library("pyogrio", path)
    if Path(path).suffix.lower() not in PARQUET_SUFFIXES:
        _try_format(path)
    for table in like:
        if table.geometries() is None and not table.points:
            raise InputError(f"the rows of {table.path} have no place on a map, as {path} needs")
    if Path(path).suffix.lower() in (".gpkg", ".sqlite") and Path(path).is_file():
        with _through_gdal(path):
            names = [name for name, geometry in pyogrio.list_layers(path) if geometry]
        if len(names) > 1:
            raise InputError(f"{path} has the layers {listing(names)}: choose another name")


def _try_format(path: str) -> None:
    """Some formats have fixed columns, or cannot be written at all."""
    one = pa.table({"prediction": [0.5], "geometry": _as_points([np.ones(1), np.ones(1)])})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            _write_layer(one, Path(folder, Path(path).name.lower()), path, "EPSG:4326", "")
        except InputError as error:
            problem = "GDAL cannot put predictions in this format, so write .gpkg"
            raise InputError(f"cannot write {path}: {problem}") from error


@dataclass
class Part:
    """Some rows: their numbers in their table, their WKB, and the columns by name."""

    rows: np.ndarray
    geometries: pa.Array
    cells: dict[str, Any]
    fills: Values
    added: Values


class LayerWriter:
    """It takes the place of a table's writer. With no table, the first columns are x and y."""

    def __init__(self, like: Sequence[Table], crs: str | None = None) -> None:
        self.like, self.crs, self.parts = like, crs, list[Part]()
        self.names: dict[int, str] = {}
        if like:
            first = like[0]
            self.crs = (
                first.points_crs if first.geometries() is None else first.crs or first.points_crs
            )
            plain = {i: name.strip() or f"field_{i + 1}" for i, name in enumerate(first.columns)}
            self.names = plain if first.attributes is None else first.attributes
        self._geometries = cache(lambda table: table.geometries())

    def write(self, block: Block | None, added: Values, fill: Values | None = None) -> None:
        if block is None:
            x, y, *_ = added.values()
            self.parts.append(Part(x[:0], _as_points([x, y]), {}, {}, added))
            return
        table: Any = block.table
        if (whole := self._geometries(table)) is None:
            geometries = _as_points([block.loose_numbers(name) for name in table.points[:3]])
        else:
            geometries = whole.take(block.rows - 1)
        order = table.positions_like(self.like[0])
        read = block.both_ways if any(each.is_text for each in self.like) else block.raw
        cells = {name: read(order[i]) for i, name in self.names.items()}
        fills = {self.names[self.like[0].position(n)]: v for n, v in (fill or {}).items()}
        self.parts.append(Part(block.rows, geometries, cells, fills, added))

    def save(self, path: str, parts: list[Part]) -> None:
        """The parts of all the writers, in their order."""
        first, suffix = self.like[0] if self.like else None, Path(path).suffix.lower()
        is_copy = len(self.like) == 1 and isinstance(first, FeatureTable) and first.is_geojson
        if first and is_copy and _DRIVERS.get(suffix) == "GeoJSON":
            return _extend_geojson(first.path, path, parts)
        columns = {name: _joined(parts, name) for name in parts[0].cells}
        for name in parts[0].added:
            columns[name] = _with_nulls(np.concatenate([part.added[name] for part in parts]))
        geometry = "geometry" + "_" * ("geometry" in map(name_key, columns))
        wkb = pa.chunked_array([part.geometries.cast(pa.binary()) for part in parts])
        table = pa.table(columns | {geometry: wkb})
        if suffix in PARQUET_SUFFIXES:
            return _write_geoparquet(table, path, self.crs)
        _write_through_gdal(table, path, self.crs, getattr(first, "id_column", ""))


def _as_points(axes: list[np.ndarray]) -> pa.Array:
    shapely, xyz = geo_library("shapely", "a layer"), np.column_stack(axes)
    points = np.where(np.isfinite(xyz).all(axis=1), shapely.points(xyz), None)
    return pa.array(shapely.to_wkb(points), pa.binary())


def _with_nulls(values: np.ndarray) -> pa.Array:
    return pa.array(values, from_pandas=True) if values.dtype == float else _labels(values)


def _labels(values: np.ndarray) -> pa.Array:
    cells = to_arrow(values)
    return pa.array([c or None for c in cells.to_pylist()], TEXT) if cells.type == TEXT else cells


def _joined(parts: list[Part], name: str) -> pa.Array:
    """A column of one type, with any fills in it."""
    if isinstance(parts[0].cells[name], tuple):
        cells = pa.array(plain_cells([part.cells[name] for part in parts]))
    else:
        tables = [pa.table({name: part.cells[name]}) for part in parts]
        cells = pa.concat_tables(tables, promote_options="permissive")[name].combine_chunks()
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    if name in parts[0].fills:
        new = _with_nulls(np.concatenate([part.fills[name] for part in parts]))
        if pa.types.is_floating(new.type) and is_whole(cells.type):  # rounding would bias them
            cells = cells.cast(pa.float64())
        cells = replaced(cells, new.is_valid(), new)
    return cells.cast(pa.float64()) if cells.type == pa.null() else cells


def _extend_geojson(source: Path, path: str, parts: list[Part]) -> None:
    """The file itself with more properties, since GDAL would rewrite its ids and mixed values."""
    whole = json.loads(source.read_bytes())
    features = whole.get("features", [whole])
    for part in parts:
        for name, values in (part.fills | part.added).items():
            for row, value in zip(part.rows, _with_nulls(values).to_pylist(), strict=True):
                if value is not None or name in part.added:
                    feature = features[row - 1]
                    feature["properties"] = (feature.get("properties") or {}) | {name: value}
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(whole, ensure_ascii=False), encoding="utf-8")


def _write_geoparquet(table: pa.Table, path: str, crs: str | None) -> None:
    name = table.column_names[-1]
    column: Any = {
        "encoding": "WKB",
        "geometry_types": [],
        "crs": crs and parse_crs(crs).to_json_dict(),
    }
    facts = {"version": "1.1.0", "primary_column": name, "columns": {name: column}}
    with atomic_path(path) as draft:
        pq.write_table(table.replace_schema_metadata({"geo": json.dumps(facts)}), draft)


def _write_layer(table: pa.Table, draft: Path, path: str, crs: str | None, ids: str) -> Any:
    """Write the draft of `path`, and return what GDAL finds in it."""
    pyogrio, driver = geo_library("pyogrio", path), _driver(path)
    *fields, geometry = table.column_names
    options = {"SPATIAL_INDEX": "NO"} if driver == "FlatGeobuf" else {}  # it would sort the rows
    if driver in ("GPKG", "SQLite"):
        options["FID"] = ids or "fid" + "_" * ("fid" in map(name_key, fields))
    kind = _geometry_type(table[geometry].combine_chunks())
    with _through_gdal(path):
        pyogrio.write_arrow(
            table, draft, driver=driver, geometry_name=geometry, geometry_type=kind, crs=crs,
            layer_options=options,
        )  # fmt: skip
        found = pyogrio.read_info(draft, 0, force_feature_count=True)
    if found["features"] != len(table) or len(found["fields"]) + bool(ids) < len(fields):
        raise InputError(f"cannot write {path}: {driver} loses rows or columns, so write .gpkg")
    return found


def _write_through_gdal(table: pa.Table, path: str, crs: str | None, ids: str) -> None:
    """In a private folder first, since a layer may be several files."""
    final = Path(path).absolute()
    with writing(path), tempfile.TemporaryDirectory(prefix=".partial-", dir=final.parent) as folder:
        draft = Path(folder, final.stem + final.suffix.lower())
        found = _write_layer(table, draft, path, crs, ids)
        if crs and not found["crs"]:
            doubt = f"{path} does not say what its reference system is, as .gpkg would"
            warnings.warn(doubt, TrustWarning, stacklevel=1)
        for suffix in _STALE if found["driver"] == "ESRI Shapefile" else ():
            if not draft.with_suffix(suffix).exists():
                final.with_suffix(suffix).unlink(missing_ok=True)
        for file in Path(folder).iterdir():
            if file.is_dir():  # a geodatabase
                file.rename(final)
                continue
            with atomic_path(final if file == draft else final.with_name(file.name)) as temporary:
                shutil.copyfile(file, temporary)


def _geometry_type(geometries: pa.Array) -> str:
    shapely, shapes = geo_library("shapely", "a layer"), shapes_of(geometries)
    shapes = shapes[~shapely.is_missing(shapes)]
    if len(np.unique(shapely.get_type_id(shapes))) != 1:
        return "Unknown"
    return shapes[0].geom_type + " Z" * bool(shapely.has_z(shapes).any())


def _driver(path: str) -> str:
    with _through_gdal(path):
        suffix = Path(path).suffix.lower()
        return _DRIVERS.get(suffix) or geo_library("pyogrio", path).detect_write_driver(path)


@contextmanager
def _through_gdal(path: str) -> Iterator[None]:
    """Its errors are refusals. Its warnings, as of a name that was cut short, reach the user."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except (RuntimeError, ValueError, NotImplementedError) as error:
        raise InputError(f"cannot write {path}: {error}") from error
    for each in caught:
        if each.category is RuntimeWarning:
            warnings.warn(f"{path}: {each.message}", TrustWarning, stacklevel=1)
