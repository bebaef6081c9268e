import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.engines import RANKING, AutomaticSolver, ModalPrecision, Pencil, SparsePrecision
from graphfh.engines.cholesky import Cholesky
from graphfh.engines.dense import Dense
from graphfh.engines.elimination import Elimination
from graphfh.engines.krylov import Krylov
from graphfh.engines.pinned import Pinned

GRAPHS = {
    "grid": nx.grid_2d_graph(30, 30),
    "hubs": nx.barabasi_albert_graph(600, 3, seed=0),
    "fragments": nx.gnm_random_graph(500, 300, seed=0),
    "one node": nx.empty_graph(1),
}


@pytest.fixture(params=["interpreted", "dissected", "dissected in threads", "by least degree"])
def direct(request, monkeypatch):
    """A function that gives the factorising solver for a K of the second order."""
    if request.param != "interpreted":
        monkeypatch.setattr("graphfh.engines.pattern._SMALL", 0)
        monkeypatch.setattr("graphfh.engines.pattern._ORDERED_ENTRIES", 0)
    if request.param == "by least degree":
        monkeypatch.setattr("graphfh.engines.pattern._ORDERED_ENTRIES", np.inf)
        monkeypatch.setattr("graphfh.engines.tree.dissection", one_front)
        monkeypatch.setattr("graphfh.engines.pattern._ORDERING_FLOPS", 0)
    if "threads" in request.param:
        monkeypatch.setattr("graphfh.engines.tree._TASK_FLOPS", (0, 1e5))
        monkeypatch.setattr("graphfh.engines.tree._THREADED_ENTRIES", 0)
        for module in ("engines.tree", "base.machine"):
            monkeypatch.setattr(f"graphfh.{module}.thread_count", lambda: 3)
    return lambda K, coupling=None: AutomaticSolver(coupling).direct(K, np.inf)


def one_front(codes, *pattern):
    return np.zeros(len(codes), int), np.zeros(1, int)


def precision(graph, rows=0.3):
    """K with a tenth of the nodes labelled, and the same as a dense matrix."""
    L = sparse.csr_array(nx.laplacian_matrix(graph), dtype=float)
    size = len(graph)
    mass, gram = np.linspace(1, 2, size), sparse.diags_array(rows * (np.arange(size) % 10 == 0))
    pencil = Pencil(L, mass, connected_components(L)[1])
    T, identity = L.toarray() / mass[:, None], np.eye(size)
    dense = gram.toarray() + 0.7 * mass[:, None] * ((0.2 * identity + T) @ (0.5 * identity + T))
    return SparsePrecision(pencil, 0.7, (0.2, 0.5)).plus(gram.tocsr()), dense


def cholesky(dense):
    return Cholesky(Elimination(sparse.csr_array(dense)))


def modal(size=40):
    rng = np.random.default_rng(0)
    phi, H = rng.standard_normal((300, size)), np.linspace(1, 0.1, size)
    gram = phi.T @ phi / 300
    return ModalPrecision(H).plus(gram), gram + np.diag((1 - H) / H)


