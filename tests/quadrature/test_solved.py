import copy
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from threading import Barrier

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog, lsq_linear

import graphfh as fh
from graphfh.base.team import Team
from graphfh.quadrature import NoRuleError, solve
from graphfh.quadrature._solved import best_weights

SPHERE, TORUS = fh.Sphere(), fh.Torus(2)
uneven = pytest.mark.filterwarnings("ignore:the weights are uneven")


def assert_exact(weights, modes):
    assert weights.min() >= 0
    assert_allclose(weights @ modes, np.eye(modes.shape[1])[0], atol=1e-10)


def has_rule(modes):
    """By linear programming."""
    return linprog(np.zeros(len(modes)), A_eq=modes.T, b_eq=np.eye(modes.shape[1])[0]).success


@uneven
def test_the_weights_have_the_least_norm_among_rules_without_negative_weights():
    X = SPHERE.sample(160, 0)
    modes, rule = SPHERE.basis(degree=6)(X), solve(SPHERE, X, degree=6)
    assert_exact(rule.weights, modes)
    assert (rule.weights == 0).any()
    # The same problem, with the constraints as a heavy penalty.
    system = np.r_[1e5 * modes.T, np.eye(160)]
    truth = lsq_linear(system, 1e5 * np.eye(len(system))[0], (0, np.inf), "bvls", tol=1e-14).x
    assert_allclose(rule.weights, truth, atol=1e-7)


@uneven
@given(st.sampled_from([SPHERE, TORUS, fh.Torus(1)]), st.integers(1, 90), st.integers(0, 999))
def test_the_highest_degree_is_the_last_for_which_a_rule_exists(space, rows, seed):
    X = space.sample(rows, seed)
    rule = solve(space, X)
    basis = space.basis(degree=rule.degree)
    assert_exact(rule.weights, basis(X))
    assert not has_rule(space.basis(n_modes=len(basis) + 1)(X))


def test_20000_random_points_on_the_sphere_carry_degree_40():
    X = SPHERE.sample(20_000, 0)
    rule = solve(SPHERE, X, degree=40)
    assert rule.residual < 1e-10 and rule.weights.min() >= 0 and rule.passes_guard
    assert rule.integrate((X @ [0.6, 0, 0.8]) ** 40) == pytest.approx(1 / 41, abs=1e-12)


def test_more_modes_than_a_dense_matrix_holds_are_solved_without_one():
    X = TORUS.sample(40_000, 0)
    rule = solve(TORUS, X, n_modes=5000)
    assert rule.degree > 39 and rule.residual < 1e-10
    assert abs(rule.integrate(np.cos(X @ [24, -31] + 1))) < 1e-10


def test_a_degree_that_is_too_high_is_refused_with_the_highest_that_works():
    X = SPHERE.sample(100, 0)
    with pytest.raises(NoRuleError, match=r"100 points cannot carry degree 12.*exists") as caught:
        solve(SPHERE, X, degree=12)
    error = copy.copy(caught.value)  # as it is rebuilt when it travels between processes
    assert f"the highest that has one is {error.rule.degree:g} " in str(error)
    assert_exact(error.rule.weights, SPHERE.basis(degree=error.rule.degree)(X))
    assert not has_rule(SPHERE.basis(degree=error.rule.degree + 1)(X))


def test_a_hemisphere_carries_degree_0_only():
    assert solve(SPHERE, np.abs(SPHERE.sample(500, 0))).degree == 0


def test_a_rule_that_fails_the_papers_guard_is_kept_with_a_warning():
    X = np.r_[np.zeros(98), 2, 4]
    with pytest.warns(fh.TrustWarning, match="guard"):
        rule = solve(fh.Torus(1), X, degree=1)
    assert not rule.passes_guard
    assert_exact(rule.weights, fh.Torus(1).basis(degree=1)(X))
    assert_allclose(rule.weights[:98], rule.weights[0])


@pytest.mark.parametrize("name", ["Cube", "Ball", "Simplex"])
def test_weights_are_solved_on_spaces_with_a_boundary(name):
    space = getattr(fh, name)(2)
    X = space.sample(800, 0)
    assert_exact(solve(space, X, degree=5).weights, space.basis(degree=5)(X))


@uneven
def test_weights_are_solved_on_repeated_nodes_of_a_graph():
    space = fh.Graph(nx.random_geometric_graph(200, 0.2, seed=0))
    nodes = np.random.default_rng(0).integers(200, size=150)
    assert_exact(solve(space, nodes, n_modes=12).weights, space.basis(n_modes=12)(nodes))
    basis = space.basis(degree=solve(space, nodes).degree)
    assert has_rule(basis(nodes)) and not has_rule(space.basis(n_modes=len(basis) + 1)(nodes))


def test_a_component_without_points_is_named_as_the_reason():
    space = fh.Graph(nx.disjoint_union(nx.cycle_graph(9), nx.cycle_graph(9)))
    with pytest.raises(NoRuleError, match="miss a component"):
        solve(space, range(9), n_modes=3)


class Thread(Team):
    """One of several threads that pass their values over a shared list."""

    def __init__(self, rank, board, barrier):
        self.rank, self.size, self.board, self.barrier = rank, len(board), board, barrier

    def gather(self, value):
        self.board[self.rank] = value
        self.barrier.wait()
        values = list(self.board)
        self.barrier.wait()
        return values

    def sum(self, array):
        assert isinstance(array, np.ndarray) and array.dtype == float
        return sum(self.gather(array))

    def merge(self, value, combine):
        return reduce(combine, self.gather(value))

    def share(self, compute):
        return self.gather(compute() if self.rank == 0 else None)[0]


@pytest.mark.parametrize("n_modes", [20, 150])
@pytest.mark.parametrize("kind", ["sphere", "graph"])
def test_a_team_with_an_empty_member_finds_the_weights_of_one_process(kind, n_modes):
    if kind == "sphere":
        space, X = SPHERE, SPHERE.sample(200, 0)
    else:
        space, X = fh.Graph(nx.cycle_graph(400)), np.random.default_rng(0).integers(400, size=200)
    basis, points = space.basis(n_modes=n_modes), space.locate(X)
    weights, size = best_weights(basis, points)
    assert (size == len(basis)) == (n_modes == 20)
    assert_exact(weights, basis.evaluate(points)[:, :size])
    parts, board, barrier = np.split(points, [0, 70]), [None] * 3, Barrier(3, timeout=60)
    with ThreadPoolExecutor(3) as pool:
        teams = [Thread(rank, board, barrier) for rank in range(3)]
        shares, sizes = zip(*pool.map(best_weights, [basis] * 3, parts, teams), strict=True)
    assert sizes == (size,) * 3
    assert_allclose(np.concatenate(shares), weights, atol=1e-9)


def test_a_grid_keeps_equal_weights_and_needs_no_gram_matrix(monkeypatch):
    basis = TORUS.basis(degree=11)
    monkeypatch.delattr(type(basis), "_products")
    weights, size = best_weights(basis, TORUS.rule(11).points)
    assert size == len(basis) and (weights == 1 / 144).all()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: solve(SPHERE, np.empty((0, 3))), "no rows"),
        (lambda: solve("sphere", [[0, 0]]), "space"),
        (lambda: solve(SPHERE, [[0, 0]], degree=1, n_modes=4), "not both"),
    ],
)
def test_bad_input_is_refused_by_name(call, name):
    with pytest.raises(fh.InputError, match=name):
        call()
