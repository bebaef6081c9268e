"""The structured algebra against dense covariances."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from graphfh.engines import Chains, Covariance, Stencils, bridge, drawn
from graphfh.model import Separable
from graphfh.selection.time import Kernels, patches

TIMES = np.cumsum(np.random.default_rng(0).exponential(1, 15))


def fading(rate, s=TIMES, t=TIMES):
    return np.exp(-rate * abs(np.subtract.outer(s, t)))


@given(st.floats(0.01, 20), st.integers(0, 99))
def test_a_chain_is_the_inverse_of_the_exponential_covariance(rate, seed):
    weights, x = np.random.default_rng(seed).random((2, 2, len(TIMES)))
    chains = Chains.of(np.array([rate, 1.0]), TIMES).mixed(np.eye(2), weights)
    for row, each in enumerate([rate, 1.0]):
        dense = np.linalg.inv(np.linalg.inv(fading(each)) + np.diag(weights[row]))
        assert_allclose(chains.solve(x)[row], dense @ x[row], rtol=1e-6)
        assert_allclose(chains.variance()[row], dense.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("after", [0.7, np.inf])
def test_a_bridge_is_kriging_from_its_two_ends(after):
    ends = np.array([-2.0, min(after, 1e3)])
    weights = np.linalg.solve(fading(0.3, ends, ends), k := fading(0.3, ends, 0))
    found = bridge(np.array([0.3]), np.array([2.0]), np.array([after]))
    assert_allclose(np.ravel(found), [*weights, 1 - weights @ k], atol=1e-12)


def test_drawn_chains_have_the_exponential_covariance():
    series = drawn(np.full(20_000, 0.3), TIMES, np.random.default_rng(0))
    assert_allclose(np.cov(series.T), fading(0.3), atol=0.04)


@pytest.mark.parametrize("doubt", [1e7, 0.3])
def test_the_kronecker_engine_is_kriging_with_a_level_for_each_station(doubt):
    rng, n = np.random.default_rng(1), 4
    field = Separable(
        np.eye(n) + 0.4 * rng.random((n, n)), rng.uniform(0.05, 2, n), rng.random(n) / 4
    )
    weights, levels = rng.integers(0, 3, (n, len(TIMES))).astype(float), doubt * fading(1)[:n, :n]
    (y, z), seen = rng.standard_normal((2, *weights.shape)), weights.ravel() > 0
    pairs = zip(field.loadings.T, field.rates, strict=True)
    K = sum(np.kron(np.outer(v, v), fading(rate)) for v, rate in pairs) + np.kron(levels, fading(0))
    noise = np.repeat(field.noise, len(TIMES))[seen] / weights.ravel()[seen]
    inverse = np.linalg.inv(K[seen][:, seen] + np.diag(noise))
    engine, centre = field.engine(TIMES, weights, np.linalg.inv(levels)), rng.random((n, 1))
    found = centre + engine.smooth(y - centre, 0 * y, 1e-10, centre[:, 0])
    assert_allclose(found.ravel(), K[:, seen] @ inverse @ y.ravel()[seen], atol=1e-5)
    V = np.column_stack([y.ravel(), z.ravel()])[seen]
    assert_allclose(engine.products([y, z], 1e-4), V.T @ inverse @ V, rtol=1e-5)


@pytest.mark.parametrize("slope", [0, 5])
def test_the_errors_between_stations_are_those_of_leaving_out_each(slope):
    xy, root, trait = np.random.default_rng(2).random((3, 14, 2))
    trait = trait[:, :1]
    root = np.sin(3 * xy) + 0.1 * root + slope * trait
    between, error = Kernels(xy).between(root, trait)
    missed = between.left_out(xy, trait, root)
    assert np.sum(missed**2, axis=1).mean() == pytest.approx(error)
    assert (between.drift >= 1) == bool(slope)
    distance = cdist(xy, xy) / between.length
    K = (1 + between.smooth * distance) * np.exp(-distance) + between.drift * trait @ trait.T + 1e5
    for station, rest in enumerate(~np.eye(14, dtype=bool)):
        dual = np.linalg.solve(K[rest][:, rest] + between.nugget * np.eye(13), root[rest])
        assert_allclose(missed[station], root[station] - K[station, rest] @ dual, atol=1e-4)


def test_the_cores_of_patches_divide_the_stations_and_each_has_its_neighbours():
    xy = np.random.default_rng(3).random((500, 2))
    found, nearest = patches(xy, 100), np.argsort(cdist(xy, xy))[:, :4]
    assert sorted(np.concatenate([members[core] for members, core in found])) == [*range(500)]
    for members, core in found:
        assert len(members) <= 100 and np.isin(nearest[members[core]], members).all()


RNG = np.random.default_rng(4)
STENCILS = RNG.normal(size=(3, 9, 2)), *RNG.normal(size=(2, 3, 9))
VALUES = np.r_[RNG.uniform(0.5, 2, 12), 0.1]


def covariance(values):
    return Covariance(values[:-1].reshape(4, 3), values[-1])


def test_stencils_predict_as_scikit_learns_gaussian_process():
    (x, t, y), kernel = STENCILS, WhiteKernel(0.1)
    for term, nu in zip(covariance(VALUES).terms.T, [0.5, 0.5, 1.5], strict=True):
        size, length, memory, stretch = term
        kernel += size * Matern(
            np.array([length, length / stretch, memory]) * (2 * nu) ** 0.5, nu=nu
        )
    _, mean, variance, _ = Stencils(x, t, y, np.ones_like(y)).predict(covariance(VALUES))
    for point in range(3):
        peer = GaussianProcessRegressor(kernel, optimizer=None).fit(
            np.c_[x[point], t[point]], y[point]
        )
        expected = np.ravel(peer.predict(np.zeros((1, 3)), return_std=True))
        assert_allclose([mean[point], variance[point] ** 0.5], expected, rtol=1e-6)


def test_the_gradient_of_the_log_score_is_its_difference_quotient():
    stencils, rows = Stencils(*STENCILS, 0.5 + RNG.random((3, 9))), 0.5 + RNG.random((2, 3))

    def loss(logs):
        return stencils.loss(covariance(np.exp(logs)), *rows)

    expected = approx_fprime(np.log(VALUES), lambda logs: loss(logs)[0])
    assert_allclose(loss(np.log(VALUES))[1:], expected, atol=1e-5)
