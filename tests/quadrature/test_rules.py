from functools import partial

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import graphfh as fh
from graphfh.quadrature import Rule, _kernel, from_measure, kernel_weights, solve

SPHERE, TORUS = fh.Sphere(), fh.Torus(2)


@pytest.mark.parametrize("space", [SPHERE, TORUS], ids=str)
@pytest.mark.parametrize("decimals", [6, 16])
def test_a_shuffled_and_rounded_grid_gets_the_measures_weights(space, decimals):
    rule = space.rule(13)
    order = np.random.default_rng(0).permutation(len(rule.weights))
    X = rule.points[order].round(decimals)
    for found in from_measure(space, X), solve(space, X):
        assert_allclose(found.weights, rule.weights[order])
        errors = found.weights @ space.basis(degree=found.degree)(X)
        assert 13 <= found.degree < 14
        assert found.residual == pytest.approx(np.abs(errors[1:]).max(), abs=1e-13)
    with pytest.raises(fh.InputError, match="does not cover"):
        from_measure(space, X[1:])


def test_evenly_spaced_latitudes_are_not_taken_for_a_gauss_grid():
    X = [(lon, lat) for lon in range(0, 360, 20) for lat in range(-80, 90, 20)]
    with pytest.raises(fh.InputError, match="does not cover"):
        from_measure(SPHERE, X)
    assert solve(SPHERE, X).degree == 9  # Fejér's first rule on nine rings


def test_rows_on_one_node_share_its_mass():
    rule = from_measure(fh.Graph(nx.cycle_graph(4)), [0, 1, 2, 3, 3])
    assert_allclose(rule.weights, [0.25, 0.25, 0.25, 0.125, 0.125])
    assert rule.degree == np.inf


@pytest.mark.parametrize(("degree", "error"), [(6, 1e-12), (45, 0.01)])
def test_the_marcinkiewicz_zygmund_constants_are_the_extreme_eigenvalues(degree, error):
    # Weights that follow the density 1 + z/2 give G the spectrum 1 + (Gauss nodes)/2.
    gauss = SPHERE.rule(2 * degree + 1)
    rule = Rule(gauss.points, gauss.weights * (1 + gauss.points[:, 2] / 2))
    node = np.polynomial.legendre.leggauss(degree + 1)[0][-1]
    basis = SPHERE.basis(degree=degree)
    assert_allclose(rule.marcinkiewicz_zygmund(basis), [1 - node / 2, 1 + node / 2], atol=error)
    assert_allclose(gauss.marcinkiewicz_zygmund(basis), 1)


def test_too_few_points_have_the_lower_constant_0():
    low, high = TORUS.rule(29).marcinkiewicz_zygmund(TORUS.basis(degree=40))
    assert low < 0.01 and high > 1


def test_kernel_weights_minimise_the_worst_case_error():
    # On the circle Σ cos kx / (1 + k²) has a closed form.
    circle = fh.Torus(1)
    x = circle.sample(25, 0)[:, 0]
    K = np.pi * np.cosh(np.pi - np.abs(x[:, None] - x)) / np.sinh(np.pi) - 1
    system = np.r_[1e4 * np.ones((1, 25)), np.linalg.cholesky(K).T]
    best, _ = nnls(system, 1e4 * np.eye(26)[0])
    rule = kernel_weights(circle, x, smoothness=1, degree=3000)
    assert_allclose(rule.weights, best, atol=1e-3)
    assert rule.residual == pytest.approx(np.sqrt(best @ K @ best), rel=1e-3)
    default = kernel_weights(circle, x, smoothness=1).weights
    assert default @ K @ default < 1.1 * best @ K @ best


@pytest.mark.filterwarnings("ignore:the weights are uneven")
@pytest.mark.parametrize("smoothness", [1.5, 3, 4])
def test_kernel_weights_integrate_better_than_a_mean(smoothness):
    X = SPHERE.sample(300, 0)
    rule, values = kernel_weights(SPHERE, X, smoothness=smoothness), np.exp(X[:, 2])
    assert rule.weights.min() >= 0 and rule.weights.sum() == pytest.approx(1)
    assert abs(rule.integrate(values) - np.sinh(1)) < abs(values.mean() - np.sinh(1)) / 20


@pytest.mark.filterwarnings("ignore:the weights are uneven")
def test_an_ill_conditioned_kernel_still_gives_good_weights_and_says_so(monkeypatch):
    monkeypatch.setattr(_kernel, "least_norm", partial(_kernel.least_norm, steps=12))
    X = SPHERE.sample(150, 0)
    with pytest.warns(fh.TrustWarning, match="ill-conditioned"):
        rule = kernel_weights(SPHERE, X, smoothness=12)
    assert rule.integrate(np.exp(X[:, 2])) == pytest.approx(np.sinh(1), abs=1e-5)


def test_kernel_weights_on_every_node_are_the_measure():
    rule = kernel_weights(fh.Graph(nx.path_graph(5)), [0, 1, 2, 3, 4, 4], smoothness=2)
    assert_allclose(rule.weights, [0.2] * 4 + [0.1] * 2, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: kernel_weights(SPHERE, [[0, 0]], smoothness=1), "smoothness"),
        (lambda: Rule([0, 1], [1.0]), "weights"),
        (lambda: TORUS.rule(1).integrate([1, 2]), "values"),
    ],
)
def test_bad_input_is_refused_by_name(call, name):
    with pytest.raises(fh.InputError, match=name):
        call()
