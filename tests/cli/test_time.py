import shlex

import numpy as np
import pandas as pd
import pytest
import series_sets
from numpy.testing import assert_allclose

import graphfh as fh
from graphfh.cli import main

FIXED = "stations(cycles=1, shrink=0.6, pooling=1, noise=0.5, lag=1)"
TIME = f"--time when --filter '{FIXED}'"
NETWORK = series_sets.generated(10, 72, seed=30, day=8)
WHEN = pd.date_range("2024-03-11", periods=72, freq="h", name="when")
WIDE = pd.DataFrame(np.where(NETWORK.seen, NETWORK.Y, np.nan).T.round(2), WHEN, list("abcdefghij"))
PLACES = pd.DataFrame(NETWORK.places.round(4), WIDE.columns, ["lon", "lat"])
LONG = WIDE.reset_index().melt("when", var_name="station").join(PLACES, "station")


@pytest.fixture(autouse=True)
def tables(examples):
    WIDE.to_csv("wide.csv")
    LONG.to_csv("long.csv", index=False)
    LONG[["when", "station", "value"]].to_csv("ids.csv", index=False)
    pd.DataFrame({"source": list("abcdefghi"), "target": list("bcdefghij")}).to_csv(
        "e.csv", index=False
    )


@pytest.mark.parametrize("graph", ["--graph e.csv", pytest.param("", marks=pytest.mark.slow)])
def test_a_wide_table_is_filled_as_the_long_one_and_keeps_its_readings(graphfh, graph):
    graphfh(f"fit wide.csv --wide {TIME} {graph} --fill --predictions wide.csv -o m.npz")
    graphfh(f"fit ids.csv --node station --target value {TIME} {graph} --fill --predictions f.csv")
    graphfh("predict m.npz ids.csv --node station -o p.csv")
    wide = pd.read_csv("wide.csv", index_col=0).to_numpy().T.ravel()
    known = LONG.value.notna()
    assert (wide[known] == LONG.value[known]).all()
    assert_allclose(wide, pd.read_csv("f.csv").value)
    assert_allclose(wide[~known], pd.read_csv("p.csv").prediction[~known])


def test_the_command_gives_pythons_fit_and_maps_it_at_a_time(graphfh):
    report = graphfh(f"fit long.csv --target value {TIME} -o m.npz --predictions p.csv")
    X, known = LONG[["lon", "lat", "when"]], LONG.value.notna()
    model = fh.FHRegressor(fh.PointCloud(PLACES, lonlat=True), time="when", filter=FIXED)
    model.fit(X[known], LONG.value[known])
    assert_allclose(pd.read_csv("p.csv")[["prediction", "std"]].T, model.predict(X, True))
    assert report["targets"][0]["time"]["last"] == "2024-03-13 23:00:00"
    assert_allclose(fh.load("m.npz").predict(X), model.predict(X))
    graphfh("predict m.npz --grid 0.2 --at '12 March 2024 10:30' --interval 0.8 -o map.csv")
    grid = pd.read_csv("map.csv").dropna()
    at = grid[["lon", "lat"]].assign(when=pd.Timestamp("2024-03-12 10:30"))
    assert len(grid) > 10
    assert_allclose(grid[["lower", "upper"]].T, model.predict_interval(at, 0.8))


