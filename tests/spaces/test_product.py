import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import graphfh as fh

LABELS, TIMES = ["007", "b", "007"], [0.5, 1.0, 6.0]
SENSORS = fh.Product(fh.Graph(nx.path_graph(["007", "b", "c"])), fh.Torus(1))


@pytest.mark.parametrize(
    "X",
    [
        list(zip(LABELS, TIMES, strict=True)),
        np.column_stack([LABELS, TIMES]),
        pd.DataFrame({"sensor": LABELS, "time": TIMES}, index=[7, 3, 5]),
        pl.DataFrame({"sensor": LABELS, "time": TIMES}),
    ],
)
def test_a_table_names_the_same_points_as_a_pair(X):
    np.testing.assert_array_equal(SENSORS.locate(X), SENSORS.locate((LABELS, TIMES)))


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(2, 3), nx.path_graph([2**60, 2**60 + 1])])
def test_tuples_and_huge_numbers_survive_as_labels(graph):
    rule = fh.Product(fh.Cube(1), fh.Graph(graph)).rule(1)
    assert set(rule.points[:, 1]) == set(graph)
    basis = fh.Product(fh.Cube(1), fh.Graph(graph)).basis(degree=1)
    np.testing.assert_allclose(rule.integrate(basis(rule.points))[1:], 0, atol=1e-9)


def test_products_nest():
    circle = fh.Torus(1)
    space = fh.Product(fh.Product(circle, circle, scale=1), circle, scale=1)
    basis, rule = space.basis(degree=2), space.rule(4)
    np.testing.assert_allclose(basis.eigenvalues, fh.Torus(3).basis(degree=2).eigenvalues)
    phi = basis(rule.points)
    np.testing.assert_allclose(phi.T * rule.weights @ phi, np.eye(len(basis)), atol=1e-12)


@given(st.floats(0.05, 20), st.integers(1, 150))
def test_a_basis_holds_the_lowest_sums_of_eigenvalues(scale, n_modes):
    basis = fh.Product(fh.Torus(1), fh.Torus(1), scale=scale).basis(n_modes=n_modes)
    k = np.arange(-80, 81) ** 2
    expected = np.sort(np.add.outer(k, scale**2 * k).ravel())
    assert len(basis) >= n_modes and expected[len(basis)] > expected[len(basis) - 1]
    np.testing.assert_allclose(basis.eigenvalues, expected[: len(basis)])


def test_two_finite_factors_give_all_the_modes_there_are():
    space = fh.Product(fh.Graph(nx.path_graph(3)), fh.Graph(nx.path_graph(4)))
    assert len(space.basis(n_modes=100)) == 12
    assert not space.closed_under_products


def test_the_default_scale_ignores_the_unit_of_the_edge_weights():
    A = nx.to_numpy_array(nx.path_graph(20))
    one, other = (fh.Product(fh.Graph(w * A), fh.Torus(1)).basis(n_modes=60) for w in (1, 1e12))
    np.testing.assert_allclose(other.frequencies, 1e6 * one.frequencies, rtol=1e-6)


@pytest.mark.parametrize("repeated", [0, 1])
def test_sums_by_distinct_point_equal_the_plain_gram_matrix(repeated):
    space, rng = fh.Product(fh.Torus(1), fh.Cube(1)), np.random.default_rng(0)
    X, weights, basis = space.sample(200, rng), rng.random(200), space.basis(n_modes=50)
    X[:, repeated] = rng.choice(X[:7, repeated], 200)
    phi = basis(X)
    gram = basis.gram_sums(space.locate(X), weights)
    np.testing.assert_allclose(gram, phi.T * weights @ phi, atol=1e-10)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fh.Product(fh.Sphere(), fh.Sphere()).locate(np.ones((4, 5))), "more than one"),
        (lambda: SENSORS.locate(np.ones((4, 3))), "no way"),
        (lambda: SENSORS.locate((LABELS, TIMES[:2])), "3 points of a with 2"),
        (lambda: SENSORS.locate(LABELS), "X must"),
        (lambda: SENSORS.locate([["b", 1.0], ["b", np.nan]]), "row 1"),
        (lambda: fh.Product(fh.Torus(1), nx.path_graph(2)), "b must"),
        (lambda: fh.Product(fh.Torus(1), fh.Torus(1), scale=0), "scale"),
    ],
)
def test_bad_input_is_refused(make, words):
    with pytest.raises(fh.InputError, match=words):
        make()


@pytest.mark.slow
def test_a_fit_tunes_the_scale_unless_it_is_given_and_its_settings_refit():
    X = (space := fh.Product(fh.Torus(1), fh.Torus(1))).sample(360, 0)
    y = 0.3 * np.sin(X[:, 0]) + np.cos(12 * X[:, 1])  # far finer along b
    given = fh.Product(space.a, space.b, scale=space.scale)
    tuned, fixed = (fh.FHRegressor(each).fit(X[:100], y[:100]) for each in (space, given))
    assert tuned.space_.scale < space.scale / 3 and fixed.space_.scale == space.scale
    assert tuned.score(X[100:], y[100:]) > max(0.9, fixed.score(X[100:], y[100:]))
    again = fh.FHRegressor(space, **tuned.settings_).fit(X[:100], y[:100])
    np.testing.assert_allclose(again.predict(X), tuned.predict(X), atol=1e-8)


@pytest.mark.slow
def test_a_fit_stays_calm_in_outages_and_at_an_isolated_node():
    graph, rng = nx.path_graph(6), np.random.default_rng(0)
    graph.add_node(6)
    node, t = rng.integers(7, size=500), rng.random(500)
    y = np.tanh(8 * np.sin(9 * t + node**2)) + 0.02 * rng.standard_normal(500)
    is_out = (node % 2 == 0) & (t > 0.5)
    model = fh.FHRegressor(fh.Product(fh.Graph(graph), fh.Cube(1, (0, 1))))
    found = model.fit((node[~is_out], t[~is_out]), y[~is_out]).predict((node, t))
    assert abs(found).max() < 1.5 and np.mean((found - y)[~is_out] ** 2) < 0.05
