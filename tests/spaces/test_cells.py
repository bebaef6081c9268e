"""The search in many columns gives what comparing all pairs gives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from graphfh.spaces.cloud.cells import Cells

RNG = np.random.default_rng(0)
SURFACE = np.cos(RNG.random((2300, 2)) @ RNG.normal(0, 3, (2, 20)))
CLOUDS = {
    "noisy surface": SURFACE + RNG.normal(0, 0.02, SURFACE.shape),
    "solid": RNG.normal(size=(2300, 20)),
    "far clumps": RNG.normal(size=(2300, 20)) + 1e3 * RNG.integers(0, 3, (2300, 1)),
    "ties and copies": 1.0 * (RNG.random((2300, 14)) < 0.2),
}


@pytest.mark.parametrize("k", [1, 7, 150])
@pytest.mark.parametrize("name", CLOUDS)
def test_the_cells_find_the_nearest_points_in_order(name, k):
    points, queries = CLOUDS[name][:2000], CLOUDS[name][1900:]
    apart, found = cdist(queries, points), Cells(points).query(queries, k)
    np.testing.assert_allclose(np.take_along_axis(apart, found, 1), np.sort(apart)[:, :k])
    assert all(len(set(row)) == k for row in found)
    assert k > 1 or (found[:, 0] == apart.argmin(axis=1)).all()


def test_points_near_a_surface_visit_few_cells():
    points, queries = np.split(CLOUDS["noisy surface"], [2000])
    assert Cells(points).share_visited(queries, 1) < 0.15
