"""What every space promises. A new space is one more line in CASES."""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import comb, factorial, prod
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.special import poch
from sklearn.base import clone

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore:.*is approximate:graphfh.TrustWarning")

# Every basis under test holds at least this many modes.
MODES = 12
BOX = [(0.0, 1.0), (-2.0, 5.0), (3.0, 3.5)]
RING = 2 * np.pi * np.arange(200) / 200
OCTAHEDRON = (
    np.r_[np.eye(3), -np.eye(3)],
    [[i, j, k] for i, j, k in product([0, 3], [1, 4], [2, 5])],
)


def spectrum(groups):
    """Eigenvalues from pairs of (value, multiplicity)."""
    return np.repeat(*zip(*groups, strict=True)).astype(float)


def lattice(dim):
    return np.sort([sum(i * i for i in k) for k in product(range(-7, 8), repeat=dim)])


def harmonic(dim, step=1):
    count = [comb(n + dim, dim) - comb(max(n + dim - 2, 0), dim) for n in range(16)]
    return spectrum((n * (n + dim - 1), count[n]) for n in range(0, 16, step))


def polynomial(dim):
    return spectrum((n * (n + dim), comb(n + dim - 1, n)) for n in range(16))


def legendre(dim):
    orders = sorted(product(range(16), repeat=dim), key=sum)
    return np.array([sum(i * (i + 1) for i in k) for k in orders])


def cycle(n):
    return np.sort(2 - 2 * np.cos(2 * np.pi * np.arange(n) / n))


def added(first, second):
    return np.sort(np.add.outer(first, second).ravel())


def powers(columns, degree):
    return [p for p in product(range(degree + 1), repeat=columns) if sum(p) <= degree]


def monomials(mean, columns, degree=5):
    """(the degree of the rule, a function of X, its mean) for every monomial."""
    return [(sum(p), lambda X, p=p: (X**p).prod(axis=1), mean(p)) for p in powers(columns, degree)]


def on_box(bounds):
    def mean(p):
        pairs = zip(p, bounds, strict=True)
        return prod((b ** (i + 1) - a ** (i + 1)) / ((i + 1) * (b - a)) for i, (a, b) in pairs)

    return monomials(mean, len(bounds))


