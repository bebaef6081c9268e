"""GeoPackage, GeoJSON, GeoParquet, LAS and LAZ through the command."""

import json
import sys

import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from graphfh import InputError
from graphfh.cli import main
from graphfh.io import open_table

UNIT = np.random.default_rng(0).random((200, 2))
VALUES = np.where(np.arange(200) % 9, np.sin(3 * UNIT[:, 0]) + UNIT[:, 1], np.nan)
POINTS = {
    "EPSG:4326": ((UNIT * 4 + [8, 58]).round(6), ["lon", "lat"]),
    "EPSG:25832": ((UNIT * 900 + [5e5, 66e5]).round(2), ["x", "y"]),
}
FIT = "--modes 30 --filter sharp"


def write_points(path, shapes, crs, layer=None, **columns):
    table = pa.table({**columns, "geometry": shapely.to_wkb(shapes)})
    if path.endswith("parquet"):
        column = {"encoding": "WKB", "geometry_types": []}
        column |= {} if crs == "EPSG:4326" else {"crs": pyproj.CRS(crs).to_json_dict()}
        facts = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
        pq.write_table(table.replace_schema_metadata({"geo": json.dumps(facts)}), path, 64)
    else:
        kind = shapes[0].geom_type + " Z" * shapes[0].has_z
        pyogrio.write_arrow(
            table, path, layer, geometry_name="geometry", geometry_type=kind, crs=crs
        )


def write_scan(path, points, version="1.4", point_format=6):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.offsets, header.scales = [5e5, 66e5, 0], [0.01, 0.01, 0.001]
    header.add_crs(pyproj.CRS("EPSG:25832+5941" if version == "1.4" else "EPSG:25832"))
    header.add_extra_dim(laspy.ExtraBytesParams("wet", "i2", "", [0.0], [0.5], no_data=[-1]))
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = points.T
    scan.classification, scan.wet = np.full(len(points), 2), np.arange(len(points)) % 4 / 2 - 0.5
    scan.write(path)
    return scan


def assert_fits_as_csv(graphfh, path, columns, target, crs):
    pd.DataFrame(columns).to_csv("same.csv", index=False)
    graphfh(f"fit same.csv --target {target} {FIT} --predictions expected.csv")
    graphfh(f"fit {path} --target {target} {FIT} --predictions found.csv -o m.npz")
    expected = pd.read_csv("expected.csv")
    assert_allclose(pd.read_csv("found.csv")[expected.columns], expected, atol=1e-6)
    graphfh(f"predict m.npz --grid {1 if crs == 'EPSG:4326' else 200} -o map.tif")
    with rasterio.open("map.tif") as file:
        assert file.crs == crs


@pytest.mark.parametrize("crs", POINTS)
@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "parquet"])
def test_points_give_the_fit_of_csv_and_a_map_in_their_reference_system(graphfh, suffix, crs):
    points, names = POINTS[crs]
    write_points(f"a.{suffix}", shapely.points(points), crs, v=pa.array(VALUES, from_pandas=True))
    columns = {**dict(zip(names, points.T, strict=True)), "v": VALUES}
    assert_fits_as_csv(graphfh, f"a.{suffix}", columns, "v", crs)


def test_the_geometry_places_a_point_whatever_its_attributes_are_called(graphfh):
    points = np.column_stack([POINTS["EPSG:25832"][0], UNIT[:, 0]])
    stale = dict.fromkeys(["X", "lon", "lat"], np.zeros(200))
    write_points("a.gpkg", shapely.multipoints(points[:, None]), "EPSG:25832", **stale)
    write_points("a.gpkg", [shapely.box(0, 0, 1, 1)], "EPSG:25832", "borders")
    report = graphfh(f"fit a.gpkg --target z {FIT} --predictions b.csv")
    assert report["columns"] == ["x", "y"] and "of its layers, 'a' is read" in report["notes"][0]
    assert_allclose(pd.read_csv("b.csv")[["x", "y", "z", "X_attribute"]], np.c_[points, stale["X"]])


def test_layers_that_are_not_one_set_of_points_are_refused(examples):
    for layer in "wells", "springs":
        write_points("a.gpkg", shapely.points(UNIT), "EPSG:4326", layer)
    with pytest.raises(InputError, match="the layers 'wells', 'springs'"):
        open_table("a.gpkg")
    write_points("a.geojson", [shapely.Point(0, 0), shapely.box(0, 0, 1, 1)], "EPSG:4326")
    with pytest.raises(InputError, match="row 2: the geometry is a Polygon"):
        open_table("a.geojson")


