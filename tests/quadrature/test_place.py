import networkx as nx
import numpy as np
import pytest

import graphfh as fh
from graphfh.quadrature import place
from graphfh.quadrature._place import _NOISE, _greedy


def test_each_choice_is_the_one_that_leaves_the_least_variance():
    rng = np.random.default_rng(0)
    F, known = rng.normal(size=(30, 9)), rng.normal(size=(3, 9))
    mass, chosen = F.T @ F / 30, []

    def left_after(rows):
        seen = np.vstack([known, F[rows]])
        return np.trace(np.linalg.solve(np.eye(9) + seen.T @ seen / _NOISE, mass))

    for _, row in zip(range(15), _greedy(F, known, mass), strict=False):
        assert row == min(set(range(30)) - set(chosen), key=lambda i: left_after([*chosen, i]))
        chosen.append(row)


def test_points_on_the_sphere_leave_smaller_gaps_than_any_of_twenty_random_sets():
    sphere = fh.Sphere()
    test = sphere.sample(2000, 99)

    def gap(X):
        return np.arccos((test @ X.T).max(axis=1).min())

    rule = place(sphere, 40)
    assert gap(rule.points) < min(gap(sphere.sample(40, seed)) for seed in range(20))
    assert rule.degree == 3 and (rule.weights > 0).all()
    assert rule.integrate(rule.points[:, 0] ** 2) == pytest.approx(1 / 3, abs=1e-9)


def test_the_last_tenth_of_the_points_are_next_to_earlier_ones():
    nodes = place(fh.Graph(nx.path_graph(400)), 20).points
    assert np.diff(np.sort(nodes[:18])).min() > 5
    assert (np.diff(np.sort(nodes)) == 1).sum() == 2


def test_new_points_go_where_there_are_no_labels():
    rule = place(fh.Graph(nx.path_graph(100)), 5, labelled=range(0, 50, 4))
    assert min(rule.points) > 50 and rule.weights.sum() == pytest.approx(1)


def test_tiny_components_do_not_eat_the_budget():
    parts = [nx.grid_2d_graph(20, 20), nx.empty_graph(30), *[nx.path_graph(2)] * 10]
    rule = place(fh.Graph(nx.disjoint_union_all(parts)), 12)
    assert max(rule.points) < 400
    assert rule.degree is None


def test_a_large_component_gets_its_share():
    graph = nx.disjoint_union(nx.grid_2d_graph(20, 15), nx.grid_2d_graph(10, 10))
    assert 4 <= (place(fh.Graph(graph), 20).points >= 300).sum() <= 7


def test_only_distinct_unlabelled_candidates_are_chosen():
    space = fh.Graph(nx.path_graph("abcdef"))
    options = {"labelled": ["b", "b"], "candidates": list("aabcf")}
    assert sorted(place(space, 3, **options).points) == list("acf")
    with pytest.raises(fh.InputError, match="only 3 distinct"):
        place(space, 4, **options)


def test_candidates_on_a_product_may_be_a_pair():
    space = fh.Product(fh.Graph(nx.path_graph("abc")), fh.Torus(1))
    rule = place(space, 1, labelled=(["a"], [0.0]), candidates=(["a", "c"], [0.1, 3.0]))
    assert rule.points.tolist() == [["c", 3.0]]


@pytest.mark.parametrize("space", [fh.Simplex(2), fh.Grassmannian(2, 4)])
def test_the_seed_fixes_the_choice(space):
    first, again, other = (place(space, 6, random_state=seed).points for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("m", [0, 2.5, "3"])
def test_m_must_be_a_count(m):
    with pytest.raises(fh.InputError, match="m must"):
        place(fh.Torus(1), m)
