"""The compiled kernel computes what SciPy does, and is loaded only when it pays."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import eval_jacobi

from graphfh.eigen import _chebyshev, _kernel, _operator
from graphfh.eigen._operator import PANEL, Operator


def test_a_panel_is_as_wide_as_the_kernel():
    assert PANEL == _kernel.LANES


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rows_of_a_product_agree_with_scipy(graphs, dtype):
    matrix = graphs.knn(700)
    block = np.random.default_rng(0).random((700, 3 * PANEL)).astype(dtype)
    rows = Operator(matrix, None, compiled=True).product(block, slice(123, 456))
    np.testing.assert_allclose(rows, (matrix @ block)[123:456], atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("cache_bytes", [1, 2**20, 2**30])
def test_the_recurrence_applies_the_jacobi_polynomial(graphs, monkeypatch, compiled, cache_bytes):
    monkeypatch.setattr(_operator, "CACHE_BYTES", cache_bytes)
    n, (matrix, values) = 1500, graphs.path(1500)
    chosen = np.arange(PANEL) * 45
    vectors = np.cos(np.pi * np.outer(np.arange(n) + 0.5, chosen) / n)
    steps = _chebyshev._steps(11, 1.5, cut=0.1, top=4.1)
    result, _ = Operator(matrix, None, compiled).recur(vectors.copy(), 0 * vectors, steps)
    gains = eval_jacobi(11, 1.5, -0.5, (2.1 - values[chosen]) / 2)
    np.testing.assert_allclose(result, vectors * gains, atol=1e-9)


def test_a_medium_problem_does_not_import_numba():
    script = """
import sys, networkx as nx
from graphfh.eigen import lowest
lowest(nx.laplacian_matrix(nx.grid_2d_graph(100, 120)), k=20)
lowest(nx.laplacian_matrix(nx.random_regular_graph(6, 4000, seed=0)), k=5, tol=1e-3)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_processes_may_fill_the_cache_together_and_survive_its_damage(tmp_path):
    script = """
import numpy as np, scipy.sparse as sp
from graphfh.eigen._operator import Operator
for dtype in ("f4", "f8"):
    product = Operator(2 * sp.eye_array(5, format="csr"), None, True).product
    assert (product(np.ones((5, 32), dtype)) == 2).all()
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    processes = [subprocess.Popen(command, env=environment) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    subprocess.run(command, env=environment, check=True)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"damaged")
    subprocess.run(command, env=environment, check=True)


def test_the_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError("read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert len(_kernel._compile().signatures) == 2
