"""The points or polygons of a layer in any vector format that GDAL reads, through pyogrio."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.io.arrow import is_text, strings
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.points.geometry import PLACE, coordinates_of, places_of, shapes_of
from graphfh.io.source import listing, reading
from graphfh.io.spelling import name_key
from graphfh.io.tables import RangedTable
from graphfh.io.text import named_encoding

Attributes = list[tuple[str, pa.Array]]
# The files that belong to a shapefile or a MapInfo table.
_SIDES = (".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".id", ".mid")


class FeatureTable(RangedTable):
    """The coordinates, the attributes and the ids, all read at once, as GeoJSON must be.

    Of several layers it is the one of the `kind` that has the `targets`.
    """

    def __init__(
        self, path: Path, missing: Sequence[str], targets: Sequence[str] = (), kind: str = "Point"
    ) -> None:
        super().__init__(path, missing)
        source = (path.parent if path.name == "gdb" else path).absolute()
        with reading(path, "a layer of points or polygons"):
            layer = self._layer(source, targets, kind)
            self.is_geojson, self.id_column = layer["driver"] == "GeoJSON", layer["fid_column"]
            read = self._read_geojson if self.is_geojson else self._read_layer
            self._geometries, attributes = read(source, layer)
            self.crs, self.rows = horizontal_wkt(layer["crs"]), len(self._geometries)
            own = self._own_columns(shapes_of(self._geometries), attributes)
        self.columns, keys = [name for name, _ in own], [name_key(name) for name, _ in own]
        self.attributes = dict(enumerate((name for name, _ in attributes), len(own)))
        self.columns += [n + "_attribute" * (name_key(n) in keys) for n, _ in attributes]
        self._arrays = [cells for _, cells in own + attributes]
        if path.suffix.lower() in (".shp", ".tab", ".mif"):
            self.side_files = [side for side in map(path.with_suffix, _SIDES) if side.exists()]

    def _layer(self, source: Path, targets: Sequence[str], kind: str) -> dict[str, Any]:
        pyogrio = geo_library("pyogrio", self.path)
        names = [name for name, geometry in pyogrio.list_layers(source) if geometry]
        layers = [pyogrio.read_info(source, name, force_feature_count=True) for name in names]
        layers, wanted = [x for x in layers if x["features"]] or layers, set(map(name_key, targets))
        layers = [x for x in layers if wanted & set(map(name_key, x["fields"]))] or layers
        layers = [x for x in layers if kind in x["geometry_type"]] or layers
        if len(layers) != 1:
            left = [layer["layer_name"] for layer in layers]
            found = f"the layers {listing(left)}" if layers else "no layer with a geometry"
            raise InputError(f"{self.path} has {found}: save one layer by itself")
        if len(names) > 1:
            self.notes.append(f"{self.path}: of its layers, {layers[0]['layer_name']!r} is read.")
        return layers[0]

    def _own_columns(self, shapes: np.ndarray, attributes: Attributes) -> Attributes:
        """Those that the geometry gives. It also shows whether GeoJSON can be in degrees."""
        shapely = geo_library("shapely", self.path)
        if self.crs_is_assumed and (abs(shapely.bounds(shapes)[:, 2:]) > [361, 91]).any():
            self.crs = None
        dimensions = shapely.get_dimensions(shapes)
        if dimensions[dimensions >= 0][:1].tolist() == [2]:
            self.area_column = next((name for name, cells in attributes if _names(cells)), PLACE)
            return [(PLACE, places_of(shapes))] if self.area_column is PLACE else []
        points = coordinates_of(self._geometries, self.path)
        # Many programs give flat points a height of 0.
        self.axes = plane_names(self.crs) + ["z"] * bool(np.nan_to_num(points[:, 2]).any())
        return [(name, pa.array(axis)) for name, axis in zip(self.axes, points.T, strict=False)]

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        return {i: self._arrays[i][start:stop] for i in positions}

    def geometries(self) -> pa.Array:
        return self._geometries

    def _read_layer(self, source: Path, layer: dict[str, Any]) -> tuple[pa.Array, Attributes]:
        """The features' ids come last, under the file's own name for them."""
        ids = layer["fid_column"] if layer["fid_column"] not in layer["fields"] else ""
        encoding = named_encoding.get() if layer["driver"] == "ESRI Shapefile" else None
        facts, table = geo_library("pyogrio", source).read_arrow(
            source, layer=layer["layer_name"], return_fids=bool(ids), encoding=encoding
        )
        columns = {name: _plain(table[name]) for name in table.column_names}
        geometries = columns.pop(facts["geometry_name"] or "wkb_geometry")
        for name, cells in columns.items():
            try:
                cells.validate(full=True)
            except pa.ArrowInvalid:
                raise ValueError(
                    f"its {name!r} is not UTF-8: add --encoding cp1252, or another"
                ) from None
        return geometries, sorted(columns.items(), key=lambda column: column[0] == ids)

    def _read_geojson(self, source: Path, layer: dict[str, Any]) -> tuple[pa.Array, Attributes]:
        """GDAL would rewrite text that looks like a date, mixed values and repeated ids."""
        whole = json.loads(source.read_bytes())
        features, self.crs_is_assumed = whole.get("features", [whole]), not whole.get("crs")
        _, table = geo_library("pyogrio", source).read_arrow(source, columns=[])
        if len(table) != len(features):
            raise ValueError("its list of features holds other things too")
        rows = [feature.get("properties") or {} for feature in features]
        names = dict.fromkeys(name for row in rows for name in row)
        attributes = [(name, _column([row.get(name) for row in rows])) for name in names]
        if any("id" in feature for feature in features):
            name = "feature_id" if "id" in map(name_key, names) else "id"
            attributes.append((name, _column([feature.get("id") for feature in features])))
        return _plain(table["wkb_geometry"]), attributes


def _plain(column: pa.ChunkedArray) -> pa.Array:
    cells = column.combine_chunks()
    return getattr(cells, "storage", cells)


def _names(cells: pa.Array) -> bool:
    """Whether a column gives each feature a name of its own, in words."""
    if not is_text(cells.type) or cells.null_count:
        return False
    names = {cell.strip() for cell in cells.to_pylist()} - {""}
    return len(names) == len(cells)


def _column(values: list[Any]) -> pa.Array:
    """Of one type if the values have one. Otherwise text, in which what is no text is JSON."""
    kinds = set(map(type, values)) - {type(None)}
    with suppress(pa.ArrowInvalid, OverflowError):  # whole numbers that the type cannot hold
        if kinds <= {int, float} or kinds == {bool}:
            return pa.array(values)
    return strings(
        v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values
    )
