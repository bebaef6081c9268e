"""GeoTIFF and NetCDF through the command, read back by rasterio and xarray."""

import sys

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

ROW, COLUMN = np.mgrid[:14, :18]
FIELD = 20 + 5 * np.sin(COLUMN / 6) + 3 * np.cos(ROW / 4) + ROW / 5
HOLES = ((ROW - 5) ** 2 + (COLUMN - 7) ** 2 < 4) | ((ROW == 11) & (COLUMN == 14))
HOLED = np.where(HOLES, np.nan, FIELD)
UTM = Affine(30, 0, 500_000, 0, -30, 6_600_000)
PLACES = {
    "projected": ("EPSG:32632", UTM),
    "geographic": ("EPSG:4326", Affine(0.5, 0, 175, 0, -0.5, 60)),
    "turned": ("EPSG:3035", Affine(28, -10, 4e6, -10, -28, 3e6)),
    "south up": ("EPSG:2263", Affine(10, 0, 1e6, 0, 10, 2e5)),
}
LON, LAT = 175 + np.arange(18) * 0.5, 60 - np.arange(14) * 0.5


def geotiff(path, bands, place="projected", **profile):
    bands = np.reshape(bands, (-1, *FIELD.shape))
    crs, transform = PLACES[place]
    profile |= {"count": len(bands), "dtype": bands.dtype, "crs": crs, "transform": transform}
    file = rasterio.open(path, "w", "GTiff", *FIELD.shape[::-1], **profile)
    file.write(bands)
    return file


def bands(path, masked=False):
    with rasterio.open(path) as file:
        return file.read(masked=masked)


def dataset(**variables):
    return xr.Dataset(variables, {"lon": LON, "lat": LAT}, {"title": "A sea"})


def predicted_from_csv(graphfh, columns):
    pd.DataFrame({name: np.ravel(v) for name, v in columns.items()}).to_csv("same.csv", index=False)
    graphfh("fit same.csv --target v --predictions same-out.csv")
    found = pd.read_csv("same-out.csv")
    return [found[name].to_numpy().reshape(FIELD.shape) for name in ("prediction", "std")]


@pytest.mark.parametrize("place", PLACES)
def test_a_geotiff_comes_back_in_its_place_with_the_predictions_of_csv(graphfh, place):
    geotiff("a.tif", HOLED, place).close()
    graphfh("fit a.tif --target band_1 --predictions b.tif")
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert (new.crs, new.transform, new.shape) == (old.crs, old.transform, old.shape)
        assert new.descriptions == ("prediction", "std", "cv_residual")
        x, y = old.xy(ROW.ravel(), COLUMN.ravel())
    names = ("lon", "lat") if place == "geographic" else "xy"
    expected = predicted_from_csv(graphfh, {names[0]: x, names[1]: y, "v": HOLED})
    assert_allclose(bands("b.tif")[:2], expected, atol=1e-6)
    assert abs(bands("b.tif")[0] - FIELD)[HOLES].max() < 0.3


@pytest.mark.parametrize("driver", ["GTiff", "COG"])
def test_filling_a_packed_geotiff_in_place_changes_only_its_gaps(graphfh, driver):
    stored = np.where(HOLES, -9999, np.rint((FIELD - 20) * 100)).astype("int16")
    with geotiff("draft.tif", [stored, stored], nodata=-9999) as file:
        file.scales, file.offsets, file.units = (0.01, 1), (20, 0), ("m", "s")
        file.descriptions = "depth", "age"
        file.update_tags(AREA_OR_POINT="Point", survey="1990")
        file.update_tags(1, STATISTICS_MEAN="1", source="sonar")
        file.build_overviews([2])
    more = {"copy_src_overviews": True} if driver == "GTiff" else {}
    rasterio.shutil.copy("draft.tif", "a.tif", driver=driver, compress="lzw", **more)

    def facts():
        with rasterio.open("a.tif") as f:
            return f.profile, f.tags(), f.scales, f.offsets, f.units, f.descriptions, f.overviews(1)

    before = facts()
    graphfh("fit a.tif --target band_1 --predictions a.tif --fill")
    depth, age = bands("a.tif")
    assert facts() == before
    assert_array_equal(depth[~HOLES], stored[~HOLES])
    assert_array_equal(age, stored)
    assert_allclose(depth / 100 + 20, FIELD, atol=0.3)
    with rasterio.open("a.tif") as file:
        assert file.tags(1) == {"source": "sonar"}
        assert not file.read(1, out_shape=(7, 9), masked=True).mask.any()


