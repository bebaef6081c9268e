"""Directions, which wrap at 360°."""

import numpy as np
import pytest

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, (900, 2))
X = X[np.hypot(*X.T) > 0.3]
AROUND = np.degrees(np.arctan2(*X.T))
WIND = (AROUND + RNG.normal(0, 8, len(X))) % 360


def turn(a, b):
    return (a - b + 180) % 360 - 180


@pytest.fixture(scope="module")
def cyclone():
    return fh.FHRegressor(likelihood="circular").fit(X[:400], WIND[:400])


def test_a_field_that_winds_is_followed_all_the_way_round(cyclone):
    mean, std = cyclone.predict(X[400:], return_std=True)
    assert abs(turn(mean, AROUND[400:])).max() < 15 and mean.min() >= 0 and mean.max() < 360
    assert np.median(std) == pytest.approx(8, rel=0.15)
    lower, upper = cyclone.predict_interval(X[400:])
    assert 0.85 < np.mean((WIND[400:] - lower) % 360 < (upper - lower) % 360) < 0.95
    assert np.std(cyclone.cv_residual(X[:400], WIND[:400])) == pytest.approx(8, rel=0.15)
    assert cyclone.report_["targets"][0]["validation_rmse"] == pytest.approx(8, rel=0.15)


def test_where_north_lies_does_not_matter_and_settings_and_files_keep_the_fit(cyclone, tmp_path):
    turned = fh.FHRegressor(likelihood="circular").fit(X[:400], turn(WIND[:400], 70))
    again = fh.FHRegressor(**cyclone.settings_).fit(X[:400], WIND[:400])
    fh.save(cyclone, tmp_path / "model")
    for found in (turned.predict(X) + 70, again.predict(X), fh.load(tmp_path / "model").predict(X)):
        assert abs(turn(found, cyclone.predict(X))).max() < 1e-5


def test_means_draws_and_slopes_are_right_across_north(cyclone):
    north = np.column_stack([np.linspace(-0.2, 0.2, 21), np.full(21, 0.7)])
    value, error = cyclone.mean_over(north)
    assert abs(turn(value, 0)) < 3 * error < 10
    assert abs(turn(cyclone.sample_y(north, 20), 0)).max() < 30
    assert cyclone.gradient(north)[:, 0].mean() == pytest.approx(np.degrees(1 / 0.7), rel=0.15)
    with pytest.raises(fh.InputError, match="no direction is above"):
        cyclone.predict_above(north, 90)


@pytest.mark.slow
def test_each_of_several_targets_has_its_covariate_in_degrees():
    z = RNG.standard_normal(len(X))
    Y = np.column_stack([5 * z + 10 * X[:, 0], 170 - 3 * z]) + RNG.normal(0, 2, (len(X), 2))
    model = fh.FHRegressor(likelihood="circular", covariates=[2]).fit(np.c_[X, z], Y % 360)
    np.testing.assert_allclose(model.covariate_coef_[0], [5, -3], atol=0.25)
    np.testing.assert_allclose(model.covariate_std_[0], 2 / np.sqrt(len(X)), rtol=0.3)