def test_filling_geoparquet_in_place_adds_no_column_and_keeps_its_metadata(graphfh):
    shapes = shapely.points(POINTS["EPSG:25832"][0])
    write_points("a.parquet", shapes, "EPSG:25832", v=VALUES)
    before = pq.read_table("a.parquet")
    graphfh(f"fit a.parquet --target v {FIT} --fill --predictions a.parquet")
    after = pq.read_table("a.parquet")
    assert after.schema.equals(before.schema, check_metadata=True)
    assert after["geometry"] == before["geometry"] and np.isfinite(after["v"]).all()


def test_geoarrow_points_and_missing_geometries_are_read(examples):
    geometry = pa.array([{"x": 8.0, "y": 58.0}, None])
    facts = {"primary_column": "g", "columns": {"g": {"encoding": "point"}}}
    pq.write_table(pa.table({"g": geometry}, metadata={"geo": json.dumps(facts)}), "a.parquet")
    write_points("a.geojson", [shapely.Point(8, 58), None], "EPSG:4326")
    for path in "a.parquet", "a.geojson":
        (block,) = open_table(path).blocks()
        assert_array_equal(
            [block.numbers("lon"), block.numbers("lat")], [[8, np.nan], [58, np.nan]]
        )


@pytest.mark.parametrize("form", [("las", "1.2", 1), ("las", "1.4", 6), ("laz", "1.4", 7)])
def test_a_scan_gives_the_fit_of_csv_and_a_map_in_its_reference_system(graphfh, form):
    points = np.column_stack([POINTS["EPSG:25832"][0], np.nan_to_num(VALUES)])
    scan = write_scan(path := f"a.{form[0]}", points, *form[1:])
    assert_fits_as_csv(graphfh, path, {a: np.array(scan[a]) for a in "xyz"}, "z", "EPSG:25832")
    found = pd.read_csv("found.csv")
    assert_array_equal(found.wet[:4], [np.nan, 0, 0.5, 1])
    assert (found.classification == 2).all()


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_a_scans_pieces_hold_each_point_once_and_a_damaged_one_is_refused(tmp_path, suffix):
    points = np.random.default_rng(0).random((120_000, 3)) * 500 + [5e5, 66e5, 0]
    scan = write_scan(path := tmp_path / f"a.{suffix}", points)
    table = open_table(path)
    pieces = table.pieces(table.size // 5)
    found = [block.numbers("z") for piece in pieces for block in table.blocks(piece, ["z"])]
    assert len(pieces) > 2
    assert_array_equal(np.concatenate(found), scan.z)
    data = path.read_bytes()
    for damaged in data[:-3200], data[:100] + b"\xff" * 4 + data[104:]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"cannot read .* as LAS"):
            open_table(path)


def test_without_the_extra_the_message_names_it_and_parquet_is_a_table(
    graphfh, capsys, monkeypatch
):
    for path in "a.gpkg", "a.parquet":
        write_points(path, shapely.points(UNIT), "EPSG:4326", v=VALUES, a=UNIT[:, 0], b=UNIT[:, 1])
    write_scan("a.laz", np.array([[5e5, 66e5, 0]]))
    for name in "pyogrio", "shapely", "laspy", "pyproj":
        monkeypatch.setitem(sys.modules, name, None)
    for path in "a.gpkg", "a.parquet", "a.laz":
        assert main(["fit", path, "--target", "v"]) != 0
        assert "pip install 'graphfh[geo]'" in capsys.readouterr().err
    assert (
        graphfh(f"fit a.parquet --target v --coords a,b {FIT} --predictions b.csv")["rows"] == 200
    )


@pytest.mark.parametrize(
    ("ids", "values"),
    [([7, 7, -4], [1, "n/a", 2.5]), (["a", 3, None], [True, [1, "é"], "10:30:00"])],
)
def test_the_ids_and_properties_of_geojson_come_out_as_they_went_in(graphfh, ids, values):
    features = [
        {
            "type": "Feature",
            "id": ids[i % 3],
            "geometry": {"type": "Point", "coordinates": point},
            "properties": {"v": "NA" if np.isnan(v) else v, "id": "2024/03/05", "w": values[i % 3]},
        }
        for i, (point, v) in enumerate(zip(UNIT.tolist(), VALUES.tolist(), strict=True))
    ]
    with open("a.geojson", "w") as file:
        json.dump({"type": "FeatureCollection", "features": features}, file)
    for output in "b.csv", "b.parquet":
        graphfh(f"fit a.geojson --target v {FIT} --fill --predictions {output}")
    found = pd.read_csv("b.csv", dtype=str, keep_default_na=False)
    spelled = [v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values]
    assert found.w[:3].tolist() == spelled and set(found.id) == {"2024/03/05"}
    assert found.feature_id[:3].tolist() == ["" if each is None else str(each) for each in ids]
    assert_array_equal(found.v.astype(float)[~np.isnan(VALUES)], VALUES[~np.isnan(VALUES)])
    assert found.v.astype(float).notna().all()