@pytest.mark.parametrize("kind", ["mask", "alpha", "undeclared"])
def test_a_mask_an_alpha_band_or_a_named_value_marks_gaps_too(graphfh, kind):
    stored, valid = np.where(HOLES, 0, np.rint(FIELD * 5)).astype("u1"), ~HOLES * np.uint8(255)
    if kind == "alpha":
        geotiff("a.tif", [stored, valid], alpha="yes").close()
    else:
        with geotiff("a.tif", stored) as file:
            if kind == "mask":
                file.write_mask(valid)
    missing = "--missing 0" * (kind == "undeclared")
    graphfh(f"fit a.tif --target 'band*' {missing} --predictions b.tif --fill")
    filled = bands("b.tif", masked=True)[0]
    assert not filled.mask.any() and abs(filled - FIELD * 5).max() < 2


def test_a_fill_never_wraps_around_or_becomes_the_no_data_value(graphfh):
    peak = 262 - 2.0 * ((ROW - 5) ** 2 + (COLUMN - 7) ** 2)
    stored = np.where(peak > 254, 255, peak.clip(0)).astype("u1")
    geotiff("a.tif", stored, nodata=255).close()
    report = graphfh(
        "fit a.tif --target band_1 --modes 120 --filter sharp --predictions b.tif --fill"
    )
    assert bands("b.tif")[0, 5, 7] == 254 and bands("b.tif")[0][stored == 255].min() > 240
    assert "outside the range" in " ".join(report["warnings"])


def test_classes_fill_a_raster_as_their_numbers_and_words_get_a_legend(graphfh):
    cover = np.where(COLUMN < 12, 10, 3).astype("u1")
    geotiff("a.tif", cover * ~HOLES, nodata=0).close()
    graphfh("fit a.tif --target band_1 --classify --predictions b.tif --fill")
    assert_array_equal(bands("b.tif")[0], cover)
    words = np.where(cover == 3, "open sea", "ice").ravel()
    pd.DataFrame({"x": COLUMN.ravel(), "y": ROW.ravel(), "v": words}).to_csv("a.csv", index=False)
    graphfh("fit a.csv --target v -o m.npz")
    graphfh("predict m.npz --grid 2 -o c.nc")
    found = xr.load_dataset("c.nc").prediction
    assert found.flag_meanings == "ice open_sea" and found.sel(y=5, x=[3, 15]).values.tolist() == [
        0,
        1,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("order", [("lat", "lon"), ("time", "lat", "lon"), ("lon", "time", "lat")])
def test_netcdf_comes_back_whole_with_the_predictions_of_csv(graphfh, form, order):
    old = dataset(sst=(("lat", "lon"), HOLED, {"units": "degC"}), ship=("n", ["a", "b"]))
    if "time" in order:
        old["sst"] = old.sst.expand_dims(time=pd.to_datetime(["2020-01-01"])).transpose(*order)
    old.to_netcdf("a.nc", format=form)
    graphfh("fit a.nc --target sst --predictions b.nc")
    new = xr.load_dataset("b.nc")
    xr.testing.assert_identical(new[["sst", "ship"]], xr.load_dataset("a.nc"))
    assert (new.prediction.dims, new["std"].units) == (order, "degC")
    expected = predicted_from_csv(graphfh, {"lon": LON[COLUMN], "lat": LAT[ROW], "v": HOLED})
    found = [new[name].squeeze().transpose("lat", "lon") for name in ("prediction", "std")]
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "encoding",
    [
        {
            "dtype": "i2",
            "scale_factor": np.float32(0.001),
            "add_offset": 20.0,
            "_FillValue": -32767,
        },
        {"dtype": "f4", "missing_value": 1e20, "_FillValue": None, "zlib": True},
        {"dtype": "i1", "scale_factor": 0.2, "_Unsigned": "true", "_FillValue": -1},
    ],
    ids=["packed", "missing_value", "unsigned"],
)
def test_each_time_step_is_filled_from_itself_and_only_gaps_change(graphfh, encoding):
    truth, gaps = np.stack([FIELD, 45 - FIELD]), np.stack([HOLES, HOLES[::-1]])
    old = dataset(sst=(("time", "lat", "lon"), np.where(gaps, np.nan, truth)))
    old.to_netcdf("a.nc", encoding={"sst": encoding})
    before = xr.load_dataset("a.nc", decode_cf=False)
    graphfh("fit a.nc --target sst --predictions b.nc")
    assert_allclose(xr.load_dataset("b.nc").sst_prediction, truth, atol=0.7)
    graphfh("fit a.nc --target sst --predictions a.nc --fill")
    after = xr.load_dataset("a.nc", decode_cf=False)
    assert_allclose(xr.load_dataset("a.nc").sst, truth, atol=0.4)
    after.sst.values[gaps] = before.sst.values[gaps]
    xr.testing.assert_identical(after, before)


