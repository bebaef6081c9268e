"""Placing longitude and latitude on the sphere."""

import numpy as np

from graphfh.base.errors import RowError

# Degrees are rounded to about 0.1 mm on Earth, so that 200.1° and −159.9° are the same bits.
_DECIMALS = 9
# Points that span more degrees of longitude than this belong on a world map.
GLOBAL_SPAN = 200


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


def per_degree(slopes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """From gradients in space, of shape (rows, 3, targets), to those in longitude and latitude."""
    lon, lat = np.radians(degrees).T
    east = np.cos(lat) * np.array([-np.sin(lon), np.cos(lon), 0 * lon])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    return np.radians(np.stack([east.T, north.T], axis=1)) @ slopes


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
