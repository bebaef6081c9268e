"""The points of a GeoPackage or a GeoJSON file, through pyogrio."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.io.arrow import strings
from graphfh.io.crs import horizontal_wkt, plane_names
from graphfh.io.points.geometry import coordinates_of
from graphfh.io.source import listing, reading
from graphfh.io.spelling import name_key
from graphfh.io.tables import RangedTable

Attributes = list[tuple[str, pa.Array]]


class FeatureTable(RangedTable):
    """The coordinates, the attributes and the ids, all read at once, as GeoJSON must be."""

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        pyogrio = geo_library("pyogrio", path)
        with reading(path, "a layer of points"):
            layers = {name: kind for name, kind in pyogrio.list_layers(path.absolute()) if kind}
            names = [name for name, kind in layers.items() if "Point" in kind] or list(layers)
            if len(names) != 1:
                found = f"the layers {listing(names)}" if names else "no layer with a geometry"
                raise InputError(f"{path} has {found}: save one layer of points by itself")
            layer = pyogrio.read_info(path.absolute(), layer=names[0])
            read = _read_geojson if layer["driver"] == "GeoJSON" else _read_layer
            geometries, attributes = read(path, layer)
            points = coordinates_of(geometries, path)
            self.crs = horizontal_wkt(layer["crs"])
        if len(layers) > 1:
            self.notes.append(f"{path}: of its layers, only {names[0]!r} has points and is read.")
        self.rows = len(points)
        # Many programs give flat points a height of 0.
        self.axes = plane_names(self.crs) + ["z"] * bool(np.nan_to_num(points[:, 2]).any())
        self.columns = [*self.axes]
        self.columns += [n + "_attribute" * (name_key(n) in self.axes) for n, _ in attributes]
        self._arrays = [pa.array(points[:, i]) for i in range(len(self.axes))]
        self._arrays += [cells for _, cells in attributes]

    def read(self, start: int, stop: int, positions: list[int]) -> dict[int, pa.Array]:
        return {i: self._arrays[i][start:stop] for i in positions}


def _read_layer(path: Path, layer: dict[str, Any]) -> tuple[pa.Array, Attributes]:
    """The features' ids come last, under the file's own name for them."""
    ids = layer["fid_column"] if layer["fid_column"] not in layer["fields"] else ""
    facts, table = geo_library("pyogrio", path).read_arrow(
        path.absolute(), layer=layer["layer_name"], return_fids=bool(ids)
    )
    columns = {name: table[name].combine_chunks() for name in table.column_names}
    geometries = columns.pop(facts["geometry_name"] or "wkb_geometry")
    names = sorted(columns, key=lambda name: name == ids)
    return geometries, [(name, getattr(columns[name], "storage", columns[name])) for name in names]


def _read_geojson(path: Path, layer: dict[str, Any]) -> tuple[pa.Array, Attributes]:
    """GDAL would rewrite text that looks like a date, mixed values and repeated ids."""
    whole = json.loads(path.read_bytes())
    features = whole.get("features", [whole])
    _, table = geo_library("pyogrio", path).read_arrow(path.absolute(), columns=[])
    if len(table) != len(features):
        raise ValueError("its list of features holds other things too")
    rows = [feature.get("properties") or {} for feature in features]
    names = dict.fromkeys(name for row in rows for name in row)
    attributes = [(name, _column([row.get(name) for row in rows])) for name in names]
    if any("id" in feature for feature in features):
        name = "feature_id" if "id" in map(name_key, names) else "id"
        attributes.append((name, _column([feature.get("id") for feature in features])))
    return table["wkb_geometry"].combine_chunks(), attributes


def _column(values: list[Any]) -> pa.Array:
    """Of one type if the values have one. Otherwise text, in which what is no text is JSON."""
    kinds = set(map(type, values)) - {type(None)}
    with suppress(pa.ArrowInvalid, OverflowError):  # whole numbers that the type cannot hold
        if kinds <= {int, float} or kinds == {bool}:
            return pa.array(values)
    return strings(
        v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values
    )
