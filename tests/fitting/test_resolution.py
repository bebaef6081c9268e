"""Default landmarks move to suit the rows, here from 300 in the place of 20,000."""

import numpy as np
import pytest

import graphfh as fh
from tests.benchmarks.sets import rough_field

RNG = np.random.default_rng(0)
XY, NEW = RNG.random((40_000, 2)), RNG.random((5000, 2))
NOISE = 0.1 * RNG.standard_normal(len(XY))


@pytest.fixture(autouse=True)
def few_landmarks(monkeypatch):
    for module in ("landmarks", "node_choice"):
        monkeypatch.setattr(f"graphfh.spaces.cloud.{module}.DEFAULT_LANDMARKS", 300)
        monkeypatch.setattr(f"graphfh.spaces.cloud.{module}.ALL_POINTS", 1000)
    monkeypatch.setattr("graphfh.fitting.resolution._FEW_ROWS", 1000)
    monkeypatch.setattr("graphfh.fitting.detail._ROWS", 8000)
    monkeypatch.setattr("graphfh.fitting.detail._CELLS", 60)


def error(model, field):
    return np.sqrt(np.mean((model.predict(NEW) - field(NEW)) ** 2))


def rough(X):
    return rough_field(X, 120)


@pytest.mark.slow
def test_a_rough_field_gets_more_landmarks_and_its_settings_refit_it(tmp_path):
    y = rough(XY) + NOISE
    model = fh.FHRegressor().fit(XY, y)
    with pytest.warns(fh.TrustWarning, match="more landmarks"):
        fixed = fh.FHRegressor(fh.PointCloud(XY, landmarks=300)).fit(XY, y)
    assert len(fixed.space_.mass) == 300 < len(model.space_.mass) / 4
    assert error(model, rough) < error(fixed, rough) / 2 and not model.report_["warnings"]
    mean, std = model.predict(NEW, return_std=True)
    assert 0.87 < np.mean(abs(mean - rough(NEW) - NOISE[:5000]) < 1.645 * std) < 0.93
    fh.save(model, tmp_path / "model.npz")
    others = [fh.FHRegressor(space, **model.settings_) for space in (None, model.space_)]
    for other in [
        fh.load(tmp_path / "model.npz"),
        *(each.fit(XY[::-1], y[::-1]) for each in others),
    ]:
        np.testing.assert_allclose(other.predict(NEW), mean, atol=1e-8)


def test_a_smooth_field_keeps_its_landmarks():
    assert len(fh.FHRegressor().fit(XY, np.sin(3 * XY[:, 0]) + NOISE).space_.mass) == 300


def test_the_rows_are_not_read_again_for_detail_that_is_far_below_the_noise(monkeypatch):
    monkeypatch.setattr("graphfh.fitting.resolution.landmarks_for", None)
    X = (rng := np.random.default_rng(1)).random((200_000, 2))
    y = 0.15 * np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) + rng.normal(0, 0.1, len(X))
    assert fh.FHRegressor().fit(X, y).filter_(1.0) > 0.5  # though the shortest waves pass


def test_where_memory_ends_before_detail_does_the_report_says_so(monkeypatch):
    monkeypatch.setattr("graphfh.fitting.detail.memory_bytes", lambda: 2 * 12_000 * 700)
    is_rare = np.linalg.norm(XY - 1, axis=1) < 0.02  # and so in none of the patches
    with pytest.warns(fh.TrustWarning, match=r"6\d\d nodes offer: more landmarks"):
        fh.FHRegressor(covariates=[2]).fit(np.c_[XY, is_rare], rough(XY) + NOISE + is_rare)


def test_unlabelled_points_in_many_columns_do_no_harm():
    X = np.tanh(RNG.standard_normal((4000, 5)) @ RNG.standard_normal((5, 20)) / 2)
    y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + NOISE[:4000]
    models = [fh.FHRegressor(fh.PointCloud(each)).fit(X[:200], y[:200]) for each in (X, X[:200])]
    with_all, alone = (np.sqrt(np.mean((m.predict(X[200:]) - y[200:]) ** 2)) for m in models)
    assert "+nodes(" in models[0].settings_["laplacian"] and with_all < 1.01 * alone
