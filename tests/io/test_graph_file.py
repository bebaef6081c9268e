import doctest

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from graphfh import FHRegressor, Graph, InputError, TrustWarning
from graphfh.io import open_table, read_graph
from graphfh.io.graphs import graph_file as _graph_file
from graphfh.io.graphs import write_graph

PATH = [("a", "b", 2.0), ("b", "c", 0.5)]
MARKET = "%%MatrixMarket matrix coordinate real general\n"


def edges(graph):
    weights = np.ones(len(graph.source)) if graph.weights is None else graph.weights
    return list(zip(graph.nodes[graph.source], graph.nodes[graph.target], weights, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\na,b,2\nb,c,0.5\n",
        "Weight;To;From\n2;b;a\n0,5;c;b\n",
        ",one,other,weight\n0,a,b,2\n1,b,c,0.5\n",
        "a b 2\nb c 0.5\n",
        "# my edge list\na b 2\nb c 0.5\n",
        "# FromNodeId\tToNodeId\tWeight\na\tb\t2\nb\tc\t0.5\n",
        "a b {'weight': 2}\nb c {'weight': np.float64(0.5)}\n",
    ],
)
def test_every_form_of_edge_list_gives_the_same_graph(file, text):
    assert edges(read_graph(file(text))) == PATH


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("ann,bob\nbob,cy\n", 2),
        ("n1 n2\nn3 n4\n", 2),
        ("a,b\n", 1),
        ("0 1\n", 1),
        ("source,target\nsource,a\na,target\n", 2),
        ("#a #b\n#b #c\n", 2),
        ("ann,7\n7,8\n8,9\n9,10\n", 4),
        ("person1,person2\nann,bob\n", 1),
        ("left,right\n1,2\n", 1),
        ("ann,bob\n" + "cy,di\n" * 500 + "bob,cy\n", 502),
    ],
    ids=lambda value: str(value)[:16],
)
def test_the_first_row_is_an_edge_unless_it_is_a_header(file, text, count):
    assert len(read_graph(file(text)).source) == count


def test_ids_stay_text_and_their_order_ignores_that_of_the_rows(file):
    rows = ["007,7\n", "NA,9007199254740993\n", "10,a b\n", "7,007\n"]
    for order in (rows, rows[::-1]):
        graph = read_graph(file("source,target\n" + "".join(order)))
        assert graph.nodes.tolist() == ["7", "10", "007", "9007199254740993", "NA", "a b"]
        assert (len(graph.source), graph.weighting) == (4, "unweighted")


def test_a_length_is_used_only_when_asked(file):
    path = file("u,v,Distance,year\na,b,0.5,1990\nb,c,2,1991\n")
    graph = read_graph(path)
    assert graph.weights is None and "1/length" in graph.notes[0] and "'year'" in graph.notes[1]
    graph = read_graph(path, length="distance")
    assert (edges(graph), graph.weighting) == (PATH, "1/length from 'Distance'")
    with pytest.raises(InputError, match="no 'w'; they have 'Distance', 'year'"):
        read_graph(path, weight="w")
    with pytest.raises(InputError, match=r"edge \(a, b\) has the length -1"):
        read_graph(file("u,v,d\na,b,-1\n"), length="d")


def test_a_road_of_length_0_is_tied_as_closely_as_any_with_a_note(file):
    roads = [("a", "b", 0), ("b", "c", 4), ("c", "d", 0.5), ("d", "d", 0.01)]
    read = read_graph(
        file("u,v,km\n" + "".join(f"{a},{b},{n}\n" for a, b, n in roads)), length="km"
    )
    assert read.weights[:3].tolist() == [2, 0.25, 2] and "1 edge has the length 0" in read.notes[0]
    (graph := nx.Graph()).add_weighted_edges_from(roads, "km")
    space = Graph(graph, length="km")
    np.testing.assert_array_equal(space.stiffness.toarray(), Graph(read).stiffness.toarray())
    with pytest.warns(TrustWarning, match="only 4"):
        model = FHRegressor(space, n_modes=2).fit(list("abcd"), [1.0, 1.1, 2.0, 2.2])
    assert "1 edge has the length 0" in str(model.report_)
    assert read_graph(file("u,v,km\na,b,0\n"), length="km").weights.tolist() == [1]


