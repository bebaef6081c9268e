"""A cloud's ambient kernel: what it computes, and when tuning takes it."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

import graphfh as fh


def smooth(X):
    return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def sample(rows, noise=0.02, dim=2):
    rng = np.random.default_rng(0)
    X = rng.random((rows, dim))
    return X, smooth(X) + noise * rng.standard_normal(rows)


def is_ambient(settings):
    return settings["laplacian"].startswith("ambient")


def test_it_is_gaussian_kernel_ridge_with_a_free_constant():
    X, y = sample(150)
    model = fh.FHRegressor(
        laplacian="ambient7", filter="matern(smoothness=1, alpha=1e3, kappa=0)"
    ).fit(X[:120], y[:120])
    width, top = model.basis_.width, model.basis_.eigenvalues[-1]
    ridge = 120 * 1e3 * 4 / (top * width**2)
    peer = RBFInterpolator(
        X[:120], y[:120], kernel="gaussian", epsilon=1 / (2**0.5 * width), smoothing=ridge, degree=0
    )
    np.testing.assert_allclose(model.predict(X[:120] + 0.02), peer(X[:120] + 0.02), atol=1e-4)


def test_its_validation_error_is_that_of_leaving_each_row_out():
    X, y = sample(40)
    model = fh.FHRegressor(
        fh.PointCloud(X), laplacian="ambient5", filter="matern(smoothness=1, alpha=1e4, kappa=0)"
    )
    residuals = model.fit(X, y).cv_residual(X, y)
    # The weights sum to 1, so one row fewer needs a stronger α for the same ridge.
    model.set_params(filter=fh.filters.Matern(1, 1e4 * 40 / 39))
    for row in range(5):
        others = np.arange(40) != row
        missed = y[row] - model.fit(X[others], y[others]).predict(X[[row]])[0]
        assert residuals[row] == pytest.approx(missed, abs=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_analytic_target_takes_it_and_gains_by_it(dim):
    X, y = sample(900, 0.001, dim)
    tuned = fh.FHRegressor().fit(X[:400], y[:400])
    on_manifold = fh.FHRegressor(laplacian="volume").fit(X[:400], y[:400])
    errors = [np.std(model.predict(X[400:]) - y[400:]) for model in (tuned, on_manifold)]
    assert is_ambient(tuned.settings_) and errors[0] < errors[1] / 2


def test_a_tightly_wound_curve_keeps_to_the_manifold():
    turn = np.linspace(2 * np.pi, 16 * np.pi, 4000)
    X, y = turn[:, None] * np.c_[np.cos(turn), np.sin(turn)], np.sin(turn / 2)
    train = np.random.default_rng(0).permutation(4000)[:80]
    model = fh.FHRegressor(fh.PointCloud(X)).fit(X[train], y[train])
    assert not is_ambient(model.settings_) and np.std(model.predict(X) - y) < 0.1


@pytest.mark.slow
def test_each_of_several_targets_is_fitted_as_it_is_alone(tmp_path):
    X, y = sample(300)
    Y = np.c_[y, X[:, 0] > X[:, 1] ** 2, np.sin(2 * X[:, 0])][:200]
    model = fh.FHRegressor().fit(X[:200], Y)
    assert len({settings["laplacian"] for settings in model.settings_}) == 3
    fh.save(model, tmp_path / "model.npz")
    together = np.array(fh.load(tmp_path / "model.npz").predict(X, return_std=True))
    for column, target in enumerate(Y.T):
        alone = fh.FHRegressor().fit(X[:200], target).predict(X, return_std=True)
        np.testing.assert_allclose(together[..., column], alone, atol=1e-6)


@pytest.mark.slow
def test_moving_the_points_rigidly_changes_nothing_while_columns_have_no_scales():
    X, y = sample(1000, dim=3)
    moved = Rotation.from_rotvec([0.3, -1, 2]).apply(X) + 50
    here, there = (fh.FHRegressor(laplacian="ambient4").fit(A[:800], y[:800]) for A in (X, moved))
    assert is_ambient(here.settings_)
    np.testing.assert_allclose(there.predict(moved), here.predict(X), atol=1e-7)


def test_quadrature_refuses_it():
    with pytest.raises(fh.InputError, match="needs method='lstsq'"):
        fh.FHRegressor(laplacian="ambient3", method="quadrature").fit(*sample(50))
