"""Other tools' files, from the reader to a prediction."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import graphfh as fh
from graphfh.io import open_table, read_graph, read_mesh

# Edges and components. LFAT5.mtx is absent, since its negative weights are refused.
GRAPHS = {
    "karate.mtx": (78, 1),
    "jagmesh7.mtx": (3156, 1),
    "as20graph.txt": (12572, 1),
    "lesmis.gml": (254, 1),
    "lesmis.graphml": (254, 1),
    "lesmis.net": (254, 1),
    "celegansneural.gml": (2148, 1),
    "quakers-network.graphml": (162, 1),
    "dolphins.net": (159, 1),
}
MESH_COMPONENTS = {
    "fuze_ascii.ply": 1,
    "fuze.ply": 1,
    "fuze.obj": 1,
    "octagonal_pocket.ply": 2,
    "suzanne.ply": 499,
    "horse_quad.obj": 1,
    "bunny.off": 1,
}
CLOUD_POINTS = {"points_agisoft.xyz": 100, "points_cloudcompare.xyz": 101}


def components(matrix):
    return connected_components(matrix, directed=False)[0]


def assert_a_default_fit_is_finite(space, points, target):
    labelled = np.random.default_rng(0).permutation(len(points))[: min(len(points) // 2, 200)]
    predicted = fh.FHRegressor(space).fit(points[labelled], target[labelled]).predict(points)
    assert predicted.shape == target.shape and np.isfinite(predicted).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_has_its_edges_and_components_and_can_be_fitted(real_data, name):
    read = read_graph(real_data / "formats" / name)
    graph = fh.Graph(read)
    stiffness = graph.stiffness
    assert (sp.triu(stiffness, 1).count_nonzero(), components(stiffness)) == GRAPHS[name]
    assert_a_default_fit_is_finite(graph, read.nodes, np.log1p(stiffness.diagonal()))


@pytest.mark.slow
@pytest.mark.parametrize("name", MESH_COMPONENTS)
def test_a_mesh_has_its_components_and_can_be_fitted(real_data, name):
    read = read_mesh(real_data / "formats" / name)
    mesh, count = fh.Mesh(read.vertices, read.faces), len(read.vertices)
    sides = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
    adjacency = sp.csr_array((np.ones(mesh.faces.size), sides), shape=(count, count))
    assert components(adjacency) == MESH_COMPONENTS[name]
    if name == "suzanne.ply":  # its vertices repeat face by face, and Mesh joins them
        assert len(mesh.mass) == 505
    else:
        assert components(mesh.stiffness) == MESH_COMPONENTS[name]
    assert_a_default_fit_is_finite(mesh, np.arange(count), read.vertices[:, 2])


@pytest.mark.parametrize("name", CLOUD_POINTS)
def test_a_cloud_has_its_points_and_can_be_fitted(real_data, name):
    blocks = open_table(real_data / "formats" / name).blocks()
    points = np.vstack([np.column_stack([b.numbers(axis) for axis in "xyz"]) for b in blocks])
    assert len(points) == CLOUD_POINTS[name]
    assert_a_default_fit_is_finite(None, points, points[:, 2])
