"""The reference system of a LAS file: its WKT, or its GeoTIFF keys as GDAL reads them.

laspy takes only an EPSG code from the keys, and so misses their units and a user's own projection.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.extras import geo_library
from graphfh.io.crs import horizontal_wkt

# The numbers of GeoTIFF's tags, which are also those of the records that hold them in LAS.
_KEYS, _DOUBLES, _TEXT, _WKT = 34735, 34736, 34737, 2112
_MODEL_TYPE, _PROJECTED_SYSTEM, _GEOGRAPHIC_SYSTEM = 1024, 3072, 2048


def crs_of(header: Any, path: Path) -> str | None:
    records = {
        record.record_id: record.record_data_bytes()
        for record in [*header.vlrs, *(header.evlrs or ())]
        if record.user_id == "LASF_Projection"
    }
    wkt = records.get(_WKT, b"").strip(b"\0 ").decode(errors="replace")
    if _KEYS not in records or (wkt and header.global_encoding.wkt):
        return horizontal_wkt(wkt)
    return horizontal_wkt(_from_keys(records, path) or wkt)


def _from_keys(records: dict[int, bytes], path: Path) -> str | None:
    """By way of a TIFF of one cell that has these tags."""
    from PIL import Image, TiffImagePlugin, TiffTags

    # Each key is its number, the tag that holds its value, a count, and the value or its place.
    _, *listed = np.frombuffer(records[_KEYS], "<u2").reshape(-1, 4).tolist()
    keys = {key[0]: key for key in listed if key[0]}  # some writers pad the list with zeros
    if _PROJECTED_SYSTEM in keys or _GEOGRAPHIC_SYSTEM in keys:  # and some leave this key out
        keys.setdefault(_MODEL_TYPE, [_MODEL_TYPE, 0, 1, 1 if _PROJECTED_SYSTEM in keys else 2])
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for tag, kind, value in [
        (_KEYS, TiffTags.SHORT, np.ravel([[1, 1, 0, len(keys)], *sorted(keys.values())]).tolist()),
        (_DOUBLES, TiffTags.DOUBLE, np.frombuffer(records.get(_DOUBLES, b""), "<f8").tolist()),
        (_TEXT, TiffTags.ASCII, records.get(_TEXT, b"").replace(b"\0", b"|").decode("latin-1")),
    ]:
        if value:
            tags.tagtype[tag], tags[tag] = kind, value
    Image.new("L", (1, 1)).save(picture := io.BytesIO(), "TIFF", tiffinfo=tags)
    with (
        geo_library("rasterio", path).MemoryFile(picture.getvalue()) as memory,
        memory.open() as file,
    ):
        is_known = file.crs and (file.crs.is_projected or file.crs.is_geographic)
        return file.crs.to_wkt(version="WKT2_2019") if is_known else None
