"""A NetCDF variable with a time axis is one fit in space and time."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gaps import rms
from numpy.testing import assert_allclose

import graphfh as fh
from graphfh.cli import main

STEP, Y, X = np.mgrid[:6, :9, :8].astype(float)
DAYS = np.array([0, 1, 2, 3, 5, 8])
TRUTH = 15 + 2 * np.sin(X + 0.05 * DAYS[:, None, None]) * np.cos(Y)
CLOUD = (STEP == 2) | ((STEP == 4) & (X > 1))
WHEN = np.datetime64("2024-06-01") + DAYS.astype("m8[D]")
NOISE, WIND = np.random.default_rng(0).standard_normal((2, *TRUTH.shape))
SST = np.where(CLOUD, np.nan, TRUTH + 0.05 * NOISE)


def write(path="cube.nc", axis="time", steps=WHEN, **variables):
    arrays = {name: ((axis, "y", "x"), each) for name, each in (variables or {"sst": SST}).items()}
    xr.Dataset(arrays, {axis: steps, "y": Y[0, :, 0], "x": X[0, 0]}).to_netcdf(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axis", "steps", "flag"),
    [
        ("time", WHEN, ""),
        ("day", WHEN, "--time day"),
        ("step", DAYS, "--time step"),
        ("lead", WHEN - WHEN[0], ""),
        ("when", ("when", DAYS, {"units": "days since 2000-02-26", "calendar": "360_day"}), ""),
    ],
)
def test_clouds_are_filled_from_the_steps_around_them(graphfh, axis, steps, flag):
    write(axis=axis, steps=steps)
    report = graphfh(f"fit cube.nc --target sst {flag} --fill --predictions filled.nc")
    filled = xr.load_dataset("filled.nc", decode_timedelta=False).sst.to_numpy()
    assert rms((filled - TRUTH)[CLOUD]) < 0.06 and (filled[~CLOUD] == SST[~CLOUD]).all()
    assert [target["name"] for target in report["targets"]] == [f"sst_{n}" for n in range(6)]


@pytest.mark.slow
def test_the_model_gives_its_steps_or_any_other_time(graphfh, capsys):
    write()
    graphfh("fit cube.nc --target sst --predictions fitted.nc -o m.npz --plot map.png")
    fitted = xr.load_dataset("fitted.nc")
    assert (fitted.sst_cv_residual.isnull() == CLOUD).all()
    expected = fitted.sst_prediction.to_numpy()[:, 3, 4]
    pd.DataFrame({"x": 4.0, "y": 3.0, "day": WHEN}).to_csv("rows.csv", index=False)
    for flags, columns, wanted in [
        ("", "sst_._prediction", [expected] * 6),
        ("--time day", "^prediction", expected[:, None]),
        ("--at 2024-06-03", "^prediction", [expected[2:3]] * 6),
    ]:
        graphfh(f"predict m.npz rows.csv {flags} -o out.csv")
        assert_allclose(pd.read_csv("out.csv").filter(regex=columns), wanted, rtol=1e-6)
    assert_allclose(fh.load("m.npz").predict([[4.0, 3.0]])[0], expected, rtol=1e-6)
    graphfh("predict m.npz --grid 1 --at '2024-06-05 12:00' -o map.nc")
    assert xr.load_dataset("map.nc").prediction.ndim == 2

    write("later.nc", steps=WHEN + 30)
    assert main(shlex.split("predict m.npz later.nc --fill -o out.nc")) == 1
    assert "other steps along 'time'" in capsys.readouterr().err


def test_several_variables_share_a_covariate_that_has_the_same_steps(graphfh):
    write(sst=SST + WIND, salt=2 * SST - 3 * WIND, wind=WIND)
    report = graphfh(
        "fit cube.nc --target sst,salt --covariates wind --fill --predictions f.nc -o m.npz"
    )
    (first,), (second,) = (report["targets"][at]["covariates"] for at in (0, 6))
    assert first["name"] == "wind"
    assert_allclose([first["coefficient"], second["coefficient"]], [1, -3], atol=0.03)
    assert rms((xr.load_dataset("f.nc").salt - 2 * TRUTH + 3 * WIND).to_numpy()[CLOUD]) < 0.12

    pd.DataFrame({"x": 4.0, "y": 3.0, "wind": [0, 1]}).to_csv("rows.csv", index=False)
    graphfh("predict m.npz rows.csv --at 2024-06-03 -o out.csv")
    assert pd.read_csv("out.csv").sst_prediction.diff()[1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("axis", "flags"),
    [("depth", "--target sst"), ("time", "--target 'sst_*'"), ("time", "--target sst --modes 9")],
)
def test_other_axes_and_steps_that_are_named_are_fitted_each_alone(graphfh, axis, flags):
    write(axis=axis, steps=DAYS, sst=TRUTH)
    targets = graphfh(f"fit cube.nc {flags} --filter {'flattop' if 'modes' in flags else 'auto'}")[
        "targets"
    ]
    assert [target["labelled_rows"] for target in targets] == [72] * 6


def test_a_time_that_is_not_the_axis_is_refused(examples, capsys):
    write()
    assert main(shlex.split("fit cube.nc --target sst --time x")) == 1
    assert "lie along 'time'" in capsys.readouterr().err