ITERATIVE = Krylov(samples=3000, rough=1e-5, fine=1e-12)
SMALL = nx.grid_2d_graph(7, 7)
# One line for each solver: a system, the solver for it, and the error of a variance.
SOLVERS = {
    "dense": (modal, lambda dense: Dense(), 1e-9),
    "cholesky": (lambda: precision(SMALL), cholesky, 1e-9),
    "krylov on modes": (modal, lambda dense: ITERATIVE, 0.1),
    "krylov on nodes": (lambda: precision(SMALL), lambda dense: ITERATIVE, 0.1),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_a_factor_solves_and_has_the_variance_and_the_draws_of_the_inverse(name):
    system, solver, error = SOLVERS[name]
    K, dense = system()
    factor, inverse = solver(dense).factor(K), np.linalg.inv(dense)
    right = np.random.default_rng(0).random((len(dense), 2))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(factor.variance(), inverse.diagonal(), rtol=error)
    for most, allowed in [(None, error), (3000, 0.1)]:
        root = factor.sample(most)
        np.testing.assert_allclose(root @ root.T, inverse, atol=allowed * inverse.max())
    whitened = np.linalg.cholesky(dense).T @ factor.draw(np.random.default_rng(0), 3000)
    np.testing.assert_allclose(np.cov(whitened), np.eye(len(dense)), atol=0.1)


def test_a_free_level_takes_the_constant_out_of_the_penalty():
    K, dense = precision(SMALL)
    on_constant = (dense - K.gram).sum(axis=1)
    inverse = np.linalg.inv(dense - np.outer(on_constant, on_constant) / on_constant.sum())
    factor = AutomaticSolver().factor(K)
    np.testing.assert_allclose(factor.variance(), inverse.diagonal(), rtol=1e-9)
    np.testing.assert_allclose(factor.solve(np.eye(len(dense))), inverse, rtol=1e-9)
    np.testing.assert_allclose(factor.sample() @ factor.sample().T, inverse, rtol=1e-9)


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("columns", [1, 3])
def test_the_fronts_of_any_graph_agree_with_lapack(direct, name, columns):
    K, dense = precision(GRAPHS[name])
    factor, inverse = direct(K).factor(K), np.linalg.inv(dense)
    right = np.random.default_rng(0).random((len(dense), columns))
    np.testing.assert_allclose(factor.solve(right, precise=False), inverse @ right, rtol=1e-8)
    np.testing.assert_allclose(factor.variance(), inverse.diagonal(), rtol=1e-8)


def test_a_factor_stays_right_while_others_of_its_solver_come_and_go(direct):
    systems = [precision(GRAPHS["grid"], rows) for rows in (0.3, 3, 30, 300)]
    solver, right = direct(systems[0][0]), np.ones((900, 1))
    first = solver.factor(systems[0][0])
    for K, dense in systems[1:]:
        np.testing.assert_allclose(
            solver.factor(K).solve(right, False), np.linalg.solve(dense, right)
        )
    np.testing.assert_allclose(first.solve(right, False), np.linalg.solve(systems[0][1], right))


@pytest.mark.slow
def test_in_a_solid_draws_stand_in_for_the_inverse_on_average():
    K, _ = precision(nx.grid_graph((15, 15, 15)))
    factor = AutomaticSolver().direct(K, np.inf).factor(K)
    ratios = factor.variance(on_average=True) / factor.variance()
    assert ratios.mean() == pytest.approx(1, abs=0.02) and 0.01 < ratios.std() < 0.2


def test_rows_may_couple_nodes_that_the_graph_does_not(direct):
    K, dense = precision(GRAPHS["grid"])
    rows = sparse.random_array((40, len(dense)), density=0.004, random_state=0)
    gram = sparse.csr_array(rows.T @ rows)
    factor = direct(K, gram).factor(K.plus(K.gram + gram))
    np.testing.assert_allclose(factor.variance(), np.linalg.inv(dense + gram).diagonal(), rtol=1e-8)


def test_an_indefinite_system_is_refused(direct):
    K, _ = precision(GRAPHS["grid"], rows=-30)
    with pytest.raises(np.linalg.LinAlgError):
        direct(K).factor(K)


def lattice(side, alpha, shifts, share=0.1):
    """K on a square grid, with a hole in the labels."""
    path, size = nx.laplacian_matrix(nx.path_graph(side)).astype(float), side**2
    L = sparse.csr_array(sparse.kronsum(path, path)) / (4 * size)
    is_labelled = np.random.default_rng(0).random((side, side)) < share
    is_labelled[10:25, 10:25] = False
    gram = sparse.diags_array(is_labelled.ravel() / is_labelled.sum(), format="csr")
    pencil = Pencil(L, np.full(size, 1 / size), np.zeros(size, int))
    return SparsePrecision(pencil, alpha, shifts).plus(gram)


def test_dissection_cuts_a_grid_as_georges_theory_says():
    """Four times the nodes take at most eight times the flops, where a band would take sixteen."""
    small, large = (AutomaticSolver().flops(lattice(n, 1, (0, 0)), np.inf) for n in (80, 160))
    assert 4 < large / small < 8


@pytest.mark.parametrize("shifts", [(0,), (0, 0), (0.01, 0.1), (0, 0, 0)])
@pytest.mark.parametrize("alpha", [1e-2, 1e2, 1e5])
def test_the_split_iteration_finds_the_solution_in_few_steps(shifts, alpha, monkeypatch):
    K, solver, steps = lattice(70, alpha, shifts), AutomaticSolver(), []
    right = K.gram @ np.random.default_rng(1).standard_normal((70**2, 2))
    exact = solver.direct(K, np.inf).factor(K).solve(right)
    apply = SparsePrecision.apply
    monkeypatch.setattr(SparsePrecision, "apply", lambda K, x: steps.extend(x[0]) or apply(K, x))
    monkeypatch.setattr("graphfh.engines.split._PLAIN_STEPS", np.inf)
    found = solver.iterative(K).factor(K).solve(right)
    np.testing.assert_allclose(found, exact, atol=1e-7 * abs(exact).max())
    # For each of the two columns. The split is poor where labels are exact.
    assert len(steps) / 2 < (60 if alpha > 1 else 800)


@pytest.mark.parametrize("alpha", [0.1, 100])
def test_a_rough_solve_of_one_column_does_not_depend_on_the_other(alpha):
    """Or priors that solve for a free level too would be ranked on more digits than the rest."""
    K = lattice(40, alpha, (0.1, 0.1))
    right = np.column_stack([K.gram @ np.random.default_rng(1).random(40**2), K.pencil.measure])
    both, alone = (
        AutomaticSolver().iterative(K).factor(K).solve(each, precise=False)
        for each in (right, right[:, :1])
    )
    np.testing.assert_allclose(both[:, :1], alone, rtol=1e-10)


@pytest.mark.parametrize("name", ["grid", "hubs", "fragments"])
def test_the_split_iteration_draws_from_the_posterior(name):
    K, dense = precision(nx.Graph(GRAPHS[name].subgraph(list(GRAPHS[name])[:60])))
    draws = AutomaticSolver().iterative(K).factor(K).draw(np.random.default_rng(0), 4000)
    whitened = np.linalg.cholesky(dense).T @ draws
    np.testing.assert_allclose(np.cov(whitened), np.eye(len(dense)), atol=0.1)


@pytest.mark.parametrize("has_halos", [True, False])
def test_sampled_variances_are_near_the_exact_ones(has_halos, monkeypatch):
    """With few labels and little noise, where the field's variance is nearly all of the error."""
    monkeypatch.setattr("graphfh.engines.halos._BLOCK", 2500)
    monkeypatch.setattr("graphfh.engines.halos._MOST_GROWTH", 2.0 * has_halos)
    K, solver = lattice(100, 0.01, (0, 0)), AutomaticSolver()
    ways = solver.iterative(K), solver.direct(K, np.inf)
    found, exact = (way.factor(K).variance() for way in ways)
    assert np.sqrt(np.mean((np.sqrt(found / exact) - 1) ** 2)) < (0.02 if has_halos else 0.15)


def test_hubs_are_iterated_on_and_a_surface_is_factored():
    solver, (on_hubs, _) = AutomaticSolver(), precision(nx.barabasi_albert_graph(2500, 3, seed=0))
    assert solver.flops(on_hubs, RANKING) == np.inf > solver.flops(lattice(50, 1, (0, 0)), RANKING)


def test_pinned_nodes_are_solved_and_sampled_without_a_factor():
    K, dense = precision(SMALL)
    rows = sparse.random_array((600, len(dense)), density=0.06, random_state=0)
    gram = sparse.csr_array(rows.T @ rows)
    factor, inverse = Pinned().factor(K.plus(K.gram + gram)), np.linalg.inv(dense + gram)
    np.testing.assert_allclose(factor.solve(np.eye(len(dense))), inverse, atol=1e-11)
    assert np.median(abs(factor.variance() / inverse.diagonal() - 1)) < 0.15
    whitened = np.linalg.cholesky(dense + gram).T @ factor.draw(np.random.default_rng(0), 3000)
    np.testing.assert_allclose(np.cov(whitened), np.eye(len(dense)), atol=0.1)