@pytest.mark.parametrize("suffix", ["graphml", "gml", "net"])
def test_what_networkx_writes_is_read(tmp_path, suffix):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(PATH)
    graph.add_node("Zoë Li")
    nx.set_node_attributes(graph, 0.25, "x")
    write = {"graphml": nx.write_graphml, "gml": nx.write_gml, "net": nx.write_pajek}[suffix]
    write(graph, path := tmp_path / f"a.{suffix}")
    read = read_graph(path)
    assert (edges(read), read.directed, read.multigraph) == (PATH, True, False)
    (block,) = open_table(path).blocks()
    assert block.text("node").tolist() == ["a", "b", "c", "Zoë Li"]
    assert block.numbers("x").tolist() == [0.25] * 4


def test_a_multigraph_keeps_its_parallel_edges(tmp_path):
    nx.write_gml(nx.MultiGraph([(0, 1), (0, 1)]), path := tmp_path / "a.gml")
    graph = read_graph(path)
    assert (edges(graph), graph.multigraph) == ([("0", "1", 1)] * 2, True)


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_parallel_edges_in_graphml_add_like_those_of_a_multigraph(tmp_path, kind):
    graph = kind()
    graph.add_weighted_edges_from([*PATH, ("a", "b", 3.0)])
    nx.write_graphml(graph, path := tmp_path / "a.graphml")
    stiffness = Graph(read_graph(path)).stiffness.toarray()
    assert stiffness[0, 1] == -5
    np.testing.assert_array_equal(stiffness, Graph(graph).stiffness.toarray())


def test_gml_that_networkx_alone_would_misread_or_refuse_is_read(file):
    text = """Creator "me" # a 5" disk
    graph [
      node [ id 1 label "Zoë &amp; 1e5" größe 2 graphics [ x 3.5 ] ]
      node [ id 2 label "[]" größe NaN note "two\n\nlines" ]
      edge [ source 2 target 1 weight 1e-05 ]
      edge [ source 1 target 2 weight 2E+3 ]
    ]"""
    graph = read_graph(file(text, "a.gml"))
    assert edges(graph) == [("[]", "Zoë & 1e5", 1e-5), ("Zoë & 1e5", "[]", 2000)]
    assert not graph.multigraph and graph.attributes["note"][1] == "two\n\nlines"
    np.testing.assert_equal(graph.attributes["größe"], [2, np.nan])
    np.testing.assert_equal(graph.attributes["x"], [3.5, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        MARKET + "2 2 1\n1 2 1.5 ",
        MARKET.lower() + " \n% note\n 2 2 1 \n% note\n \t\n 1\t2 +.15e+1 % note\n \n",
        MARKET.replace("real", "integer") + "2 2 1\n1 2 1.5\n",
        MARKET.replace("coordinate", "array") + "2 2\n0\n0\n \n1.5\n0\n \n",
    ],
)
def test_every_form_of_matrix_market_gives_the_same_edge(file, text):
    assert edges(read_graph(file(text, "a.mtx"))) == [("1", "2", 1.5)]


def test_pajek_lists_and_matrices_are_edges(file):
    graph = read_graph(file("*Vertices 2\n*Arcslist\n1 2 1\n*Matrix\n0 0\n3 0\n", "a.net"))
    assert edges(graph) == [("1", "2", 1), ("1", "1", 1), ("2", "1", 3)]


