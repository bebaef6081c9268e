"""The cube, ball, simplex, hypersphere and Grassmannian, beyond what all spaces share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import eval_gegenbauer, eval_legendre

import graphfh as fh

STEP = 1e-4
BOX = np.array([(0.0, 1.0), (-2.0, 5.0)])


def minus_divergence(f, tensor, x):
    """−div(A∇f) at the rows of x, by central differences."""
    steps = STEP * np.eye(x.shape[1])

    def flux(y, i):
        slopes = np.array([(f(y + e) - f(y - e)) / (2 * STEP) for e in steps])
        return np.einsum("rj,jrm->rm", np.array([tensor(row)[i] for row in y]), slopes)

    return -sum(flux(x + e, i) - flux(x - e, i) for i, e in enumerate(steps)) / (2 * STEP)


@pytest.mark.parametrize(
    ("space", "tensor"),
    [
        (fh.Cube(2, bounds=BOX), lambda x: np.diag((x - BOX[:, 0]) * (BOX[:, 1] - x))),
        *[(fh.Ball(d), lambda x: np.eye(len(x)) - np.outer(x, x)) for d in (1, 2, 3, 5)],
        *[(fh.Simplex(d), lambda x: np.diag(x) - np.outer(x, x)) for d in (1, 2, 3, 5)],
        (fh.Torus(2), lambda x: np.eye(2)),
    ],
)
def test_modes_are_eigenfunctions_of_the_documented_operator(space, tensor):
    basis, x = space.basis(degree=4), space.sample(30, 0)
    x = 0.9 * x[:5] + 0.1 * x.mean(axis=0)
    expected = basis(x) * basis.eigenvalues
    found = minus_divergence(basis, tensor, x)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def minus_laplacian(f_after_turn, n):
    """−Σ ∂²/∂θ² over the turns in all coordinate planes of Rⁿ: the Casimir operator."""
    total = 0
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        plane = np.zeros((n, n))
        plane[i, j], plane[j, i] = STEP, -STEP
        ahead, here, behind = (f_after_turn(expm(t * plane)) for t in (1, 0, -1))
        total += 2 * here - ahead - behind
    return total / STEP**2


@pytest.mark.parametrize(("k", "n"), [(1, 2), (1, 3), (3, 4), (2, 4), (1, 5)])
def test_grassmann_modes_are_eigenfunctions_of_the_laplacian(k, n):
    space = fh.Grassmannian(k, n)
    basis, P = space.basis(degree=7), space.sample(4, 0)
    found = minus_laplacian(lambda R: basis(R @ P @ R.T), n)
    np.testing.assert_allclose(found, basis(P) * basis.eigenvalues, atol=1e-3)


def test_modes_of_a_product_are_eigenfunctions_of_the_scaled_sum():
    space = fh.Product(fh.Sphere(), fh.Cube(1), scale=2)
    basis, x, t = space.basis(degree=5), space.a.sample(4, 0), 0.9 * space.b.sample(4, 1)
    on_a = minus_laplacian(lambda R: basis((x @ R, t)), 3)
    on_b = minus_divergence(lambda s: basis((x, s)), lambda s: np.diag(1 - s**2), t)
    np.testing.assert_allclose(on_a + 4 * on_b, basis((x, t)) * basis.eigenvalues, atol=1e-3)


@pytest.mark.parametrize(("dim", "degree"), [(3, 30), (4, 9), (9, 3)])
def test_hypersphere_harmonics_obey_the_addition_theorem(dim, degree):
    space = fh.Sphere(dim)
    basis, X = space.basis(degree=degree), np.r_[space.sample(4, 0), np.eye(dim + 1)]
    top, order = basis(X)[:, basis.frequencies == degree], (dim - 1) / 2
    zonal = (1 + degree / order) * eval_gegenbauer(degree, order, X @ X.T)
    np.testing.assert_allclose(top @ top.T, zonal, atol=1e-11 * zonal.max())


def test_legendre_modes_stay_accurate_at_degree_1000():
    x = np.linspace(-1, 1, 9)
    expected = np.sqrt(2001) * eval_legendre(1000, x)
    np.testing.assert_allclose(fh.Cube(1).basis(degree=1000)(x)[:, -1], expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("space", [fh.Ball(2), fh.Simplex(2)])
def test_modes_of_degree_100_have_norm_one(space):
    basis, rule = space.basis(degree=100), space.rule(200)
    top = type(basis)(space, basis.orders[-101:])(rule.points)
    np.testing.assert_allclose(top.T * rule.weights @ top, np.eye(101), atol=1e-10)


@pytest.mark.parametrize("space", [fh.Ball(3), fh.Simplex(3)])
def test_modes_are_continuous_at_the_vertices_and_the_origin(space):
    basis, corners = space.basis(degree=8), np.r_[np.eye(3), np.zeros((1, 3))]
    near = corners + 1e-11 * (0.2 - corners)
    np.testing.assert_allclose(basis(corners), basis(near), atol=1e-5)


@pytest.mark.parametrize(
    ("space", "edge", "outside"),
    [
        (fh.Cube(2, bounds=(0, 10)), [10.00001, 0], [5, 10.1]),
        (fh.Ball(2), [0.707107, 0.707107], [0.8, 0.8]),
        (fh.Ball(1), [-1], [-1.1]),
        (fh.Simplex(2), [0.333334, 0.666667], [0.6, 0.5]),
        (fh.Simplex(2), [-1e-9, 1], [-0.1, 0.5]),
        (fh.Simplex(2), [0, 0], [1.5, 0]),
        (fh.Grassmannian(1, 2), [1e-200, 0], [0, 0]),
        (fh.Grassmannian(2, 3), [1, 0, 0, 1e9, 0, 0], [1, 2, 1, 2, 0, 0]),
        (fh.Grassmannian(1, 2), [0.3333, 0.4714, 0.4714, 0.6667], [1, 0, 0, 1]),
        (fh.Grassmannian(1, 2), [1, 0, 0, 0], [1, 1, 0, 0]),
    ],
)
def test_a_rounded_point_passes_and_one_outside_is_named(space, edge, outside):
    with pytest.raises(fh.InputError, match=r"row 2: .*\(1 such rows\)"):
        space.locate([edge, edge, outside])


@given(st.sampled_from([(1, 3), (2, 3), (2, 4), (2, 5)]), st.integers(0, 10**6))
def test_every_form_of_a_subspace_is_the_same_point(size, seed):
    (k, n), rng = size, np.random.default_rng(seed)
    space, B = fh.Grassmannian(k, n), rng.normal(size=(3, n, k))
    P = B @ np.linalg.pinv(B)
    for X in B, B @ rng.normal(size=(k, k)), B.reshape(3, -1), P, P.reshape(3, -1):
        np.testing.assert_allclose(space.locate(X), P.reshape(3, -1), atol=1e-9)


def test_only_an_approximate_grassmannian_warns():
    assert "approximate" in fh.Grassmannian(2, 5).report_facts()["warnings"][0]
    assert "warnings" not in fh.Grassmannian(2, 4).report_facts()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: fh.Cube(0), "dim"),
        (lambda: fh.Ball(2.5), "dim"),
        (lambda: fh.Cube(2, bounds=(1, 1)), "bounds"),
        (lambda: fh.Cube(2, bounds=[(0, 1)] * 3), "bounds"),
        (lambda: fh.Cube(1, bounds=(0, np.inf)), "bounds"),
        (lambda: fh.Grassmannian(3, 3), "n must"),
        (lambda: fh.Grassmannian(2, 4).locate(np.ones((5, 2, 4))), "X must"),
        (lambda: fh.Simplex(2).rule(-1), "degree"),
        (lambda: fh.Simplex(2).sample(-1), "n must"),
        (lambda: fh.Cube(40).rule(9), "memory"),
        (lambda: fh.Ball(400).basis(degree=400), "memory"),
        (lambda: fh.Simplex(3).basis(n_modes=10**13), "memory"),
        (lambda: fh.Grassmannian(2, 4).rule(1e4), "memory"),
        (lambda: fh.Grassmannian(2, 4).basis(degree=3e3), "memory"),
    ],
)
def test_a_senseless_or_oversized_request_is_refused(make, word):
    with pytest.raises(fh.InputError, match=word):
        make()
