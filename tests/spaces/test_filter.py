"""`filter` and `basis(laplacian=...)` on the spaces that stand on nodes."""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import graphfh as fh
from tests.benchmarks.sets import icosphere

VERTICES, FACES = icosphere(3)
# In no order, and with copies.
POINTS = VERTICES[np.random.default_rng(0).permutation(np.r_[: len(VERTICES), :20])]


@pytest.mark.parametrize(
    ("space", "points"),
    [
        (lambda: fh.Mesh(np.vstack([VERTICES, VERTICES[:3]]), FACES), VERTICES[np.r_[:642, :3]]),
        (lambda: fh.PointCloud(POINTS), POINTS),
        (lambda: fh.PointCloud(POINTS, landmarks=400), POINTS),
        (lambda: fh.PointCloud(cdist(POINTS, POINTS), metric="precomputed"), POINTS),
    ],
)
def test_a_low_harmonic_passes_and_a_high_one_does_not_in_the_order_of_the_points(space, points):
    low, high = points[:, 2], ((points[:, 0] + 1j * points[:, 1]) ** 7).real
    found = space().filter(sparse.csr_array(np.column_stack([low + high, low])), degree=2.5)
    np.testing.assert_allclose(found, np.column_stack([low, low]), atol=0.06)


def test_a_cloud_that_has_lost_its_rows_takes_them_again_and_gaps_are_refused():
    cloud, signal = fh.PointCloud(POINTS), POINTS[:, 0] ** 3
    loaded = pickle.loads(pickle.dumps(cloud))
    with pytest.raises(fh.InputError, match="pass the signal's points as X"):
        loaded.filter(signal, 2)
    np.testing.assert_allclose(loaded.filter(signal, 2, X=POINTS), cloud.filter(signal, 2))
    with pytest.raises(fh.InputError, match="each of the 662 points"):
        cloud.filter(signal[1:], 2)
    with pytest.raises(fh.InputError, match="each of the 642 nodes"):
        cloud.filter(signal[:99], 2, X=POINTS[:99])


def test_a_basis_takes_the_laplacian_that_a_fit_names():
    network = nx.karate_club_graph()
    graph, expected = fh.Graph(network), nx.normalized_laplacian_spectrum(network)[:4]
    found = graph.basis(n_modes=4, laplacian="degree+components(0.1)").eigenvalues
    np.testing.assert_allclose(found, expected, atol=1e-10)
    cloud = fh.PointCloud(POINTS)
    model = fh.FHRegressor(cloud, n_modes=9, laplacian="knn10").fit(POINTS, POINTS[:, 0])
    own = cloud.basis(n_modes=9, laplacian=model.settings_["laplacian"])
    np.testing.assert_allclose(own.eigenvalues, model.basis_.eigenvalues)
    with pytest.raises(fh.InputError, match="one of uniform, degree, degree2"):
        graph.basis(n_modes=4, laplacian="knn10")
    with pytest.raises(fh.InputError, match="one Laplacian only"):
        fh.Sphere().basis(n_modes=4, laplacian="degree")
