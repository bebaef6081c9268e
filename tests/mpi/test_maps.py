"""Rasters and scans divided among ranks."""

import laspy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow

ROW, COLUMN = np.mgrid[:23, :19]
HOLED = np.where((ROW - 8) ** 2 + (COLUMN - 9) ** 2 < 9, np.nan, np.sin(ROW / 5) + COLUMN / 9)


def values_in(path):
    if path.endswith(".nc"):
        return xr.load_dataset(path).to_array().values
    if path.endswith((".gpkg", ".shp")):
        return np.array(pyogrio.raw.read(path)[3])
    with rasterio.open(path) as file:
        return file.read()


@pytest.mark.parametrize(("suffix", "fill"), [("tif", ""), ("nc", "--fill")])
def test_three_ranks_write_the_maps_of_one_process(graphfh, mpirun, suffix, fill):
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 66e5)}
    with rasterio.open("a.tif", "w", "GTiff", 19, 23, 1, dtype="float64", **place) as file:
        file.write(HOLED, 1)
    axes = {"y": 66e5 - 30 * ROW[:, 0], "x": 5e5 + 30 * COLUMN[0]}
    xr.DataArray(HOLED, axes, name="band_1").to_netcdf("a.nc")
    for line in (
        f"fit a.{suffix} --target band_1 {fill} -o m.npz --predictions {{}}.{suffix}",
        f"predict m.npz --grid 45 -o {{}}.{suffix}",
    ):
        graphfh(line.format("one"))
        mpirun(3, f"-m mpi_runner {line.format('three')}")
        found = values_in(f"three.{suffix}")
        assert_allclose(found, values_in(f"one.{suffix}"), atol=1e-8)
        assert np.isfinite(found[0]).mean() > 0.9


def test_three_ranks_share_a_scan_and_keep_the_order_of_its_points(graphfh, mpirun):
    scan = laspy.create(point_format=6)
    scan.x, scan.y = np.random.default_rng(0).random((2, 110_000)) * 100
    scan.z = 9 * np.sin(np.array(scan.x) / 30) + np.array(scan.y) / 20
    scan.write("a.laz")
    line = "fit a.laz --target z --landmarks 300 --no-std --predictions"
    graphfh(f"{line} one.parquet")
    mpirun(3, f"-m mpi_runner {line} three.parquet")
    one, three = pd.read_parquet("one.parquet"), pd.read_parquet("three.parquet")
    pd.testing.assert_frame_equal(one, three, rtol=0, atol=1e-8)
    assert_allclose(three.prediction, scan.z, atol=0.3)


def test_three_ranks_write_the_regions_map_its_means_and_the_areas_of_one(graphfh, mpirun):
    xy = np.random.default_rng(0).random((300, 2)) * [19, 23]
    depth = np.where(np.isnan(HOLED), 1, HOLED)
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(1, 0, 0, 0, -1, 23)}
    with rasterio.open("d.tif", "w", "GTiff", 19, 23, 1, dtype="float64", **place) as file:
        file.write(depth, 1)
    pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "v": np.sin(xy[:, 0] / 3)}).to_csv("a.csv")
    corners = 3.0 * np.indices((6, 7)).reshape(2, -1)
    shapes = shapely.to_wkb(shapely.box(*corners, *corners + 3))
    table = pa.table({"v": np.sin(corners.sum(axis=0) / 5), "geometry": shapes})
    pyogrio.write_arrow(table, "z.gpkg", None, None, "geometry", "Polygon", "EPSG:32632")
    fit = "fit a.csv --target v --crs EPSG:32632 --mask z.gpkg --raster d=d.tif"
    for line, suffix in [
        (f"{fit} --grid 0.5 -o m.npz --predictions", "tif"),
        ("predict m.npz --raster d=d.tif --mean-by z.gpkg --grid 0.5 -o", "gpkg"),
        ("fit z.gpkg --target v --predictions", "shp"),
    ]:
        graphfh(f"{line} one.{suffix}")
        mpirun(3, f"-m mpi_runner {line} three.{suffix}")
        assert_allclose(values_in(f"three.{suffix}"), values_in(f"one.{suffix}"), atol=1e-6)
