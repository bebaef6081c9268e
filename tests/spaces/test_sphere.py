import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import eval_legendre, gamma, lpmv

import graphfh as fh
from graphfh.spaces.exact import sphere_rings as _sphere_rings

SPHERE = fh.Sphere()
POLES = np.array([[0, 0, 1.0], [0, 0, -1.0]])


def test_the_modes_are_scipys_harmonics_in_a_fixed_order():
    X = SPHERE.sample(20, 0)
    phi, expected = np.arctan2(X[:, 1], X[:, 0]), []
    for n in range(9):
        for m in range(n + 1):
            scale = (-1) ** m * np.sqrt((2 * n + 1) * gamma(n - m + 1) / gamma(n + m + 1))
            circular = [2**0.5 * np.cos(m * phi), 2**0.5 * np.sin(m * phi)] if m else [1]
            expected += [scale * lpmv(m, n, X[:, 2]) * factor for factor in circular]
    assert_allclose(SPHERE.basis(degree=8)(X), np.transpose(expected), atol=1e-12)


def test_the_addition_theorem_holds_at_degree_600():
    X = np.r_[SPHERE.sample(4, 0), POLES, SPHERE.locate([[10, 89.9]])]
    top = SPHERE.basis(degree=600)(X)[:, 600**2 :]
    assert_allclose(top @ top.T / 1201, eval_legendre(600, np.clip(X @ X.T, -1, 1)), atol=1e-10)


def test_the_frequency_is_the_degree():
    basis = SPHERE.basis(n_modes=5)
    assert basis.frequencies.tolist() == [0] + [1] * 3 + [2] * 5
    assert basis.eigenvalues.tolist() == [0] + [2] * 3 + [6] * 5


@pytest.mark.parametrize("size", [700, 201**2])
def test_the_fast_transforms_match_the_matrix(size):
    basis, rng = SPHERE.basis(n_modes=size).head(size), np.random.default_rng(0)
    points = np.r_[SPHERE.sample(3000 if size < 1000 else 200, rng), POLES]
    coef, values = rng.normal(size=(size, 3)), rng.normal(size=(len(points), 3))
    modes = basis.evaluate(points)
    for fast, plain in [
        (basis.synthesize_at(points, coef), modes @ coef),
        (basis.analyze_at(points, values), modes.T @ values),
    ]:
        assert_allclose(fast, plain, rtol=0, atol=1e-12 * np.abs(plain).max())


def test_rings_too_many_for_one_table_give_the_same_sums(monkeypatch):
    basis, points = SPHERE.basis(degree=30), SPHERE.sample(2000, 0)
    whole = basis.analyze_at(points, points)
    values = basis.synthesize_at(points, whole)
    monkeypatch.setattr(_sphere_rings, "_TABLE_ENTRIES", 4000)
    assert_allclose(basis.analyze_at(points, points), whole, atol=1e-10)
    assert_allclose(basis.synthesize_at(points, whole), values, atol=1e-8)


@pytest.mark.parametrize(("degree", "size"), [(0, 1), (12, 169), (12, 50), (70, 4700)])
def test_the_weights_own_sums_give_the_gram_matrix(degree, size):
    rng = np.random.default_rng(0)
    basis, points = SPHERE.basis(degree=degree), SPHERE.sample(400, rng)
    weights, coef = rng.random(400) / 400, rng.normal(size=(size, 3))
    sums = sum(basis.gram_sums(points[rows], weights[rows]) for rows in np.s_[:9, 9:9, 9:])
    modes = basis.evaluate(points)[:, :size]
    expected = modes.T @ (weights[:, None] * (modes @ coef))
    assert_allclose(basis.gram_matrix(sums, size) @ coef, expected, atol=1e-10)


@given(st.integers(1, 3), st.integers(0, 8), st.integers(0, 99))
def test_rules_and_their_rotated_copies_integrate_powers(dim, half, seed):
    sphere = fh.Sphere(dim)
    rule = sphere.rule(2 * half + 1)
    rule = rule if dim == 1 else sphere.rotated(rule, seed)  # two columns would mean degrees
    heights = rule.points @ sphere.sample(1, seed + 1)[0]
    moment = gamma(half + 0.5) * gamma((dim + 1) / 2) / (gamma(0.5) * gamma(half + (dim + 1) / 2))
    assert rule.integrate(heights ** (2 * half)) == pytest.approx(moment)
    assert rule.integrate(heights ** (2 * half + 1)) == pytest.approx(0, abs=1e-13)


def test_a_rotated_rule_stands_on_other_points():
    rule = SPHERE.rule(7)
    assert (rule.points @ SPHERE.rotated(rule, 0).points.T).max() < 1 - 1e-6


def test_the_icosahedron_is_a_5_design_and_random_points_are_none():
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    assert SPHERE.design(corners).degree == 5
    assert SPHERE.design(SPHERE.sample(50, 0)).degree == 0
    assert SPHERE.design(np.r_[np.eye(4), -np.eye(4)]).degree == 3


@pytest.mark.parametrize(("name", "t"), [("t021_n234", 21), ("t075_n2852", 75)])
def test_published_designs_have_their_degree_and_keep_equal_weights(real_data, name, t):
    X = np.loadtxt(real_data / "tdesigns" / f"{name}.csv", delimiter=",", skiprows=1)
    rule = SPHERE.design(X)
    assert rule.degree == t and rule.residual < 1e-13
    assert_allclose(fh.quadrature.solve(SPHERE, X, degree=t).weights, 1 / len(X))


def test_degrees_and_vectors_of_any_common_length_are_the_same_points():
    expected = [[0, 1, 0], [-1, 0, 0], [0, 0, -1]]
    assert_allclose(SPHERE.locate([[90, 0], [-180, 0], [33, -90]]), expected, atol=1e-15)
    assert_allclose(SPHERE.locate([[0, 6378, 0], [-6378, 0, 0], [0, 0, -6357]]), expected)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 0, 0], [0, 1, 0], [0, 0, 2]], "row 2.*length 2"),
        ([[0, 0, 0]], "row 0.*length 0"),
        ([[10, 120]], "swapped"),
        ([[1, 0, 0, 0]], "shape"),
    ],
)
def test_points_off_the_sphere_are_refused(X, message):
    with pytest.raises(fh.InputError, match=message):
        SPHERE.locate(X)
