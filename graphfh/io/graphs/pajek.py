"""Pajek. networkx silently reads the *Edgeslist row `1 2 3` as one edge of weight 3 and merges
vertices that share a label, and it fails on a file that lists no vertices.
"""

import re
from pathlib import Path
from typing import Any

from graphfh.errors import InputError
from graphfh.io.graphs.network import Network, check_node_count, from_records
from graphfh.io.source import quoted
from graphfh.io.spelling import is_number
from graphfh.io.text import read_text

_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
# What a project file holds beside its network. Each has a *vertices line of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")

Edge = tuple[str, str, dict[str, Any]]


def read_pajek(path: Path) -> Network:
    lines = read_text(path).split("\n")
    nodes: dict[str, dict[str, Any]] = {}
    edges: list[Edge] = []
    section, row, directed, elsewhere = "", 0, False, False
    for number, line in enumerate(lines, 1):
        words = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
        if not words or words[0][0] in "%#":
            continue
        head = words[0].lower()
        elsewhere = head in _OTHER_OBJECTS or (elsewhere and head != "*network")
        try:
            if elsewhere or head == "*network":
                continue
            if head == "*vertices":
                if nodes:
                    raise InputError(f"{path}, line {number}: a second network; keep only one")
                check_node_count(path, int(words[1]), len(lines))
                section, nodes = head, {str(i + 1): {} for i in range(int(words[1]))}
            elif head in _EDGE_SECTIONS:
                section, row = head, 0
            elif section == "*vertices":
                nodes[str(int(head))].update(_vertex(words))
            else:
                row += 1
                edges += _edges(section, words, row, len(nodes))
                directed |= not section.startswith("*edges")
        except InputError:
            raise
        except (ValueError, LookupError):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not valid Pajek") from None
    return from_records(path, nodes, edges, ["label"], directed=directed)


def _vertex(words: list[str]) -> dict[str, Any]:
    record: dict[str, Any] = {"label": words[1].strip('"')} if len(words) > 1 else {}
    for axis, word in zip("xyz", words[2:], strict=False):
        if not is_number(word):
            break
        record[axis] = float(word.replace(",", "."))
    return record


def _edges(section: str, words: list[str], row: int, count: int) -> list[Edge]:
    if section == "*matrix" and len(words) == count:
        weights = enumerate(map(float, words), 1)
        return [(str(row), str(j), {"weight": weight}) for j, weight in weights if weight]
    if section.endswith("list"):
        return [(str(int(words[0])), str(int(word)), {}) for word in words[1:]]
    if section not in ("*edges", "*arcs"):
        raise ValueError
    # What follows the nodes is a weight, unless it is a drawing option such as `c Blue`.
    weighted = len(words) > 2 and (words[2].lower() in ("nan", "inf") or not words[2].isalpha())
    return [(str(int(words[0])), str(int(words[1])), {"weight": words[2]} if weighted else {})]
