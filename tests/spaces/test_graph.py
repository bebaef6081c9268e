import re
from math import comb

import networkx as nx
import numpy as np
import pytest
from pygsp import graphs
from scipy import linalg, sparse

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore:only . labelled rows")


def weights(graph):
    stiffness = graph.stiffness.toarray()
    return np.diag(stiffness.diagonal()) - stiffness


def notes(graph):
    return " ".join(
        fh.FHRegressor(graph).fit(graph.nodes, range(len(graph.nodes))).report_["notes"]
    )


@pytest.mark.parametrize("size", [{}, {"n_modes": 2}])
def test_each_component_takes_its_own_labels(size):
    triangles = fh.Graph(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3)))
    model = fh.FHRegressor(triangles, **size).fit([0, 1, 3, 4], [1, 1, 5, 5])
    np.testing.assert_allclose(model.predict([2, 5]), [1, 5], atol=1e-6)
    assert np.count_nonzero(triangles.basis(n_modes=6).eigenvalues == 0) == 2


@pytest.mark.parametrize("size", [{}, {"n_modes": 9}])
def test_components_with_no_label_get_the_mean_and_do_not_use_up_the_basis(size):
    graph = nx.cycle_graph(60)
    graph.add_nodes_from(range(60, 90))
    graph.add_edge(60, 61)
    nodes = np.arange(0, 60, 2)
    y = 4 + np.sin(nodes * np.pi / 30)
    with pytest.warns(fh.TrustWarning, match="30 nodes .* no label") as caught:
        mean, std = fh.FHRegressor(fh.Graph(graph), **size).fit(nodes, y).predict(range(90), True)
    np.testing.assert_allclose(mean[:60], 4 + np.sin(np.arange(60) * np.pi / 30), atol=1e-3)
    np.testing.assert_allclose([mean[60:], std[60:]], [[y.mean()] * 30, [y.std()] * 30])
    assert len(caught) == 1


def test_loops_vanish_parallel_edges_add_and_arcs_are_averaged():
    edges = [(0, 1, 1.0), (1, 0, 3.0), (1, 1, 9.0), (1, 2, 5.0), (0, 2, 0.0)]
    for kind, joined, note in [(nx.MultiGraph, 4, "added"), (nx.DiGraph, 2, "directed")]:
        graph = kind()
        graph.add_weighted_edges_from(edges)
        np.testing.assert_equal(
            weights(fh.Graph(graph)), [[0, joined, 0], [joined, 0, 5], [0, 5, 0]]
        )
        assert note in notes(fh.Graph(graph)) and "self-loops" in notes(fh.Graph(graph))


@pytest.mark.parametrize("weight", [-1.0, np.nan, np.inf])
def test_a_bad_weight_is_refused_with_its_edge(weight):
    with pytest.raises(fh.InputError, match=r"edge \('a', 'b'\)"):
        fh.Graph(nx.Graph([("a", "b", {"weight": weight})]))


def test_a_length_is_used_only_if_named_and_then_inverted():
    roads = nx.Graph([(0, 1, {"length": 4})])
    assert (
        weights(fh.Graph(roads))[0, 1] == 1
        and "length" in fh.Graph(roads).report_facts()["weights"]
    )
    assert weights(fh.Graph(roads, length="length"))[0, 1] == 0.25


@pytest.mark.parametrize(
    "labels",
    [
        ["007", "7", "#a", "b c"],
        [2**53 + 1, 2**53, 5, 1],
        [(0, 0), (0, 1), (1, 1), (1, 0)],
        [1, "1", 2.5, (1,)],
    ],
)
def test_labels_are_used_as_given_and_answered_in_the_order_asked(labels, tmp_path):
    model = fh.FHRegressor(fh.Graph(nx.path_graph(labels)), filter=fh.filters.Matern(1, 1e-9))
    fh.save(model.fit([labels[0], labels[3]], [0, 3]), tmp_path / "model.npz")
    np.testing.assert_allclose(
        fh.load(tmp_path / "model.npz").predict(labels[::-1]), [3, 2, 1, 0], atol=1e-6
    )


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.float32])
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array])
def test_any_type_of_adjacency_gives_the_float64_laplacian_and_is_left_alone(dtype, form):
    star = nx.to_numpy_array(nx.star_graph(200))
    given = form(star.astype(dtype))
    np.testing.assert_equal(weights(fh.Graph(given)), star)
    assert given.dtype == dtype and given.sum() == 400


@pytest.mark.parametrize(
    ("graph", "asked", "truth"),
    [
        (nx.cycle_graph(1000), 20, np.sort(2 - 2 * np.cos(2 * np.pi * np.arange(-10, 11) / 1000))),
        (nx.hypercube_graph(10), 12, np.repeat([0, 2, 4], [comb(10, j) for j in range(3)])),
        (nx.complete_graph(50), 2, [0] + [50] * 49),
        (nx.path_graph(2), 9, [0, 2]),
        (nx.empty_graph(1), 9, [0]),
    ],
)
def test_a_basis_ends_with_a_whole_group_or_with_all_the_modes(graph, asked, truth):
    np.testing.assert_allclose(fh.Graph(graph).basis(n_modes=asked).eigenvalues, truth, atol=1e-9)


def test_pygsp_graphs_and_other_libraries_laplacians_plug_in():
    sensors, mass = graphs.Sensor(60, seed=0), np.linspace(1, 2, 60)
    stiffness = sensors.L @ sensors.L  # with positive entries off the diagonal
    truth = linalg.eigvalsh(stiffness.toarray(), np.diag(mass))
    np.testing.assert_allclose(
        fh.Graph((stiffness, mass)).basis(n_modes=9).eigenvalues, truth[:9], atol=1e-9
    )
    np.testing.assert_allclose(weights(fh.Graph(sensors)), sensors.W.toarray())
    with pytest.raises(fh.InputError, match="does not sum to 0"):
        fh.Graph((stiffness + sparse.eye(60), mass))


def test_a_basis_that_cannot_fit_in_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr("graphfh.base.machine.memory_bytes", lambda: 1e9)
    with pytest.raises(fh.InputError, match=r"need 9.6 GB.*lower n_modes"):
        fh.Graph(nx.path_graph(20_000)).basis(n_modes=20_000)


def test_a_degree_with_more_modes_than_memory_holds_is_refused_before_any_is_computed():
    size = 400_000
    ring = fh.Graph(sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size))
    with pytest.raises(fh.InputError, match="modes on 400,000 nodes") as caught:
        fh.FHRegressor(ring, degree=0.5).fit([0, 9], [0, 1])
    # The eigenvalues are 2 − 2 cos θ, and a third of them are below 1.
    count = int(re.search(r"([\d,]+) modes", str(caught.value))[1].replace(",", ""))
    assert 0.9 * size / 3 < count <= size / 3
