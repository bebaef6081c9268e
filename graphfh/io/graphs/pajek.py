"""Pajek. networkx silently reads the *Edgeslist row `1 2 3` as one edge of weight 3 and merges
vertices that share a label, and it fails on a file that lists no vertices.
"""

import re
from pathlib import Path
from typing import Any

from graphfh.base.errors import InputError
from graphfh.io.graphs.network import (
    Edge,
    Network,
    aligned,
    check_node_count,
    from_records,
    has_parallel,
)
from graphfh.io.source import quoted
from graphfh.io.spelling import is_number
from graphfh.io.text import read_text

_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
# What a project file holds beside its network. Each has a *vertices line of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(path: Path) -> Network:
    lines = read_text(path).split("\n")
    nodes: dict[str, dict[str, Any]] = {}
    edges: list[Edge] = []
    arcs: list[bool] = []
    matrices: list[list[float]] = []
    section, first_mode, elsewhere = "", 0, False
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
                first_mode = int(words[2]) if words[2:] and words[2].isdecimal() else 0
            elif head in _EDGE_SECTIONS:
                section = head
                matrices += [[]] if head == "*matrix" else []
            elif section == "*vertices":
                nodes[str(int(head))].update(_vertex(words))
            elif section == "*matrix":
                matrices[-1] += map(float, words)
            else:  # a line may start with the number of its relation, as in `2: 1 3`
                edges += (found := _edges(section, words[head.endswith(":") :]))
                arcs += [section.startswith("*arcs")] * len(found)
        except InputError:
            raise
        except (ValueError, LookupError):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not valid Pajek") from None
    for entries in filter(None, matrices):
        edges += (found := _matrix_edges(entries, len(nodes), first_mode))
        arcs += [len(entries) == len(nodes) ** 2] * len(found)
    edges = aligned(edges, arcs)
    parallel = has_parallel(edges)
    return from_records(path, nodes, edges, ["label"], directed=any(arcs), multigraph=parallel)


def _vertex(words: list[str]) -> dict[str, Any]:
    record: dict[str, Any] = {"label": words[1].strip('"')} if len(words) > 1 else {}
    for axis, word in zip("xyz", words[2:], strict=False):
        if not is_number(word):
            break
        record[axis] = float(word.replace(",", "."))
    return record


def _matrix_edges(entries: list[float], count: int, first_mode: int) -> list[Edge]:
    """A two-mode matrix has the first mode's vertices as its rows, and the rest as its columns."""
    skipped = 0 if len(entries) == count * count else first_mode
    rows, columns = skipped or count, count - skipped
    if len(entries) != rows * columns:
        raise ValueError(f"its *Matrix has {len(entries):,} entries, and needs {rows} × {columns}")
    cells = ((*divmod(i, columns), weight) for i, weight in enumerate(entries) if weight)
    return [(str(i + 1), str(skipped + j + 1), {"weight": weight}) for i, j, weight in cells]


def _edges(section: str, words: list[str]) -> list[Edge]:
    if section.endswith("list"):
        return [(str(int(words[0])), str(int(word)), {}) for word in words[1:]]
    if section not in ("*edges", "*arcs"):
        raise ValueError
    # What follows the nodes is a weight, unless it is a drawing option such as `c Blue`.
    weighted = len(words) > 2 and (words[2].lower() in ("nan", "inf") or not words[2].isalpha())
    return [(str(int(words[0])), str(int(words[1])), {"weight": words[2]} if weighted else {})]
