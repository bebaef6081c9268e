"""Checking arrays of coordinates, and placing longitude and latitude on the sphere."""

from collections.abc import Collection
from typing import Any

import numpy as np

from graphfh.errors import InputError, RowError

# Degrees are rounded to about 0.1 mm on Earth, so that 200.1° and −159.9° are the same bits.
_DECIMALS = 9
# Points that span more degrees of longitude than this belong on a world map.
GLOBAL_SPAN = 200


def as_coordinates(X: Any, widths: Collection[int] | None = None) -> np.ndarray:
    """`X` as finite floats of shape (rows, columns), with one of the given column counts."""
    try:
        points = np.asarray(X, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"coordinates must be numbers: {error}") from None
    if points.ndim == 1 and (widths is None or 1 in widths):
        points = points[:, None]
    if points.shape == (0,) and widths:
        points = points.reshape(0, min(widths))
    if points.ndim != 2 or (widths is not None and points.shape[1] not in widths):
        wanted = " or ".join(map(str, widths)) if widths else "columns"
        raise InputError(f"coordinates must have the shape (rows, {wanted}), not {points.shape}")
    if not np.isfinite(points).all():
        bad = ~np.isfinite(points).all(axis=1)
        raise RowError(
            int(bad.argmax()),
            f"a coordinate is missing, NaN or infinite ({bad.sum():,} such rows): "
            "fill or drop them",
        )
    return points


def lonlat_to_xyz(degrees: np.ndarray) -> np.ndarray:
    """Unit vectors for rows of (longitude, latitude). Equal places give equal bits."""
    lon, lat = degrees[:, 0], degrees[:, 1].round(_DECIMALS)
    if (bad := np.abs(lat) > 90).any():
        row = int(bad.argmax())
        raise RowError(
            row, f"latitude {lat[row]:g} is beyond ±90: are longitude and latitude swapped?"
        )
    lon = np.radians((lon % 360).round(_DECIMALS) % 360)
    radius = np.where(np.abs(lat) == 90, 0.0, np.cos(np.radians(lat)))
    xyz = np.column_stack([radius * np.cos(lon), radius * np.sin(lon), np.sin(np.radians(lat))])
    return xyz + 0.0  # −0.0 becomes 0.0


def xyz_to_lonlat(xyz: np.ndarray) -> np.ndarray:
    """Degrees of longitude, in [−180, 180], and latitude."""
    x, y, z = xyz.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def western_edge(lon: np.ndarray) -> tuple[float, float]:
    """Where the shortest arc that holds all the longitudes begins, and its length."""
    ordered = np.sort(lon)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    return float(ordered[gaps.argmax()]), float(360 - gaps.max())


def lonlat_box(xyz: np.ndarray | None) -> np.ndarray:
    """[[W, E], [S, N]] around unit vectors: the whole globe if they reach around much of it."""
    if xyz is not None:
        lon, lat = xyz_to_lonlat(xyz).T
        west, span = western_edge(lon)
        if span <= GLOBAL_SPAN:
            return np.array([[west, west + span], [lat.min(), lat.max()]])
    return np.array([[-180.0, 180], [-90, 90]])
