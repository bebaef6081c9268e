"""What a fit chooses by itself, and whether its error bars are honest."""

import networkx as nx
import numpy as np
import pytest

import graphfh as fh


def field(rows, noise, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 2))
    return X, np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + noise * rng.standard_normal(rows)


@pytest.mark.slow
@pytest.mark.parametrize("space", ["learnt", "all points", "landmarks", "cube"])
def test_the_noise_is_found_and_intervals_cover_what_they_claim(space):
    X, y = field(4500, 0.2)
    space = {
        "learnt": lambda: None,
        "all points": lambda: fh.PointCloud(X),
        "landmarks": lambda: fh.PointCloud(X, landmarks=300),
        "cube": lambda: fh.Cube(2, bounds=(0, 1)),
    }[space]()
    model = fh.FHRegressor(space, n_modes=100 if isinstance(space, fh.Cube) else None)
    mean, std = model.fit(X[:1500], y[:1500]).predict(X[1500:], return_std=True)
    assert model.noise_std_ == pytest.approx(0.2, rel=0.07)
    assert np.std(mean - y[1500:]) < 0.215
    assert 0.87 < np.mean(abs(mean - y[1500:]) < 1.645 * std) < 0.93


@pytest.mark.parametrize("landmarks", [None, 150])
def test_the_reported_settings_refit_the_model_with_no_tuning(landmarks):
    X, y = field(700, 0.2)
    space = fh.PointCloud(X, landmarks=landmarks)
    tuned = fh.FHRegressor(space).fit(X[:500], y[:500])
    again = fh.FHRegressor(space, **tuned.settings_).fit(X[:500], y[:500])
    np.testing.assert_allclose(again.predict(X + 0.01), tuned.predict(X + 0.01), atol=1e-9)
    assert len(tuned.validation_curve_) > 3 and len(again.validation_curve_) <= 1


def test_tuning_keeps_what_was_given():
    model = fh.FHRegressor(filter="matern(smoothness=1)", laplacian="knn10").fit(*field(400, 0.1))
    assert model.filter_.smoothness == 1 and model.settings_["laplacian"] == "knn10"
    assert fh.FHRegressor(n_modes=17).fit(*field(400, 0.1)).settings_["n_modes"] == 17


def test_a_band_limited_signal_gets_a_flat_top_filter_and_a_rough_one_a_matern():
    ring, nodes = fh.Graph(nx.cycle_graph(300)), np.arange(0, 300, 2)
    wave = fh.FHRegressor(ring).fit(nodes, np.cos(nodes * np.pi / 30))
    walk = np.cumsum(np.random.default_rng(0).standard_normal(150))
    rough = fh.FHRegressor(ring).fit(nodes, walk - np.linspace(0, walk[-1], 150))
    np.testing.assert_allclose(wave.predict(nodes + 1), np.cos((nodes + 1) * np.pi / 30), atol=1e-7)
    assert isinstance(rough.filter_, fh.filters.Matern) and "n_modes" not in rough.settings_


@pytest.mark.slow
def test_groups_are_held_out_whole_so_the_error_is_that_of_a_missing_region():
    X, _ = field(2000, 0)
    block = (X // 0.125) @ [1, 8]
    rng = np.random.default_rng(0)
    y = rng.standard_normal(64)[block.astype(int)] + 0.05 * rng.standard_normal(2000)
    plain, grouped = (
        fh.FHRegressor().fit(X, y, groups=g).report_["targets"][0] for g in (None, block)
    )
    assert grouped["validation"] == "5 folds of groups"
    assert plain["validation_rmse"] < 0.6 * y.std() and grouped["validation_rmse"] > 0.9 * y.std()


def test_too_few_landmarks_for_the_detail_get_a_warning():
    X, _ = field(20_000, 0)
    with pytest.warns(fh.TrustWarning, match="more landmarks"):
        model = fh.FHRegressor(fh.PointCloud(X, landmarks=200)).fit(X, np.sin(30 * X).prod(axis=1))
    assert model.report_["space"]["resolution"] == pytest.approx(200**-0.5, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_on_a_graph_with_hubs_gives_about_the_mean(seed):
    graph, rng = fh.Graph(nx.barabasi_albert_graph(1500, 1, seed=seed)), np.random.default_rng(seed)
    y = rng.standard_normal(200)
    mean, std = fh.FHRegressor(graph).fit(rng.permutation(1500)[:200], y).predict(range(1500), True)
    assert np.std(mean) < 0.3 and 0.85 < np.median(std) < 1.15


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
@pytest.mark.parametrize("filter", ["auto", "matern(smoothness=2, kappa=0.1)"])
def test_the_half_of_a_cloud_with_no_labels_gets_wide_error_bars(filter):
    X, y = field(1500, 0.02)
    left, beyond = X[:, 0] < 0.5, X[:, 0] > 0.8
    model = fh.FHRegressor(fh.PointCloud(X), filter=filter).fit(X[left], y[left])
    mean, std = model.predict(X[beyond], return_std=True)
    assert np.mean(abs(mean - y[beyond]) < 3 * std) > 0.9
    assert np.median(model.predict(X[left], return_std=True)[1]) < 0.03


def test_an_extrapolation_over_unlabelled_points_is_flagged_and_has_honest_error_bars():
    X, _ = field(1500, 0)
    y, left = np.sin(12 * X[:, 0] + 3 * X[:, 1]), X[:, 0] < 0.5
    model = fh.FHRegressor(fh.PointCloud(X), filter="matern(smoothness=3, kappa=0)")
    with pytest.warns(fh.TrustWarning, match="far from all data"):
        mean, std = model.fit(X[left], y[left]).predict(X[X[:, 0] > 0.9], return_std=True)
    np.testing.assert_allclose(mean, model.basis_(X[X[:, 0] > 0.9]) @ model.coef_, atol=1e-9)
    assert np.mean(abs(mean - y[X[:, 0] > 0.9]) < 2 * std) > 0.9
    assert np.median(std) > y.std()


def test_a_far_outlier_in_a_held_out_group_does_not_shrink_the_noise():
    X, y = field(200, 0.02)
    X[0] += 1e4
    model = fh.FHRegressor(laplacian="ambient2").fit(X, y, groups=np.arange(200) % 8)
    assert model.noise_std_ > 0.015
