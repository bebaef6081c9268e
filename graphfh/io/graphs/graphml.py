"""GraphML. networkx writes it, but in reading drops nested graphs, all graphs but the first,
defaults for all elements and edges that share an id, and refuses keys with no name.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

from graphfh.io.graphs.network import Edge, Network, aligned, from_records, has_parallel
from graphfh.io.source import open_bytes, quoted

_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}
_TYPES: dict[str | None, Callable[[str], Any]] = {
    **dict.fromkeys(["int", "integer", "long"], int),
    **dict.fromkeys(["float", "double"], float),
    "boolean": lambda text: _BOOLEANS[text.strip().lower()],
}


def read_graphml(path: Path) -> Network:
    """All the graphs of the file as one. A node that holds a graph is a node too."""
    with open_bytes(path) as file:
        root = fromstring(file.read().lstrip())
    for element in root.iter():  # some writers name no namespace, or an older one
        element.tag = element.tag.rpartition("}")[2]
    for tag in ("hyperedge", "locator"):
        if root.find(f".//graph/{tag}") is not None or root.find(f".//node/{tag}") is not None:
            raise ValueError(f"it has a <{tag}>: save it with plain nodes and edges, in one file")
    keys = {key.get("id"): key for key in root.iterfind("key")}
    node_default, edge_default = (_defaults(keys.values(), kind) for kind in ("node", "edge"))
    nodes: dict[str, dict[str, Any]] = {}
    for graph in root.iterfind("graph"):
        earlier = set(nodes)
        for node in graph.iter("node"):
            if (name := _required(node, "id")) in earlier:
                raise ValueError(f"two of its graphs have the node {quoted(name)}: keep only one")
            nodes.setdefault(name, dict(node_default)).update(_record(node, keys))
    edges: list[Edge] = []
    arcs, graphs = [], list(root.iter("graph"))
    for graph in graphs:
        for edge in graph.iterfind("edge"):
            ends = _required(edge, "source"), _required(edge, "target")
            nodes.update({end: node_default for end in ends if end not in nodes})
            edges.append((*ends, edge_default | _record(edge, keys)))
            arcs.append(
                _BOOLEANS.get(edge.get("directed", ""), graph.get("edgedefault") == "directed")
            )
    # igraph makes up the ids n0, n1, ..., and keeps the user's own in an attribute.
    ids = ["name"] if all(node == f"n{i}" for i, node in enumerate(nodes)) else []
    edges = aligned(edges, arcs)
    network = from_records(
        path, nodes, edges, ids, directed=any(arcs), multigraph=has_parallel(edges)
    )
    joined = [f"its {len(graphs):,} graphs are read as one"] if len(graphs) > 1 else []
    return replace(network, notes=network.notes + joined)


def _required(element: Element, name: str) -> str:
    if name not in element.attrib:
        raise ValueError(f"one {element.tag} has no {name}")
    return element.attrib[name]


def _defaults(keys: Iterable[Element], kind: str) -> dict[str, Any]:
    keys = (key for key in keys if key.get("for", "all") in (kind, "all"))
    return dict(_entry(key, text) for key in keys if (text := key.findtext("default", "")).strip())


def _record(element: Element, keys: dict[str | None, Element]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for data in element.iterfind("data"):
        if (key := keys.get(data.get("key"))) is None:
            raise ValueError(f"it has data for the undeclared key {quoted(data.get('key'))}")
        if not len(data):
            record.update([_entry(key, data.text or "")])
        for drawn in data.iterfind("*/*"):  # yEd's drawing
            if drawn.tag == "Geometry":
                record.update(x=drawn.get("x"), y=drawn.get("y"))
            elif drawn.tag == "Shape":
                record["shape_type"] = drawn.get("type")
            elif drawn.tag in ("NodeLabel", "EdgeLabel"):
                record.setdefault("label", drawn.text)
    return record


def _entry(key: Element, text: str) -> tuple[str, Any]:
    name, kind = key.get("attr.name") or _required(key, "id"), key.get("attr.type")
    try:
        return name, _TYPES.get(kind, str)(text) if text.strip() else ""
    except (KeyError, ValueError):
        raise ValueError(
            f"{quoted(name)} has the type {kind}, but the value {quoted(text)}"
        ) from None
