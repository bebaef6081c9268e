"""Validation that matches the blanks, and error bars that hold in gaps and under uneven noise."""

import networkx as nx
import numpy as np
import pytest
from gaps import heaton, rms
from scipy import sparse
from scipy.spatial.distance import cdist
from sets import rough_field

import graphfh as fh
from graphfh.selection.gaps import Gaps

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")


def survey(rows, seed=0, noise=0.05, highest=100):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 2))
    return X, rough_field(X + seed, highest) + noise * rng.standard_normal(rows)


def outside_holes(X, seed=0):
    return cdist(X, np.random.default_rng(seed).random((14, 2))).min(axis=1) > 0.08


def cover(model, X, y):
    mean, std = model.predict(X, return_std=True)
    return np.mean(abs(mean - y) < 1.645 * std)


def test_gaps_are_distances_through_the_graph():
    graph = nx.random_geometric_graph(200, 0.15, seed=1)
    links = sparse.triu(
        nx.to_scipy_sparse_array(graph) * np.random.default_rng(0).random((200, 200))
    )
    links = sparse.csr_array(links + links.T)
    apart = nx.floyd_warshall_numpy(nx.from_scipy_sparse_array(links))
    labelled = np.arange(0, 200, 3)
    gaps, among = Gaps.of(links, labelled), apart[np.ix_(labelled, labelled)]
    np.testing.assert_allclose(gaps.gap, apart[labelled].min(axis=0))
    np.testing.assert_allclose(gaps.left_out, np.sort(among, axis=1)[:, 1])
    held = gaps.blocks(seed=0, reach=1.0, at_blanks=False)
    assert 0.1 < np.mean(held > 0) < 0.5
    np.testing.assert_allclose(held, among[held == 0].min(axis=0))


def test_scattered_blanks_keep_leave_one_out():
    X, y = survey(1500)
    model = fh.FHRegressor(fh.PointCloud(X), filter="matern").fit(X[:500], y[:500])
    assert model.report_["targets"][0]["validation"] == "leave-one-out"


@pytest.mark.slow
@pytest.mark.parametrize("landmarks", [None, 900])
def test_blanks_in_holes_get_blocks_and_an_error_near_the_true_one(landmarks):
    X, y = survey(4000)
    known = outside_holes(X)
    model = fh.FHRegressor(fh.PointCloud(X, landmarks=landmarks), filter="matern")
    (report,) = model.fit(X[known], y[known]).report_["targets"]
    true = np.sqrt(np.mean((model.predict(X[~known]) - y[~known]) ** 2))
    assert report["validation"] == "blocks like the gaps"
    assert 1 / 1.4 < report["validation_rmse"] / true < 1.4
    assert report["near_rmse"] < true / 1.4 and true < report["gap_rmse"]
    assert 0.84 < cover(model, X[~known], y[~known]) < 0.97


def test_blocks_do_not_depend_on_the_order_of_the_rows():
    X, y = survey(900)
    y[~outside_holes(X)] = np.nan

    def answers(order):
        known = order[~np.isnan(y[order])]
        model = fh.FHRegressor(fh.PointCloud(X[order]), filter="matern").fit(X[known], y[known])
        assert "blocks" in model.report_["targets"][0]["validation"]
        return model.predict(X, return_std=True)

    np.testing.assert_allclose(answers(np.arange(900)), answers(np.arange(900)[::-1]), atol=1e-8)


def test_blocks_do_not_depend_on_the_number_of_threads(monkeypatch):
    X, y = survey(900)
    known = outside_holes(X)

    def answers(threads):
        monkeypatch.setattr("graphfh.base.machine.thread_count", lambda: threads)
        model = fh.FHRegressor(fh.PointCloud(X), filter="matern").fit(X[known], y[known])
        assert "blocks" in model.report_["targets"][0]["validation"]
        return model.predict(X, return_std=True)

    np.testing.assert_allclose(answers(4), answers(1), atol=1e-10)


def test_intervals_follow_the_noise_from_place_to_place():
    X, y = survey(4000, noise=0, highest=8)
    noise = np.where(X[:, 0] < 0.5, 0.1, 0.6)
    y += noise * np.random.default_rng(1).standard_normal(4000)
    model = fh.FHRegressor(filter="matern").fit(X[:2000], y[:2000])
    for side in (X[2000:, 0] < 0.4, X[2000:, 0] > 0.6):
        assert 0.85 < cover(model, X[2000:][side], y[2000:][side]) < 0.96


@pytest.mark.slow
@pytest.mark.parametrize("space", ["cloud", "cube", "torus"])
def test_a_half_with_no_labels_gets_honest_intervals_a_warning_and_no_wild_values(space):
    X, y = survey(600, noise=0.02, highest=10)
    space = {"cloud": fh.PointCloud(X), "cube": fh.Cube(2, (0, 1)), "torus": fh.Torus(2)}[space]
    left, size = X[:, 0] < 0.5, {} if isinstance(space, fh.PointCloud) else {"n_modes": 90}
    model = fh.FHRegressor(space, **size).fit(X[left], y[left])
    with pytest.warns(fh.TrustWarning, match="far from all data"):
        mean, std = model.predict(X[~left], return_std=True)
    beyond = abs(mean - mean.clip(y[left].min(), y[left].max()))
    assert (beyond < 2 * std).all() and beyond.max() < 1.5 * np.ptp(y[left])
    assert cover(model, X[~left], y[~left]) > 0.8


