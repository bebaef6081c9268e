"""Graphs and meshes from files."""

from graphfh.io.atomic import atomic_path, check_writable
from graphfh.io.formats import open_table
from graphfh.io.graphs import read_graph
from graphfh.io.meshes import read_mesh
from graphfh.io.source import first_bytes, listing, quoted, reading, suffix_of
from graphfh.io.spelling import name_key, named_decimal
from graphfh.io.text import named_encoding

__all__ = ["read_graph", "read_mesh"]
