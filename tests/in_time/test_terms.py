"""Covariates, trends, short records, twin monitors and barriers, against what made the data."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import series
import sets
from gaps import rms
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import graphfh as fh

STATIONS = "stations(shrink=0.6, pooling=1, noise=0.5, lag=1)"
either = pytest.mark.parametrize("filter", [STATIONS, "platforms"], ids=["stations", "platforms"])


def network(n, count, seed=0):
    """A frame of places and times, with each row's station, the weather there, and a generator."""
    rng, station = np.random.default_rng(seed), np.arange(n).repeat(count)
    x, y = rng.random((2, n))[:, station]
    X = pd.DataFrame({"x": x, "y": y, "t": np.tile(np.arange(count), n)})
    shared = lfilter([0.3], [1, -0.8], rng.standard_normal((3, count)))[:, X.t]
    return X, station, shared[0] + x * shared[1] + y * shared[2], rng


def fitted(X, y, filter=STATIONS, space=None, **more):
    covariates = [name for name in X if name not in ("x", "y", "t", "node")]
    return fh.FHRegressor(space, time="t", covariates=covariates, filter=filter, **more).fit(X, y)


@either
def test_a_covariate_that_follows_the_cycle_gets_its_own_slope(filter):
    X, _, weather, rng = network(8, 120)
    day = np.sin(np.pi * X.t / 6)
    X["heat"] = 2 * day + rng.standard_normal(len(X))
    model = fitted(X, 0.5 * X.heat + 3 * day + weather + rng.normal(0, 0.2, len(X)), filter)
    assert abs(model.covariate_coef_[0] - 0.5) < 3 * model.covariate_std_[0] < 0.04
    terms = model.predict_terms(X)
    assert list(terms) == ["level", "field", "heat", "trend", "cycle"]
    assert_allclose(sum(terms.values()), model.predict(X))
    assert rms(terms["cycle"] - 3 * day) < 0.3 and not terms["trend"].any()


@pytest.mark.slow
def test_intervals_on_a_fixed_and_a_changing_covariate_cover_their_slopes():
    scores = []
    for seed in range(40):
        X, station, weather, rng = network(20, 40, seed)
        slow = lfilter([0.6], [1, -0.8], rng.standard_normal(len(X)))
        X = X.assign(height=rng.standard_normal(20)[station], slow=slow)
        y = X.height - X.slow + weather + 0.5 * rng.standard_normal(20)[station] + np.sin(3 * X.x)
        model = fitted(X, y + rng.normal(0, 0.3, len(X)), correction="off")
        scores.append((model.covariate_coef_ - [1, -1]) / model.covariate_std_)
    assert (abs(np.sqrt(np.mean(np.square(scores), axis=0)) - 1) < 0.3).all()


def test_the_slope_on_a_height_may_change_with_the_season():
    X, station, weather, rng = network(30, 48)
    X["height"] = rng.standard_normal(30)[station]
    truth = weather + X.height * (np.sin(np.pi * X.t / 6) - 2)
    new, y = station < 6, truth + rng.normal(0, 0.1, len(X))
    assert rms(fitted(X[~new], y[~new]).predict(X[new]) - truth[new]) < 0.15


@pytest.mark.parametrize("filter", ["stations(lag=1, pooling=1)", "platforms"])
def test_a_covariate_bends(filter):
    X, _, weather, rng = network(8, 60)
    X["z"] = rng.uniform(-2, 2, len(X))
    y = weather + X.z**2 + rng.normal(0, 0.1, len(X))
    model = fitted(X, y, filter)
    assert np.std(model.predict_terms(X)["z"] - X.z**2) < 0.05
    again = fh.FHRegressor(time="t", covariates=["z"], **model.settings_).fit(X, y)
    assert model.report_["targets"][0]["bends"] == ["z"]
    assert_allclose(again.predict(X), model.predict(X), atol=1e-6)


@pytest.mark.slow
@either
def test_a_trend_is_carried_on_unless_it_is_turned_off(filter):
    X, _, weather, rng = network(8, 120)
    past, truth = X.t < 100, 0.1 * X.t + X.x
    y = (truth + 0.3 * weather + rng.normal(0, 0.2, len(X)))[past]
    model = fitted(X[past], y, filter)
    assert rms(model.predict(X[~past]) - truth[~past]) < 0.25
    assert model.report_["targets"][0]["time"]["trend"]["coefficient"] == pytest.approx(0.1, 0.05)
    again = fitted(X[past], y, model.filter_)
    assert_allclose(again.predict(X, True), model.predict(X, True), atol=1e-8)
    level = fitted(X[past], y, model.filter_.replace("trend=1", "trend=0"))
    assert level.predict(X.assign(t=1e6)).max() < 15


@pytest.mark.slow
@either
def test_a_random_walk_seldom_passes_for_a_trend(filter):
    found = 0
    for seed in range(20):
        X, _, _, rng = network(5, 60, seed)
        y = np.cumsum(rng.standard_normal(60))[X.t] + X.x + rng.normal(0, 0.3, len(X))
        found += "trend=1" in fitted(X, y, filter).filter_
    assert found <= 3


