"""Points from maps and scans, as tables."""

from graphfh.io.points.features import FeatureTable
from graphfh.io.points.geoparquet import GeoParquetTable
from graphfh.io.points.las import LasTable
