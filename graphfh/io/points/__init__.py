"""Points and polygons: in from maps and scans as tables, and out as layers."""

from graphfh.io.points.features import FeatureTable
from graphfh.io.points.geometry import polygons_of
from graphfh.io.points.geoparquet import GeoParquetTable
from graphfh.io.points.las import LasTable
from graphfh.io.points.writer import LayerWriter, check_layer, is_layer
