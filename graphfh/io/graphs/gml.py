"""GML, parsed by networkx once the words that it would misread are respelled."""

import html
import re
from pathlib import Path
from typing import Any

from graphfh.base.errors import InputError
from graphfh.io.graphs.network import Network, from_records
from graphfh.io.source import quoted
from graphfh.io.text import read_text

_WORD = re.compile(r'"[^"]*"|#.*|[^\s\[\]"]+')
# networkx takes only ASCII keys that start with a letter. Others pass it in hexadecimal.
_ALIAS = "graphfh_hex_"


def read_gml(path: Path) -> Network:
    graphs = [graph for graph in _all(_parse(path), "graph") if isinstance(graph, dict)]
    if len(graphs) != 1:
        raise InputError(f"{path} holds {len(graphs)} graphs in GML, where one is needed")
    (graph,) = graphs
    nodes: dict[str, dict[str, Any]] = {}
    edges = []
    try:
        for record in map(_flat, _all(graph, "node")):
            if nodes.setdefault(node := str(record.pop("id")), record) is not record:
                raise InputError(f"{path}: two nodes have the id {quoted(node)}")
        for record in map(_flat, _all(graph, "edge")):
            record.pop("id", None)
            edges.append((str(record.pop("source")), str(record.pop("target")), record))
    except KeyError as error:
        (key,) = error.args
        raise InputError(f"{path}: one {'node' if key == 'id' else 'edge'} has no {key}") from None
    directed, multigraph = (1 in _all(graph, key) for key in ("directed", "multigraph"))
    ids = ("label", "name")
    return from_records(path, nodes, edges, ids, directed=directed, multigraph=multigraph)


def _parse(path: Path) -> dict[str, Any]:
    import networkx as nx

    text = _WORD.sub(_respelled, read_text(path))
    try:
        # As an attribute of an empty graph, the records keep their order and may repeat.
        return nx.parse_gml(f"graph [ {text}]", label=None).graph
    except nx.NetworkXError as error:
        if "found EOF" in str(error):
            raise InputError(f"{path} ends before its brackets close: is it cut short?") from None
        raise


def _respelled(found: re.Match[str]) -> str:
    word = found[0]
    if word[0] == "#":  # a quote in a comment would open a string
        return ""
    if word[0] == '"':
        text = re.sub(r"&#?\w{1,30};", lambda entity: html.unescape(entity[0]), word[1:-1])
        if text in ("[]", "()"):  # networkx would make these an empty list and tuple
            return f'"{_ALIAS}{text.encode().hex()}"'
        return '"' + re.sub(r"[^\w ]", lambda mark: f"&#{ord(mark[0])};", text) + '"'
    if re.fullmatch(r"(?i)nan|[-+]?inf", word):
        return word.upper()
    if re.fullmatch(r"[-+]?\d+[eE][-+]?\d+", word):  # 1e-05 would be 1, and a key e of -5
        return word.lower().replace("e", ".e")
    if word[0].isidentifier() and not re.fullmatch(r"(?a)[A-Za-z]\w*", word):
        return _ALIAS + word.encode().hex()
    return word


def _restored(word: Any) -> Any:
    aliased = isinstance(word, str) and word.startswith(_ALIAS)
    return bytes.fromhex(word.removeprefix(_ALIAS)).decode() if aliased else word


def _all(record: Any, key: str) -> list[Any]:
    """The values of a key, of which networkx makes a list only if it is repeated."""
    values = record.get(key, []) if isinstance(record, dict) else []
    return values if isinstance(values, list) else [values]


def _flat(record: Any) -> dict[str, Any]:
    """The plain values, and the position that drawing programs keep under `graphics`."""
    pairs = [(a, v) for drawn in _all(record, "graphics") for a in "xyz" for v in _all(drawn, a)]
    if isinstance(record, dict):
        pairs += [(key, value) for key in record for value in _all(record, key)]
    return {_restored(k): _restored(v) for k, v in pairs if isinstance(v, str | int | float)}
