"""From the many ways to write a graph down to one symmetric weight matrix."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.lengths import inverse_lengths
from graphfh.base.wording import listing


@dataclass(frozen=True)
class Edges:
    """Edge records as they were listed. `graphfh.io.read_graph` returns the same fields."""

    nodes: Any  # labels, or None for 0, 1, ...
    size: int
    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray | None
    weighting: str
    directed: bool = False
    multigraph: bool = False
    notes: tuple[str, ...] = ()


def as_edges(graph: Any, weight: str | None, length: str | None) -> Edges:
    """The edges of a networkx graph, a PyGSP graph, a graph file or an adjacency matrix."""
    networkx = sys.modules.get("networkx")
    if networkx and isinstance(graph, networkx.Graph):
        return _from_networkx(graph, weight, length)
    if weight or length:
        raise InputError("weight and length name an attribute of a networkx graph's edges")
    if hasattr(graph, "weighting"):
        return Edges(
            graph.nodes, len(graph.nodes), graph.source, graph.target, graph.weights,
            graph.weighting, graph.directed, graph.multigraph,
        )  # fmt: skip
    adjacency = getattr(graph, "W", graph)  # PyGSP
    try:
        given = adjacency if sparse.issparse(adjacency) else np.asarray(adjacency, dtype=float)
        matrix = sparse.coo_array(given.astype(float, copy=True))
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            "a graph must be a networkx or PyGSP graph, a square adjacency matrix, "
            "a (stiffness, mass) tuple or the result of graphfh.io.read_graph"
        )
    matrix.sum_duplicates()
    weighting = "unweighted" if (matrix.data == 1).all() else "weights from the matrix"
    directed = bool((matrix != matrix.T).nnz)
    return Edges(None, matrix.shape[0], matrix.row, matrix.col, matrix.data, weighting, directed)


def _from_networkx(graph: Any, weight: str | None, length: str | None) -> Edges:
    if weight and length:
        raise InputError("give weight or length, not both")
    index = {node: i for i, node in enumerate(graph)}
    records = list(graph.edges(data=True))
    names = sorted({str(name) for *_, data in records for name in data})
    name = weight or length or ("weight" if "weight" in names else None)
    source, target = (np.array([index[r[end]] for r in records], dtype=int) for end in (0, 1))
    weights, weighting, notes = None, "unweighted", list[str]()
    if name is None and names:
        weighting += f" (the edges have {listing(names)}: choose with weight= or length=)"
    if name is not None:
        weights = np.empty(len(records))
        for i, (a, b, data) in enumerate(records):
            try:
                # networkx's own convention: an edge with no weight has the weight 1.
                weights[i] = data[name] if weight or length else data.get(name, 1.0)
            except (KeyError, TypeError, ValueError):
                raise InputError(f"edge ({a!r}, {b!r}) has no number {name!r}: {data}") from None
            if length and a != b and not weights[i] >= 0:
                raise InputError(
                    f"edge ({a!r}, {b!r}) has the length {weights[i]:g}: it must be ≥ 0"
                )
        if length:
            weights, notes = inverse_lengths(weights, source == target)
        weighting = f"1/length from {name!r}" if length else f"weights from {name!r}"
    return Edges(
        list(graph), len(index), source, target, weights, weighting,
        graph.is_directed(), graph.is_multigraph(), tuple(notes),
    )  # fmt: skip


def weight_matrix(edges: Edges) -> tuple[sparse.csr_array, list[str]]:
    """Symmetric weights with no loops, and notes on what was merged or dropped."""
    source, target = np.asarray(edges.source), np.asarray(edges.target)
    weights = np.ones(len(source)) if edges.weights is None else edges.weights
    if (bad := ~((weights >= 0) & np.isfinite(weights))).any():
        at = bad.argmax()
        ends = tuple(
            int(i) if edges.nodes is None else edges.nodes[i] for i in (source[at], target[at])
        )
        raise InputError(
            f"edge {ends} has the weight {weights[at]:g}: weights must be finite and ≥ 0. "
            "Pass a Laplacian as the tuple (stiffness, mass)"
        )
    notes = list(edges.notes)
    if loops := np.count_nonzero(source == target):
        notes.append(f"{loops:,} self-loops have no effect")
    keep = (source != target) & (weights > 0)
    source, target, weights = source[keep], target[keep], weights[keep]
    shape = (edges.size, edges.size)
    if edges.multigraph:
        if not edges.directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        arcs = sparse.coo_array((weights, (source, target)), shape=shape)
        arcs.sum_duplicates()
        if arcs.nnz < len(weights):
            notes.append(f"{len(weights) - arcs.nnz:,} parallel edges were added together")
        source, target, weights = arcs.row, arcs.col, arcs.data
    pairs = (np.minimum(source, target), np.maximum(source, target))
    upper = sparse.csr_array((weights, pairs), shape=shape)
    upper.data /= sparse.csr_array((np.ones(len(weights)), pairs), shape=shape).data
    if edges.directed:
        notes.append("the graph is directed: each pair of nodes got the mean weight of its arcs")
    elif upper.nnz < len(weights) and edges.nodes is not None:
        notes.append(
            f"{len(weights) - upper.nnz:,} repeated or reversed edges count once, "
            "with their mean weight"
        )
    return sparse.csr_array(upper + upper.T), notes
