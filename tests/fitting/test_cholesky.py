import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from graphfh.linalg.cholesky import Cholesky
from graphfh.linalg.elimination import Elimination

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


def system(graph, shift):
    L = sparse.csr_array(nx.laplacian_matrix(graph), dtype=float)
    return sparse.csr_array(L @ L + shift * sparse.eye_array(len(graph)))


@pytest.mark.parametrize("name", GRAPHS)
def test_solves_and_the_inverses_diagonal_agree_with_lapack(route, name):
    K = system(GRAPHS[name], 0.1)
    plan, inverse = Elimination(K), np.linalg.inv(K.toarray())
    factor, right = Cholesky(plan, plan.align(K)), np.random.default_rng(0).random((K.shape[0], 2))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, rtol=1e-8)
    np.testing.assert_allclose(factor.inverse_diagonal(), inverse.diagonal(), rtol=1e-8)


def test_an_indefinite_system_is_refused(route):
    K = system(GRAPHS["grid"], -3)
    plan = Elimination(K)
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(plan, plan.align(K))
