"""The walk to the nearest node gives exactly what the k-d tree does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import graphfh as fh
from graphfh.spaces.cloud.neighbours import Search
from graphfh.spaces.cloud.walk import Walk


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 400), st.sampled_from([1, 2, 3, 7, 20]), st.integers(0, 2**16))
def test_it_finds_the_nearest_among_clusters_of_any_size(count, columns, seed):
    rng = np.random.default_rng(seed)
    nodes = rng.standard_normal((count, columns)) * 10.0 ** rng.integers(-2, 2, (count, 1))
    points = np.vstack([nodes, nodes * 1.1, 30 * rng.standard_normal((100, columns))])
    found = Walk(Search(nodes)).nearest(points)
    np.testing.assert_array_equal(found, cdist(points, nodes).argmin(axis=1))


@pytest.mark.parametrize("step", [1, 0.1])
def test_ties_on_a_lattice_do_not_depend_on_the_size_of_the_batch(step):
    X = step * np.indices((250, 250)).reshape(2, -1).T
    cloud = fh.PointCloud(X, landmarks=900)
    in_parts = np.vstack([cloud.locate(part) for part in np.array_split(X, 10)])
    assert "walk" not in cloud._shared
    np.testing.assert_array_equal(cloud.locate(X), in_parts)
    assert "walk" in cloud._shared
