"""GraphML, Pajek and networkx's edge lists, as their specifications and writers have them."""

import datetime

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphfh import Graph, InputError
from graphfh.io import read_graph


def edges(graph):
    weights = np.ones(len(graph.source)) if graph.weights is None else graph.weights
    return list(zip(graph.nodes[graph.source], graph.nodes[graph.target], weights, strict=True))


def ties(read):
    """The weight between each pair of nodes, once the edges are merged."""
    upper = np.triu(-Graph(read).stiffness.toarray(), 1)
    return {frozenset(read.nodes[[i, j]]): upper[i, j] for i, j in np.argwhere(upper)}


@pytest.fixture
def graphml(file):
    def read(body):
        text = f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{body}</graphml>'
        return read_graph(file(text, "a.graphml"))

    return read


def graph(nodes, pairs, inside=""):
    listed = [f'<node id="{node}"/>' for node in nodes]
    listed += [f'<edge source="{a}" target="{b}"/>' for a, b in pairs.split()]
    return f'<graph edgedefault="undirected">{"".join(listed)}{inside}</graph>'


def test_graphs_nested_in_nodes_and_edges_or_side_by_side_are_all_read(graphml):
    inner = graph("q", "qr", f'<node id="h">{graph("rs", "rs")}</node>')
    on_edge = f'<edge source="p" target="s">{graph("t", "tp")}</edge>'
    read = graphml(graph("p", "pq", f'<node id="g">{inner}</node>{on_edge}') + graph("uv", "uv"))
    assert "".join(read.nodes) == "pgqhrstuv"
    assert sorted(a + b for a, b, _ in edges(read)) == ["pq", "ps", "qr", "rs", "tp", "uv"]
    assert "5 graphs are read as one" in read.notes[0]


@pytest.mark.parametrize("domain", ['for="all"', 'for="edge"', ""])
@pytest.mark.parametrize("name", ['id="k" attr.name="weight" attr.type="float"', 'id="weight"'])
def test_a_default_serves_every_edge_that_has_no_value(graphml, domain, name):
    key = name.split('"')[1]
    own = f'<edge source="q" target="r"><data key="{key}"> 0.5 </data></edge>'
    read = graphml(f"<key {name} {domain}><default>3</default></key>" + graph("pqr", "pq", own))
    assert edges(read) == [("p", "q", 3), ("q", "r", 0.5)]


def test_values_keep_their_types_whatever_spaces_surround_them(graphml):
    read = graphml(
        '<key id="a" for="node" attr.type="boolean"><default> 0 </default></key>'
        '<key id="b" attr.name="age" attr.type="long"><default>7</default></key>'
        '<key id="c" for="graph" attr.name="year"><default>1990</default></key><graph>'
        '<node id="p"><data key="a">\n True\n</data><data key="b"> </data></node><node id="q"/>'
        "</graph>"
    )
    np.testing.assert_equal(read.attributes, {"a": ["True", "False"], "age": [np.nan, 7]})


def test_edges_that_share_an_id_or_override_the_direction_are_kept(graphml):
    twins = '<edge id="e" source="p" target="q"/><edge id="e" source="q" target="p"/>'
    read = graphml(graph("pqr", "", twins + '<edge source="q" target="r" directed="true"/>'))
    assert read.directed and ties(read) == {frozenset("pq"): 2, frozenset("qr"): 1}


def test_yeds_drawing_gives_positions_and_labels(graphml):
    read = graphml(
        '<key id="d" for="node" yfiles.type="nodegraphics"/><graph xmlns:y="y"><node id="p">'
        '<data key="d"><y:ShapeNode><y:Geometry x="1.5" y="2"/><y:NodeLabel>Oslo</y:NodeLabel>'
        "</y:ShapeNode></data></node></graph>"
    )
    np.testing.assert_equal(read.attributes, {"x": ["1.5"], "y": ["2"], "label": ["Oslo"]})


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (graph("pq", "pq") * 2, "two of its graphs have the node 'p'"),
        (graph("p", "", f'<node id="g">{graph("q", "", "<hyperedge/>")}</node>'), "hyperedge"),
        (graph("p", "", '<node id="g"><locator/></node>'), "locator"),
        (graph("p", "", '<edge source="p"/>'), "one edge has no target"),
        (graph("", "", '<node id="p"><data key="k">1</data></node>'), "undeclared key 'k'"),
        ('<key id="k" attr.type="int"><default>x</default></key>', "'k' has the type int"),
    ],
    ids=range(6),
)
def test_graphml_that_cannot_be_read_whole_is_refused(graphml, body, reason):
    with pytest.raises(InputError, match=reason):
        graphml(body)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("suffix", ["graphml", "gml", "pajek", "edgelist"])
