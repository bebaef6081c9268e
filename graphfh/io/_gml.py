"""GML. networkx refuses repeated edges and any text beyond ASCII, and real files have both."""

import html
import re
from pathlib import Path
from typing import Any

from graphfh._errors import InputError
from graphfh.io._network import Network, from_records
from graphfh.io._source import quoted
from graphfh.io._text import read_text

_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]]|[^\s\[\]"]+')

Pairs = list[tuple[str, Any]]


def read_gml(path: Path) -> Network:
    graphs = [v for key, v in _parse(path, read_text(path)) if key == "graph" and type(v) is list]
    if len(graphs) != 1:
        raise InputError(f"{path} holds {len(graphs)} graphs in GML, where one is needed")
    nodes: dict[str, dict[str, Any]] = {}
    edges = []
    for key, value in graphs[0]:
        if key not in ("node", "edge"):
            continue
        record = _flat(value) if type(value) is list else {}
        if lacking := {"id"} - set(record) if key == "node" else {"source", "target"} - set(record):
            raise InputError(f"{path}: one {key} has no {min(lacking)}")
        if key == "edge":
            record.pop("id", None)
            edges.append((str(record.pop("source")), str(record.pop("target")), record))
        elif nodes.setdefault(node := str(record.pop("id")), record) is not record:
            raise InputError(f"{path}: two nodes have the id {quoted(node)}")
    flags = {key: value == 1 for key, value in graphs[0]}
    directed, multigraph = flags.get("directed", False), flags.get("multigraph", False)
    ids = ("label", "name")
    return from_records(path, nodes, edges, ids, directed=directed, multigraph=multigraph)


def _parse(path: Path, text: str) -> Pairs:
    stack: list[Pairs] = [[]]
    key = None
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isidentifier():
            key = token
        elif key is None or token == "]":
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {quoted(token)} is out of place in GML")
        else:
            value = [] if token == "[" else _value(token)
            stack[-1].append((key, value))
            key = None
            if isinstance(value, list):
                stack.append(value)
    if key or len(stack) > 1:
        raise InputError(f"{path} ends before its brackets close: is it cut short?")
    return stack[0]


def _value(token: str) -> Any:
    if token[0] == '"':
        return re.sub(r"&#?\w{1,30};", lambda entity: html.unescape(entity[0]), token[1:-1])
    try:
        return int(token) if token.lstrip("+-").isdigit() else float(token)
    except ValueError:
        return token


def _flat(pairs: Pairs) -> dict[str, Any]:
    """The plain values, and the position that drawing programs keep under `graphics`."""
    drawn = [pair for key, v in pairs if key == "graphics" and type(v) is list for pair in v]
    position = [(key, value) for key, value in drawn if key in ("x", "y", "z")]
    return {key: value for key, value in [*position, *pairs] if type(value) is not list}
