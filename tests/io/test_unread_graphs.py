"""A graph in a form that is not read is refused with that cause, and never taken for edges."""

import json

import networkx as nx
import numpy as np
import pytest

from graphfh import InputError
from graphfh.io import read_graph

GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
EDGES = np.array(GRID.edges)


def lines(form, first=""):
    return lambda graph, path: path.write_text(first + "".join(form.format(*e) for e in EDGES))


def neighbours(graph, path):
    path.write_text("".join(f"{n} {' '.join(map(str, graph[n]))}\n" for n in graph))


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.gexf", nx.write_gexf, "GEXF"),
        ("a.xml", nx.write_gexf, "GEXF"),
        ("a.txt", nx.write_adjlist, "adjacency list"),
        ("a.txt", nx.write_multiline_adjlist, "adjacency list"),
        ("a.txt", neighbours, "adjacency list"),
        ("a.txt", lambda _, path: neighbours(nx.cycle_graph(30), path), "adjacency list"),
        ("a.txt", lambda g, path: path.write_text(json.dumps(nx.adjacency_data(g))), "JSON"),
        ("a.txt", lines("{} -- {};\n", "graph roads {\n"), "DOT"),
        ("a.col", lines("e {} {}\n", "c roads\np edge 30 49\n"), "DIMACS"),
        ("a.sif", lines("{} pp {}\n"), "SIF"),
        ("a.g6", nx.write_graph6, "graph6"),
        ("a.txt", lambda _, path: np.savetxt(path, EDGES.T, "%d"), "transpose it"),
        ("a.npy", lambda _, path: np.save(path, np.c_[EDGES, EDGES[:, 0]].T), "transpose it"),
    ],
)
def test_the_refusal_names_the_form(tmp_path, name, write, cause):
    write(GRID, tmp_path / name)
    with pytest.raises(InputError, match=cause):
        read_graph(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda _, path: np.save(path, EDGES)),
        ("a.npy", lambda _, path: np.save(path, EDGES.T)),
        ("a.txt", nx.write_gml),
    ],
)
def test_an_index_of_edges_and_gml_under_another_name_are_read(tmp_path, name, write):
    write(GRID, tmp_path / name)
    graph = read_graph(tmp_path / name)
    assert graph.nodes[np.c_[graph.source, graph.target]].astype(int).tolist() == EDGES.tolist()


def test_a_ring_with_small_whole_weights_is_an_edge_list(tmp_path):
    ring = np.arange(30)
    np.savetxt(tmp_path / "a.txt", np.c_[ring, np.roll(ring, 1), 1 + ring % 4], "%d")
    assert read_graph(tmp_path / "a.txt").weights.tolist() == (1 + ring % 4).tolist()
