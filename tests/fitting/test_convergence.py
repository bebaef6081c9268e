"""The paper's estimator on spaces that have more modes than it can afford."""

import warnings
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest

import graphfh as fh
from graphfh.paper import rules
from tests.benchmarks.sets import icosphere

MESH = fh.Mesh(*icosphere(4))
NODES = np.arange(len(MESH.vertices))
TRUTH = np.sin(9 * MESH.vertices[:, 0]) * np.cos(7 * MESH.vertices[:, 1]) + MESH.vertices[:, 2]
ROWS = np.random.default_rng(0).integers(len(NODES), size=16_000)
Y = TRUTH[ROWS] + 0.1 * np.random.default_rng(1).standard_normal(len(ROWS))


@pytest.fixture(autouse=True)
def few_modes(monkeypatch):
    monkeypatch.setattr(fh.Mesh, "affordable_modes", lambda *_: 40)


def fit(count, y=Y, **options):
    return fh.FHRegressor(MESH, method="quadrature", **options).fit(ROWS[:count], y[:count])


def error(model):
    return np.sqrt(np.mean((model.predict(NODES) - TRUTH) ** 2))


def test_the_degree_grows_and_the_error_falls_with_no_warning():
    with warnings.catch_warnings(action="error"):
        models = [fit(count) for count in (1000, 4000, 16_000)]
    degrees, errors = [m.settings_["degree"] for m in models], [error(m) for m in models]
    assert degrees[0] < degrees[2] and errors[0] > 1.3 * errors[1] > 1.7 * errors[2]
    with pytest.warns(fh.TrustWarning, match="not exact enough"):
        fixed = [fit(4000, degree=degrees[1] * step) for step in (1, 0.7, 0.85, 1.2, 1.4)]
    np.testing.assert_allclose(fixed[0].predict(NODES), models[1].predict(NODES), atol=1e-12)
    assert errors[1] < 1.15 * min(map(error, fixed))


def test_polynomials_give_the_sum_over_the_modes(tmp_path):
    y = 300 + TRUTH
    model = fh.FHRegressor(MESH, degree=5, method="quadrature").fit(NODES, y)
    basis = MESH.basis(degree=10)
    H, phi = fh.filters.FlatTop()(basis.frequencies / 5), basis(NODES)
    assert len(model.coef_) == len(NODES)
    fh.save(model, tmp_path / "model.npz")
    model = fh.load(tmp_path / "model.npz")
    measure = MESH.mass / MESH.mass.sum()
    np.testing.assert_allclose(model.predict(NODES), phi @ (H * (measure * y @ phi)), atol=1e-5)
    # The errors of b are independent, so those of a mean are H times its own coefficients.
    north = MESH.vertices[:, 2] > 0.5
    field = model.predict([0], return_std=True)[1] ** 2 - model.noise_std_**2
    exact = np.sqrt(field * np.sum((H * phi[north].mean(axis=0)) ** 2) / (H @ H))
    assert model.mean_over(NODES[north])[1] == pytest.approx(exact[0], rel=0.15)


def test_a_high_degree_needs_no_eigenvectors_but_a_sharp_filter_does():
    ring = fh.Graph(nx.cycle_graph(100_000))
    nodes = np.arange(100_000)
    wave = np.cos(nodes * np.pi / 10)
    with patch("graphfh.eigen.lowest", side_effect=AssertionError):
        model = fh.FHRegressor(ring, degree=0.5, method="quadrature")
        model.fit(nodes, wave + (-1.0) ** nodes)
    np.testing.assert_allclose(model.predict(nodes), wave, atol=1e-5)
    sharp = fh.FHRegressor(MESH, degree=5, filter="sharp", method="quadrature").fit(NODES, TRUTH)
    assert len(sharp.basis_.eigenvalues) == len(sharp.coef_) < 200


def test_each_shards_rule_is_solved_once_and_dealt_shards_cost_little():
    with patch.object(rules, "spline_weights", wraps=rules.spline_weights) as solver:
        many = fit(8000, n_shards=3)
    assert solver.call_count == 3 and len(many.validation_curve_) > 6
    assert error(many) < 1.15 * error(fit(8000))


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
def test_shards_give_the_mean_of_their_own_fits_whatever_the_level():
    halves = np.arange(3000) % 2
    model = fh.FHRegressor(MESH, degree=10, method="quadrature")
    own = [model.fit(ROWS[:3000][halves == j], Y[:3000][halves == j]).coef_ for j in (0, 1)]
    both = model.fit(ROWS[:3000], Y[:3000] + 1e4, shards=halves).coef_
    np.testing.assert_allclose(both - 1e4, np.mean(own, axis=0), atol=5e-3)


def test_rows_on_half_of_the_space_are_fitted_there_with_a_warning():
    is_north = MESH.vertices[ROWS, 2] > 0
    with pytest.warns(fh.TrustWarning, match=r"miss about 4\d% of the space"):
        model = fh.FHRegressor(MESH, method="quadrature").fit(ROWS[is_north], Y[is_north])
    assert np.std((model.predict(NODES) - TRUTH)[ROWS[is_north]]) < 0.1


def test_shards_with_fewer_rows_than_modes_are_named():
    with pytest.warns(fh.TrustWarning) as said:
        fit(400, degree=10, n_shards=4)
    assert any("smallest shard has 100 rows" in str(each.message) for each in said)


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
def test_a_shard_at_its_highest_degree_is_not_solved_again():
    X = fh.Sphere().sample(400, 0)
    with patch.object(rules, "best_weights", wraps=rules.best_weights) as solver:
        model = fh.FHRegressor(fh.Sphere(), method="quadrature", n_shards=4)
        model.fit(X, np.sin(3 * X[:, 0]))
    assert solver.call_count < 4 * len(model.validation_curve_)
    again = fh.FHRegressor(fh.Sphere(), method="quadrature", n_shards=4, **model.settings_)
    np.testing.assert_allclose(again.fit(X, np.sin(3 * X[:, 0])).coef_, model.coef_, atol=1e-8)


def test_an_exact_space_goes_past_its_cheap_modes_while_that_gains(monkeypatch):
    monkeypatch.setattr(fh.Torus, "affordable_modes", lambda *_: 20)
    X = fh.Torus(1).rule(400).points
    y = np.abs(np.sin(X[:, 0])) ** 3
    assert len(fh.FHRegressor(fh.Torus(1), method="quadrature").fit(X, y).coef_) > 100
