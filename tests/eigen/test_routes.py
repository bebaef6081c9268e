"""Each route is taken where it should be, and is right there."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from graphfh.base.machine import blas_threads
from graphfh.eigen import (
    ConvergenceError,
    _aggregation,
    _chebyshev,
    _hubs,
    _lanczos,
    _routes,
    _subspace,
    lowest,
)
from graphfh.eigen._operator import Operator


def test_a_large_share_of_the_pairs_is_solved_densely(graphs, check, routes):
    stiffness, truth = graphs.cycle(600)
    check(lowest(stiffness, k=200), stiffness, truth, 200)
    assert routes == ["dense"]


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_a_long_cycle_is_factorised_and_has_every_value_twice(graphs, check, routes, tol):
    stiffness, truth = graphs.cycle(30_000)
    pairs = lowest(stiffness, k=10, tol=tol)
    check(pairs, stiffness, truth, 10, tol=tol)
    assert routes == ["factoring"] and len(pairs.values) == 11


@pytest.mark.parametrize(("dim", "k", "count"), [(10, 2, 11), (10, 12, 56), (13, 15, 92)])
def test_a_hypercube_gives_whole_binomial_groups(graphs, check, dim, k, count):
    stiffness, truth = graphs.product(*[graphs.path(2)] * dim)
    pairs = lowest(stiffness, k=k, tol=1e-4)
    check(pairs, stiffness, truth, k, tol=1e-4)
    assert len(pairs.values) == count


@pytest.mark.parametrize("n", [50, 700])
def test_stars_and_complete_graphs_give_all_their_copies(check, n):
    star = nx.laplacian_matrix(nx.star_graph(n - 1))
    check(lowest(star, k=2), star, np.r_[0, np.ones(n - 2), n], 2)
    complete = sp.csr_array(n * np.eye(n) - 1)
    check(lowest(complete, k=2), complete, np.r_[0, np.full(n - 1, n)], 2)


def test_more_copies_than_a_lanczos_step_are_all_found(graphs, check, routes):
    legs = nx.Graph()
    for leg in range(20):
        nx.add_path(legs, ["body", *((leg, joint) for joint in range(40))])
    stiffness = nx.laplacian_matrix(legs)
    pairs = lowest(stiffness, k=3)
    check(pairs, stiffness, graphs.spectrum(stiffness), 3)
    assert set(routes) == {"factoring"} and len(pairs.values) == 20


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_a_large_torus_is_filtered_and_its_groups_stay_whole(graphs, check, routes, tol):
    stiffness, truth = graphs.product(graphs.cycle(170), graphs.cycle(170))
    pairs = lowest(stiffness, k=75, tol=tol)
    check(pairs, stiffness, truth, 75, tol=tol)
    assert routes == ["filtering"] and len(pairs.values) == 81


def test_two_threads_filter_a_volume_rightly(graphs, check, routes):
    stiffness, truth = graphs.product(*map(graphs.path, (24, 26, 29)))
    with blas_threads(2):
        check(lowest(stiffness, k=40), stiffness, truth, 40)
    assert routes == ["filtering"]


def test_filtering_finds_modes_that_the_coarse_graph_cannot_see(graphs, unfactorable, monkeypatch):
    # Two loose leaves on one node swing against each other, inside a single aggregate.
    monkeypatch.setattr(_aggregation, "STRENGTH", 0.0)
    grid, truth = graphs.product(graphs.path(80), graphs.path(90))
    weight, n = 0.97 * truth[18], len(truth)
    leaves = sp.csr_array(([weight] * 2, ([3000, 3000], [n, n + 1])), shape=(n + 2, n + 2))
    stiffness = sp.block_diag([grid, sp.csr_array((2, 2))]) + graphs.laplacian(leaves + leaves.T)
    values = lowest(stiffness, k=20, tol=1e-4).values
    assert np.isclose(values, weight, rtol=1e-4, atol=0).any()


def test_filtering_needs_no_known_null_vector(graphs, check, routes, unfactorable):
    stiffness, truth = graphs.product(graphs.path(60), graphs.path(70))
    signs = sp.diags_array(np.random.default_rng(0).choice([-1.0, 1.0], len(truth)))
    for matrix in (stiffness + 1e-3 * sp.eye_array(len(truth)), signs @ stiffness @ signs):
        shift = matrix.diagonal()[0] - 2
        check(lowest(matrix, k=15), matrix, truth + shift, 15)
    assert set(routes) == {"filtering"}


@pytest.mark.parametrize("family", ["high-dimensional", "hubs", "normalised hubs"])
def test_graphs_without_geometry_are_filtered(graphs, check, routes, unfactorable, family):
    hubs = graphs.laplacian(nx.to_scipy_sparse_array(nx.barabasi_albert_graph(1200, 3, seed=0)))
    stiffness = graphs.knn(1200, dim=12) if family == "high-dimensional" else hubs
    mass = None if family == "hubs" else stiffness.diagonal()
    truth = graphs.spectrum(stiffness, mass)
    for tol in (1e-4, 1e-11):
        check(lowest(stiffness, mass, k=20, tol=tol), stiffness, truth, 20, mass, tol)
    assert set(routes) == {"filtering"}


def test_uneven_masses_are_preconditioned(graphs, check, routes, unfactorable):
    stiffness = graphs.knn(1200, dim=8)
    mass = np.random.default_rng(0).lognormal(0, 2.5, 1200)
    check(lowest(stiffness, mass, k=20), stiffness, graphs.spectrum(stiffness, mass), 20, mass)
    assert routes == ["descent"]


def test_a_nearly_massless_node_costs_no_accuracy(graphs):
    # In the limit such a node is eliminated, which leaves its two edges in series.
    mass = np.ones(301)
    mass[0] = 1e-13
    weights = sp.diags_array([np.ones(299), [0.5]], offsets=[1, 299])
    truth = graphs.spectrum(graphs.laplacian(weights + weights.T))
    values = lowest(graphs.cycle(301)[0], mass, k=8).values
    np.testing.assert_allclose(values[1:], truth[1:8], rtol=1e-7)


def test_a_filter_that_gives_up_is_replaced_by_factoring(graphs, check, routes, monkeypatch):
    monkeypatch.setattr(_chebyshev, "DEGREE_BUDGET", 0)
    monkeypatch.setattr("graphfh.eigen._routes.FACTOR_SURFACE_NODES", 0)
    stiffness, truth = graphs.product(graphs.path(40), graphs.path(45))
    check(lowest(stiffness, k=10), stiffness, truth, 10)
    assert routes == ["filtering", "factoring"]


def test_unconverged_pairs_are_never_returned(graphs, unfactorable, monkeypatch):
    monkeypatch.setattr(_subspace, "MAX_PASSES", 1)
    with pytest.raises(ConvergenceError, match="loosen tol"):
        lowest(graphs.knn(1200), k=10)


@pytest.mark.parametrize("route", ["factoring", "filtering"])
def test_extending_takes_fewer_products_than_starting_again(
    graphs, check, request, monkeypatch, route
):
    if route == "filtering":
        request.getfixturevalue("unfactorable")
    stiffness, truth = graphs.product(graphs.path(60), graphs.path(67))
    start, work = lowest(stiffness, k=70), []
    recur, orthonormal = Operator.recur, _lanczos._orthonormal
    monkeypatch.setattr(Operator, "recur", lambda *a: work.append(len(a[3])) or recur(*a))
    monkeypatch.setattr(_lanczos, "_orthonormal", lambda *a: work.append(1) or orthonormal(*a))
    check(lowest(stiffness, k=90, start=start), stiffness, truth, 90)
    extending = sum(work)
    lowest(stiffness, k=90)
    assert extending < 0.8 * (sum(work) - extending)


@pytest.mark.parametrize("shift", [0, 0.5])
def test_hubs_do_not_set_the_filters_degree(graphs, check, unfactorable, monkeypatch, shift):
    graph = nx.barabasi_albert_graph(1200, 3, seed=0)
    graph.add_edges_from((0, node) for node in range(1, 1200, 5))
    monkeypatch.setattr(_routes, "THIN", 0)  # as on a larger graph
    monkeypatch.setattr(_routes, "SMALL_SEPARATOR", 0)
    stiffness = sp.csr_array(nx.laplacian_matrix(graph) + shift * sp.eye_array(1200))
    truth, steps, recur = graphs.spectrum(stiffness), [], Operator.recur
    monkeypatch.setattr(
        Operator, "recur", lambda *given: steps.append(len(given[3])) or recur(*given)
    )
    check(pairs := lowest(stiffness, k=10), stiffness, truth, 10)
    damped = sum(steps)
    check(lowest(stiffness, k=20, start=pairs), stiffness, truth, 20)
    steps.clear()
    monkeypatch.setattr(_hubs, "GAIN", np.inf)
    lowest(stiffness, k=10)
    assert 0 < damped < sum(steps) / 2
