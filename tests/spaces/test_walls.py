import numpy as np
import pytest

import graphfh as fh

CLOUDS = {
    "scattered": np.random.default_rng(0).random((500, 2)),
    "lattice": np.argwhere(np.ones((20, 25))) / 7,
}


@pytest.mark.parametrize("name", CLOUDS)
def test_the_compiled_walls_are_those_of_small_clouds(name, monkeypatch):
    plain = fh.PointCloud(CLOUDS[name]).stiffness
    monkeypatch.setattr("graphfh.spaces.cloud.laplacians._COMPILED_NODES", 0)
    assert abs(fh.PointCloud(CLOUDS[name]).stiffness - plain).max() < 1e-9
