import networkx as nx
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import graphfh as fh

CLOUD = np.random.default_rng(0).random((3000, 2))
SPACES = [
    fh.Graph(nx.cycle_graph(40)),
    fh.PointCloud(CLOUD, landmarks=100),
    fh.Torus(2),
    fh.Ball(2),
]


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_the_moments_of_parts_add_to_the_plain_sums(space):
    rng, basis = np.random.default_rng(0), space.basis(n_modes=15)
    X = rng.random((300, 2)) if isinstance(space, fh.PointCloud) else space.sample(300, 0)
    y, w = rng.normal([0, 50], 1, (300, 2)), rng.random(300)
    parts = [fh.Moments.of(basis, X[a:b], y[a:b], w[a:b]) for a, b in [(0, 0), (0, 7), (7, 300)]]
    total, phi = parts[0] + parts[1] + parts[2], basis(X)
    np.testing.assert_allclose(total.b, phi.T * w @ y, atol=1e-7)
    np.testing.assert_allclose(total.G, phi.T * w @ phi, atol=1e-8)
    np.testing.assert_allclose(total.yWy, w @ y**2)
    assert (total.count, total.weight) == (300, pytest.approx(w.sum()))


def test_moments_on_different_bases_do_not_add():
    a, b = (fh.Moments.of(fh.Torus(1).basis(degree=n), [0.0], [1.0]) for n in (2, 3))
    with pytest.raises(fh.InputError, match="different bases"):
        a + b


@pytest.mark.slow
def test_the_compiled_row_path_equals_the_sparse_products(monkeypatch):
    space, y = SPACES[1], np.sin(5 * CLOUD[:, :1]) + CLOUD
    X = np.vstack([CLOUD[:-100], space.rule().points])

    def fit():
        model = fh.FHRegressor(space, filter="matern(smoothness=2, alpha=1, kappa=0)").fit(X, y)
        return model.predict(X, return_std=True)

    plain = fit()
    monkeypatch.setattr("graphfh.spaces.cloud.extension.COMPILED_ROWS", 0)
    monkeypatch.setattr("graphfh.estimators._entry.BATCH_ROWS", 1100)
    np.testing.assert_allclose(fit(), plain, atol=1e-9)


def test_two_threads_iterating_give_the_fit_of_one_thread_factoring(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((70_000, 2))
    y = np.sin(9 * X[:, 0]) + 0.1 * rng.standard_normal(len(X))
    model = fh.FHRegressor(fh.PointCloud(X, landmarks=2500), filter=fh.filters.Matern(2, 0.01))
    with threadpool_limits(2):
        mean, std = model.fit(X, y).predict(X, return_std=True)
    monkeypatch.setattr("graphfh.engines.automatic._NODES_PER_STIFFNESS", np.inf)
    with threadpool_limits(1):
        exact_mean, exact_std = model.fit(X, y).predict(X, return_std=True)
    np.testing.assert_allclose(mean, exact_mean, atol=1e-9)
    assert 0 < abs(std / exact_std - 1).max() < 0.05  # the iterative variance is sampled