def test_curved_grids_and_lists_of_cells_are_placed_by_their_longitudes(graphfh, refusal):
    lon, lat = LON[COLUMN] + ROW / 9, LAT[ROW] + COLUMN / 9
    expected, _ = predicted_from_csv(graphfh, {"lon": lon, "lat": lat, "v": HOLED})
    curved = {
        "nav_lon": (("j", "i"), lon, {"units": "degrees_east"}),
        "nav_lat": (("j", "i"), lat, {"units": "degrees_north"}),
    }
    listed = {
        f"c{name[:3]}": ("cell", np.radians(v.ravel()), {"units": "radian", "standard_name": name})
        for name, v in [("longitude", lon), ("latitude", lat)]
    }
    for places, dims, shape in (curved, ("j", "i"), FIELD.shape), (listed, ("cell",), -1):
        xr.Dataset({"t": (dims, HOLED.reshape(shape))}, places).to_netcdf("a.nc")
        graphfh("fit a.nc --target t --predictions b.nc")
        assert_allclose(xr.load_dataset("b.nc").prediction, expected.reshape(shape), atol=1e-6)
        assert "evenly spaced" in refusal("fit a.nc --target t --predictions b.tif")


def test_a_grid_with_no_coordinates_counts_its_cells_and_bytes_have_no_default_gap(graphfh):
    with netCDF4.Dataset("a.nc", "w") as file:
        sizes = [file.createDimension(n, size) for n, size in zip("ji", FIELD.shape, strict=True)]
        file.createVariable("t", "f8", sizes)[:] = np.ma.masked_invalid(HOLED)
        file.createVariable("grey", "u1", sizes)[:] = 255
    graphfh("fit a.nc --target t --predictions b.csv")
    found = pd.read_csv("b.csv", float_precision="round_trip")
    assert_array_equal(found[["i", "j", "t"]].T, [COLUMN.ravel(), ROW.ravel(), HOLED.ravel()])
    assert (found.grey == 255).all()


@pytest.mark.parametrize("place", ["projected", "geographic"])
def test_the_two_formats_convert_into_each_other_in_the_same_place(graphfh, place):
    geotiff("a.tif", HOLED, place).close()
    graphfh("fit a.tif --target band_1 --predictions b.nc --fill")
    xr.load_dataset("b.nc").sortby("y" if place == "projected" else "lat").to_netcdf("up.nc")
    graphfh("fit up.nc --target band_1 --predictions c.tif --fill")
    for path in "b.nc", "c.tif":
        with rasterio.open(path) as file:
            assert file.crs == PLACES[place][0] and file.transform.almost_equals(PLACES[place][1])
            assert_array_equal(file.read(1)[~HOLES], FIELD[~HOLES])
            assert_allclose(file.read(1), FIELD, atol=0.3)