def sphere_mean(p, n):
    """The mean of xᵖ on the unit sphere of Rⁿ."""
    if any(i % 2 for i in p):
        return 0.0
    return prod(poch(0.5, i // 2) for i in p) / poch(n / 2, sum(p) // 2)


def on_sphere(dim):
    return monomials(lambda p: sphere_mean(p, dim + 1), dim + 1)


def on_ball(dim):
    return monomials(lambda p: sphere_mean(p, dim) * dim / (dim + sum(p)), dim)


def on_simplex(dim):
    return monomials(lambda p: prod(map(factorial, p)) / poch(dim + 1, sum(p)), dim)


def on_torus(dim):
    return [(4 * dim**0.5, lambda X: np.cos(X.sum(axis=1) + 1) ** 4, 3 / 8)]


def on_subspaces(k, n):
    """uᵀPu has the law Beta(k/2, (n − k)/2). Its j-th power has frequencies up to a line's 2j."""
    u = np.arange(1.0, n + 1) / np.linalg.norm(np.arange(1.0, n + 1))
    return [
        (np.sqrt(2 * j * (2 * j + n - 2)), lambda P, j=j: (P @ u @ u) ** j, mean)
        for j in (1, 2, 3)
        for mean in [poch(k / 2, j) / poch(n / 2, j)]
    ]


def on_pairs(function, degree, mean):
    return [(degree, lambda X: function(*np.transpose(X)), mean)]


@dataclass
class Case:
    """A space, its first eigenvalues, and integrals that are known in closed form."""

    make: Callable
    eigenvalues: np.ndarray | None
    integrals: list
    # Data-defined spaces have eigenvalues up to a unit and to this relative error.
    error: float | None = None

    @cached_property
    def space(self):
        return self.make()


def ring():
    return fh.Graph(nx.cycle_graph([f"s{i}" for i in range(15)]))


def small_grassmann_cloud():
    space = fh.Grassmannian(2, 5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("graphfh.spaces.exact.grassmannian._CLOUD_POINTS", 700)
        space.rule(0)
    return space


def is_first(labels):
    return np.array([label == "s0" for label in labels])


# fmt: off
CASES = {
    "Graph": Case(ring, cycle(15), [(1, is_first, 1 / 15)], error=1e-8),
    "PointCloud": Case(lambda: fh.PointCloud(np.c_[np.cos(RING), np.sin(RING)]), lattice(1), [(1, lambda X: X[:, 0] ** 2, 0.5)], error=0.1),  # noqa: E501
    "Mesh": Case(lambda: fh.Mesh(*OCTAHEDRON), spectrum([(0, 1), (2, 3), (3, 2)]), [], error=1e-8),
    **{f"Torus({d})": Case(lambda d=d: fh.Torus(d), lattice(d), on_torus(d)) for d in (1, 2, 3)},
    **{f"Sphere({d})": Case(lambda d=d: fh.Sphere(d), harmonic(d), on_sphere(d)) for d in (1, 2, 3)},  # noqa: E501
    **{f"Cube({d})": Case(lambda d=d: fh.Cube(d), legendre(d), on_box([(-1, 1)] * d)) for d in (1, 2, 3)},  # noqa: E501
    "Cube(3, bounds)": Case(lambda: fh.Cube(3, bounds=BOX), legendre(3), on_box(BOX)),
    **{f"Ball({d})": Case(lambda d=d: fh.Ball(d), polynomial(d), on_ball(d)) for d in (1, 2, 3)},
    **{f"Simplex({d})": Case(lambda d=d: fh.Simplex(d), polynomial(d), on_simplex(d)) for d in (1, 2, 3)},  # noqa: E501
    **{f"Gr({k}, {n})": Case(lambda k=k, n=n: fh.Grassmannian(k, n), harmonic(n - 1, step=2), on_subspaces(k, n)) for k, n in [(1, 2), (1, 3), (2, 3), (3, 4)]},  # noqa: E501
    "Gr(2, 4)": Case(lambda: fh.Grassmannian(2, 4), spectrum([(0, 1), (8, 9), (12, 10), (24, 25)]), on_subspaces(2, 4)),  # noqa: E501
    "Gr(2, 5)": Case(small_grassmann_cloud, spectrum([(0, 1), (10, 14)]), [], error=0.25),
    "Torus × Torus": Case(lambda: fh.Product(fh.Torus(1), fh.Torus(1)), lattice(2), on_torus(2)),
    "Sphere × Cube": Case(lambda: fh.Product(fh.Sphere(), fh.Cube(1), scale=2), None, on_pairs(lambda x, y, z, t: (x * t) ** 2, 20**0.5, 1 / 9)),  # noqa: E501
    "Graph × Torus": Case(lambda: fh.Product(ring(), fh.Torus(1), scale=0.5), added(cycle(15), lattice(1) / 4), on_pairs(lambda s, t: is_first(s) * np.cos(t.astype(float)) ** 2, 3, 1 / 30)),  # noqa: E501
}
# fmt: on


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture
def space(case):
    return case.space


@pytest.fixture
def basis(space):
    return space.basis(n_modes=MODES)


def member_of_pi(space):
    """A degree n above 0, a random function of Π_n, and a rule of degree 3n."""
    low = space.basis(n_modes=4)
    coef = np.random.default_rng(0).standard_normal(len(low))
    n = float(low.frequencies[-1])
    return n, lambda X: low(X) @ coef, space.rule(3 * n)


def test_modes_are_orthonormal_under_the_rule(space, basis):
    rule = space.rule(2 * basis.frequencies[-1])
    phi = basis(rule.points)
    np.testing.assert_allclose(phi.T @ (rule.weights[:, None] * phi), np.eye(len(basis)), atol=1e-7)


def test_the_first_mode_is_one(space, basis):
    np.testing.assert_allclose(basis(space.sample(20, 0))[:, 0], 1, atol=1e-9)
    assert basis.eigenvalues[0] == basis.frequencies[0] == 0


def test_eigenvalues_are_the_known_ones(case, basis):
    if case.eigenvalues is None:
        pytest.skip("they are not sorted, and are tested through the operator instead")
    size = min(len(basis), len(case.eigenvalues))
    found, known = basis.eigenvalues[:size], case.eigenvalues[:size]
    if case.error is not None:
        found = found * known.sum() / found.sum()
    np.testing.assert_allclose(found, known, rtol=case.error or 1e-9, atol=1e-9)


def test_the_rule_is_positive_and_matches_closed_forms(case, space):
    assert (space.rule(3).weights > 0).all()
    assert space.rule(3).weights.sum() == pytest.approx(1, abs=1e-12)
    for degree, function, mean in case.integrals:
        rule = space.rule(degree)
        assert rule.integrate(function(rule.points)) == pytest.approx(mean, rel=1e-9, abs=1e-12)


def test_samples_are_seeded_and_follow_the_measure(case, space, basis):
    X = space.sample(2000, 1)
    np.testing.assert_array_equal(space.locate(X), space.locate(space.sample(2000, 1)))
    assert np.abs(basis(X)[:, 1:].mean(axis=0)).max() < max(5 / np.sqrt(2000), case.error or 0)


def test_a_smaller_basis_is_a_head_of_a_larger(space, basis):
    X = space.sample(30, 2)
    small = space.basis(n_modes=3)
    assert (np.diff(basis.frequencies) >= 0).all()
    np.testing.assert_allclose(small.frequencies, basis.frequencies[: len(small)], atol=1e-6)
    np.testing.assert_allclose(basis.head(len(small))(X), basis(X)[:, : len(small)], atol=1e-12)
    assert len(space.basis(degree=small.frequencies[-1])) == len(small)
    if space.closed_under_products:  # elsewhere a solver picks the vectors within a group
        np.testing.assert_allclose(small(X), basis(X)[:, : len(small)], atol=1e-12)


@pytest.mark.parametrize("layout", ["scattered", "rule", "empty"])
def test_fast_transforms_equal_plain_evaluation(space, basis, layout):
    X = space.rule(2 * basis.frequencies[-1]).points if layout == "rule" else space.sample(90, 3)
    points = space.locate(X)[: 0 if layout == "empty" else None]
    phi = basis.evaluate(points)
    rng = np.random.default_rng(0)
    coef, values = rng.normal(size=(len(basis), 2)), rng.normal(size=(len(points), 2))
    weights = rng.random(len(points))
    for fast, plain in [
        (basis.synthesize_at(points, coef), phi @ coef),
        (basis.analyze_at(points, values), phi.T @ values),
        (basis.gram_matrix(basis.gram_sums(points, weights), len(basis)), phi.T * weights @ phi),
    ]:
        np.testing.assert_allclose(fast, plain, atol=1e-8 * np.abs(plain).max(initial=1))


def test_a_quadrature_fit_on_a_rule_of_degree_3n_reproduces_pi_n(space):
    n, f, rule = member_of_pi(space)
    model = fh.FHRegressor(space, degree=n, method="quadrature")
    model.fit(rule.points, f(rule.points), sample_weight=rule.weights)
    X = space.sample(40, 4)
    np.testing.assert_allclose(model.predict(X), f(X), atol=1e-6)


def test_a_least_squares_fit_on_random_points_reproduces_pi_n(space):
    n, f, _ = member_of_pi(space)
    X, new = space.sample(300, 5), space.sample(40, 4)
    model = fh.FHRegressor(space, degree=n, filter="flattop").fit(X, f(X))
    np.testing.assert_allclose(model.predict(new), f(new), atol=1e-6)


def test_a_saved_model_predicts_the_same(space, tmp_path):
    X, new = space.sample(60, 6), space.sample(20, 7)
    model = fh.FHRegressor(space, n_modes=MODES).fit(X, np.random.default_rng(0).normal(size=60))
    fh.save(model, tmp_path / "model.npz")
    loaded = fh.load(tmp_path / "model.npz")
    np.testing.assert_allclose(
        loaded.predict(new, return_std=True), model.predict(new, return_std=True), atol=1e-12
    )
    np.testing.assert_allclose(loaded.basis_(new), model.basis_(new), atol=1e-12)


@pytest.mark.slow
def test_a_new_process_finds_the_classes_that_a_model_file_names(tmp_path):
    paths = []
    for name in "Sphere(3)", "Simplex(2)", "Gr(2, 4)", "Gr(2, 5)", "Graph × Torus":
        space = CASES[name].space
        model = fh.FHRegressor(space, n_modes=MODES, filter="flattop")
        paths.append(tmp_path / f"{len(paths)}.npz")
        fh.save(model.fit(space.sample(60, 6), np.arange(60.0)), paths[-1])
    code = "import sys, graphfh as fh; [fh.load(path) for path in sys.argv[1:]]"
    subprocess.run([sys.executable, "-c", code, *paths], check=True, cwd=Path(__file__).parents[2])


def test_a_clone_keeps_the_space_and_its_bases(space, basis):
    assert clone(fh.FHRegressor(space)).space is space
    assert space.basis(n_modes=MODES) is basis
