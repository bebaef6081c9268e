"""The geometry behind the charts: the world map, and views of things in three dimensions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from sklearn.preprocessing import normalize

Extent = tuple[float, float, float, float]

# The Equal Earth projection: y as a polynomial in the parametric latitude.
_NORTHING = Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
_SINE = np.sqrt(3) / 2
# Pixels along the longer side of one view of a surface: about those of a saved panel.
_VIEW = 520
# Pairs of a triangle and a pixel that are tested at once.
_PAIRS = 2**20
# From the upper left, in front of the page.
_LIGHT = np.array([-0.35, 0.45, 0.82])


def bounds(xy: np.ndarray) -> Extent:
    """A box around the points, with room for their markers."""
    flat = xy[:, [0, min(1, xy.shape[1] - 1)]]
    low, high = np.nanmin(flat, axis=0), np.nanmax(flat, axis=0)
    span = high - low
    pad = 0.03 * np.where(span > 1e-6 * span.max(), span, 2 * span.max() or 1.0)
    return low[0] - pad[0], high[0] + pad[0], low[1] - pad[1], high[1] + pad[1]


def pixel_centres(extent: Extent, shape: tuple[int, ...]) -> np.ndarray:
    """(x, y) for each pixel, row by row from the bottom."""
    left, right, bottom, top = extent
    row, column = np.indices(shape).reshape(2, -1) + 0.5
    x, y = left + (right - left) * column / shape[1], bottom + (top - bottom) * row / shape[0]
    return np.column_stack([x, y])


def equal_earth(lonlat: np.ndarray) -> np.ndarray:
    """Degrees to the page. Areas are true, so colours get the room that the measure gives them."""
    lon, lat = np.radians(lonlat).T
    angle = np.arcsin(_SINE * np.sin(lat))
    x = lon * np.cos(angle) / (_SINE * _NORTHING.deriv()(angle))
    return np.column_stack([x, _NORTHING(angle)])


def from_equal_earth(xy: np.ndarray) -> np.ndarray:
    """The inverse. Beyond the map's sides, longitudes go on round the globe."""
    x, y = xy.T
    angle, slope = y / _NORTHING.coef[1], _NORTHING.deriv()
    for _ in range(5):  # Newton's method
        angle = angle - (_NORTHING(angle) - y) / slope(angle)
    lat = np.arcsin(np.clip(np.sin(angle) / _SINE, -1, 1))
    return np.degrees(np.column_stack([x * _SINE * slope(angle) / np.cos(angle), lat]))


def world_lines() -> tuple[np.ndarray, list[np.ndarray]]:
    """The map's outline, and its meridians and parallels."""
    lat = np.linspace(-90, 90, 91)
    meridians = [equal_earth(np.c_[np.full(91, lon), lat]) for lon in range(-180, 181, 60)]
    parallels = [equal_earth(np.array([[-180, at], [180, at]])) for at in range(-60, 61, 30)]
    outline = np.vstack([meridians[0], meridians[-1][::-1], meridians[0][:1]])
    return outline, meridians[1:-1] + parallels