def test_every_format_gives_the_graph_that_networkx_wrote(tmp_path, kind, suffix):
    written = kind()
    written.add_weighted_edges_from([(0, 1, 2.0), (1, 0, 0.5), (0, 1, 3.0), (1, 2, 4.0), (2, 2, 1)])
    getattr(nx, f"write_{suffix}")(written, path := tmp_path / f"a.{suffix}")
    stiffness = Graph(read_graph(path)).stiffness.toarray()
    np.testing.assert_array_equal(stiffness, Graph(written).stiffness.toarray())


@pytest.mark.parametrize(
    "links",
    [
        "*Matrix\n0 2 1\n3 0 0\n",
        "*Matrix\n0 2\n1 3 0\n0\n",
        "*Arcs\n*Edges\n1 4 1.5\n4 1 0.5\n1 5\n2 3 3\n",
        '*Edges :1 "owns"\n1 4\n1 5\n*Edges\n2: 1 4\n2: 2 3 3\n',
    ],
)
def test_a_two_mode_pajek_network_ties_its_first_vertices_to_the_rest(file, links):
    read = read_graph(file("*Vertices 5 2\n" + links, "a.net"))
    assert ties(read) == {frozenset("14"): 2, frozenset("15"): 1, frozenset("23"): 3}
    assert not read.directed


def test_a_pajek_matrix_that_is_cut_short_is_refused(file):
    with pytest.raises(InputError, match="6 entries, and needs 3 × 3"):
        read_graph(file("*Vertices 3\n*Matrix\n0 1 1\n1 0 1\n", "a.net"))


NODES = {
    "words": ["p", "q", "r"],
    "pairs": [(0, 0), (0, 1), (-1, 1.5)],
    "nested": [((0, 1), "a b"), ((0, 2), "c"), ((np.int64(3), 1), "d")],
    "mixed": [(0, 1), "q", (2, 3, 4)],
}


@pytest.mark.parametrize("nodes", NODES)
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", "|", ", "])
@pytest.mark.parametrize("data", [True, ["weight"], False])
def test_networkx_edge_lists_keep_their_nodes_and_weights(tmp_path, nodes, delimiter, data):
    a, b, c = NODES[nodes]
    written = nx.Graph()
    written.add_edge(a, b, weight=2.0, built=datetime.date(1990, 1, 2), note="{x}, y")
    written.add_edge(b, c, weight=np.float32(0.25), lanes=[1, 2], speed=np.nan)
    nx.write_edgelist(written, path := tmp_path / "a.edgelist", delimiter=delimiter, data=data)
    weights = (2, 0.25) if data else (1, 1)
    assert edges(read_graph(path)) == [(str(a), str(b), weights[0]), (str(b), str(c), weights[1])]


@pytest.mark.parametrize(
    "text",
    [
        "Oslo Moss {}\nMoss New York {}\n",
        "Ann Lee Bob Ray 2\nBob Ray Cy Dee 3\n",
        "p q\n(0, 1) (0, 2)\n(0, 2) (0, 3)\n",
        "source target\n(0, 1) (0, 2)\n(0, 2) (0, 3)\n",
    ],
)
def test_nodes_that_hold_the_separator_are_refused(file, text):
    with pytest.raises(InputError):
        read_graph(file(text, "a.edgelist"))


def test_a_binary_table_with_dictionaries_in_its_cells_is_a_table(tmp_path):
    table = pa.table({"more": ["p q {'k': 1}"], "source": ["p"], "target": ["q"]})
    pq.write_table(table, path := tmp_path / "a.parquet", compression="none")
    assert edges(read_graph(path)) == [("p", "q", 1)]