def test_a_short_record_takes_its_neighbours_cycle():
    X, station, weather, rng = network(20, 240)
    truth = weather + (4 + 8 * X.x) * np.cos(np.pi * X.t / 40)
    short = np.argmin(abs(X.x[::240] - 0.8))
    hidden, y = (
        (station == short) & ((X.t < 110) | (X.t >= 130)),
        truth + rng.normal(0, 0.2, len(X)),
    )
    model = fitted(X[~hidden], y[~hidden], STATIONS.replace("(", "(cycles=80, "))
    error, _, cover = series.scores(*model.predict(X[hidden], True), y[hidden])
    # The mean of all the others' cycles is off by 2.4 or more.
    assert error < 1 and cover > 0.8


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
def test_twin_monitors_leave_the_error_bars_of_new_sites_as_they_are():
    X, station, weather, rng = network(30, 30)
    y, new = weather + rng.standard_normal(30)[station] + rng.normal(0, 0.3, len(X)), station < 10
    twins = pd.concat([X[~new], X[~new].assign(x=X.x + 0.003)])
    both = fitted(twins, np.tile(y[~new], 2) + rng.normal(0, 0.02, len(twins)))
    alone, paired = (each.predict(X[new], True)[1] for each in (fitted(X[~new], y[~new]), both))
    assert_allclose(paired.mean(), alone.mean(), rtol=0.15)


@either
def test_a_stray_date_draws_a_warning_and_hides_no_cycle(filter):
    X, _, _, rng = network(5, 150)
    y, X.loc[7, "t"] = np.sin(2 * np.pi * X.t / 12) + rng.normal(0, 0.2, len(X)), -480_000
    with pytest.warns(fh.TrustWarning, match="the time -480000 lies far"):
        assert fitted(X, y, filter).report_["targets"][0]["time"]["cycles"] == [12]


@pytest.mark.parametrize(("places", "visits"), [(100, 1), (40, 16)])
def test_the_field_goes_round_a_barrier_that_the_cloud_shows(places, visits):
    rng, (x, y) = np.random.default_rng(0), np.mgrid[0:3:0.04, -0.98:1:0.04].reshape(2, -1)
    cells = pd.DataFrame({"x": x, "y": y})[(abs(y) > 0.15) | (x < 0.5)]
    truth = np.tanh(3 * cells.y / (cells.x < 0.5).map({True: 1, False: 0.01})) * cells.x
    rows = cells.sample(places, random_state=0).sample(
        frac=visits, replace=visits > 1, random_state=0
    )
    rows = rows.assign(t=rng.integers(0, 30, len(rows)))
    values = truth[rows.index] + rng.normal(0, 0.05, len(rows))
    model = fitted(rows, values.to_numpy(), "auto", fh.PointCloud(cells))
    assert rms(model.predict(cells.assign(t=15)) - truth) < 0.15 and "laplacian" in model.settings_
    again = fitted(rows, values.to_numpy(), space=model.space_, **model.settings_)
    assert_allclose(again.predict(rows), model.predict(rows), atol=1e-8)


@either
def test_a_graphs_features_tell_the_level_of_a_node_with_no_readings(filter):
    X, station, _, rng = network(60, 16)
    features = rng.standard_normal((60, 3))
    X, truth = pd.DataFrame({"node": station, "t": X.t}), 2 * features[station, 1] + np.sin(X.t / 3)
    new, y = station % 6 == 0, truth + rng.normal(0, 0.2, len(X))
    model = fitted(X[~new], y[~new], filter, fh.Graph(nx.cycle_graph(60), features=features))
    assert rms(model.predict(X[new]) - truth[new]) < 0.2
    assert model.report_["targets"][0]["features"]["used"]


@pytest.mark.slow
def test_colorado_is_as_good_as_universal_kriging(real_data):
    table = sets.table("colorado", "points.csv")
    train, test = table[table.fold != 1], table[table.fold == 1]
    error, _, cover = series.scores(*series.with_elevation(train, test), test.tmax)
    assert error < 1.02 * rms(series.kriged(train, test) - test.tmax) and cover > 0.85


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_readings_of_one_station_and_time_tell_the_effect_of_their_group(likelihood):
    X, _, weather, rng = network(6, 40)
    X = pd.concat([X.assign(old=False), X.assign(old=True)], ignore_index=True)
    eta = 3 + np.tile(weather, 2) + 0.5 * X.old
    y = rng.poisson(np.exp(eta)) if likelihood == "poisson" else rng.normal(eta, 0.2)
    model = fitted(X, y, likelihood=likelihood)
    assert abs(model.covariate_coef_[0] - 0.5) < 3 * model.covariate_std_[0] < 0.07
    assert 0.8 < rms(model.cv_residual(X, y)) / rms(model.predict(X, True)[1]) < 1.5


def test_large_counts_are_followed_closely_and_a_station_of_zeros_keeps_a_finite_rate():
    X, station, _, rng = network(10, 40)
    rate = np.exp(np.sin(X.t / 5 + X.x) + X.y)
    model = fitted(X, rng.poisson(1e6 * rate), likelihood="poisson")
    assert rms(model.predict(X) / (1e6 * rate) - 1) < 0.05
    model = fitted(X, rng.poisson(3 * rate) * (station > 0), likelihood="poisson")
    assert 1e-3 < model.predict(X[station == 0]).mean() < 0.3