def test_a_long_gap_in_a_series_has_no_wild_swing():
    t = np.linspace(0, 10, 800)[:, None]
    y, known = np.sin(5 * t[:, 0]) + 0.01 * np.cos(900 * t[:, 0]), abs(t[:, 0] - 5) > 2
    model = fh.FHRegressor(fh.PointCloud(t)).fit(t[known], y[known])
    assert abs(model.predict(t)).max() < 1.3


def test_a_product_is_as_unsure_far_from_its_cloud_as_the_cloud_alone():
    X, y = survey(200, highest=5)
    angles = np.random.default_rng(1).uniform(0, 6, (200, 1))
    model = fh.FHRegressor(fh.Product(fh.PointCloud(X), fh.Torus(1)), n_modes=40)
    with pytest.warns(fh.TrustWarning, match="far from all data"):
        mean, std = model.fit((X, angles), y).predict([[9.0, 9.0, 1.0]], return_std=True)
    assert abs(mean - y.mean()) < 2 * std and std >= y.std()


@pytest.mark.slow
@pytest.mark.parametrize("landmarks", [None, 200])
def test_one_row_of_enormous_weight_leaves_the_fit_and_its_intervals_sound(landmarks):
    X, y = survey(1400, noise=0.1, highest=20)
    model = fh.FHRegressor(fh.PointCloud(X, landmarks=landmarks), filter="matern")
    usual = np.std(model.fit(X[:600], y[:600]).predict(X[600:]) - y[600:])
    covered = cover(model, X[600:], y[600:])
    model.fit(X[:600], y[:600], np.r_[1e6, np.ones(599)])
    assert np.std(model.predict(X[600:]) - y[600:]) < 1.1 * usual
    assert cover(model, X[600:], y[600:]) == pytest.approx(covered, abs=0.02) and covered > 0.85


def test_twelve_labels_give_honest_intervals_on_average():
    draws = [survey(60, seed, noise=0.1, highest=20) for seed in range(12)]
    fits = [cover(fh.FHRegressor().fit(X[:12], y[:12]), X[12:], y[12:]) for X, y in draws]
    assert 0.85 < np.mean(fits) < 0.98


@pytest.mark.parametrize("shape", ["matern", "rough"])
def test_a_kernel_on_a_small_cloud_is_ordinary_kriging_with_its_variance(shape):
    X, y = survey(80, highest=20)
    new = X[:20] + 0.01
    model = fh.FHRegressor(laplacian=f"ambient6+{shape}", filter=fh.filters.Matern(1, 0.5)).fit(
        X, y
    )
    width, top = model.basis_.width, model.basis_.eigenvalues[-1]

    def kernel(A, B):
        r = cdist(A, B) / width
        return np.exp(-r) if shape == "rough" else (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)

    nugget = 80 * 0.5 * 4 / (top * width**2)
    system = np.pad(kernel(X, X) + nugget * np.eye(80), (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.vstack([kernel(X, new), np.ones(20)])
    gain = np.linalg.solve(system, right)
    np.testing.assert_allclose(model.predict(new), gain[:-1].T @ y, atol=1e-7)
    (target,) = model.posterior_.targets
    variance = sum(target.span.variance_at(model.space_.locate(new), target.variance, None))
    np.testing.assert_allclose(variance * nugget / 80, 1 - np.sum(gain * right, axis=0), rtol=1e-6)


def test_between_tracks_no_row_of_the_extension_multiplies_the_noise_many_times(monkeypatch):
    rng = np.random.default_rng(0)
    along = np.tile(np.linspace(0, 1, 400), 2)
    X = np.c_[along, np.repeat([0, 0.5], 400) + 0.02 * np.sin(9 * along) + 1e-3 * rng.random(800)]
    cloud, new = fh.PointCloud(X), rng.random((300, 2)) * [1, 0.5]
    weights = cloud.node_span(new)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert abs(weights).sum(axis=1).max() <= 10
    monkeypatch.setattr("graphfh.spaces.cloud.extension.COMPILED_ROWS", 0)
    compiled = cloud.node_span.synthesize_at(cloud.locate(new), X)
    np.testing.assert_allclose(compiled, weights @ X, atol=1e-6)


@pytest.mark.slow
def test_a_higher_order_does_not_lose_the_level_under_real_clouds(real_data):
    """The evidence would give it a short range, with which it falls to the mean in a large gap."""
    X, y, is_clear, is_clouded = heaton(False)
    in_corner = (np.quantile(X, [0.3, 0.5], axis=0).diagonal() > X).all(axis=1)
    train, test = is_clear & in_corner, is_clouded & in_corner
    tuned, second = (
        rms(fh.FHRegressor(filter=filter).fit(X[train], y[train]).predict(X[test]) - y[test])
        for filter in ("auto", "tension(smoothness=2)")
    )
    assert tuned < 1.1 * second