@pytest.mark.slow
def test_dates_in_other_spellings_and_formats_give_the_same_fit(graphfh):
    WIDE.to_csv("german.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    WIDE.assign(remarks="checked").to_csv("us.csv", date_format="%m/%d/%Y %I:%M %p")
    WIDE.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet("zoned.parquet")
    WIDE.to_excel("book.xlsx")
    found = []
    for name in ("wide.csv", "german.csv", "us.csv", "zoned.parquet", "book.xlsx"):
        graphfh(f"fit {name} --wide {TIME} -o m.npz")
        found.append(fh.load("m.npz").predict(WHEN))
    assert_allclose(found[1:], found[:1] * 4)


@pytest.mark.parametrize("name", [pytest.param("Zeit", marks=pytest.mark.slow), ""])
def test_stations_may_be_numbers_and_the_times_may_have_no_name(graphfh, name):
    WIDE.set_axis(773_860 + np.arange(10), axis=1).to_csv("n.csv", index_label=name)
    report = graphfh(f"fit n.csv --wide --time '{name}' --filter '{FIXED}' -o m.npz")
    graphfh("predict m.npz n.csv --fill -o f.csv")
    assert report["rows"] == 72 and report["targets"][0]["name"] == "773860"
    assert pd.read_csv("f.csv").notna().all(axis=None)


@pytest.mark.slow
def test_the_plot_shows_series_with_their_readings_and_bands(graphfh, examples):
    graphfh(f"fit wide.csv --wide --graph e.csv {TIME} -o m.npz --plot p.png")
    panels = fh.plot.fit(model := fh.load("m.npz"), WHEN, WIDE).axes
    assert (examples / "p.png").exists() and len(panels) == 4
    assert panels[0].get_title() == f"{WIDE.count().idxmin()}, with no readings"
    name, (line, dots) = panels[-1].get_title(), panels[-1].lines
    assert_allclose(dots.get_ydata(), WIDE[name].dropna())
    assert_allclose(line.get_ydata()[0], model.predict(WHEN)[0, WIDE.columns.get_loc(name)])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit wide.csv --wide", "--wide needs --time"),
        ("fit doubt.csv --wide --time when", "add --dates dmy or --dates mdy"),
        ("fit doubt.csv --wide --time when --dates ymd", "no date under --dates ymd"),
        ("fit stray.csv --wide --time when", "stray.csv, line 3: 'noon' in 'when' is not a date"),
        ("fit ids.csv --target value --time when", "name the stations with --node"),
        ("fit long.csv --target value --time when --node station", "placed by 'lon', 'lat'"),
        ("fit long.csv --target value --time value", "two parts"),
        ("fit long.csv --target value --time when --covariates when", "its own trend"),
        ("fit long.csv --target value --time when --checkpoint c", "--time needs the rows"),
        ("fit wide.csv --wide --time when --graph roads.csv", "the header of wide.csv"),
    ],
)
def test_mistakes_in_a_fit_are_named(examples, capsys, line, words):
    WIDE[:48].to_csv("doubt.csv", date_format="%d/%m/%Y %H:%M")
    (examples / "stray.csv").write_text("when,a\n2024-01-01,1\nnoon,2\n")
    assert main(shlex.split(line)) == 1 and words in capsys.readouterr().err


def test_mistakes_in_a_prediction_are_named(graphfh, capsys):
    graphfh(f"fit long.csv --target value {TIME} -o m.npz")
    for line, words in [
        ("--grid 1", "--grid needs --at"),
        ("--grid 1 --at 01/02/2024", "cannot read --at"),
        ("globe.csv", "name its column with --time"),
    ]:
        assert main(shlex.split(f"predict m.npz {line} -o p.csv")) == 1
        assert words in capsys.readouterr().err


@pytest.mark.slow
def test_a_survey_of_counts_gives_each_regions_yearly_index(graphfh):
    rng, year = np.random.default_rng(1), np.repeat([9, 10, 11, 12], 150)
    survey = pd.DataFrame(rng.random((600, 3)), columns=["x", "y", "depth"]).assign(
        year=year, hours=2
    )
    index = np.exp([0.0, 0.7, 0.2, 1.0])

    def rate(rows):
        return index[rows.year - 9] * np.exp(np.sin(3 * rows.x) - rows.depth)

    survey.assign(fish=rng.poisson(2 * rate(survey))).to_csv("survey.csv", index=False)
    survey.assign(side=np.where(survey.x < 0.5, "west", "east"))[::-1].to_csv("cells.csv")
    fit = "fit survey.csv --target fish --time year --covariates depth --exposure hours"
    graphfh(f"{fit} --likelihood poisson -o m.npz --predictions p.csv --plot p.png")
    assert abs(pd.read_csv("p.csv").cv_residual.mean()) < 0.3

    graphfh("predict m.npz cells.csv --mean-by side,year -o means.csv")
    means, cells = pd.read_csv("means.csv"), pd.read_csv("cells.csv")
    truth = rate(cells).groupby([cells.side, cells.year]).mean()
    assert list(zip(means.side, means.year, strict=True)) == list(truth.index)
    assert (abs(means["mean"] - truth.to_numpy()) < 3 * means.standard_error).all()
    assert (means.standard_error < 0.15 * means["mean"]).all()


def test_means_by_time_are_in_order_and_a_wide_table_has_each_stations(graphfh):
    LONG.to_csv("days.csv", index=False, date_format="%m/%d/%Y %I:%M %p")
    graphfh(f"fit days.csv --target value {TIME} -o m.npz")
    graphfh("predict m.npz days.csv --mean-by when -o means.csv")
    graphfh("predict m.npz days.csv --samples 2 -o draws.csv")
    draws = pd.read_csv("draws.csv")
    assert_allclose(
        pd.read_csv("means.csv")["mean"], draws.prediction.to_numpy().reshape(10, 72).mean(0)
    )
    assert (draws.sample_1 != draws.sample_2).all()

    WIDE.assign(day=WHEN.day).to_csv("wide.csv")
    graphfh(f"fit wide.csv --wide --target ? {TIME} -o m.npz")
    graphfh("predict m.npz wide.csv --mean-by day -o means.csv")
    expected = fh.load("m.npz").mean_over(WHEN[24:48])
    assert_allclose(pd.read_csv("means.csv").iloc[1, 2:], np.ravel(expected, "F"), rtol=1e-5)