def best_view(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre, and orthonormal columns that point right, up and at the viewer."""
    some = points[:: 1 + len(points) // 20_000]
    centre = some.mean(axis=0)
    centred = np.vstack([some - centre, np.zeros((3, len(centre)))])
    axes = np.linalg.svd(centred, full_matrices=False)[2][:3].T
    axes *= np.sign(axes[abs(axes).argmax(axis=0), range(3)])  # LAPACK's signs are arbitrary
    if len(centre) > 3:
        return centre, axes
    axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])  # no mirror image
    # Seen squarely, a solid shape looks flat.
    cos, sin = np.cos(0.45), np.sin(0.45)
    return centre, axes @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


@dataclass(frozen=True, eq=False)
class Surface:
    """A mesh as an image: its front, and unless it is flat its back. A pixel is one unit wide."""

    frames: list[tuple[np.ndarray, np.ndarray]]  # x @ matrix + offset is a view's (x, y, nearness)
    nearness: np.ndarray  # of what each pixel shows; −∞ where it shows nothing
    corners: np.ndarray  # of the triangle in each filled pixel
    weights: np.ndarray  # barycentric
    shade: np.ndarray

    @classmethod
    def of(cls, vertices: np.ndarray, faces: np.ndarray) -> Self:
        frames, shape = _frames(vertices)
        nearness = np.full(shape[0] * shape[1], -np.inf)
        face, weights = np.zeros(len(nearness), dtype=int), np.zeros((len(nearness), 3))
        shade = np.ones(len(nearness))
        for matrix, offset in frames:
            seen, before = vertices @ matrix + offset, nearness.copy()
            _rasterise(seen[faces], shape[1], nearness, face, weights)
            if len(frames) > 1:
                new = nearness > before
                shade[new] = _light(seen, faces, face[new], weights[new])
        filled = np.isfinite(nearness)
        corners = faces[face[filled]]
        return cls(frames, nearness.reshape(shape), corners, weights[filled], shade[filled])

    def place(self, points: np.ndarray) -> np.ndarray:
        """Each point in the first view that shows it; NaN if none does."""
        xy = np.full((len(points), 2), np.nan)
        for matrix, offset in self.frames[::-1]:
            seen = points @ matrix + offset
            column, row = seen[:, :2].astype(int).T
            # A sloping face moves some pixels in depth between a pixel's centre and its edge.
            visible = seen[:, 2] >= self.nearness[row, column] - 4
            xy[visible] = seen[visible, :2]
        return xy


def _frames(vertices: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], tuple[int, int]]:
    """The views, one above the other, and the shape of the image that holds them."""
    if vertices.shape[1] == 2 or not np.ptp(vertices[:, 2]):
        turns = [np.eye(vertices.shape[1], 3)]
    else:
        front = best_view(vertices)[1]
        turns = [front * [-1, 1, -1], front]
    spans = np.ptp(vertices @ turns[0], axis=0)[:2]
    scale, margin = _VIEW / spans.max(), 6
    width, height = (scale * spans + 2 * margin).astype(int)
    frames = [
        (scale * turn, [margin, margin + k * height, 0] - scale * (vertices @ turn).min(axis=0))
        for k, turn in enumerate(turns)
    ]
    return frames[::-1], (len(turns) * height, width)


def _rasterise(
    triangles: np.ndarray, width: int, nearness: np.ndarray, face: np.ndarray, weights: np.ndarray
) -> None:
    """Record, for each pixel's centre, the nearest triangle that covers it."""
    low = np.ceil(triangles[..., :2].min(axis=1) - 0.5).astype(int)
    sides = np.floor(triangles[..., :2].max(axis=1) - 0.5).astype(int) - low + 1
    u, v = (triangles[:, k, :2] - triangles[:, 0, :2] for k in (1, 2))
    area = _cross(u, v)
    ends = np.cumsum(counts := sides.prod(axis=1) * (abs(area) > 1e-12))
    for start in range(0, ends[-1], _PAIRS):
        pair = np.arange(start, min(start + _PAIRS, ends[-1]))
        which = np.searchsorted(ends, pair, side="right")
        up, across = np.divmod(pair - (ends - counts)[which], sides[which, 0])
        pixel = low[which] + np.column_stack([across, up])
        offset = pixel + 0.5 - triangles[which, 0, :2]
        b, c = _cross(offset, v[which]) / area[which], _cross(u[which], offset) / area[which]
        mix = np.column_stack([1 - b - c, b, c])
        hit = (mix >= -1e-9).all(axis=1)
        which, mix, index = which[hit], mix[hit], pixel[hit] @ [1, width]
        depth = (mix * triangles[which, :, 2]).sum(axis=1)
        np.maximum.at(nearness, index, depth)
        won = depth == nearness[index]
        face[index[won]], weights[index[won]] = which[won], mix[won]


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _light(seen: np.ndarray, faces: np.ndarray, face: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """Lambert's shading, smooth across edges. Normals face the viewer, however faces are wound."""
    normals = np.cross(seen[faces[:, 1]] - seen[faces[:, 0]], seen[faces[:, 2]] - seen[faces[:, 0]])
    normals *= np.sign(normals[:, 2:])
    sums = [np.bincount(faces.ravel(), part.repeat(3), len(seen)) for part in normals.T]
    lit = normalize(np.column_stack(sums)) @ _LIGHT
    return np.clip((lit[faces[face]] * mix).sum(axis=1), 0, 1)
