"""A graph with values on its nodes, as GraphML that keeps what the graph's own file said."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphfh.base.errors import InputError
from graphfh.io.atomic import atomic_path
from graphfh.io.graphs.graph_file import read_network
from graphfh.io.graphs.network import Network, Record
from graphfh.io.source import quoted

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_graph(
    path: str | os.PathLike[str],
    nodes: Iterable[Any],
    adjacency: Any,
    values: dict[str, Any],
    source: str | os.PathLike[str] | None = None,
) -> None:
    """Write a symmetric adjacency matrix, and values on its nodes.

    The nodes and edges of the file `source` keep their attributes, and the edges their direction.
    """
    import networkx as nx

    ids = [_writable(str(node), path) for node in nodes]
    number = {node: at for at, node in enumerate(ids)}
    if len(number) < len(ids):
        raise InputError(f"cannot write {path}: two nodes have the same id as text")
    upper = sp.triu(sp.csr_array(adjacency, dtype=float), format="coo")
    pairs = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
    weights = {frozenset((ids[i], ids[j])): weight for i, j, weight in pairs if weight}
    network = read_network(Path(source)) if source else None
    graph = _as_stated(network, ids, weights, path) if network and network.records else nx.Graph()
    graph.add_nodes_from(ids)
    for ends, weight in weights.items():
        a, b = min(ends, key=number.__getitem__), max(ends, key=number.__getitem__)
        if not (graph.has_edge(a, b) or graph.has_edge(b, a)):
            graph.add_edge(a, b, weight=weight)
    for name, column in values.items():
        for node, value in zip(ids, np.asarray(column).tolist(), strict=True):
            graph.nodes[node].update(_plain({name: value}, path))
    with atomic_path(path) as temporary:
        nx.write_graphml_xml(graph, temporary, infer_numeric_types=True)


def _as_stated(network: Network, ids: list[str], weights: dict[Any, float], path: Any) -> Any:
    """The file's graph on the nodes `ids`. An edge with no weight of its own gets the fit's."""
    import networkx as nx

    assert network.records
    kinds = [[nx.Graph, nx.DiGraph], [nx.MultiGraph, nx.MultiDiGraph]]
    graph, (nodes, edges) = kinds[network.multigraph][network.directed](), network.records()
    graph.add_nodes_from(ids)
    for node, record in zip(network.nodes, nodes, strict=True):
        if node in graph:
            graph.nodes[node].update(_plain(record, path))
    ends = network.nodes[network.source], network.nodes[network.target]
    for a, b, record in zip(*ends, edges, strict=True):
        record, weight = _plain(record, path), weights.get(frozenset((a, b)))
        # An edge that is listed twice is one edge, of the mean weight.
        if weight and not network.multigraph and ("weight" not in record or graph.has_edge(a, b)):
            record["weight"] = weight
        if a in graph and b in graph:
            graph.add_edges_from([(a, b, record)])
    return graph


def _plain(record: Record, path: Any) -> dict[str, Any]:
    """Without its gaps, and in the types that GraphML has."""
    return {
        _writable(name, path): v if type(v) in (bool, int, float) else _writable(str(v), path)
        for name, v in record.items()
        if v is not None and v == v and v != ""
    }


def _writable(text: str, path: str | os.PathLike[str]) -> str:
    if _NOT_IN_XML.search(text):
        raise InputError(f"cannot write {path}: {quoted(text)} has a character that XML forbids")
    return text
