"""Graphs with known spectra, and a check of a result against them."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.spatial import KDTree

from graphfh.eigen import _routes


def laplacian(weights):
    weights = sp.csr_array(weights, dtype=float)
    return sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights)


def path(n):
    weights = sp.eye_array(n, k=1)
    return laplacian(weights + weights.T), 4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2


def cycle(n):
    weights = sp.eye_array(n, k=1) + sp.eye_array(n, k=n - 1)
    return laplacian(weights + weights.T), np.sort(4 * np.sin(np.pi * np.arange(n) / n) ** 2)


def product(*factors):
    """The Cartesian product, whose eigenvalues are the sums of its factors'."""
    matrix, values = factors[0]
    for other, more in factors[1:]:
        matrix, values = sp.kronsum(matrix, other), np.add.outer(values, more).ravel()
    return sp.csr_array(matrix), np.sort(values)


def knn(n, dim=3):
    points = np.random.default_rng(0).standard_normal((n, dim))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    nearest = KDTree(points).query(points, 9)[1][:, 1:]
    weights = sp.csr_array((np.ones(8 * n), nearest.ravel(), 8 * np.arange(n + 1)), shape=(n, n))
    return laplacian(weights.maximum(weights.T))


def spectrum(stiffness, mass=None):
    scale = np.ones(stiffness.shape[0]) if mass is None else mass**-0.5
    return la.eigvalsh(stiffness.toarray() * np.outer(scale, scale))


@pytest.fixture(scope="session")
def graphs():
    makers = (laplacian, path, cycle, product, knn, spectrum)
    return SimpleNamespace(**{maker.__name__: maker for maker in makers})


@pytest.fixture(scope="session")
def check():
    def check(pairs, stiffness, truth, k, mass=None, tol=1e-8):
        values, vectors, count = pairs.values, pairs.vectors, len(pairs.values)
        mass = np.ones(len(vectors)) if mass is None else mass
        noise = 1e-14 * truth[-1]
        assert count >= min(k, len(truth)) and vectors.shape == (len(truth), count)
        assert vectors.dtype == np.float64 and (np.diff(values) >= 0).all()
        np.testing.assert_allclose(values, truth[:count], rtol=tol, atol=noise)
        assert count == len(truth) or truth[count] > truth[count - 1] * (1 + 1e-7) + noise
        np.testing.assert_allclose((vectors.T * mass) @ vectors, np.eye(count), atol=1e-12)
        misfit = (stiffness @ vectors - mass[:, None] * vectors * values) / np.sqrt(mass)[:, None]
        residuals = np.linalg.norm(misfit, axis=0)
        np.testing.assert_allclose(pairs.residuals, residuals, rtol=1e-3, atol=100 * noise)

    return check


@pytest.fixture
def routes(monkeypatch):
    """The names of the routes that were tried, in order."""
    tried = []

    def spy(name, attribute):
        original = getattr(_routes, attribute)
        monkeypatch.setattr(_routes, attribute, lambda *a: tried.append(name) or original(*a))

    spy("dense", "solve_dense")
    for name in ("filtering", "descent", "factoring"):
        spy(name, f"_by_{name}")
    return tried


@pytest.fixture
def unfactorable(monkeypatch):
    """Treat graphs as too large to factorise, so that small ones take the large ones' routes."""
    monkeypatch.setattr(_routes, "_factored_bytes", lambda *_: np.inf)
