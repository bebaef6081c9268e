"""GraphML, in and out, through networkx."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphfh.errors import InputError
from graphfh.io.atomic import atomic_path
from graphfh.io.graphs.network import Network, from_records
from graphfh.io.source import open_bytes, quoted

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def read_graphml(path: Path) -> Network:
    import networkx as nx

    with open_bytes(path) as file:
        graph = nx.read_graphml(file, node_type=_node_id, force_multigraph=True)
    node_default, edge_default = (graph.graph.get(f"{k}_default", {}) for k in ("node", "edge"))
    nodes = {node: {**node_default, **record} for node, record in graph.nodes(data=True)}
    edges = [(a, b, {**edge_default, **record}) for a, b, record in graph.edges(data=True)]
    # igraph makes up the ids n0, n1, ..., and keeps the user's own in an attribute.
    made_up = all(node == f"n{i}" for i, node in enumerate(nodes))
    ids = ["name"] if made_up else []
    # GraphML has no flag for a multigraph: as in networkx, parallel edges make it one.
    parallel = len({(a, b) for a, b, _ in edges}) < len(edges)
    return from_records(path, nodes, edges, ids, directed=graph.is_directed(), multigraph=parallel)


def write_graph(
    path: str | os.PathLike[str], nodes: Iterable[Any], adjacency: Any, values: dict[str, Any]
) -> None:
    """Write a symmetric adjacency matrix, and values on its nodes."""
    import networkx as nx

    ids = [_writable(str(node), path) for node in nodes]
    graph = nx.Graph()
    graph.add_nodes_from(ids)
    if len(graph) < len(ids):
        raise InputError(f"cannot write {path}: two nodes have the same id as text")
    for name, column in values.items():
        for node, value in zip(ids, np.asarray(column).tolist(), strict=True):
            if value is not None and value == value:
                plain = value if type(value) in (bool, int, float) else _writable(str(value), path)
                graph.nodes[node][_writable(name, path)] = plain
    upper = sp.triu(sp.csr_array(adjacency, dtype=float), format="coo")
    edges = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
    graph.add_weighted_edges_from((ids[i], ids[j], weight) for i, j, weight in edges if weight)
    with atomic_path(path) as temporary:
        nx.write_graphml_xml(graph, temporary, infer_numeric_types=True)


def _node_id(text: str | None) -> str:
    if text is None:  # networkx would make a node called "None"
        raise ValueError("a node has no id, or an edge no source or target")
    return text


def _writable(text: str, path: str | os.PathLike[str]) -> str:
    if _NOT_IN_XML.search(text):
        raise InputError(f"cannot write {path}: {quoted(text)} has a character that XML forbids")
    return text
