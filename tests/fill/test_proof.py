"""A writer that is broken on purpose makes the fill refuse, and leaves every file as it was."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import rasterio
import xarray as xr

from graphfh.io.fill import Fills, copies, geotiff, netcdf, parquet, text
from graphfh.io.tables import TableWriter

FORMATS = {"tif": geotiff, "nc": netcdf, "parquet": parquet, "csv": text}


@pytest.fixture(autouse=True)
def _the_same_survey_in_each_format(examples, survey):
    _, field, gaps = survey(0)
    gaps[0, :2] = False
    values = np.where(gaps, np.nan, field)
    place = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 30), "crs": "EPSG:32633"}
    with rasterio.open(
        "a.tif", "w", "GTiff", *field.shape[::-1], 2, dtype="float64", **place
    ) as file:
        file.write(np.stack([values, field]))
        file.descriptions = "v", "w"
    axes = {"y": np.arange(len(field)), "x": np.arange(field.shape[1])}
    cube = xr.Dataset({"v": (("y", "x"), values), "w": (("y", "x"), field)}, axes, {"title": "A"})
    cube.to_netcdf("a.nc")
    table = cube.to_dataframe().reset_index()
    table.attrs = {"title": "A"}
    table.to_parquet("a.parquet")
    Path("a.csv").write_text(f"# A title\n{table.to_csv(index=False)}# The end\n")


@pytest.fixture
def refused(refusal):
    def run(source, output):
        line = f"fit a.{source} --target v --modes 9 --filter sharp --fill --predictions {output}"
        message = refusal(line)
        assert f"{output} was not written" in message
        return message

    return run


def in_geotiff(change):
    def broken(path):
        with rasterio.open(path, "r+") as file:
            change(file)

    return broken


def in_netcdf(change):
    def broken(path):
        with netCDF4.Dataset(path, "r+") as file:
            change(file)

    return broken


def in_parquet(change):
    return lambda path: pq.write_table(change(pq.read_table(path)), path)


def in_text(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("suffix", "damage", "named"),
    [
        ("tif", in_geotiff(lambda f: f.write(f.read(1).astype("f4"), 1)), "cells of band 1"),
        ("tif", in_geotiff(lambda f: f.write(f.read(2) + 1e-9, 2)), "cells of band 2"),
        ("tif", in_geotiff(lambda f: f.update_tags(1, a="b")), "the tags"),
        ("tif", in_geotiff(lambda f: setattr(f, "scales", [1, 2])), "the scales"),
        ("nc", in_netcdf(lambda f: f["v"].__setitem__((0, 0), 0.5)), "cells of 'v'"),
        ("nc", in_netcdf(lambda f: f["w"].__setitem__((3, 3), 0.5)), "cells of 'w'"),
        ("nc", in_netcdf(lambda f: f.delncattr("title")), "the attributes"),
        ("nc", in_netcdf(lambda f: f["w"].setncattr("units", "K")), "attributes of 'w'"),
        ("parquet", in_parquet(lambda t: t[:-1]), "end before a.parquet, row"),
        ("parquet", in_parquet(lambda t: t.take(np.arange(len(t))[::-1])), "row 1, column 'y'"),
        ("parquet", in_parquet(lambda t: t.drop_columns("w")), "the columns"),
        ("parquet", in_parquet(lambda t: t.replace_schema_metadata()), "the metadata"),
        ("csv", in_text("\n0,1,", "\n0,1,1"), "line 4, column 'v'"),
        ("csv", in_text("A title", "a title"), "its titles"),
        ("csv", in_text("The end", ""), "its comments"),
    ],
)
def test_a_copy_that_differs_elsewhere_is_refused(refused, monkeypatch, suffix, damage, named):
    patch = FORMATS[suffix].patch

    def broken(table, path, fills):
        patch(table, path, fills)
        if len(fills["v"]):  # so that the trial before the fit passes
            damage(path)

    monkeypatch.setattr(FORMATS[suffix], "patch", broken)
    assert named in refused(suffix, f"a.{suffix}")


MISTAKES = {
    "none written": lambda fills: Fills(),
    "a row early": lambda fills: fills.shifted(-1),
    "wrong scale": lambda fills: Fills(fills.rows, 10 * fills.values),
}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_fills_that_are_absent_misplaced_or_wrong_are_refused(
    refused, monkeypatch, suffix, mistake
):
    patch = FORMATS[suffix].patch
    monkeypatch.setattr(
        FORMATS[suffix],
        "patch",
        lambda table, path, fills: patch(table, path, {"v": MISTAKES[mistake](fills["v"])}),
    )
    refused(suffix, f"a.{suffix}")


@pytest.mark.parametrize(
    ("source", "output"), [("csv", "b.csv"), ("csv", "b.parquet"), ("tif", "b.tsv.gz")]
)
def test_a_new_table_is_checked_too(refused, monkeypatch, source, output):
    old = TableWriter._old

    def broken(self, block, position, *more):
        cells = old(self, block, position, *more)
        return cells[::-1] if block.table.columns[position] == "w" else cells

    monkeypatch.setattr(TableWriter, "_old", broken)
    assert "column 'w'" in refused(source, output)


@pytest.mark.parametrize(("source", "output"), [("tif", "b.nc"), ("nc", "b.tif")])
def test_a_map_in_the_other_format_is_checked_too(refused, monkeypatch, source, output):
    write = copies.write_layers

    def broken(path, cells, layers):
        layers["v"].values[0, 0] += 1e-9
        write(path, cells, layers)

    monkeypatch.setattr(copies, "write_layers", broken)
    assert "cell (0, 0), column 'v'" in refused(source, output)


def test_the_same_fills_reach_every_format(graphfh):
    found = []
    for source in FORMATS:
        for output in "b.csv", "b.parquet":
            graphfh(f"fit a.{source} --target v --modes 9 --fill --predictions {output}")
            found.append(getattr(pd, f"read_{output[2:]}")(output).v.astype(float))
    np.testing.assert_allclose(found[1:], found[:1] * 7, atol=1e-6)
