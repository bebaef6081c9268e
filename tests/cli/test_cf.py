"""NetCDF's coordinates, units and times, as the CF conventions define them."""

import cftime
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

from graphfh.io import crs_mismatch, open_table

ROW, COLUMN = np.mgrid[:10, :12]
FIELD = np.sin(COLUMN / 4) + ROW / 5
QUICK = "--modes 12 --filter sharp"
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def test_each_target_lies_on_the_coordinates_that_it_names(graphfh, refusal):
    variables = {"depth": ("cell", np.arange(9.0))}
    variables["u_2"] = ("j", "i"), FIELD, {"coordinates": "t_lon t_lat"}
    for grid, shift in ("u", 0.5), ("t", 0):
        variables[f"{grid}_lon"] = ("j", "i"), COLUMN + ROW / 9 + shift, EAST
        variables[f"{grid}_lat"] = ("j", "i"), ROW + COLUMN / 9 + shift, NORTH
        variables[grid] = ("j", "i"), FIELD, {"coordinates": f"{grid}_lon {grid}_lat"}
    xr.Dataset(variables).to_netcdf("a.nc")
    for grid in "ut":
        graphfh(f"fit a.nc --target {grid} {QUICK} -o m.npz")
        graphfh("predict m.npz a.nc -o out.csv")
        assert_allclose(pd.read_csv("out.csv").lon, variables[f"{grid}_lon"][1].ravel())
    assert graphfh(f"fit a.nc --target u_2,t {QUICK}")["rows"] == FIELD.size
    assert "lie apart" in refusal("fit a.nc --target u,t")
    assert "no coordinates along 'cell'" in refusal("fit a.nc --target depth")


def test_a_variable_on_a_meshs_faces_lies_at_their_centres(graphfh):
    variables = {"mesh": ((), 0, {"node_coordinates": "nx ny", "face_coordinates": "fx fy"})}
    for place, size in ("node", 50), ("face", 120):
        for axis, values in ("x", COLUMN), ("y", ROW):
            facts = {"standard_name": f"projection_{axis}_coordinate"}
            variables[place[0] + axis] = place, values.ravel()[:size], facts
    variables["level"] = "face", FIELD.ravel(), {"mesh": "mesh", "location": "face"}
    xr.Dataset(variables).to_netcdf("a.nc")
    report = graphfh(f"fit a.nc --target level {QUICK}")
    assert (report["columns"], report["rows"]) == (["fx", "fy"], 120)


@pytest.mark.parametrize("speed", [0, 2])
def test_coordinates_with_a_time_must_not_move(graphfh, refusal, speed):
    along = "Time", "j", "i"
    lon, lat = np.stack([COLUMN, COLUMN + speed]), np.stack([ROW, ROW])
    places = {"XLONG": (along, lon, EAST), "XLAT": (along, lat, NORTH)}
    xr.Dataset({"v": (along, np.stack([FIELD] * 2))}, places).to_netcdf("a.nc")
    if speed:
        assert "'XLONG' of a.nc move along 'Time'" in refusal("fit a.nc --target v")
    else:
        assert graphfh(f"fit a.nc --target v {QUICK}")["rows"] == FIELD.size


@pytest.mark.parametrize(
    ("code", "units", "metres", "has_wkt"),
    [
        (32633, "km", 1000, True),
        (32633, "kilometers", 1000, False),
        (32633, "feet", 0.3048, True),
        (32633, "100 m", 100, False),
        (2263, "m", 1, True),
        (2263, "US_survey_feet", 1200 / 3937, True),
    ],
)
def test_a_map_lies_in_its_place_whatever_the_unit_of_its_axes(
    graphfh, code, units, metres, has_wkt
):
    crs = pyproj.CRS(code)
    facts = crs.to_cf()
    if not has_wkt:
        facts = {key: value for key, value in facts.items() if "wkt" not in key}
        facts["false_easting"] /= metres
    x, y = 3e5 + 1000 * COLUMN[0], 6e4 + 1000 * ROW[:, 0]
    axes = {name: (name, v / metres, {"units": units}) for name, v in [("x", x), ("y", y)]}
    variables = {"v": (("y", "x"), FIELD, {"grid_mapping": "crs"}), "crs": ((), 0, facts)}
    xr.Dataset(variables, axes).to_netcdf("a.nc")
    graphfh(f"fit a.nc --target v {QUICK} --predictions b.tif -o m.npz")
    graphfh(f"predict m.npz --grid {1000 / metres} -o grid.nc")
    for path in "b.tif", "grid.nc":
        assert crs_mismatch(open_table(path).crs, open_table("a.nc").crs) is None
    with rasterio.open("b.tif") as file:
        corner = pyproj.Transformer.from_crs(file.crs, crs, always_xy=True).transform(
            *file.xy(0, 0)
        )
    unit = crs.axis_info[0].unit_conversion_factor
    assert_allclose(np.multiply(corner, unit), [x[0], y[-1]], atol=0.01)


@pytest.mark.parametrize(
    "lon",
    [30.0 * COLUMN[0], 15 + 30.0 * COLUMN[0], 200 + COLUMN[0], (355 + COLUMN[0]) % 360],
    ids=str,
)
def test_longitudes_up_to_360_are_mapped_where_gis_programs_look(graphfh, lon):
    values = np.where((ROW == 3) & (COLUMN == 3), np.nan, FIELD)
    xr.Dataset({"v": (("lat", "lon"), values)}, {"lon": lon, "lat": ROW[:, 0]}).to_netcdf("a.nc")
    graphfh(f"fit a.nc --target v {QUICK} --fill --predictions b.tif")
    with rasterio.open("b.tif") as file:
        found = list(file.sample(zip((lon + 180) % 360 - 180, [7] * 12, strict=True)))
    assert np.ravel(found).tolist() == FIELD[7].tolist()