def test_matrices_number_their_nodes_as_their_format_does(tmp_path):
    matrix = sp.csr_array([[0, 2.0, 0], [2, 0, 0], [0, 0, 0]])
    for stored in (matrix, matrix.toarray()):
        scipy.io.mmwrite(tmp_path / "a.mtx", stored, symmetry="symmetric")
        graph = read_graph(tmp_path / "a.mtx")
        assert (edges(graph), graph.nodes.tolist()) == ([("2", "1", 2)], ["1", "2", "3"])
    sp.save_npz(tmp_path / "a.npz", matrix)
    graph = read_graph(tmp_path / "a.npz")
    assert (edges(graph), graph.directed) == ([("0", "1", 2), ("1", "0", 2)], False)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("a.csv", "u,v,weight\na,b,1\nb,c,-1\n", r"line 3: edge \(b, c\) has the weight -1"),
        ("a.csv", "u,v,weight\na,b,1\nb,c,\n", r"edge \(b, c\) has no weight"),
        ("a.csv", "u,v\na,b\nb,\n", "line 3: the edge lacks a node"),
        ("a.csv", "cat,dog\nann,bob\n", "could be a header or an edge"),
        ("a.csv", "0,1,1,1,1\n" + "1,0,0,0,0\n" * 4, "adjacency matrix"),
        ("a.csv", "source,target\n", "no nodes"),
        ("a.mtx", MARKET + "9999999999 9999999999 1\n1 2 1\n", "claims 9,999,999,999 nodes"),
        ("a.mtx", MARKET + "2 2 2\n1 2 1\n", "not what its header promises"),
        ("a.mtx", MARKET + "2 2 1\n0 1 1\n", "1 to 2"),
        ("a.mtx", MARKET + "2 3 1\n1 2 1\n", "square"),
        ("a.mtx", MARKET + "2 2 1\n1 2 1,5\n", "line 3: '1 2 1,5'"),
        ("a.mtx", MARKET + "2 2 1\n1 2 1.5D2\n", "line 3"),
        ("a.mtx", MARKET + "2 2 1\n1 2 1\0\n", "line 3"),
        ("a.mtx", MARKET.replace("coordinate", "array") + "0 0\n", "no nodes"),
        ("a.net", "*Vertices 9999999999\n", "claims"),
        ("a.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "unknown node '2'"),
        ("a.gml", "graph [ node [ id 1 ]", "cut short"),
        ("a.graphml", "<graphml><graph>", "cannot read"),
    ],
)
def test_a_wrong_graph_is_refused_with_the_reason(file, name, text, reason):
    with pytest.raises(InputError, match=reason):
        read_graph(file(text, name))


def test_damaged_index_pointers_are_refused_before_compiled_code_follows_them(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, format=b"csr", shape=[2, 2], data=[1], indices=[1], indptr=[0, 2**40, 0])
    with pytest.raises(InputError, match="pointers"):
        read_graph(path)


def test_a_written_graph_reads_back_with_its_values(tmp_path):
    adjacency = sp.csr_array([[0, 2, 0], [2, 0, 0.5], [0, 0.5, 0]])
    values = {"p": np.array([0.1, np.nan, 3]), "kind": np.array(["<", "&", "é"], object)}
    write_graph(path := tmp_path / "a.graphml", ["a", "b", "c"], adjacency, values)
    graph = read_graph(path)
    assert edges(graph) == PATH
    np.testing.assert_equal(graph.attributes, values)


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(_graph_file)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("karate.mtx", (34, 78, 78)),
        ("jagmesh7.mtx", (1138, 4294, 3156)),
        ("as20graph.txt", (6474, 26467, 12572)),
        ("lesmis.gml", (77, 254, 254)),
        ("lesmis.graphml", (77, 254, 254)),
        ("lesmis.net", (77, 254, 254)),
        ("celegansneural.gml", (297, 2359, 2148)),
        ("quakers-network.graphml", (96, 162, 162)),
        ("dolphins.net", (62, 159, 159)),
    ],
)
def test_other_tools_graphs_have_their_nodes_records_and_edges(real_data, name, counts):
    graph = read_graph(real_data / "formats" / name)
    distinct = {frozenset((a, b)) for a, b, _ in edges(graph) if a != b}
    assert (len(graph.nodes), len(graph.source), len(distinct)) == counts


def test_real_weights_add_up_and_a_stiffness_matrix_is_refused(real_data):
    for name, total in [("lesmis.graphml", 820), ("celegansneural.gml", 8819)]:
        assert read_graph(real_data / "formats" / name, weight="value").weights.sum() == total
    with pytest.raises(InputError, match=r"LFAT5.mtx: edge \(4, 1\) has the weight -94"):
        read_graph(real_data / "formats" / "LFAT5.mtx")
