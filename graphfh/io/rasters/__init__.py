"""GeoTIFF and NetCDF: in as tables with a row for each cell, and out as maps."""

from graphfh.io.rasters.band import Band
from graphfh.io.rasters.geotiff import GeoTiffTable
from graphfh.io.rasters.grid import WINDOW_CELLS, Grid, Layer
from graphfh.io.rasters.maps import check_map, write_map
from graphfh.io.rasters.netcdf import NetCdfTable
from graphfh.io.rasters.raster import RasterTable
from graphfh.io.rasters.spool import Spool
