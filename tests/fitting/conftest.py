import networkx as nx
import numpy as np
import pytest


@pytest.fixture(scope="session")
def network():
    """A connected weighted graph on 150 nodes: its adjacency, and a smooth signal on it."""
    rng = np.random.default_rng(0)
    xy = rng.random((150, 2))
    graph = nx.random_geometric_graph(150, 0.17, pos=dict(enumerate(xy)))
    assert nx.is_connected(graph)
    for edge in graph.edges.values():
        edge["weight"] = rng.uniform(0.5, 2)
    return nx.to_scipy_sparse_array(graph), np.sin(4 * xy[:, 0]) + xy[:, 1]
