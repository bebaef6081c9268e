"""Any file as a table: a mesh by its vertices, and a graph by its nodes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from graphfh.io.graphs import read_nodes
from graphfh.io.meshes import read_mesh
from graphfh.io.source import GRAPH_SUFFIXES, MESH_SUFFIXES, suffix_of

if TYPE_CHECKING:
    from graphfh.io.tables import Table


def open_table(path: str | os.PathLike[str], *, missing: Sequence[str] = ()) -> "Table":
    """Find a table's format and columns. `missing` names fill values, such as "-9999"."""
    from graphfh.io import tables  # so that saving a model does not load Arrow

    path = Path(path)
    if suffix_of(path) in MESH_SUFFIXES:
        mesh = read_mesh(path)
        columns = [*zip("xyz", mesh.vertices.T, strict=True), *mesh.values.items()]
        return tables.LoadedTable(path, missing, columns, "vertex", range(len(mesh.vertices)))
    if suffix_of(path) in GRAPH_SUFFIXES:
        nodes, attributes = read_nodes(path)
        columns = [("node", nodes), *(item for item in attributes.items() if item[0] != "node")]
        return tables.LoadedTable(path, missing, columns, "node number", range(1, len(nodes) + 1))
    return tables.open_table(path, missing=missing)
