"""--likelihood, --interval, --samples and --mean-by give what Python gives."""

import shlex

import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh.cli import main

FIXED = "--filter 'matern(smoothness=2, alpha=10, kappa=0)'"


@pytest.fixture
def survey(examples):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((200, 2)).round(4), columns=["x", "y"])
    table["wet"], table["hours"] = rng.random(200) < 0.4, rng.integers(1, 4, 200)
    table["region"] = np.select(
        [table.x < 0.3, table.x < 0.6, table.x < 0.9], ["NA", "=B", "c"], ""
    )
    rate = np.exp(np.sin(4 * table.x) + table.wet)
    table["rate"] = rng.poisson(table.hours * rate) / table.hours
    table["zinc"] = (rate * rng.lognormal(0, 0.3, 200)).round(3)
    table.to_csv("t.csv", index=False)
    return table


@pytest.mark.parametrize(
    "options",
    [
        "zinc",
        "zinc --likelihood lognormal",
        "zinc --likelihood robust",
        "rate --likelihood poisson",
    ],
)
@pytest.mark.slow
def test_intervals_and_draws_are_those_of_python(graphfh, survey, options):
    line = f"fit t.csv --target {options} --weights hours --covariates wet {FIXED}"
    graphfh(f"{line} -o m.npz --predictions fit.csv --interval 0.8")
    graphfh("predict m.npz t.csv -o out.csv --interval 0.8 --samples 2 --seed 3")
    saved, X = fh.load("m.npz"), survey[["x", "y", "wet"]]
    model = fh.FHRegressor(covariates=["wet"], **saved.settings_)
    model.fit(X, y := survey[options.split()[0]], survey.hours)
    fitted, out = pd.read_csv("fit.csv"), pd.read_csv("out.csv")
    for table in (fitted, out):
        np.testing.assert_allclose(table[["lower", "upper"]].T, model.predict_interval(X, 0.8))
    np.testing.assert_allclose(fitted.cv_residual, model.cv_residual(X, y), atol=1e-9)
    np.testing.assert_allclose(out[["sample_1", "sample_2"]], model.sample_y(X, 2, 3), rtol=1e-6)
    if "log" in options or "poisson" in options:
        assert model.covariate_coef_[0] == pytest.approx(1, abs=3 * model.covariate_std_[0])


def test_means_by_a_column_are_those_of_each_regions_rows(graphfh, survey):
    graphfh(f"fit t.csv --target zinc {FIXED} -o m.npz")
    report = graphfh("predict m.npz t.csv --mean-by region --interval 0.9 -o means.parquet")
    means, model = pd.read_parquet("means.parquet").set_index("region"), fh.load("m.npz")
    assert list(means.index) == ["=B", "NA", "c"]
    assert f"{(survey.region == '').sum()} rows have no region" in report["notes"][-1]
    for region, row in means.iterrows():
        X = survey.loc[survey.region == region, ["x", "y"]]
        value, error = model.mean_over(X)
        expected = [len(X), value, error, value - 1.644854 * error, value + 1.644854 * error]
        np.testing.assert_allclose(row, expected, rtol=1e-6)


def test_draws_on_a_grid_are_empty_where_the_map_is(graphfh, survey):
    graphfh(f"fit t.csv --target zinc --likelihood lognormal {FIXED} -o m.npz")
    graphfh("predict m.npz --grid 0.1 --region 0,2,0,1 --samples 1 --interval 0.9 -o map.csv")
    grid = pd.read_csv("map.csv")
    assert grid.prediction.isna().any()
    for name in ("sample_1", "lower"):
        assert (grid[name] > 0).equals(grid.prediction.notna())


@pytest.mark.slow
def test_sums_of_logarithms_merge_and_resume_to_the_lognormal_fit(graphfh, survey):
    line = f"fit t.csv --target zinc --likelihood lognormal {FIXED}"
    graphfh(f"{line} -o m.npz")
    graphfh(f"{line} --checkpoint kept -o resumed.npz")
    for name, part in [("a", survey[:80]), ("b", survey[80:])]:
        part.to_csv(f"{name}.csv", index=False)
        graphfh(f"moments {name}.csv --like m.npz -o {name}.npz")
    graphfh("merge a.npz b.npz -o merged.npz")
    whole, *others = (
        fh.load(f"{m}.npz").predict(survey[["x", "y"]]) for m in ("m", "merged", "resumed")
    )
    np.testing.assert_allclose(others, [whole, whole])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit t.csv --target rate --likelihood lognormal", "t.csv, line {zero}: 'rate' is 0"),
        ("fit t.csv --target region --likelihood robust", "holds classes"),
        ("fit t.csv --target zinc --likelihood robust --checkpoint c", "sums of one pass"),
        ("fit t.csv --target zinc --likelihood poisson --shards 2", "several passes"),
        ("fit t.csv --target zinc --interval 0.9", "needs --predictions"),
        ("moments t.csv --like m.npz -o part.npz", "`moments` and `merge`"),
        ("predict m.npz t.csv -o o.csv --fill --samples 2", "--fill"),
        ("predict m.npz --grid 0.1 -o o.csv --mean-by region", "leave out --grid"),
        ("predict m.npz t.csv -o o.csv --mean-by county", "'county'"),
        ("predict m.npz t.csv -o t.csv --mean-by region", "t.csv"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(graphfh, survey, capsys, line, message):
    if "m.npz" in line:
        graphfh(f"fit t.csv --target zinc --likelihood robust {FIXED} -o m.npz")
    assert main(shlex.split(line)) != 0
    printed = " ".join(capsys.readouterr().err.split())
    assert message.format(zero=survey.rate.eq(0).argmax() + 2) in printed
