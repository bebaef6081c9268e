"""The two methods against their formulas, written out with dense matrices."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import graphfh as fh
from graphfh.filters import FlatTop, Matern

RNG = np.random.default_rng(0)
NODES = np.arange(150)
SOME = RNG.choice(150, 90, replace=False)
NOISE, WEIGHTS = 0.1 * RNG.standard_normal(90), RNG.uniform(0.2, 3, 90)


@pytest.mark.parametrize(("method", "nodes"), [("quadrature", NODES), ("lstsq", SOME)])
@pytest.mark.parametrize("measure", ["uniform", "degree"])
def test_a_member_of_pi_n_is_reproduced_on_a_graph(network, method, nodes, measure):
    graph = fh.Graph(network[0], measure=measure)
    low = graph.basis(n_modes=8)
    f = low(NODES) @ np.arange(1.0, 9)
    model = fh.FHRegressor(graph, degree=low.frequencies[-1], method=method).fit(nodes, f[nodes])
    np.testing.assert_allclose(model.predict(NODES), f, atol=1e-8, rtol=0)


@pytest.mark.parametrize("measure", ["uniform", "degree", np.linspace(1, 4, 150)])
@pytest.mark.parametrize("filter", ["flattop", "smooth", "heat", Matern(1.5, 3.0, 0.2)])
def test_the_methods_agree_where_the_rule_is_exact(network, measure, filter):
    graph, y = fh.Graph(network[0], measure=measure), np.random.default_rng(1).random(150)
    a, b = (
        fh.FHRegressor(graph, n_modes=40, filter=filter, method=method)
        .fit(NODES, y, sample_weight=graph.rule().weights)
        .coef_
        for method in ("quadrature", "lstsq")
    )
    np.testing.assert_allclose(a, b, atol=1e-10, rtol=0)


def test_least_squares_follows_its_formula(network):
    graph, y = fh.Graph(network[0]), network[1][SOME] + NOISE
    model = fh.FHRegressor(graph, n_modes=30, filter="flattop").fit(SOME, y, WEIGHTS)
    phi, w, frequencies = model.basis_(SOME), WEIGHTS / WEIGHTS.sum(), model.basis_.frequencies
    H = FlatTop()(2 * frequencies / frequencies[-1])
    scaled = phi * np.sqrt(H)
    solved = np.linalg.solve(scaled.T * w @ scaled + np.diag(1 - H), scaled.T @ (w * y))
    np.testing.assert_allclose(model.coef_, np.sqrt(H) * solved, atol=1e-9)


def test_a_quadrature_fit_is_the_weighted_sum_even_of_an_inexact_rule(network):
    graph, y = fh.Graph(network[0]), 1000 + network[1][SOME]
    with pytest.warns(fh.TrustWarning, match="not exact enough"):
        model = fh.FHRegressor(graph, degree=1, method="quadrature").fit(SOME, y, WEIGHTS / 100)
    kernel = fh.theory.kernel(graph, NODES, SOME, degree=1)
    np.testing.assert_allclose(
        model.predict(NODES), kernel @ (WEIGHTS / WEIGHTS.sum() * y), rtol=1e-10
    )


# Labels reach every node under these priors, and no variance is much above the data's own.
@pytest.mark.parametrize(("s", "kappa"), [(1, 0.1), (2, 0.0), (2, 0.3), (3, 0.3)])
@pytest.mark.parametrize("iterates", [False, True])
def test_the_sparse_matern_solve_is_a_gaussian_process(network, monkeypatch, s, kappa, iterates):
    if iterates:
        monkeypatch.setattr("graphfh.engines.AutomaticSolver.direct", lambda *_: None)
    W, y = network[0].toarray(), network[1][SOME] + NOISE
    L = np.diag(W.sum(axis=1)) - W
    values, U = np.linalg.eigh(L / L.diagonal().mean())
    prior = 150 * U[:, 1:] / (2.0 * (kappa**2 + values[1:]) ** s) @ U[:, 1:].T
    # Ordinary kriging, since the level has a flat prior.
    system = np.pad(prior[np.ix_(SOME, SOME)] + 90 * np.eye(90), (0, 1), constant_values=1)
    system[-1, -1] = 0
    right = np.vstack([prior[SOME], np.ones(150)])
    gain = np.linalg.solve(system, right).T
    model = fh.FHRegressor(fh.Graph(W), filter=Matern(s, 2.0, kappa)).fit(SOME, y)
    mean, std = model.predict(NODES, return_std=True)
    np.testing.assert_allclose(mean, gain[:, :-1] @ y, atol=1e-9)
    # The noise is 90 in the prior's units, and a new measurement has it too.
    variance = 90 + (prior - gain @ right).diagonal()
    error, latent = 0.15 if iterates else 1e-8, model.posterior_.targets[0].variance[:, 0]
    np.testing.assert_allclose(np.sqrt(90 + latent), np.sqrt(variance), rtol=error)
    # Outside gaps, that is the error bar: of Student's t, since 90 labels tell the noise.
    truth = stats.t(89, scale=model.noise_std_ * np.sqrt(variance / 90)).std()
    np.testing.assert_allclose(std[SOME], truth[SOME], rtol=error)


def test_beyond_a_short_priors_range_the_error_bar_holds_the_spread_of_the_data():
    # The data is so smooth that this prior, scaled to it, holds a small part of its variance.
    y = np.sin(np.arange(600) / 5) + 0.02 * np.random.default_rng(0).standard_normal(600)
    model = fh.FHRegressor(fh.Graph(nx.path_graph(600)), filter=Matern(2, 0.5, 0.2))
    mean, std = model.fit(np.arange(100), y[:100]).predict(np.arange(600), return_std=True)
    missed = np.sqrt(np.mean((mean - y)[200:] ** 2))
    assert (y[:100].std() <= 1.001 * std[200:]).all() and (std[200:] < 2 * missed).all()
    assert std[:100].max() < 0.1 * missed and (np.diff(std[99:120]) >= 0).all()


@pytest.mark.parametrize("size", [{}, {"n_modes": 60}])
def test_leave_one_out_residuals_equal_refitting_without_each_node(network, size):
    graph, y = fh.Graph(network[0]), network[1][SOME] + NOISE
    model = fh.FHRegressor(graph, filter=Matern(2, 5.0), **size).fit(SOME, y)
    for row in (0, 17, 89):
        # The weights sum to 1, so one row fewer would make α weigh less.
        other = fh.FHRegressor(graph, filter=Matern(2, 5.0 * 90 / 89), **size)
        other.fit(np.delete(SOME, row), np.delete(y, row))
        missed = y[row] - other.predict(SOME[[row]])[0]
        assert model.cv_residual(SOME, y)[row] == pytest.approx(missed, abs=1e-9)
    rmse = np.sqrt(np.mean(model.cv_residual(SOME, y) ** 2))
    assert model.report_["targets"][0]["validation_rmse"] == pytest.approx(rmse)


def test_a_weight_of_two_is_a_row_given_twice(network):
    model, y = fh.FHRegressor(fh.Graph(network[0]), filter=Matern()), network[1][SOME] + NOISE
    twice = model.fit(np.r_[SOME, SOME[:9]], np.r_[y, y[:9]]).predict(NODES)
    weighted = model.fit(SOME, y, np.r_[[2] * 9, [1] * 81]).predict(NODES)
    np.testing.assert_allclose(weighted, twice, atol=1e-10)


@pytest.mark.filterwarnings("ignore:the shards are too small")
def test_shards_are_fitted_alone_and_averaged_by_size(network):
    model = fh.FHRegressor(fh.Graph(network[0]), n_modes=12, filter="flattop")
    y, shards = network[1][SOME] + NOISE, np.arange(90) < 30
    alone = [model.fit(SOME[rows], y[rows]).coef_ for rows in (shards, ~shards)]
    averaged = model.fit(SOME, y, shards=shards).coef_
    np.testing.assert_allclose(averaged, alone[0] / 3 + 2 * alone[1] / 3, atol=1e-9)


def test_shards_too_small_for_the_degree_get_a_warning(network):
    with pytest.warns(fh.TrustWarning, match="shards are too small"):
        fh.FHRegressor(fh.Graph(network[0]), n_modes=40, n_shards=15).fit(NODES, network[1])