def test_turned_cells_keep_their_centres_in_netcdf(graphfh):
    geotiff("a.tif", HOLED, "turned").close()
    graphfh("fit a.tif --target band_1 --predictions b.nc")
    found = xr.load_dataset("b.nc").prediction
    expected = rasterio.transform.xy(PLACES["turned"][1], ROW.ravel(), COLUMN.ravel())
    assert_allclose([np.ravel(found.x), np.ravel(found.y)], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("place", ["projected", "geographic"])
def test_a_grid_has_the_fitted_reference_system_and_the_values_of_csv(graphfh, place):
    geotiff("a.tif", HOLED, place).close()
    graphfh("fit a.tif --target band_1 -o m.npz")
    for suffix in "csv", "tif", "nc":
        graphfh(f"predict m.npz --grid {70 if place == 'projected' else 1} -o g.{suffix}")
    table, netcdf = pd.read_csv("g.csv"), xr.load_dataset("g.nc")
    x, y = table.columns[:2]
    with rasterio.open("g.tif") as file:
        assert file.crs == PLACES[place][0] and file.transform.e < 0
        sampled = list(file.sample(zip(table[x], table[y], strict=True)))
    assert table.prediction.notna().mean() > 0.5
    assert_allclose(sampled, table[["prediction", "std"]])
    assert_allclose(netcdf.to_dataframe([y, x]).reset_index()[table.columns], table)
    assert pyproj.CRS.from_cf(netcdf.spatial_ref.attrs).to_string() == PLACES[place][0]


def test_a_model_serves_another_raster_in_its_own_reference_system(graphfh):
    geotiff("a.tif", HOLED).close()
    graphfh("fit a.tif --target band_1 -o m.npz --predictions b.tif")
    facts = pyproj.CRS("EPSG:32632").to_cf()
    facts = {key: v for key, v in facts.items() if "wkt" not in key and "crs_name" not in key}
    x, y = 500_015 + 30 * COLUMN, 6_599_985 - 30 * ROW
    variables = {"z": (("y", "x"), FIELD, {"grid_mapping": "utm"}), "utm": ((), 0, facts)}
    xr.Dataset(variables, {"x": x[0], "y": y[:, 0]}).to_netcdf("like.nc")
    graphfh("predict m.npz like.nc -o c.nc")
    found = xr.load_dataset("c.nc").prediction
    assert_allclose(found, bands("b.tif")[0])
    assert found.grid_mapping == "utm"


def test_maps_that_cannot_be_written_are_refused_with_the_way_out(graphfh, refusal, examples):
    with geotiff("a.tif", [FIELD, FIELD]) as file:
        file.write_mask(~HOLES)
    graphfh("fit a.tif --target band_1 -o m.npz")
    (examples / "cut.tif").write_bytes((examples / "a.tif").read_bytes()[:100])
    (examples / "text.nc").write_text("x,y\n1,2\n")
    for line, reason in [
        ("fit terrain.csv --target height --predictions b.tif", "--grid STEP -o b.tif"),
        ("fit a.tif --target band_1 --predictions a.tif", "also an input"),
        ("fit a.tif --target band_1 --predictions b.tif --fill", "add 'band_2' to --target"),
        ("predict m.npz --grid 0.0001 -o b.nc", "GB of the disk"),
        ("predict m.npz --grid 50 -o b{rank}.nc", "one file"),
        ("fit cut.tif --target band_1", "cannot read cut.tif as GeoTIFF"),
        ("fit text.nc --target y", "cannot read text.nc"),
    ]:
        assert reason in refusal(line)
    assert not list(examples.glob("b*")) + list(examples.glob(".partial*"))


def test_a_rotated_pole_is_not_the_globe_and_is_refused_where_it_would_be_lost(graphfh, refusal):
    pole = {"grid_north_pole_latitude": 40, "grid_north_pole_longitude": -160}
    pole |= {"grid_mapping_name": "rotated_latitude_longitude"}
    variables = {"t": (("y", "x"), HOLED, {"grid_mapping": "pole"}), "pole": ((), 0, pole)}
    xr.Dataset(variables, {"x": COLUMN[0] / 4, "y": ROW[:, 0] / 4}).to_netcdf("a.nc")
    assert graphfh("fit a.nc --target t -o m.npz")["columns"] == ["x", "y"]
    assert "write .nc" in refusal("predict m.npz --grid 1 -o g.tif")
    graphfh("predict m.npz --grid 1 -o g.nc")
    assert xr.load_dataset("g.nc").spatial_ref.grid_north_pole_latitude == 40


def test_without_the_extra_the_message_names_it(graphfh, refusal, monkeypatch):
    geotiff("a.tif", HOLED).close()
    dataset(t=(("lat", "lon"), HOLED)).to_netcdf("a.nc")
    graphfh("fit a.tif --target band_1 -o m.npz")
    for name in "rasterio", "netCDF4", "pyproj":
        monkeypatch.setitem(sys.modules, name, None)
    for line in "fit a.tif --target t", "fit a.nc --target t", "predict m.npz --grid 50 -o g.tif":
        assert "pip install 'graphfh[geo]'" in refusal(line)
    assert graphfh("predict m.npz --grid 50 -o g.csv")["rows"] > 50
