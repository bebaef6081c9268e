import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre

import graphfh as fh
from graphfh.theory import degree_for, kernel, lebesgue_constant, max_servers


def test_the_ramp_filter_gives_the_de_la_vallee_poussin_kernel():
    x, n = np.linspace(0.1, 6, 40), 7
    expected = (np.cos(n * x) - np.cos(2 * n * x)) / (2 * n * np.sin(x / 2) ** 2)
    ramp = kernel(fh.Torus(1), [0], x, degree=n, filter=lambda t: np.clip(2 - t, 0, 1))
    assert_allclose(ramp, [expected], atol=1e-12)


def test_the_kernel_on_the_sphere_is_a_legendre_series():
    sphere = fh.Sphere()
    X, Y = sphere.sample(7, 0), sphere.sample(4, 1)
    H = fh.filters.FlatTop()
    expected = sum(H(n / 6) * (2 * n + 1) * eval_legendre(n, X @ Y.T) for n in range(12))
    assert_allclose(kernel(sphere, X, Y, degree=6), expected, atol=1e-11)


def test_the_kernel_is_localised():
    far = np.linspace(2, np.pi, 200)
    tails = [np.abs(kernel(fh.Torus(1), far, [0], degree=n)).max() for n in (20, 40)]
    assert tails[1] < tails[0] / 2**4


def test_lebesgue_constants_on_the_circle_are_the_classical_ones():
    circle, n = fh.Torus(1), 40
    k = np.arange(1, n + 1)
    fejer = 1 / (2 * n + 1) + 2 / np.pi * np.sum(np.tan(np.pi * k / (2 * n + 1)) / k)
    assert lebesgue_constant(circle, degree=n, filter="sharp") == pytest.approx(fejer, rel=0.01)
    ramp = lebesgue_constant(circle, degree=n, filter="flattop(smoothness=0)")
    assert ramp == pytest.approx(1 / 3 + 2 * 3**0.5 / np.pi, rel=0.01)


def test_interpolation_has_the_lebesgue_constant_1_on_its_own_points_only():
    circle = fh.Torus(1)
    on_rule = dict(degree=1, filter="sharp", rule=circle.rule(2))
    assert lebesgue_constant(circle, **on_rule) == pytest.approx(1)
    assert lebesgue_constant(circle, **on_rule, X=[0, np.pi / 3]) == pytest.approx(5 / 3)


@pytest.mark.parametrize(
    ("noisy", "random", "degree_power", "server_power"),
    [
        (True, False, 1 / 8, 6 / 8),
        (True, True, 1 / 8, 5 / 8),
        (False, False, 1 / 2, 0),
        (False, True, 1 / 4, 1 / 4),
    ],
)
def test_the_advice_grows_with_the_papers_exponents(noisy, random, degree_power, server_power):
    for advice, power in [(degree_for, degree_power), (max_servers, server_power)]:
        small, large = (advice(N, 3, 2, noisy=noisy, random=random) for N in (10**16, 10**24))
        assert np.log10(large / small) / 8 == pytest.approx(power, abs=1e-3)


@pytest.mark.parametrize("space", [fh.Torus(2), fh.Sphere()], ids=str)
def test_the_advised_random_shards_carry_a_rule(space):
    N = 15_000
    n, m = degree_for(N, 2, 2, random=True), max_servers(N, 2, 2, random=True)
    assert m > 1
    assert fh.quadrature.solve(space, space.sample(N // m, 0), degree=3 * n).passes_guard


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: degree_for(0, 2, 2), "n_samples"),
        (lambda: max_servers(100, 1, 2), "smoothness"),
        (lambda: kernel(fh.Torus(1), [0], [0], degree=0), "degree"),
        (lambda: lebesgue_constant(fh.Torus(1), degree=2, X=[]), "X has no rows"),
    ],
)
def test_bad_input_is_refused_by_name(call, name):
    with pytest.raises(fh.InputError, match=name):
        call()
