"""Predictions on a graph, a mesh or a cloud, in a file that Gephi, ParaView or MeshLab opens."""

from operator import add
from pathlib import Path

import numpy as np

from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns
from graphfh.errors import InputError
from graphfh.fitting import Batch
from graphfh.io.graphs import write_graph
from graphfh.io.meshes import write_mesh
from graphfh.spaces import lonlat_to_xyz

GEOMETRY_SUFFIXES = (".graphml", ".ply", ".vtk", ".vtu")


def check_geometry(path: str, columns: Columns) -> None:
    is_graph = Path(path).suffix.lower() == ".graphml"
    if columns.covariates:
        raise InputError(f"covariates belong to a table's rows: write a table, not {path}")
    if is_graph != columns.has_ids or len(columns.points) > 3:
        needs = "a graph" if is_graph else "a mesh, or points with at most three coordinates"
        raise InputError(f"{path} needs a fit on {needs}: write a .csv or .parquet table instead")


def write_geometry(path: str, reader: Reader, answers: Answers) -> None:
    """At every node of a graph or vertex of a mesh; on other spaces, at the table's points."""
    team, space, columns = reader.tables.team, answers.model.space_, reader.columns
    own_nodes = columns.has_ids or "vertex" in space.point_forms
    points = [] if own_nodes else team.merge([batch.X for batch in reader()], add)

    def at(X: np.ndarray) -> dict[str, np.ndarray]:
        times = None if reader.at is None else np.full(len(X), reader.at)
        return answers.at(Batch.unlabelled(X, times=times))

    def write() -> None:
        if columns.has_ids:
            stiffness = space.stiffness
            stiffness.setdiag(0)
            write_graph(path, space.nodes, -stiffness, at(space.rule().points))
        elif own_nodes:
            write_mesh(path, space.vertices, space.faces, at(space.vertices))
        else:
            X = np.vstack(points)
            write_mesh(path, lonlat_to_xyz(X) if columns.lonlat else X, np.empty((0, 3)), at(X))

    team.share(write)