def test_the_ids_of_a_geopackage_are_kept(graphfh):
    ids = 1000 + 3 * np.arange(200)
    write_points("a.gpkg", shapely.points(UNIT), "EPSG:4326", fid=ids, v=VALUES)
    graphfh(f"fit a.gpkg --target v {FIT} --fill --predictions b.csv")
    assert_array_equal(pd.read_csv("b.csv").fid, ids)


@pytest.mark.parametrize(
    ("flag", "value"), [("withheld", 1), ("classification", 7), ("classification", 18)]
)
def test_withheld_points_and_noise_get_a_prediction_and_are_not_fitted(graphfh, flag, value):
    is_bad = np.arange(200) % 10 == 0
    scan = write_scan("a.las", np.c_[POINTS["EPSG:25832"][0], 100 + UNIT[:, 0] + 40 * is_bad])
    scan[flag] = np.where(is_bad, value, scan[flag])
    scan.write("a.las")
    report = graphfh(f"fit a.las --target z {FIT} --predictions b.csv")
    assert report["targets"][0]["labelled_rows"] == 180 and "not fitted" in report["notes"][0]
    assert_allclose(pd.read_csv("b.csv").prediction, 100 + UNIT[:, 0], atol=0.2)


UTM_33 = {1024: 1, 2048: 4326, 3072: 32767, 3074: 32767, 3075: 1, 3076: 9001}
UTM_33 |= {3080: 15.0, 3081: 0.0, 3082: 500_000.0, 3083: 0.0, 3092: 0.9996}


@pytest.mark.parametrize(
    ("keys", "metres"),
    [({1024: 1, 3072: 32633, 3076: 9002}, 0.3048), ({3072: 32633}, 1), (UTM_33, 1)],
)
def test_the_keys_of_a_scan_give_its_unit_and_a_projection_of_its_own(examples, keys, metres):
    doubles = [value for value in keys.values() if isinstance(value, float)]
    places = iter(range(len(doubles)))
    listed = [
        [key, 34736, 1, next(places)] if isinstance(value, float) else [key, 0, 1, value]
        for key, value in keys.items()
    ]
    scan = laspy.create(point_format=1, file_version="1.2")
    scan.x, scan.y, scan.z = np.ones((3, 2))
    for number, array in (
        (34735, np.uint16([[1, 1, 0, len(keys)], *listed])),
        (34736, np.array(doubles)),
    ):
        scan.vlrs.append(laspy.VLR("LASF_Projection", number, "", array.tobytes()))
    scan.write("a.las")
    table = open_table("a.las")
    to_utm = pyproj.Transformer.from_crs(table.crs, 32633, always_xy=True)
    assert table.axes[:2] == ["x", "y"]
    assert_allclose(to_utm.transform(4e5 / metres, 5e6 / metres), [4e5, 5e6], rtol=0, atol=0.01)


def test_extra_bytes_are_read_by_their_own_description(examples):
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams("raw", "5u1"),
            laspy.ExtraBytesParams("zzz", "f4", no_data=[-99.9]),
            laspy.ExtraBytesParams("tilt", "u2", "", [1.0], [0.5], no_data=[65_535]),
        ]
    )
    scan = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(2, header=header))
    stored = scan.points.array
    stored["zzz"], stored["tilt"], stored["raw"] = [3.5, -99.9], [65_535, 4], np.arange(5)
    scan.write(path := examples / "a.las")
    path.write_bytes(path.read_bytes().replace(b"zzz", b"z\0\0"))  # which laspy cannot write
    (block,) = open_table("a.las").blocks()
    found = [block.numbers(name) for name in ("z", "z_extra", "tilt", "raw_0", "raw_4")]
    assert_array_equal(found, [[0, 0], [3.5, np.nan], [np.nan, 3], [0, 0], [4, 4]])
