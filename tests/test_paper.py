"""The paper's theorems and its experiment, through the public estimator."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphfh as fh
from graphfh import datasets, theory

TORUS, SPHERE = fh.Torus(2), fh.Sphere()
both_spaces = pytest.mark.parametrize("space", [TORUS, SPHERE], ids=["torus", "sphere"])
pytestmark = pytest.mark.filterwarnings("error::graphfh.TrustWarning")

# RMSE over the 512 × 512 grid, on one grid and on four, from an independent implementation.
ERRORS = {
    2: (1.121125e-1, 4.800783e-2),
    4: (2.946754e-2, 2.483214e-2),
    5: (1.499287e-2, 1.505353e-2),
    8: (1.306408e-3, 1.803387e-3),
    10: (2.385009e-4, 3.387445e-4),
    16: (6.508159e-6, 9.284837e-6),
    20: (1.136950e-6, 1.620612e-6),
    30: (4.596712e-8, 6.547874e-8),
    40: (4.656105e-9, 6.631891e-9),
}


def fit(space, n, X, y, weights=None, shards=None, **options):
    model = fh.FHRegressor(space, degree=n, method="quadrature", **options)
    return model.fit(X, y, sample_weight=weights, shards=shards)


@pytest.fixture(scope="module")
def example():
    """The functions of the script that draws the figures."""
    return runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "paper.py"))


@pytest.mark.parametrize(("column", "grids"), [(0, 1), (1, 4)])
def test_the_torus_experiment_has_the_reference_errors_and_the_slope_minus_4(column, grids):
    fine, errors = TORUS.rule(511).points, {}
    truth = datasets.wendland_wu(fine)
    for n, expected in ERRORS.items():
        X, weights, shards = datasets.shifted_grids(TORUS, 3 * n - 1, grids)
        model = fit(TORUS, n, X, datasets.wendland_wu(X), weights, shards)
        errors[n] = np.sqrt(np.mean((model.predict(fine) - truth) ** 2))
        assert errors[n] == pytest.approx(expected[column], rel=1e-5)
    assert np.log(errors[40] / errors[20]) / np.log(4) == pytest.approx(-4, abs=0.05)


def test_with_noise_the_errors_level_off_at_three_multiples_of_its_variance():
    X, fine, sigma = TORUS.rule(3 * 40 - 1).points, TORUS.rule(199).points, 0.1
    clean = datasets.wendland_wu(X)
    y = clean + sigma * np.random.default_rng(0).standard_normal(len(X))
    model = fit(TORUS, 40, X, y)
    fitted = model.predict(X)
    misses = [model.predict(fine) - datasets.wendland_wu(fine), fitted - clean, fitted - y]
    assert_allclose([np.mean(m**2) / sigma**2 for m in misses], [0.709, 0.738, 0.153], rtol=0.05)


@both_spaces
def test_the_estimator_is_the_weighted_sum_of_kernels(space):
    rule, new = space.rule(8), space.sample(10, 0)
    y = 5 + np.random.default_rng(0).normal(size=len(rule.weights))
    expected = theory.kernel(space, new, rule.points, degree=3) @ (rule.weights * y)
    assert_allclose(fit(space, 3, rule.points, y, rule.weights).predict(new), expected)


@both_spaces
def test_the_distributed_estimator_is_the_mean_of_the_servers_weighted_by_their_rows(space):
    rules, new, rng = [space.rule(8), space.rule(12)], space.sample(10, 0), np.random.default_rng(0)
    ys = [rng.normal(size=len(rule.weights)) for rule in rules]
    sizes = [len(y) for y in ys]
    local = [
        fit(space, 3, r.points, y, r.weights).predict(new) for r, y in zip(rules, ys, strict=True)
    ]
    X, weights = np.vstack([r.points for r in rules]), np.hstack([r.weights for r in rules])
    model = fit(space, 3, X, np.hstack(ys), weights, np.repeat([0, 1], sizes))
    assert_allclose(model.predict(new), np.average(local, axis=0, weights=sizes))


@both_spaces
@pytest.mark.parametrize("random", [False, True], ids=["deterministic", "random"])
def test_polynomials_of_degree_n_are_reproduced(space, random):
    X, new = space.sample(3000, 0) if random else space.rule(11).points, space.sample(20, 1)
    basis = space.basis(degree=4)
    coef = np.random.default_rng(0).normal(size=len(basis))
    assert_allclose(fit(space, 4, X, basis(X) @ coef).predict(new), basis(new) @ coef, atol=1e-8)


@both_spaces
def test_the_lebesgue_constant_is_bounded_with_the_filter_and_grows_without(space):
    x, degrees = space.sample(1, 0), [8, 16, 32, 64]
    filtered, sharp = (
        np.array([theory.lebesgue_constant(space, degree=n, filter=H, X=x) for n in degrees])
        for H in ("flattop", "sharp")
    )
    assert_allclose(filtered, filtered[0], rtol=0.03)
    assert (sharp[1:] > 1.3 * sharp[:-1]).all()  # as √n


@pytest.mark.slow
@both_spaces
@pytest.mark.parametrize("many", [False, True], ids=["one", "many"])
@pytest.mark.parametrize("random", [False, True], ids=["deterministic", "random"])
@pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])
def test_the_error_falls_at_the_theorems_rate(example, space, noisy, random, many):
    sizes, _, errors = example["convergence"](space, noisy, random, many, small=True)
    theorem = -2 / 3 if noisy else -1 if random else -2  # for r = d = 2
    # Three small sizes give a rough slope only; the script's full run is closer.
    assert example["slope"](sizes, errors) == pytest.approx(theorem, rel=0.25)


def test_averaging_breaks_down_on_small_shards_and_adding_moments_does_not(example):
    (target, error_of), X = example["sobolev"](SPHERE, True), SPHERE.sample(2400, 0)
    y = target(X)
    whole = error_of(fit(SPHERE, 4, X, y))
    assert error_of(fit(SPHERE, 4, X, y, n_shards=2)) < 1.2 * whole
    with pytest.warns(fh.TrustWarning) as caught:
        assert error_of(fit(SPHERE, 4, X, y, n_shards=30)) > 2 * whole
    assert any("too small" in str(warning.message) for warning in caught)
    one, many = (error_of(example["added"](SPHERE, 4, X, y, m)) for m in (1, 30))
    assert many == pytest.approx(one) and many < 1.2 * whole
