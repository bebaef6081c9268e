"""A graph as its file states it, before an attribute is chosen for the weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.io.source import quoted
from graphfh.io.spelling import MISSING, clean_id, name_key

# A header can claim any number of isolated nodes for free, and each id takes some 60 bytes.
_MOST_UNLISTED_NODES = 1_000_000

Record = Mapping[str, Any]
Edge = tuple[str, str, Record]


@dataclass(frozen=True)
class Network:
    """`edge_values` reads one of `edge_names`; `unnamed` is the one that the format implies."""

    nodes: np.ndarray
    source: np.ndarray
    target: np.ndarray
    edge_names: list[str]
    edge_values: Callable[[str], np.ndarray]
    unnamed: str | None = None
    attributes: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    directed: bool = False
    multigraph: bool = False
    where: Callable[[int], str] | None = None
    # All that the file says of each node, and of each edge. A matrix says nothing.
    records: Callable[[], tuple[list[Record], list[Record]]] | None = None


def check_node_count(path: Path, count: int, records: int) -> None:
    if not 0 <= count <= _MOST_UNLISTED_NODES + 10 * records:
        raise InputError(f"{path} claims {count:,} nodes, but has only {records:,} records")


def natural_order(ids: list[str]) -> np.ndarray:
    """Whole numbers by size, and then the rest."""
    sizes = [len(node) if node.isdigit() else 2**62 for node in ids]
    by_text = np.array(sorted(range(len(ids)), key=ids.__getitem__), np.int64)
    return by_text[np.argsort(np.array(sizes, np.int64)[by_text], kind="stable")]


def has_parallel(edges: Sequence[Edge]) -> bool:
    """In a format with no flag for a multigraph, parallel edges make it one, as in networkx."""
    return len({edge[:2] for edge in edges}) < len(edges)


def aligned(edges: Sequence[Edge], directed: Sequence[bool]) -> list[Edge]:
    """Turn each undirected edge as the first between its ends, to show that they are parallel."""
    first: dict[frozenset[str], tuple[str, str]] = {}
    return [
        (a, b, record) if arc else (*first.setdefault(frozenset((a, b)), (a, b)), record)
        for (a, b, record), arc in zip(edges, directed, strict=True)
    ]


def from_records(
    path: Path,
    nodes: Mapping[str, Record],
    edges: Sequence[Edge],
    id_attributes: Sequence[str] = (),
    *,
    directed: bool = False,
    multigraph: bool = False,
) -> Network:
    """The first of `id_attributes` that tells all nodes apart replaces the file's own ids."""
    index = {node: i for i, node in enumerate(nodes)}
    try:
        ends = np.array([(index[a], index[b]) for a, b, _ in edges], np.int64).reshape(-1, 2)
    except KeyError as error:
        raise InputError(f"{path}: an edge has the unknown node {quoted(error.args[0])}") from None
    names = dict.fromkeys(name for record in nodes.values() for name in record)
    if len(names) * len(nodes) > 1e6 + 100 * sum(map(len, nodes.values())):
        raise InputError(f"{path}: its nodes have {len(names):,} attributes, and share hardly any")
    attributes = {name: _column([r.get(name) for r in nodes.values()]) for name in names}
    ids, notes = [clean_id(node) for node in nodes], []
    for name in filter(names.__contains__, id_attributes):
        labels = [clean_id(str(record.get(name, ""))) for record in nodes.values()]
        if all(labels) and len(set(labels)) == len(labels):
            if labels != ids:
                notes.append(f"nodes go by their {name!r}, such as {quoted(labels[0])}")
                attributes.setdefault("id", np.array(ids, object))
            ids = labels
            del attributes[name]
            break
        notes.append(f"{name!r} is missing or repeated on some nodes, so it does not name them")
    if len(set(ids)) < len(ids):
        raise InputError(f"{path} has nodes whose ids differ only in spaces or in Unicode form")

    def edge_values(name: str) -> np.ndarray:
        # Gephi and Pajek leave out a weight of 1.
        absent = 1.0 if name_key(name) == "weight" else np.nan
        values = np.empty(len(edges))
        for i, (a, b, record) in enumerate(edges):
            try:
                values[i] = float(record.get(name, absent))
            except (TypeError, ValueError, OverflowError):
                edge = f"edge ({ids[index[a]]}, {ids[index[b]]})"
                raise InputError(
                    f"{path}: {edge} has {quoted(record[name])} for {name!r}, which is not a number"
                ) from None
        return values

    return Network(
        np.array(ids, object),
        ends[:, 0],
        ends[:, 1],
        list(dict.fromkeys(name for _, _, record in edges for name in record)),
        edge_values,
        attributes=attributes,
        notes=notes,
        directed=directed,
        multigraph=multigraph,
        records=lambda: (list(nodes.values()), [record for _, _, record in edges]),
    )


def _column(values: list[Any]) -> np.ndarray:
    """Numbers with NaN for gaps if they are all numbers that a float holds, and else text."""
    given = [v for v in values if v is not None and not (isinstance(v, str) and v in MISSING)]
    if given and all(isinstance(v, float) or (type(v) is int and abs(v) < 2**53) for v in given):
        return np.array([v if isinstance(v, int | float) else np.nan for v in values], float)
    return np.array(["" if v is None else str(v) for v in values], object)
