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

from graphfh.spacetime.chains import Chains, bridge
from graphfh.spacetime.field import Field
from graphfh.spacetime.grid import Grid
from graphfh.spacetime.places import Kernels, patches
from graphfh.spacetime.stencils import Covariance, Stencils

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


def test_the_smoothed_field_is_kriging_with_a_free_level_for_each_station():
    rng, n = np.random.default_rng(1), 4
    field = Field(np.eye(n) + 0.4 * rng.random((n, n)), rng.uniform(0.05, 2, n), rng.random(n) / 4)
    weights = rng.integers(0, 3, (n, len(TIMES))).astype(float)
    y, seen = rng.standard_normal(weights.shape) * (weights > 0), weights.ravel() > 0
    pairs = zip(field.loadings.T, field.rates, strict=True)
    K = sum(np.kron(np.outer(v, v), fading(rate)) for v, rate in pairs)
    K += 1e7 * np.kron(np.eye(n), fading(0))
    noise = np.repeat(field.noise, len(TIMES))[seen] / weights.ravel()[seen]
    expected = K[:, seen] @ np.linalg.solve(K[seen][:, seen] + np.diag(noise), y.ravel()[seen])
    found = field.smooth(Grid(TIMES, y, weights, 1.0), y, 0 * y, 1e-10)
    assert_allclose(found.ravel(), expected, atol=1e-5)


def test_the_errors_of_an_extension_are_those_of_leaving_out_each_station():
    xy, root = np.random.default_rng(2).random((2, 12, 2))
    root = np.sin(3 * xy) + 0.1 * root
    extension, errors = Kernels(xy).extension(root)
    assert_allclose(np.sum(extension.left_out(xy, root) ** 2, axis=1), errors)
    for station, rest in enumerate(~np.eye(12, dtype=bool)):
        weights, _ = extension.weights(xy[rest], xy[[station]])
        assert_allclose(errors[station], np.sum((weights @ root[rest] - root[station]) ** 2))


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
    mean, variance, _ = Stencils(x, t, y, np.ones_like(y)).predict(covariance(VALUES))
    for point in range(3):
        peer = GaussianProcessRegressor(kernel, optimizer=None).fit(
            np.c_[x[point], t[point]], y[point]
        )
        expected = np.ravel(peer.predict(np.zeros((1, 3)), return_std=True))
        assert_allclose([mean[point], variance[point] ** 0.5], expected, rtol=1e-6)


def test_the_gradient_of_the_log_score_is_its_difference_quotient():
    stencils, rows = Stencils(*STENCILS, 0.5 + RNG.random((3, 9))), 0.5 + RNG.random((3, 3))

    def loss(logs):
        return stencils.loss(covariance(np.exp(logs)), *rows)

    expected = approx_fprime(np.log(VALUES), lambda logs: loss(logs)[0])
    assert_allclose(loss(np.log(VALUES))[1:], expected, atol=1e-5)
