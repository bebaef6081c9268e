"""Graphs in forms that are not read, and that would pass for an edge list or fail as one."""

import re
from itertools import islice
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.io.source import suffix_of
from graphfh.io.tables import Table

# Each format's suffixes, and what its first lines hold.
_FORMATS = {
    "GEXF": ([".gexf"], rb"<gexf\b"),
    "XGMML": ([".xgmml"], rb"xmlns=.http://www.cs.rpi.edu/XGMML"),
    "GXL": ([".gxl"], rb"<gxl\b"),
    "Graphviz's DOT": ([".dot", ".gv"], rb"(?m)^\s*(strict\s+)?(di)?graph\b[^\n\[,]*\s*\{"),
    "JSON": ([".json", ".cyjs"], rb'\A\s*(\[\s*)?\{\s*"'),
    "a networkx adjacency list": ([".adjlist", ".multiline_adjlist"], rb"(?m)^# GMT \w{3} \w{3}"),
    "METIS's adjacency list": ([".metis"], None),
    "DIMACS": ([".dimacs"], rb"(?m)^p\s+[a-z]+\s+\d+\s+\d+\s*$"),
    "Cytoscape's SIF": ([".sif"], None),
    "TGF": ([".tgf"], None),
    "LGL": ([".lgl"], None),
    "GDF": ([".gdf"], rb"\Anodedef>"),
    "UCINET's DL": ([".dl"], rb"(?i)\Adl\s+n\s*="),
    "LEDA": ([".gw", ".leda"], rb"\ALEDA\.GRAPH"),
    "Tulip": ([".tlp"], rb"\A\(tlp\b"),
    "graph6 or sparse6": ([".g6", ".s6"], rb"\A>>(graph|sparse)6<<"),
}
_ADVICE = "save it as GraphML or GML, or list one edge to a row under the header source,target"


def refuse_other_formats(path: Path, start: bytes) -> None:
    """`start` is the first few kilobytes of the file."""
    for name, (suffixes, signature) in _FORMATS.items():
        if suffix_of(path) in suffixes or (signature and re.search(signature, start)):
            raise InputError(f"{path} is in a format that is not read, {name}: {_ADVICE}")


def refuse_other_tables(table: Table) -> None:
    """Refuse a table with no header that holds an edge in each column, or a node in each row."""
    if table.has_header:
        return
    width, skipped = len(table.columns), list[str]()
    block = next(table.blocks(on_bad_row=skipped.append), table.empty_block())
    rows = len(block)
    if 2 <= rows <= 3 < width and table.estimate_rows() <= 3:
        raise InputError(
            f"{table.path} has {rows} rows and {width:,} columns, like an index of edges: "
            "transpose it, so that each edge is a row"
        )
    columns = [set(block.text(i)) for i in islice(range(width), 8)]
    # The nodes of an adjacency list head one row each, and all its other cells are nodes too.
    lists_nodes = width > 2 and len(columns[0]) == rows and set.union(*columns) == columns[0]
    is_ragged = len(skipped) > rows / 4
    if is_ragged or (lists_nodes and 2 * len(columns[2]) > rows):
        raise InputError(
            f"{table.path} looks like an adjacency list, with a node's neighbours in each row"
            f"{f' ({skipped[0]})' if skipped else ''}: {_ADVICE}"
        )