HOURS = np.tile(np.arange(0, 120, 4), 5)
STATIONS = dict(zip("xy", np.random.default_rng(0).random((2, 5)).repeat(30, axis=1), strict=True))
READINGS = STATIONS | {"v": np.sin(HOURS * np.pi / 12) + np.cos(HOURS / 9) * STATIONS["x"]}
WHEN = np.datetime64("2024-02-27T00", "s") + HOURS.astype("m8[h]")
FIXED = "--target v --time t --filter 'stations(cycles=1, shrink=0.6, pooling=1, noise=0.5, lag=1)'"


def netcdf(name, numbers, units, **facts):
    variables = {key: ("obs", values) for key, values in READINGS.items()}
    xr.Dataset(variables | {"t": ("obs", numbers, {"units": units, **facts})}).to_netcdf(name)
    return name


def parquet(name, times):
    pq.write_table(pa.table(READINGS | {"t": times}), name)
    return name


def predictions(graphfh, line):
    graphfh(f"{line} out.parquet")
    return pd.read_parquet("out.parquet")[["prediction", "std"]]


def test_the_same_instants_give_the_same_predictions_in_every_form(graphfh):
    pd.DataFrame(READINGS | {"t": WHEN.astype(str)}).to_csv("iso.csv", index=False)
    since_1900 = (WHEN - np.datetime64("1900-01-01")).astype(int)
    dates = [
        netcdf("days.nc", since_1900 / 86_400, "days since 1900-1-1"),
        netcdf("hours.nc", HOURS.astype("i2"), "hours since 2024-02-27 02:00:00 +02:00"),
        netcdf("seconds.nc", since_1900, "seconds since 1900-01-01", calendar="gregorian"),
        netcdf("julian.nc", HOURS * 60.0, "minutes since 2024-02-14", calendar="julian"),
        netcdf("months.nc", HOURS / 24 * 12 / 365.242198781, "months since 2024-02-27"),
        parquet("ms.parquet", pa.array(WHEN).cast(pa.timestamp("ms"))),
        parquet("ns.parquet", pa.array(WHEN).cast(pa.timestamp("ns", "Asia/Tokyo"))),
    ]
    durations = [
        parquet(f"for-{u}.parquet", HOURS.astype("m8[h]").astype(f"m8[{u}]")) for u in ("s", "ns")
    ]
    durations += [netcdf("lead.nc", HOURS, "hours"), netcdf("lead-days.nc", HOURS / 24, "days")]
    expected = predictions(graphfh, f"fit iso.csv {FIXED} -o dates.npz --predictions")
    graphfh(f"fit {durations[0]} {FIXED} -o durations.npz")
    for model, names in ("dates.npz", dates), ("durations.npz", durations):
        for name in names:
            assert_allclose(predictions(graphfh, f"predict {model} {name} -o"), expected, atol=1e-8)
    for name in dates[0], dates[-1], durations[-1]:
        assert_allclose(
            predictions(graphfh, f"fit {name} {FIXED} --predictions"), expected, atol=1e-8
        )
    at = predictions(graphfh, "predict durations.npz iso.csv --at '28 h' -o")
    assert_allclose(at[HOURS == 28], expected[HOURS == 28], atol=1e-8)


@pytest.mark.parametrize("calendar", ["360_day", "365_day", "all_leap"])
def test_a_models_calendar_has_its_own_days_evenly_spaced(graphfh, calendar):
    plain = netcdf("plain.nc", HOURS, "hours since 2023-02-27")
    expected = predictions(graphfh, f"fit {plain} {FIXED} --predictions")
    netcdf("a.nc", HOURS, "hours since 2023-02-27", calendar=calendar)
    found = predictions(graphfh, f"fit a.nc {FIXED} -o m.npz --predictions")
    dates = cftime.num2date(HOURS, "hours since 2023-02-27", calendar)
    assert pd.read_parquet("out.parquet").t.tolist() == list(map(str, dates))
    units = "days since 1850-01-01"
    netcdf("b.nc", cftime.date2num(dates, units), units, calendar=calendar)
    pd.DataFrame(READINGS | {"t": [d.isoformat() for d in dates]}).to_csv("b.csv", index=False)
    others = [predictions(graphfh, f"predict m.npz b.{suffix} -o") for suffix in ("nc", "csv")]
    assert_allclose([found, *others], [expected] * 3, atol=1e-8)


def test_plain_numbers_and_times_with_a_unit_do_not_stand_for_each_other(graphfh, refusal):
    parquet("numbers.parquet", HOURS)
    parquet("durations.parquet", HOURS.astype("m8[s]"))
    for fitted, other, words in [
        ("numbers", "durations", "the times are plain numbers"),
        ("durations", "numbers", "write it with its unit"),
    ]:
        graphfh(f"fit {fitted}.parquet {FIXED} -o m.npz")
        assert words in refusal(f"predict m.npz {other}.parquet -o out.csv")


def test_a_duration_is_the_same_covariate_in_any_unit(graphfh):
    for unit in "s", "ms":
        parquet(f"{unit}.parquet", HOURS.astype("m8[h]").astype(f"m8[{unit}]"))
    line = "fit s.parquet --target v --covariates t --modes 3 -o m.npz --predictions"
    assert_allclose(predictions(graphfh, line), predictions(graphfh, "predict m.npz ms.parquet -o"))
