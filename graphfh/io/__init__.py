"""Graphs and meshes from files."""

from graphfh.io._graph_file import read_graph
from graphfh.io._mesh_file import read_mesh

__all__ = ["read_graph", "read_mesh"]
