"""Graphs and meshes from files."""

from graphfh.io.atomic import atomic_path, check_writable
from graphfh.io.crs import WGS84, crs_mismatch
from graphfh.io.formats import open_table
from graphfh.io.graphs import read_graph
from graphfh.io.matrix import read_matrix
from graphfh.io.meshes import read_mesh
from graphfh.io.source import (
    GRAPH_SUFFIXES,
    RASTER_SUFFIXES,
    first_bytes,
    listing,
    quoted,
    reading,
    suffix_of,
)
from graphfh.io.spelling import is_number, name_key, named_decimal
from graphfh.io.text import named_encoding

__all__ = ["read_graph", "read_mesh"]
