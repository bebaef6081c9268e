"""A graph from the edges that each rank has read, cut into pieces by PT-Scotch."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from graphfh.base.errors import InputError
from graphfh.base.lengths import inverse_lengths
from graphfh.inputs import Column
from graphfh.spaces import Geometry, Graph
from graphfh.store import node_labels
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.directory import Directory, Labels, numbering, ordinals
from mpi_runner.partitioned.exchange import Route, Spread, distinct, least, total
from mpi_runner.partitioned.memory import release_memory
from mpi_runner.partitioned.network import NetworkInParts
from mpi_runner.partitioned.petsc import library, matrix, require_indices, with_defaults
from mpi_runner.partitioned.piece import Piece, csr
from mpi_runner.partitioned.space import SpaceInParts

# Where the order of the labels cuts fewer of the edges than this, no partitioner would repay.
_GOOD_CUT = 0.01
# With fewer nodes a rank, the cut does not matter.
_FEW_NODES = 100

# The labels of the two ends, and the weights or lengths if there are any.
EdgeBlock = tuple[np.ndarray, np.ndarray, np.ndarray | None]


@dataclass(frozen=True, eq=False, repr=False)
class GraphInParts(SpaceInParts):
    names: np.ndarray  # see `Labels.names`
    weighting: str
    notes: tuple[str, ...]
    network: NetworkInParts | None = None
    geometry: Geometry = field(default=Geometry("uniform"), kw_only=True)
    dim = 0

    @classmethod
    def of(
        cls,
        team: RankTeam,
        edges: Iterable[EdgeBlock],
        labels: Labels,
        rows: np.ndarray,
        are_lengths: bool = False,
        weighting: str = "unweighted",
        notes: Iterable[str] = (),
        isolated_last: bool = False,
    ) -> tuple[Self, np.ndarray]:
        """The graph, and the nodes of `rows`: keys from `labels`, which need be in no edge."""
        a, b, weights = _joined(edges, labels)
        release_memory()
        directory = Directory.of(team, np.concatenate([distinct(each) for each in (a, b, rows)]))
        spread, names, notes = directory.spread, labels.names(directory), list(notes)
        if not total(team, len(a)):
            raise InputError("the graph has no edges")
        a, b, rows = directory.numbers(a), directory.numbers(b), directory.numbers(rows)
        notes += _isolated(directory, names, np.r_[distinct(a), distinct(b)], distinct(rows))
        if are_lengths:
            weights, notes = _inverted(team, weights, a == b, notes)
        if loops := total(team, a == b):
            notes.append(f"{loops:,.0f} self-loops have no effect")
        keep = (a != b) & (weights > 0)
        a, b, weights = a[keep], b[keep], weights[keep]
        piece = Piece.of_arcs(spread, np.r_[a, b], np.r_[b, a], np.r_[weights, weights])
        if repeats := total(team, len(a)) - total(team, piece.weights.nnz) / 2:
            notes.append(
                f"{repeats:,.0f} repeated or reversed edges count once, with their mean weight"
            )
        del a, b, weights, keep
        require_indices(spread.size, piece.weights.nnz + spread.count)
        graph = cls(piece, directory.keys, spread.own, names, weighting, tuple(notes))
        del piece
        release_memory()
        if team.size > 1 and spread.size > _FEW_NODES * team.size and graph.piece.cut > _GOOD_CUT:
            graph = graph._moved(Route(team, _parts(graph.piece)).send(spread.own))
        graph = graph._moved(graph.piece.spread.start + _banded(graph.piece))
        nodes = spread.fetcher(rows)(spread.placed(graph.ordinals, graph.piece.spread.own))
        is_last = (graph.piece.degrees == 0) & isolated_last
        if total(team, is_last | (graph.keys < 0)):  # the directory's order is not the usual one
            places = ordinals(team, _sortable(graph.keys, graph.names, is_last))
            graph = replace(graph, ordinals=places)
        return graph, nodes

    def with_features(self, keys: np.ndarray, columns: list[Column]) -> Self:
        """From any rank's rows, and the keys of their nodes."""
        team, nodes = self.piece.team, numbering(self.piece.spread, self.keys)(keys)
        listed, unknown = team.sum(np.array([len(nodes), np.count_nonzero(nodes < 0)]))
        if 2 * (listed - unknown) < min(listed, self.piece.spread.size) or not listed:
            raise InputError(
                f"only {listed - unknown:,.0f} of the {listed:,.0f} rows of features name a node "
                "of the graph: spell the ids alike"
            )
        columns = [replace(column, cells=column.cells[nodes >= 0]) for column in columns]
        labels = node_labels(self.keys, self.names)
        network = NetworkInParts.of(self.piece, labels, nodes[nodes >= 0], columns)
        notes = [f"rows of features that name no node: {unknown:,.0f}"] * bool(unknown)
        notes += ["no feature varies between the nodes"] * (not network.features)
        return replace(self, network=network, notes=(*self.notes, *notes))

    def _moved(self, nodes: np.ndarray) -> Self:
        """With these as the rank's nodes."""
        old, new = self.piece, Spread.of(self.piece.team, len(nodes))
        numbers, fetch = old.spread.placed(nodes, new.own), old.spread.fetcher(nodes)
        piece = Piece.of_rows(new, old.rows_of(nodes, old.with_ghosts(numbers)))
        keys, places, names = map(fetch, (self.keys, self.ordinals, self.names))
        return replace(self, piece=piece, keys=keys, ordinals=places, names=names)

    @property
    def lengths(self) -> np.ndarray:
        return 1 / self.piece.weights.data

    @cached_property
    def _degrees(self) -> np.ndarray:
        """An isolated node counts as the lightest of the others."""
        degrees = self.piece.degrees
        lightest = min(self.piece.team.gather(degrees[degrees > 0].min(initial=np.inf)))
        return np.maximum(degrees, lightest if lightest < np.inf else 1.0)

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        return Graph([[0, 1], [1, 0]]).geometries

    def mass(self, geometry: Geometry) -> np.ndarray:
        if geometry.laplacian == "degree2":
            return self._degrees**2 * self.piece.spread.size / total(self.piece.team, self._degrees)
        return self._degrees if geometry.laplacian == "degree" else np.ones(len(self.keys))

    def excerpt_of(self, nodes: np.ndarray, weights: sparse.csr_array) -> tuple[Any, np.ndarray]:
        return Graph(weights) if len(nodes) else None, nodes

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        fields = {"geometry": self.geometry, "weighting": self.weighting, "notes": list(self.notes)}
        return fields, {"key": self.keys, "name": self.names}

    @classmethod
    def restored(cls, piece: Piece, fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        nodes = arrays["key"], arrays["ordinal"], arrays["name"]
        return cls(piece, *nodes, fields["weighting"], (), geometry=fields["geometry"])

    def __repr__(self) -> str:
        return f"Graph({self.piece.spread.size:,} nodes)"

    def report_facts(self) -> dict[str, Any]:
        facts = {"name": repr(self), **self.piece.facts()}
        facts |= {"features": len(self.network.features or ())} if self.network else {}
        return facts | {"weights": self.weighting, "notes": list(self.notes)}


def _joined(edges: Iterable[EdgeBlock], labels: Labels) -> list[np.ndarray]:
    blocks: list[list[np.ndarray]] = [
        [np.empty(0, np.int64)],
        [np.empty(0, np.int64)],
        [np.empty(0)],
    ]
    for a, b, weights in edges:
        found = labels.keys(a), labels.keys(b), np.ones(len(a)) if weights is None else weights
        for column, block in zip(blocks, found, strict=True):
            column.append(block)
    return [np.concatenate(blocks.pop(0)) for _ in range(3)]


def _sortable(keys: np.ndarray, names: np.ndarray, is_last: np.ndarray) -> np.ndarray:
    """Bytes in the order of a graph file's nodes: digits by their count, and then the rest."""
    texts = np.where(keys < 0, names, keys.astype("S18"))
    count = np.where(np.strings.isdigit(texts), np.strings.str_len(texts).clip(max=253), 254)
    count[is_last] = 255  # as the command appends a table's nodes that are in no edge
    return np.strings.add(count.astype(np.uint8).view("S1"), texts)


def _isolated(
    directory: Directory, names: np.ndarray, ends: np.ndarray, rows: np.ndarray
) -> list[str]:
    """A note on the rows' nodes that are in no edge, unless so many show that the ids differ."""
    spread, team = directory.spread, directory.spread.team
    in_edges, in_rows = np.zeros((2, spread.count), bool)
    in_edges[spread.route(ends)[1]], in_rows[spread.route(rows)[1]] = True, True
    if not (others := total(team, ~in_edges)):
        return []

    def example(among: np.ndarray) -> str:
        first = least(team, spread.own[among], spread.own[among], 1)
        fetch = spread.fetcher(first)
        return repr(node_labels(fetch(directory.keys), fetch(names))[0])

    if others > (listed := total(team, in_rows)) / 2 and listed < spread.size:
        raise InputError(
            f"{others:,.0f} of the {listed:,.0f} nodes in the rows are unknown to the graph: the "
            f"rows have {example(~in_edges)}, and the graph {example(~in_rows)}. Spell the ids "
            "alike, or choose the column with --node"
        )
    return [f"nodes of the table that are in no edge: {others:,.0f}, such as {example(~in_edges)}"]


def _inverted(
    team: RankTeam, lengths: np.ndarray, loops: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Each rank is shown the shortest length of all, which stands in for 0."""
    is_zero = (lengths < np.finfo(float).tiny) & ~loops
    shortest = min(team.gather(lengths[~is_zero & ~loops].min(initial=np.inf)))
    weights, _ = inverse_lengths(np.r_[lengths, shortest], np.r_[loops, False])
    if zeros := total(team, is_zero):
        notes = [*notes, f"{zeros:,.0f} edges have the length 0, which counts as the shortest"]
    return weights[:-1], notes


def _parts(piece: Piece) -> np.ndarray:
    """The rank that each node should go to."""
    petsc = library()
    if not (petsc.Sys.hasExternalPackage("ptscotch") or "mat_partitioning_type" in petsc.Options()):
        return np.full(piece.spread.count, piece.team.rank)
    adjacency = matrix(piece.spread, piece.rows())
    partitioner, parts = petsc.MatPartitioning().create(adjacency.comm), petsc.IS()
    partitioner.setAdjacency(adjacency)
    options = {"mat_partitioning_type": "ptscotch", "mat_partitioning_ptscotch_strategy": "speed"}
    with_defaults(partitioner, "", options).apply(parts)
    ranks = parts.getIndices().copy()
    for each in (parts, partitioner, adjacency):
        each.destroy()
    return ranks


def _banded(piece: Piece) -> np.ndarray:
    """An order of the own nodes in which neighbours are near each other in memory."""
    edges, count = piece.weights, piece.spread.count
    if not count:
        return np.empty(0, int)
    inner = csr(np.ones(edges.nnz, bool), edges.indices, edges.indptr, edges.shape)[:, :count]
    return reverse_cuthill_mckee(inner, symmetric_mode=True).astype(piece.spread.dtype)
