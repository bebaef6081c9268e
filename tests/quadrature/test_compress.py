import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import leggauss, legvander

import graphfh as fh
from graphfh.quadrature import compress


@pytest.mark.slow
def test_100000_points_become_500_that_are_exact_on_500_modes():
    t, w = leggauss(20)
    x = (np.linspace(-1, 1, 5001)[:-1, None] + (t + 1) / 5000).ravel()
    rule = fh.Rule(x, np.tile(w, 5000) / 10_000)
    tracemalloc.start()
    small = compress(fh.Cube(1), rule, n_modes=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(small.weights) <= 500 and (small.weights > 0).all()
    assert np.isin(small.points, x).all()
    modes = legvander(small.points, 499) * np.sqrt(2 * np.arange(500) + 1)
    np.testing.assert_allclose(small.integrate(modes), np.eye(500)[0], rtol=0, atol=1e-10)
    assert peak < 8 * 100_000 * 500 / 4


@given(
    st.sampled_from([fh.Torus(2), fh.Sphere(), fh.Simplex(3), fh.Grassmannian(2, 4)]),
    st.integers(1, 400),
    st.integers(1, 30),
    st.integers(1, 400),
)
def test_any_measure_keeps_its_moments(space, rows, n_modes, distinct):
    rng = np.random.default_rng(rows)
    X = space.sample(distinct, rng)[rng.integers(distinct, size=rows)]
    rule = fh.Rule(X, rng.dirichlet(np.full(rows, 0.1)))
    small, basis = compress(space, rule, n_modes=n_modes), space.basis(n_modes=n_modes)
    assert len(small.weights) <= len(basis) and (small.weights > 0).all()
    moments = rule.integrate(basis(X))
    np.testing.assert_allclose(small.integrate(basis(small.points)), moments, atol=1e-12)
    assert small.degree is None
    assert small.residual == pytest.approx(np.abs(moments - np.eye(len(basis))[0]).max(), abs=1e-9)


def test_a_symmetric_rule_keeps_its_degree_by_default():
    ball = fh.Ball(5)
    small = compress(ball, ball.rule(4))
    assert small.degree == 4 and len(small.weights) <= 126
    assert small.integrate((small.points**2).sum(axis=1) ** 2) == pytest.approx(5 / 9, abs=1e-12)


def test_a_graph_keeps_its_labels():
    graph = nx.grid_2d_graph(9, 8)
    space = fh.Graph(graph)
    small = compress(space, space.rule(0), n_modes=10)
    assert set(small.points) < set(graph) and small.residual < 1e-7


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (fh.Rule([0.0, 0.5], [1.5, -0.5], degree=1), "row 1"),
        (fh.Rule([0.0], [1.0]), "degree or n_modes"),
        ([0.0], "rule must"),
    ],
)
def test_bad_input_is_refused(rule, words):
    with pytest.raises(fh.InputError, match=words):
        compress(fh.Cube(1), rule)
