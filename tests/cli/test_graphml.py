from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

FIXED = "--filter 'matern(smoothness=1, alpha=1, kappa=0)' --laplacian uniform"


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiDiGraph])
def test_graphml_comes_out_with_all_that_its_nodes_and_edges_had(graphfh, kind):
    graph = kind(nx.path_graph([f"n{k}" for k in range(1, 21)]))
    for k, node in enumerate(graph):
        graph.nodes[node].update(zip="007", rank=k, open=k < 5, **({"t": k / 2} if k % 3 else {}))
    graph.add_edge("n1", "n2")
    for k, (*_, edge) in enumerate(graph.edges(data=True)):
        edge.update(road=f"<A{k}>", weight=1.0 + k)
    nx.write_graphml(graph, "in.graphml")
    graphfh(
        f"fit in.graphml --graph in.graphml --target t {FIXED} --predictions a.graphml -o m.npz"
    )
    graphfh("predict m.npz in.graphml -o b.graphml")
    for found in map(nx.read_graphml, ["a.graphml", "b.graphml"]):
        for _, record in found.nodes(data=True):
            assert record.pop("std") > 0 and 0 < record.pop("prediction") < 10
        assert type(found) is kind
        assert repr(found.nodes(data=True)) == repr(graph.nodes(data=True))
        assert list(found.edges(data=True)) == list(graph.edges(data=True))


def test_the_columns_of_the_tables_of_nodes_and_edges_become_attributes(graphfh):
    nodes, edges = pd.read_csv("sensors.csv"), pd.read_csv("roads.csv").assign(code="0042")
    edges.to_csv("edges.csv", index=False)
    line = f"fit sensors.csv --graph edges.csv --edge-length km --target speed {FIXED}"
    graphfh(f"{line} --predictions out.graphml")
    assert 'attr.name="code" attr.type="string"' in Path("out.graphml").read_text()
    graph = nx.read_graphml("out.graphml")
    found = pd.DataFrame([graph.nodes[node] for node in nodes.node])
    pd.testing.assert_frame_equal(found[["x", "y", "speed"]], nodes[["x", "y", "speed"]])
    for a, b, km, code in edges.itertuples(index=False):
        assert graph[a][b] == {"km": km, "code": code, "weight": pytest.approx(1 / km)}
