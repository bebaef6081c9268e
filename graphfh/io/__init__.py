"""Graphs and meshes from files."""

from graphfh.io.atomic import atomic_path, check_writable, writing
from graphfh.io.crs import (
    WGS84,
    crs_mismatch,
    crs_name,
    horizontal_wkt,
    plane_names,
    reprojected,
    reshaped,
)
from graphfh.io.formats import holds_features, open_table
from graphfh.io.graphs import read_graph
from graphfh.io.matrix import read_matrix
from graphfh.io.meshes import read_mesh
from graphfh.io.source import (
    FEATURE_SUFFIXES,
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
