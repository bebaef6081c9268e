"""Holes in a cloud: the bridge across them, and all the points in the place of landmarks."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import graphfh as fh
from graphfh.spaces.cloud import node_choice

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture(scope="module")
def image():
    """An exponential process on a grid, the cells outside four discs, and kriging's error there."""
    X, rng = np.argwhere(np.ones((50, 50))).astype(float), np.random.default_rng(0)
    K = np.exp(-cdist(X, X) / 30) + 1e-4 * np.eye(len(X))
    y = np.linalg.cholesky(K) @ rng.standard_normal(len(X))
    known = cdist(X, [[12, 12], [14, 37], [36, 14], [37, 36]]).min(axis=1) > 8
    best = K[~known][:, known] @ np.linalg.solve(K[known][:, known], y[known])
    return X, y, known, rms(best - y[~known])


def test_a_cloud_of_the_labels_alone_is_carried_across_its_holes(image, tmp_path):
    X, y, known, best = image
    model = fh.FHRegressor().fit(X[known], y[known])
    mean, std = model.predict(X[~known], return_std=True)
    assert "filled" in model.settings_["laplacian"] and rms(mean - y[~known]) < 1.15 * best
    assert np.mean(abs(mean - y[~known]) < 1.645 * std) > 0.85 and std.mean() < 1.6 * best
    fh.save(model, tmp_path / "model")
    again = fh.FHRegressor(**model.settings_).fit(X[known], y[known])
    for other in (again, fh.load(tmp_path / "model")):
        np.testing.assert_allclose(other.predict(X[~known]), mean, atol=1e-7)


@pytest.mark.slow
def test_large_gaps_bring_in_all_the_points_and_given_settings_keep_the_landmarks(
    image, monkeypatch
):
    monkeypatch.setattr(node_choice, "ALL_POINTS", 1000)
    monkeypatch.setattr("graphfh.fitting.resolution._FEW_ROWS", 1000)
    monkeypatch.setattr(node_choice, "DEFAULT_LANDMARKS", 400)
    (X, y, known, best), cloud = image, fh.PointCloud(image[0])
    model = fh.FHRegressor(cloud).fit(X[known], y[known])
    assert len(cloud.mass) == 400 and len(model.space_.mass) == len(X)
    assert rms(model.predict(X[~known]) - y[~known]) < 1.05 * best
    again = fh.FHRegressor(cloud, **model.settings_).fit(X[known], y[known])
    np.testing.assert_allclose(again.predict(X), model.predict(X), atol=1e-7)
    assert fh.FHRegressor(cloud, filter="matern(alpha=1)").fit(X[known], y[known]).space_ is cloud
    assert "+all" not in fh.FHRegressor(cloud).fit(X, y).settings_["laplacian"]
