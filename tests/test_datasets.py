import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphfh as fh
from graphfh import datasets

TORUS, SPHERE = fh.Torus(2), fh.Sphere()


def test_the_wendland_wu_function_is_periodic_and_vanishes_beyond_distance_1():
    X = [[0, 0], [0.3, 0.4], [-0.3, 4 * np.pi + 0.4], [0.8, 0.7]]
    assert_allclose(datasets.wendland_wu(X), [1, 15.25 / 256, 15.25 / 256, 0])


@pytest.mark.parametrize("smoothness", [1.5, 3])
def test_a_sobolev_targets_spectrum_falls_at_its_rate(smoothness):
    target = datasets.SobolevTarget(TORUS, smoothness, n_modes=20_000)
    values = target(TORUS.rule(199).points).reshape(200, 200)
    power, k = np.abs(np.fft.fft2(values, norm="forward")) ** 2, np.fft.fftfreq(200, 1 / 200)
    errors = [np.sqrt(power[np.hypot(k[:, None], k) > n].sum()) for n in (5, 20)]
    assert np.log(errors[1] / errors[0]) / np.log(4) == pytest.approx(-smoothness, abs=0.1)
    assert (values.mean(), values.std()) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("space", "scheme"),
    [
        (TORUS, lambda: datasets.shifted_grids(TORUS, 5, 3)),
        (SPHERE, lambda: datasets.rotated_rules(SPHERE.rule(5), 3, 0)),
        (SPHERE, lambda: datasets.random_rules(SPHERE, 5, 300, 3, 0)),
    ],
)
def test_every_shard_is_a_whole_rule_on_points_of_its_own(space, scheme):
    X, weights, shards = scheme()
    assert len(np.unique(X.round(9), axis=0)) == len(X)
    basis = space.basis(degree=5)
    for shard in range(3):
        rows = shards == shard
        assert_allclose(weights[rows] @ basis(X[rows]), np.eye(len(basis))[0], atol=1e-10)


def test_four_shifted_grids_make_the_grid_that_is_twice_as_fine():
    X, _, _ = datasets.shifted_grids(TORUS, 5, 4)
    assert_allclose(np.unique(X.round(9), axis=0), TORUS.rule(11).points, atol=1e-8)


def test_bad_input_is_refused_by_name():
    with pytest.raises(fh.InputError, match="n_shards"):
        datasets.shifted_grids(TORUS, 5, 0)
    with pytest.raises(fh.InputError, match="smoothness"):
        datasets.SobolevTarget(TORUS, -1)
