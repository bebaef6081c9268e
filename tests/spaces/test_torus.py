import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import graphfh as fh
from graphfh.spaces.exact import torus_fourier
from graphfh.spaces.exact.torus_fourier import Grid, Scattered


def grid(shape, origin=0.0):
    axes = [2 * np.pi * np.arange(size) / size for size in shape]
    return np.array(list(product(*axes))) + origin


def assert_transforms_match_the_matrix(basis, points):
    rng = np.random.default_rng(0)
    coef, values = rng.normal(size=(len(basis), 2)), rng.normal(size=(len(points), 2))
    modes = basis.evaluate(points)
    for fast, plain in [
        (basis.synthesize_at(points, coef), modes @ coef),
        (basis.analyze_at(points, values), modes.T @ values),
    ]:
        assert_allclose(fast, plain, rtol=0, atol=1e-12 * np.abs(plain).max())


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
def test_eigenvalues_are_the_squared_lengths_of_the_integer_vectors(dim):
    squares = sorted(np.dot(k, k) for k in product(range(-3, 4), repeat=dim))
    assert_array_equal(fh.Torus(dim).basis(degree=3).eigenvalues, [s for s in squares if s <= 9])


def test_the_order_of_the_modes_is_fixed_since_model_files_rely_on_it():
    a, b = 0.3, 1.1
    waves = [f(t) for t in (b, a, a - b, a + b) for f in (np.cos, np.sin)]
    assert_allclose(fh.Torus(2).basis(degree=1.5)([[a, b]])[0], np.r_[1, 2**0.5 * np.array(waves)])


@given(st.integers(1, 4), st.integers(1, 300))
def test_a_smaller_basis_is_a_head_of_a_larger_one(dim, n_modes):
    torus = fh.Torus(dim)
    X, small, large = torus.sample(3, 0), torus.basis(n_modes=n_modes), torus.basis(n_modes=1000)
    assert len(small) >= n_modes and large.eigenvalues[len(small)] > small.eigenvalues[-1]
    assert_allclose(small(X), large(X)[:, : len(small)], atol=1e-13)


def test_many_dimensions_do_not_enumerate_a_cube_of_waves():
    assert len(fh.Torus(40).basis(n_modes=2)) == 81


@pytest.mark.parametrize(("dim", "degree"), [(1, 200), (2, 14), (3, 9)])
def test_the_nufft_matches_the_matrix(dim, degree):
    basis, points = fh.Torus(dim).basis(degree=degree), fh.Torus(dim).sample(1500, 0)
    assert isinstance(basis._transform(points, 2), Scattered)
    assert_transforms_match_the_matrix(basis, points)


@given(st.lists(st.integers(5, 9), min_size=2, max_size=4), st.floats(-7, 7), st.booleans())
def test_the_fft_folds_aliased_modes_on_shifted_and_shuffled_grids(shape, shift, shuffled):
    torus = fh.Torus(len(shape))
    points = torus.locate(grid(shape, shift * np.linspace(0.5, 1, len(shape))))
    if shuffled:
        points = np.random.default_rng(0).permutation(points)
    basis = torus.basis(n_modes=900).head(900)  # ends with a cosine whose sine is missing
    assert isinstance(basis._transform(points, 2), Grid)
    assert_transforms_match_the_matrix(basis, points)


@pytest.mark.parametrize("flaw", ["moved", "repeated", "missing", "half"])
def test_what_is_nearly_a_grid_is_not_taken_for_one(flaw):
    points = grid((12, 10))
    if flaw == "moved":
        points[37, 1] += 1e-9
    elif flaw == "repeated":
        points[37] = points[48]
    else:
        points = points[:-1] if flaw == "missing" else points / 2
    assert_transforms_match_the_matrix(fh.Torus(2).basis(degree=12), points)


@pytest.mark.parametrize(
    ("dim", "n_modes", "size"),
    [(1, 60, 40), (2, 1, 1), (2, 200, 197), (3, 150, 100), (4, 80, 33), (2, 5000, 4700)],
)
def test_the_weights_own_sums_give_the_gram_matrix(dim, n_modes, size):
    torus, rng = fh.Torus(dim), np.random.default_rng(0)
    basis, points = torus.basis(n_modes=n_modes), torus.sample(400, rng)
    weights, coef = rng.random(400) / 400, rng.normal(size=(size, 3))
    sums = sum(basis.gram_sums(points[rows], weights[rows]) for rows in np.s_[:9, 9:9, 9:])
    modes = basis.evaluate(points)[:, :size]
    expected = modes.T @ (weights[:, None] * (modes @ coef))
    assert_allclose(basis.gram_matrix(sums, size) @ coef, expected, atol=1e-11)


def test_the_rule_of_degree_3n_minus_1_is_the_papers_grid():
    rule = fh.Torus(2).rule(3 * 5 - 1)
    assert_array_equal(rule.points, grid((15, 15)))
    assert_allclose(rule.weights, 1 / 225)


def test_angles_that_differ_by_whole_turns_are_one_point():
    X = np.array([[-1e-20], [2 * np.pi], [-np.pi], [3 * np.pi]])
    assert_allclose(fh.Torus(1).locate(X)[:, 0], [0, 0, np.pi, np.pi])
    assert X[2, 0] == -np.pi


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: fh.Torus(0), "dim"),
        (lambda: fh.Torus(1.5), "dim"),
        (lambda: fh.Torus(2).rule(-1), "degree"),
        (lambda: fh.Torus(2).rule(1e7), "memory"),
        (lambda: fh.Torus(2).sample(-1), "n must"),
        (lambda: fh.Torus(2).locate([[1, 2, 3]]), "shape"),
    ],
)
def test_bad_input_is_refused_by_name(call, name):
    with pytest.raises(fh.InputError, match=name):
        call()


@pytest.mark.parametrize("space", [fh.Torus(2), fh.Sphere()], ids=repr)
def test_without_finufft_a_fit_is_the_same_and_a_slow_one_names_the_extra(space, monkeypatch):
    X = space.sample(3000, 0)
    y = np.sin(X[:, 0]) + np.cos(2 * X[:, 1])

    def fitted():
        return fh.FHRegressor(space, degree=8, filter="flattop").fit(X, y)

    monkeypatch.setattr(torus_fourier, "_SLOW", 0)
    fast = fitted()
    expected = fast.predict(X)
    monkeypatch.setitem(sys.modules, "finufft", None)
    plain = fitted()
    assert_allclose(plain.predict(X), expected, atol=1e-9)
    assert not fast.report_["notes"] and "graphfh[nufft]" in plain.report_["notes"][0]
    assert not space.speed_advice(rows=10, modes=5)
