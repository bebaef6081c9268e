"""Grids in longitude and latitude, whose rings crowd until no point sees the next ring."""

import numpy as np

# A latitude with so many points is a ring of a grid.
_RING_POINTS = 12
# Up to this ratio of a cell's sides, every neighbourhood still reaches the rings beside it.
_CROWDED = 6.0
# A thinned ring's step is at most this share of the grid's, so no detail of the grid is lost.
_STEP = 0.7


def thin_rings(xyz: np.ndarray) -> np.ndarray:
    """The unit vectors, with only every so many of each ring near a pole."""
    polar = xyz[abs(xyz[:, 2]) > np.sqrt(1 - _CROWDED**-2), 2]
    if np.unique(polar, return_counts=True)[1].max(initial=0) < _RING_POINTS:
        return xyz
    lon, radius = np.arctan2(xyz[:, 1], xyz[:, 0]), np.hypot(xyz[:, 0], xyz[:, 1])
    order = np.lexsort((lon, xyz[:, 2]))
    groups = np.split(order, np.flatnonzero(np.diff(xyz[order, 2])) + 1)
    rings = [ring for ring in groups if len(ring) >= _RING_POINTS]
    if len(rings) < 2:
        return xyz
    gap = np.median(np.diff([np.arcsin(xyz[ring[0], 2]) for ring in rings]))
    keep = np.ones(len(xyz), dtype=bool)
    for ring in rings:
        step = np.median(np.diff(lon[ring]))
        every = int(_STEP * min(gap / step, 1) / radius[ring[0]])
        if every > 1:
            place = np.round((lon[ring] - lon[ring[0]]) / step)
            runs = np.ceil((place[-1] + 1) / every)  # of equal lengths, so the ring closes evenly
            keep[ring[1:]] = np.diff(place * runs // (place[-1] + 1)) > 0
    return xyz[keep]
