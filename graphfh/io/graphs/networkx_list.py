"""The edge lists of networkx that are not tables: `(0, 0) (0, 1) {'weight': 2.0}`.

It quotes nothing, so its own reader cuts a tuple, or a name with the separator, in the middle.
"""

import ast
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from graphfh.base.errors import InputError
from graphfh.io.graphs.network import Edge, Network, from_records, has_parallel, natural_order
from graphfh.io.source import quoted, reading
from graphfh.io.spelling import is_number
from graphfh.io.text import read_text

_DICTIONARY = re.compile(r"(?<=[ \t,;|:])\{(?:\}$|['\"\d])")
_PAIR = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*"  # a bracket, and up to two levels inside it
_AFTER_TUPLE = re.compile(rf"(?={_PAIR},){_PAIR}\)([,;|] ?|\s)\s*\S")
_BEFORE_DICTIONARY = re.compile(r"([,;|] ?|.)$")


def separator_in(start: str) -> str | None:
    """What separates the fields, if the first edge has a dictionary or starts with a tuple."""
    line = next((line for _, line in _edge_lines(start)), "")
    if re.search(r"[\x00-\x08\x0e-\x1a]", line):  # Parquet, or some other binary table
        return None
    if found := _DICTIONARY.search(line):
        found = _BEFORE_DICTIONARY.search(line[: found.start()])
    else:
        found = _AFTER_TUPLE.match(line)
    return found[1] if found else None


def read_networkx_list(path: Path, separator: str) -> Network:
    lines = _edge_lines(read_text(path))
    edges: list[Edge] = []
    for number, line in lines:
        with reading(path, f"an edge list, at line {number}"):
            found = _DICTIONARY.search(line)
            fields = _fields(line[: found.start()] if found else line, separator)
            if len(fields) < 2 or (found and len(fields) > 2):
                raise InputError(
                    f"{path}, line {number}: cannot tell the two nodes in {quoted(line)}: write "
                    "the file with a delimiter that no node has, such as a tab, or as GraphML"
                )
            a, b, *rest = fields
            record = {str(i): value for i, value in enumerate(rest, 3)}
            edges.append((a, b, _dictionary(line[found.start() :]) if found else record))
    ids = list({node for edge in edges for node in edge[:2]})
    # networkx lists each edge once, so a reversed one is an arc, and a repeated one is parallel.
    pairs = {(a, b) for a, b, _ in edges if a != b}
    directed = any((b, a) in pairs for a, b in pairs)
    nodes: dict[str, dict] = {ids[i]: {} for i in natural_order(ids)}
    network = from_records(path, nodes, edges, directed=directed, multigraph=has_parallel(edges))
    third = "3" if any(is_number(str(record.get("3"))) for *_, record in edges) else None
    return replace(network, unnamed=third, where=lambda edge: f"{path}, line {lines[edge][0]}")


def _edge_lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(map(str.strip, re.split("\r\n|\r|\n", text.lstrip("\ufeff"))), 1)
    return [(i, s) for i, s in lines if s and (s[0] != "#" or re.fullmatch(r"#\S.*\}", s))]


def _fields(text: str, separator: str) -> list[str]:
    """Cut at each separator outside brackets. Two fields need no care, and may be such as `:(`."""
    pieces = [piece for piece in text.split(separator) if piece.strip()]
    fields: list[str] = []
    for piece in pieces:
        if len(pieces) > 2 and fields and fields[-1].count("(") > fields[-1].count(")"):
            fields[-1] += separator + piece
        else:
            fields.append(piece)
    return [field.strip() for field in fields]


def _dictionary(text: str) -> dict[str, Any]:
    """Values that are not plain, such as dates or `nan`, stay as the text that shows them."""
    tree: Any = ast.parse(re.sub(r"np\.\w+\(", "(", text), mode="eval").body
    pairs = zip(tree.keys, tree.values, strict=True)
    return {str(k.value): v.value if type(v) is ast.Constant else ast.unparse(v) for k, v in pairs}
