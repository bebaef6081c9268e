"""From a survey to a map: layers, masks, rasters and reference systems, read back by GDAL."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import rasterio
import rasterio.features
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import graphfh as fh
from graphfh.io import open_table
from graphfh.io.rasters import grid

UTM, ORIGIN = "EPSG:32633", np.array([5e5, 4e6])
TO_DEGREES = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)
# A bay of 10 km by 10 km, with a spit that reaches from its eastern shore.
BAY = shapely.box(0, 0, 1e4, 1e4).difference(shapely.box(3e3, 4.8e3, 2e4, 5.2e3))
BAY = shapely.transform(BAY, lambda xy: xy + ORIGIN)
XY = (ORIGIN + 1e4 * np.random.default_rng(0).random((130, 2))).round() + 0.5
XY = XY[shapely.contains_xy(BAY, XY)]
PLACE = rasterio.Affine(500, 0, ORIGIN[0], 0, -500, ORIGIN[1] + 1e4)
DEPTH = np.random.default_rng(1).integers(5, 50, (20, 20)).astype(float)
CORNERS = ORIGIN + 2e3 * np.indices((5, 5)).reshape(2, -1).T
SQUARES = shapely.box(*CORNERS.T, *(CORNERS + 2e3).T)
DRIVERS = {"tab": "MapInfo File", "gdb": "OpenFileGDB"}
QUICK = "--modes 20 --filter sharp"


def field(xy):
    x, y = ((xy - ORIGIN) / 1e4).T
    return 4 * np.sign(y - 0.5) * np.maximum(x - 0.3, 0) ** 2


def depth_at(xy):
    return DEPTH[rasterio.transform.rowcol(PLACE, *xy.T)]


def in_degrees(shapes):
    return shapely.transform(shapes, lambda xy: np.column_stack(TO_DEGREES.transform(*xy.T)))


def write_layer(path, shapes, crs=UTM, layer=None, **columns):
    table = pa.table({**columns, "geometry": shapely.to_wkb(np.atleast_1d(shapes))})
    kind, driver = np.ravel(shapes)[0].geom_type, DRIVERS.get(path[-3:])
    options = {"SPATIAL_INDEX": "NO"} if path.endswith(".fgb") else {}
    pyogrio.write_arrow(table, path, layer, driver, "geometry", kind, crs, layer_options=options)


def read_layer(path):
    facts, table = pyogrio.read_arrow(path, return_fids=True)
    frame = table.to_pandas()
    return frame, shapely.from_wkb(frame[facts["geometry_name"] or "wkb_geometry"]), facts["crs"]


def write_raster(path, values, crs=UTM, transform=PLACE, **profile):
    profile |= {"crs": crs, "transform": transform, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, **profile) as file:
        file.write(values, 1)


def read_map(path):
    """The centres of the cells, and the bands by name."""
    with rasterio.open(path) as file:
        xy = np.column_stack(file.xy(*np.indices(file.shape).reshape(2, -1)))
        return xy, dict(zip(file.descriptions, file.read().reshape(file.count, -1), strict=True))


@pytest.fixture
def survey(examples):
    rows = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "v": field(XY)})
    rows["w"] = 2 + rows.x / 1e4 - 0.1 * depth_at(XY)
    rows.to_csv("survey.csv", index=False)
    write_layer("bay.gpkg", BAY)
    write_raster("depth.tif", DEPTH)
    return rows


@pytest.fixture
def districts(examples):
    rng = np.random.default_rng(0)
    shapes = np.r_[SQUARES, [shapely.box(5.11e5, 4e6, 5.12e5, 4.001e6)]]
    expected = rng.uniform(20, 60, 26).round(1)
    cases = rng.poisson(expected * np.exp(np.r_[CORNERS[:, 0] - ORIGIN[0], 1e4] / 1e4))
    names = [f"Dörfli {number:02}" for number in range(26)]
    return shapes, {"name": names, "cases": cases.astype(np.int32), "expected": expected}


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "gml", "sqlite", "tab", "gdb"])
def test_areas_come_back_whole_with_the_fit_of_their_graph(graphfh, districts, suffix):
    shapes, columns = districts
    write_layer(f"a.{suffix}", shapes, **columns)
    output = f"b.{suffix if suffix not in ('gml', 'tab') else 'gpkg'}"
    report = graphfh(f"fit a.{suffix} --target cases {QUICK} --predictions {output}")
    assert re.search("islands were joined .*25' to '.*20'$", report["notes"][-1])
    found, kept, crs = read_layer(output)
    assert pyproj.CRS(crs).equals(UTM) or suffix == "tab"
    assert (shapely.hausdorff_distance(kept, shapes) < 0.1).all()
    assert {name: found[name].tolist() for name in columns} == {
        n: list(v) for n, v in columns.items()
    }
    model = fh.FHRegressor(fh.Graph.from_polygons(shapes), n_modes=20, filter="sharp")
    assert_allclose(found.prediction, model.fit(range(26), columns["cases"]).predict(range(26)))


def test_unnamed_areas_keep_their_ids_and_are_known_in_another_order(graphfh, districts):
    shapes, columns = districts
    ids, _ = 100 + 7 * np.arange(26), columns.pop("name")
    write_layer("a.gpkg", shapes, fid=ids, **columns)
    line = "fit a.gpkg --target cases --exposure expected --likelihood poisson -o m.npz"
    graphfh(f"{line} --predictions b.gpkg --plot b.png")
    found = read_layer("b.gpkg")[0]
    assert_array_equal(found.fid, ids)
    assert_allclose(found.fit_rate * found.expected, found.prediction)
    write_layer("some.shp", shapes[:10:-1])
    graphfh("predict m.npz some.shp -o c.parquet")
    assert_allclose(pd.read_parquet("c.parquet").prediction, found.fit_rate[:10:-1])
    assert json.loads(pq.read_schema("c.parquet").metadata[b"geo"])["primary_column"] == "geometry"
    graphfh(f"fit c.parquet --target std {QUICK} --fill --predictions d.geojson")
    assert shapely.equals(read_layer("d.geojson")[1], shapes[:10:-1]).all()


def test_geojson_keeps_its_ids_and_odd_values_and_can_be_filled(graphfh):
    features = [
        {"type": "Feature", "id": f"k{i % 20}", "geometry": shape.__geo_interface__}
        | {"properties": {"v": None if i == 12 else i // 5, "odd": [1, "a", {"b": None}][i % 3]}}
        for i, shape in enumerate(in_degrees(SQUARES))
    ]
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    graphfh("fit a.geojson --target v --fill --predictions b.geojson")
    found = json.loads(Path("b.geojson").read_text())
    assert found["features"][12]["properties"]["v"] == pytest.approx(2, abs=0.1)
    found["features"][12]["properties"]["v"] = None
    assert found == json.loads(Path("a.geojson").read_text())


def test_areas_take_a_time_features_and_a_rasters_means(graphfh, survey):
    means = DEPTH.reshape(5, 4, 5, 4).mean(axis=(1, 3))[::-1].T.ravel()
    write_layer("a.gpkg", SQUARES, v=3 - 0.5 * means, f=means)
    report = graphfh("fit a.gpkg --target v --raster depth=depth.tif --correction off")
    assert report["targets"][0]["covariates"][0]["coefficient"] == pytest.approx(-0.5, abs=0.02)
    assert graphfh("fit a.gpkg --target v --features f")["space"]["features"] == 1
    years = np.arange(8).repeat(25)
    write_layer("b.gpkg", np.tile(SQUARES, 8), year=years, v=np.tile(means, 8) + years)
    assert graphfh("fit b.gpkg --target v --time year")["space"]["nodes"] == 25


def test_a_table_becomes_a_layer_of_points_with_typed_columns(graphfh, survey):
    codes = [f"{row:04}" for row in range(len(XY))]
    survey.assign(code=codes, fid=1.5).to_csv("a.csv", index=False)
    graphfh(f"fit a.csv --target v --crs {UTM} {QUICK} --predictions b.gpkg")
    found, points, crs = read_layer("b.gpkg")
    assert crs == UTM and found.code.tolist() == codes and (found.fid == 1.5).all()
    assert_array_equal(shapely.get_coordinates(points), XY)
    assert_allclose(found.v, survey.v)


@pytest.mark.slow
@pytest.mark.parametrize("mask", ["bay.gpkg", "degrees.geojson", "bay.tif"])
def test_a_map_covers_its_region_and_goes_round_the_spit(graphfh, survey, mask):
    write_layer("degrees.geojson", in_degrees(BAY.segmentize(500)), "EPSG:4326")
    fine = rasterio.Affine(100, 0, PLACE.c, 0, -100, PLACE.f)
    write_raster(
        "bay.tif", rasterio.features.rasterize([BAY], (100, 100), transform=fine), UTM, fine
    )
    line = f"fit survey.csv --target v --crs {UTM} --mask {mask} --grid 200 --above 0"
    graphfh(f"{line} --quantiles 0.1,0.9 --predictions a.tif -o m.npz")
    xy, bands = read_map("a.tif")
    inside = shapely.contains_xy(BAY, xy)
    assert list(bands) == ["prediction", "std", "q0.1", "q0.9", "chance_above"]
    assert inside.sum() == BAY.area / 200**2 and rasterio.open("a.tif").crs == UTM
    for values in bands.values():
        assert_array_equal(np.isfinite(values), inside)
    assert abs(bands["prediction"] - field(xy))[inside].max() < 0.4
    graphfh("predict m.npz --grid 200 -o b.tif")
    assert_array_equal(read_map("b.tif")[1]["prediction"], bands["prediction"])
    graphfh("predict m.npz --grid 200 -o b.csv")
    assert len(pd.read_csv("b.csv").dropna(how="all")) == inside.sum()


def test_a_mask_leaves_land_empty_though_it_has_no_covariate(graphfh, survey):
    is_sea = np.indices((20, 20))[1] < 14
    truth, is_hidden = 30 - 0.2 * DEPTH, np.indices((20, 20)).sum(axis=0) % 7 == 0
    write_raster("sst.tif", np.where(is_sea & ~is_hidden, truth, np.nan))
    write_raster("depth.tif", np.where(is_sea, DEPTH, -1), nodata=-1)
    write_raster("sea.tif", is_sea.astype("u1"))
    line = "fit sst.tif --target band_1 --mask sea.tif --raster depth=depth.tif"
    graphfh(f"{line} --fill --predictions a.tif -o m.npz")
    graphfh("predict m.npz sst.tif --raster depth=depth.tif -o b.tif")
    for path in "a.tif", "b.tif":
        assert_allclose(rasterio.open(path).read(1), np.where(is_sea, truth, np.nan), atol=0.01)


def test_a_raster_supplies_what_rows_lack_and_gives_a_map_its_cells(graphfh, survey):
    given = np.where(np.arange(len(XY)) % 2, depth_at(XY), np.nan)
    survey.assign(depth=given).to_csv("some.csv", index=False)
    holed = np.where(np.arange(400).reshape(20, 20) == 199, -999, 2 * DEPTH).astype("i2")
    write_raster("packed.tif", holed, nodata=-999)
    with rasterio.open("packed.tif", "r+") as file:
        file.scales = [0.5]
    for table in "survey.csv", "some.csv --covariates depth":
        line = f"fit {table} --target w --crs {UTM} --raster depth=packed.tif --skip-bad-rows"
        graphfh(f"{line} --predictions a.tif -o m.npz --plot a.png")
        xy, bands = read_map("a.tif")
        truth = np.where(holed.ravel() < 0, np.nan, 2 + xy[:, 0] / 1e4 - 0.1 * DEPTH.ravel())
        assert rasterio.open("a.tif").transform == PLACE
        assert_allclose(bands["prediction"], truth, atol=0.02)
    graphfh("predict m.npz --raster depth=depth.tif --grid 250 -o b.tif")
    xy, bands = read_map("b.tif")
    assert_allclose(bands["prediction"], 2 + xy[:, 0] / 1e4 - 0.1 * depth_at(xy), atol=0.02)


def test_layers_in_other_reference_systems_are_reprojected(graphfh, survey, refusal):
    points, half = shapely.points(XY), len(XY) // 2
    write_layer("a.gpkg", points[:half], w=survey.w[:half])
    write_layer("b.gpkg", in_degrees(points[half:]), "EPSG:4326", w=survey.w[half:])
    lonlat = pd.DataFrame(shapely.get_coordinates(in_degrees(points)), columns=["lon", "lat"])
    lonlat.assign(w=survey.w).to_csv("degrees.csv", index=False)
    for tables in "a.gpkg b.gpkg", f"degrees.csv --crs {UTM}":
        graphfh(f"fit {tables} --target w --raster depth=depth.tif --predictions a.tif -o m.npz")
        xy, bands = read_map("a.tif")
        assert_allclose(bands["prediction"], 2 + xy[:, 0] / 1e4 - 0.1 * depth_at(xy), atol=0.02)
        for table in "degrees.csv", f"survey.csv --crs {UTM}":
            graphfh(f"predict m.npz {table} --raster depth=depth.tif -o c.csv")
            assert_allclose(pd.read_csv("c.csv").prediction, survey.w, atol=0.02)
    assert "cannot all go" in refusal("fit a.gpkg b.gpkg --target w --predictions c.csv")
    graphfh("fit degrees.csv --target w --raster depth=depth.tif --predictions b.tif -o m.npz")
    graphfh(
        f"predict m.npz --raster depth=depth.tif --crs {UTM} --mask bay.gpkg --grid 100 -o c.tif"
    )
    for path in "b.tif", "c.tif":
        xy, bands = read_map(path)
        known = np.isfinite(bands["prediction"])
        truth = 2 + xy[known, 0] / 1e4 - 0.1 * depth_at(xy[known])
        assert known.mean() > 0.9 and rasterio.open(path).crs == UTM
        assert_allclose(bands["prediction"][known], truth, atol=0.05)


def test_each_polygon_gets_the_mean_and_the_error_of_its_cells(graphfh, survey):
    survey.assign(v=survey.v + np.random.default_rng(0).normal(0, 0.2, len(XY))).to_csv("a.csv")
    zones = np.r_[SQUARES, [shapely.box(*ORIGIN - 2e3, *ORIGIN - 1e3)]]
    write_layer("zones.geojson", in_degrees(zones), "EPSG:4326", zone=np.arange(26))
    line = f"fit a.csv --target v --crs {UTM} --mask bay.gpkg -o m.npz"
    report = graphfh(f"{line} --mean-by zones.geojson --predictions a.gpkg")
    assert "1 of the areas have no mean" in report["notes"][-1]
    graphfh("predict m.npz --grid 100 -o cells.csv")
    cells = pd.read_csv("cells.csv")[["x", "y"]]
    cells.assign(zone=((cells - ORIGIN) // 2e3 @ [5, 1]).astype(int)).to_csv("cells.csv")
    graphfh("predict m.npz cells.csv --mean-by zone -o expected.csv")
    graphfh("predict m.npz cells.csv --mean-by zones.geojson -o b.gpkg")
    graphfh("predict m.npz --grid 100 --mean-by zones.geojson -o c.gpkg")
    expected = pd.read_csv("expected.csv")[["mean", "standard_error"]]
    for path, tolerance in ("a.gpkg", 0.01), ("b.gpkg", 1e-9), ("c.gpkg", 1e-6):
        found, shapes, _ = read_layer(path)
        assert shapely.equals_exact(shapes, in_degrees(zones), 1e-9).all() and np.isnan(
            found["mean"][25]
        )
        assert_allclose(found[expected.columns][:25], expected, atol=tolerance)


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_a_map_in_many_windows_is_that_in_one(graphfh, survey, monkeypatch, suffix):
    graphfh(f"fit survey.csv --target v --crs {UTM} --grid 300 -o m.npz --predictions a.{suffix}")
    monkeypatch.setattr(grid, "WINDOW_CELLS", 150)
    graphfh(f"predict m.npz --grid 300 -o b.{suffix}")
    one, many = (open_table(f"{name}.{suffix}").whole("prediction") for name in "ab")
    assert np.isfinite(one).mean() > 0.9
    assert_array_equal(many, one)


def test_a_fit_with_a_time_maps_one(graphfh, survey):
    days = pd.concat([survey[:40].assign(day=day, v=day + survey.x / 1e4) for day in range(6)])
    days.to_csv("a.csv", index=False)
    line = f"fit a.csv --target v --time day --crs {UTM} --mask bay.gpkg --grid 1000"
    graphfh(f"{line} --at 3 --predictions a.tif")
    xy, bands = read_map("a.tif")
    assert_allclose(bands["prediction"], 3 + xy[:, 0] / 1e4, atol=0.15)


def test_bad_layers_are_refused_with_their_cause(graphfh, refusal, survey):
    write_layer("away.gpkg", shapely.box(0, 0, 1e4, 1e4))
    write_layer("flat.gpkg", [BAY, shapely.Polygon([(0, 0), (1, 1), (2, 2)])], v=[1, 2])
    write_layer("points.gpkg", shapely.points(XY), v=survey.v)
    write_layer("twice.gpkg", SQUARES, v=np.arange(25), code=np.arange(25) // 2)
    write_raster("away.tif", DEPTH, transform=rasterio.Affine(500, 0, 6e5, 0, -500, 4e6))
    write_raster("bare.tif", DEPTH, None)
    write_raster("zero.tif", 0 * DEPTH)
    for layer in "ab":
        write_layer("project.gpkg", BAY, layer=layer)
    graphfh(f"fit survey.csv --target w --crs {UTM} --raster depth=depth.tif {QUICK} -o m.npz")
    fit = f"fit survey.csv --target v --crs {UTM}"
    for line, reason in [
        (f"{fit} --mask away.gpkg", "the mask away.gpkg misses the data"),
        (f"{fit} --raster d=away.tif", "the raster away.tif misses the data"),
        ("predict m.npz --raster depth=away.tif -o a.tif", "away.tif misses the data"),
        ("predict m.npz --raster depth=depth.tif --mean-by away.gpkg -o a.csv", "misses the data"),
        ("fit survey.csv --target v --mask bay.gpkg", "have no reference system: name theirs"),
        ("fit points.gpkg --target v --raster d=bare.tif", "bare.tif has no reference system"),
        ("fit survey.csv --target v --crs nowhere", "--crs nowhere is no reference system"),
        (f"{fit} --mask flat.gpkg", "flat.gpkg, row 2: the polygon is invalid"),
        ("fit flat.gpkg --target v", "flat.gpkg, row 2: the polygon is invalid"),
        (f"{fit} --mask points.gpkg", "is a Point, where a polygon is needed"),
        (f"{fit} --mask zero.tif", "zero or empty in every cell"),
        (f"{fit} --mask survey.csv", "cannot read survey.csv as a raster"),
        (f"{fit} --grid 0.001 --predictions a.tif", "GB of the disk"),
        (f"{fit} --grid 1e6 --mask bay.gpkg --predictions a.tif", "no cell of the map"),
        (f"{fit} --grid 500", "--grid needs --predictions"),
        (f"{fit} --covariates w --grid 500 --predictions a.tif", "add --raster w=FILE"),
        (f"{fit} --mask bay.gpkg --predictions bay.gpkg", "also an input"),
        (f"{fit} --raster d=depth.tif --predictions depth.tif", "also an input"),
        (f"{fit} {QUICK} --predictions project.gpkg", "has the layers 'a', 'b'"),
        (f"{fit} {QUICK} --predictions a.dxf", "cannot write a.dxf: GDAL cannot put"),
        ("predict m.npz --raster height=depth.tif -o a.tif", "no covariate of the model"),
        ("predict m.npz twice.gpkg --raster depth=depth.tif -o a.csv", "give it to --mean-by"),
        ("fit twice.gpkg --target v --node code", "row 2: an earlier area is '0' too"),
        ("fit twice.gpkg --target v --grid 5 --predictions a.tif", "has no grid"),
        ("fit sensors.csv --graph roads.csv --target speed --predictions a.gpkg", "no place"),
    ]:
        assert reason in refusal(line), line


def test_real_surveys_become_maps(graphfh, real_data):
    line = "--target cases --exposure expected --covariates AFF --predictions risk.geojson"
    report = graphfh(f"fit {real_data}/scotland/areas.geojson {line}")
    assert report["space"]["edges"] == len(pd.read_csv(real_data / "scotland/edges.csv")) + 3
    risk = read_layer("risk.geojson")[0]
    assert risk.prediction.sum() == pytest.approx(risk.cases.sum(), rel=0.05)

    border, line = real_data / "gambia/border.geojson", "--exposure tested --likelihood binomial"
    line += f" --crs EPSG:32628 --grid 2000 --mask {border} --predictions gambia.tif"
    graphfh(f"fit {real_data}/gambia/points.csv --target positive {line}")
    xy, bands = read_map("gambia.tif")
    assert_array_equal(bands["prediction"] < 1, shapely.intersects_xy(read_layer(border)[1][0], xy))

    rows, heights = (
        pd.read_csv(real_data / "colorado/points.csv"),
        real_data / "colorado/elevation.tif",
    )
    rows[rows.date == "1995-07-01"].to_csv("july.csv", index=False)
    line = f"--covariates elevation --raster elevation={heights} --predictions july.tif"
    graphfh(f"fit july.csv --target tmax {line}")
    with rasterio.open("july.tif") as new, rasterio.open(heights) as old:
        assert (new.crs, new.transform) == (old.crs, old.transform)
        assert np.corrcoef(new.read(1).ravel(), old.read(1).ravel())[0, 1] < -0.9


def test_a_shapefile_with_no_side_files_takes_its_system_and_encoding_from_options(
    graphfh, refusal, districts
):
    shapes, columns = districts
    table = pa.table(columns | {"geometry": shapely.to_wkb(shapes)})
    pyogrio.write_arrow(table, "a.shp", None, None, "geometry", "Polygon", UTM, encoding="cp1252")
    for side in "a.prj", "a.cpg":
        Path(side).unlink()
    line = f"fit a.shp --target cases {QUICK} --crs {UTM} --predictions B.SHP"
    assert "add --encoding" in refusal(line)
    graphfh(f"{line} --encoding cp1252")
    found, _, crs = read_layer("B.SHP")
    assert crs == UTM and found.name.tolist() == columns["name"]
