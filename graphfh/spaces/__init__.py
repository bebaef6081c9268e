"""Spaces and their bases, one module a space."""

from graphfh.spaces.cell_span import CellSpan
from graphfh.spaces.cloud import (
    ALL_POINTS,
    CENTRES,
    DEFAULT_LANDMARKS,
    KERNELS,
    Footprint,
    PointCloud,
    Sample,
    Search,
    Surroundings,
    check_metric,
    choose_centres,
    embed,
    has_coordinates,
)
from graphfh.spaces.columns import take_rows
from graphfh.spaces.constant import Constant
from graphfh.spaces.coordinates import (
    GLOBAL_SPAN,
    lonlat_to_xyz,
    western_edge,
    xyz_to_lonlat,
)
from graphfh.spaces.exact import (
    PERIOD,
    Ball,
    Cube,
    Grassmannian,
    Simplex,
    Sphere,
    Torus,
    around_zero,
)
from graphfh.spaces.features import Features
from graphfh.spaces.filled import FilledSpan
from graphfh.spaces.graph import Graph
from graphfh.spaces.laplacian import ALL_MODES, Laplacian
from graphfh.spaces.main_parts import MainParts
from graphfh.spaces.mesh import Mesh
from graphfh.spaces.network import Network
from graphfh.spaces.node_spans import NodalBasis, NodeSpan
from graphfh.spaces.positions import Positions
from graphfh.spaces.product import Product, ProductBasis, by_rows
from graphfh.spaces.rule import GUARD, Rule, check_count, mode_errors
from graphfh.spaces.space import FILLED, Geometry, Space, check_size
from graphfh.spaces.span import DENSE_MODES, SAME_FREQUENCY, Basis, Span
from graphfh.spaces.stretch import Axes, Stretch
