"""Predictions on a graph, a mesh or a cloud, in a file that Gephi, ParaView or MeshLab opens."""

from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns
from graphfh.io import GRAPH_SUFFIXES, suffix_of
from graphfh.io.graphs import write_graph
from graphfh.io.meshes import write_mesh
from graphfh.io.tables import plain_cells
from graphfh.model import Batch
from graphfh.spaces import lonlat_to_xyz


def is_geometry(path: str) -> bool:
    return Path(path).suffix.lower() in (".graphml", ".ply", ".vtk", ".vtu")


def check_geometry(path: str, columns: Columns) -> None:
    is_graph = Path(path).suffix.lower() == ".graphml"
    if columns.covariates:
        raise InputError(f"covariates belong to a table's rows: write a table, not {path}")
    if is_graph != columns.has_ids or len(columns.points) > 3:
        needs = "a graph" if is_graph else "a mesh, or points with at most three coordinates"
        raise InputError(f"{path} needs a fit on {needs}: write a .csv or .parquet table instead")


def write_geometry(
    path: str, reader: Reader | None, answers: Any, team: Team, graph: str | None
) -> None:
    """At every node of a graph or vertex of a mesh; on other spaces, at the table's points.

    `answers` has a fitted `model`, and gives the columns `at` a batch. GraphML keeps the table's
    columns, and the attributes in the file `graph`.
    """
    space = answers.model.space_
    columns = reader.columns if reader else Columns([], has_ids="label" in space.point_forms)
    own_nodes = columns.has_ids or "vertex" in space.point_forms
    points = team.merge([batch.X for batch in reader()], add) if reader and not own_nodes else []
    first = reader and reader.tables.first
    if first and not graph and suffix_of(first.path) in GRAPH_SUFFIXES:
        graph = str(first.path)
    is_table = first and not (graph and Path(graph).resolve() == first.path.resolve())
    kept = _node_columns(reader, space.nodes) if reader and is_table and columns.has_ids else {}

    def at(X: np.ndarray) -> dict[str, np.ndarray]:
        times = None if reader is None or reader.at is None else np.full(len(X), reader.at)
        return answers.at(Batch.unlabelled(X, times=times))

    def write() -> None:
        if columns.has_ids:
            stiffness = space.stiffness
            stiffness.setdiag(0)
            write_graph(path, space.nodes, -stiffness, kept | at(space.rule().points), graph)
        elif own_nodes:
            write_mesh(path, space.vertices, space.faces, at(space.vertices))
        else:
            X = np.vstack(points)
            write_mesh(path, lonlat_to_xyz(X) if columns.lonlat else X, np.empty((0, 3)), at(X))

    team.share(write)


def _node_columns(reader: Reader, nodes: list[Any]) -> dict[str, np.ndarray]:
    """The table's other columns, with each node's first value in each."""
    tables, (node,) = reader.tables, reader.columns.points
    names = [name for name in tables.first.columns if name != node and name.strip()]
    blocks = (block for _, block in tables.blocks("reading", [node, *names]))
    mine = [(block.text(node), [block.both_ways(name) for name in names]) for block in blocks]
    parts, found = tables.team.merge(mine, add), {}
    ids = [each for some, _ in parts for each in some]
    for at, name in enumerate(names):
        cells = zip(ids, plain_cells([columns[at] for _, columns in parts]), strict=True)
        known = {each: cell for each, cell in reversed([*cells]) if cell is not None}
        found[name.strip()] = np.array([known.get(str(each)) for each in nodes], object)
    return found
