"""Draws, regional means and held-out residuals with a time, against dense kriging and refits."""

import numpy as np
import pandas as pd
import pytest
from gaps import rms
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import graphfh as fh

STATIONS = "stations(cycles=none, trend=0, shrink=0.85, pooling=1, noise=0.8, lag=1)"
RNG = np.random.default_rng(0)
PLACES, TIMES = RNG.random((40, 2)), np.arange(60.0)
CELLS = np.c_[PLACES.repeat(60, axis=0), np.tile(TIMES, 40)]
STATION = np.arange(40).repeat(60)
OUT = (PLACES[STATION, 0] < 0.5) & (abs(CELLS[:, 2] - 30) < 8)
SEEN = ~OUT & (RNG.random(2400) < 0.8)
GRID = np.mgrid[0.1:0.9:8j, 0.1:0.9:8j].reshape(2, -1).T
REGIONS = {
    "a map at one time": np.c_[GRID, np.full(64, 10)],
    "an outage at one time": CELLS[OUT & (CELLS[:, 2] == 30)],
    "one station's outage": CELLS[OUT & (STATION[OUT][0] == STATION)],
    "a new place's record": np.c_[np.full((60, 2), 0.5), TIMES],
    "a forecast": np.c_[GRID, np.full(64, 64)],
}


def covariance(a, b):
    apart, lag = cdist(a[:, :2], b[:, :2]), cdist(a[:, 2:], b[:, 2:])
    return np.exp(-apart / 0.5) * (np.exp(-lag / 5) + 0.5)


K = covariance(CELLS[SEEN], CELLS[SEEN]) + 0.2**2 * np.eye(SEEN.sum())
Y = np.linalg.cholesky(K) @ RNG.standard_normal(SEEN.sum())


@pytest.fixture(scope="module", params=[STATIONS, "platforms"], ids=["stations", "platforms"])
def model(request):
    return fh.FHRegressor(time=2, filter=request.param).fit(CELLS[SEEN], Y)


@pytest.mark.slow
@pytest.mark.parametrize("region", REGIONS)
def test_a_regions_error_is_near_that_of_exact_kriging_and_of_its_draws(model, region):
    X = REGIONS[region]
    k = covariance(CELLS[SEEN], X).mean(axis=1)
    exact = np.sqrt(covariance(X, X).mean() - k @ np.linalg.solve(K, k))
    (mean, error), draws = model.mean_over(X), model.sample_y(X, 600).mean(axis=0)
    assert 0.6 < error / exact < 1.3  # sixty times tell a station's own variance roughly
    assert mean == pytest.approx(model.predict(X).mean())
    assert draws.std() == pytest.approx(error, rel=0.1)


def test_draws_go_on_from_call_to_call(model):
    X = np.vstack([each[:5] for each in REGIONS.values()])
    whole = model.sample_y(X, 5)
    assert_allclose(
        np.vstack([model.sample_y(X[:9], 5), model.sample_y(X[9:], 5)]), whole, atol=1e-3
    )


def test_held_out_residuals_are_those_of_a_fit_without_the_rows(model):
    X, hidden = CELLS[SEEN], np.arange(SEEN.sum()) % 11 == 0
    without = fh.FHRegressor(time=2, **model.settings_).fit(X[~hidden], Y[~hidden])
    missed, found = Y[hidden] - without.predict(X[hidden]), model.cv_residual(X, Y)[hidden]
    assert rms(found) == pytest.approx(rms(missed), rel=0.1)
    assert np.corrcoef(found, missed)[0, 1] > 0.9


def test_platforms_hold_out_whole_groups():
    X, y, groups = CELLS[SEEN][::3], Y[::3], STATION[SEEN][::3]
    model = fh.FHRegressor(time=2, filter="platforms").fit(X, y, groups=groups)
    hidden = groups == 7
    without = fh.FHRegressor(time=2, **model.settings_).fit(X[~hidden], y[~hidden])
    found = model.cv_residual(X, y, groups)[hidden]
    assert_allclose(found, y[hidden] - without.predict(X[hidden]), atol=0.15)


def test_a_wide_table_has_the_answers_of_the_long_one():
    wide = pd.DataFrame(RNG.poisson(20 + 9 * np.sin(TIMES / 4), (5, 60)).T, columns=list("abcde"))
    X = pd.DataFrame({"t": TIMES, "z": RNG.random(60)})
    long = pd.concat([X.assign(name=name)[["name", "t", "z"]] for name in wide], ignore_index=True)
    y, given = wide.to_numpy().T.ravel(), {"time": "t", "covariates": "z", "filter": STATIONS}
    first = fh.FHRegressor(likelihood="lognormal", **given).fit(X, wide)
    second = fh.FHRegressor(likelihood="lognormal", **given).fit(long, y)

    def melted(values):
        return values.swapaxes(0, 1).reshape(300, *values.shape[2:])

    assert_allclose(melted(first.sample_y(X, 3)), second.sample_y(long, 3), rtol=1e-4)
    assert_allclose(melted(first.cv_residual(X, wide)), second.cv_residual(long, y), atol=1e-4)
    assert_allclose(
        melted(first.predict_above(X, 20 + X.z)), second.predict_above(long, 20 + long.z), atol=1e-5
    )
    assert_allclose(np.array(first.mean_over(X))[:, 1], second.mean_over(long[60:120]), rtol=1e-4)
    assert_allclose(first.covariate_coef_, [second.covariate_coef_.repeat(5)], atol=1e-6)
