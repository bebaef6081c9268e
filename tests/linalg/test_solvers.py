import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.linalg import AutomaticSolver, ModalPrecision, Pencil, SparsePrecision
from graphfh.linalg.cholesky import Cholesky
from graphfh.linalg.dense import Dense
from graphfh.linalg.elimination import Elimination
from graphfh.linalg.krylov import Krylov

GRAPHS = {
    "grid": nx.grid_2d_graph(30, 30),
    "hubs": nx.barabasi_albert_graph(600, 3, seed=0),
    "fragments": nx.gnm_random_graph(500, 300, seed=0),
    "one node": nx.empty_graph(1),
}


@pytest.fixture(params=["plain", "compiled and threaded"])
def route(request, monkeypatch):
    if request.param != "plain":
        monkeypatch.setattr("graphfh.linalg.cholesky._COMPILED_ENTRIES", -1)
        monkeypatch.setattr("graphfh.linalg.elimination._THREADED_FLOPS", 0)
        monkeypatch.setattr("graphfh.linalg.elimination.thread_count", lambda: 3)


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
def test_the_fronts_of_any_graph_agree_with_lapack(route, name):
    K, dense = precision(GRAPHS[name])
    factor, inverse = cholesky(dense).factor(K), np.linalg.inv(dense)
    right = np.random.default_rng(0).random((len(dense), 2))
    np.testing.assert_allclose(factor.solve(right, precise=False), inverse @ right, rtol=1e-8)
    np.testing.assert_allclose(factor.variance(), inverse.diagonal(), rtol=1e-8)


def test_an_indefinite_system_is_refused(route):
    K, dense = precision(GRAPHS["grid"], rows=-30)
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(dense).factor(K)
