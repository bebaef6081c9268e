"""How each kind of space is laid on the page. Nothing here draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.errors import InputError
from graphfh.indices import narrow
from graphfh.plot import _layout as layout
from graphfh.plot import _views as views
from graphfh.spaces.base import Space
from graphfh.spaces.cloud.point_cloud import PointCloud
from graphfh.spaces.coordinates import GLOBAL_SPAN, lonlat_to_xyz, western_edge, xyz_to_lonlat
from graphfh.spaces.exact.ball import Ball
from graphfh.spaces.exact.cube import Cube
from graphfh.spaces.exact.simplex import Simplex
from graphfh.spaces.exact.sphere import Sphere
from graphfh.spaces.exact.torus import Torus
from graphfh.spaces.graph import Graph
from graphfh.spaces.mesh import Mesh
from graphfh.spaces.product import Product

# Samples along a curve, along a square's side, and across a world map. Each is several times the
# highest frequency of an automatic fit, and error bars cost modes² flops a sample.
_CURVE, _SQUARE, _WORLD = 2000, 200, 360
# Draws that stand for a space with no chart of its own.
_DRAWS = 5000

Place = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chart:
    """Where a space's located points go on the page, and which of them stand for all of it."""

    points: np.ndarray
    # To one column (a curve), two, or three with the nearest last. NaN is out of sight.
    place: Place
    pixels: np.ndarray | None = None  # if the points fill an image: those that they fill
    extent: tuple[float, float, float, float] | None = None  # left, right, bottom, top
    shade: np.ndarray | None = None  # the light on each point, from 0 to 1
    outline: np.ndarray | None = None  # a polygon that bounds the space
    lines: Any = field(default_factory=list)  # polylines: edges, or meridians and parallels
    axes: tuple[str, ...] = ()  # their names; none if the page's coordinates mean nothing
    aspect: float | None = (
        1.0  # of a unit of height to a unit of width; None if they differ in kind
    )
    note: str = ""


def chart(space: Space, rows: np.ndarray | None = None, positions: Any = None) -> Chart:
    """The chart of a space that must also show the located `rows`."""
    if positions is None:
        return _chart(space, rows)
    if not isinstance(space, Graph):
        raise InputError(f"positions places a graph's nodes, but the space is {space!r}")
    return _placed_graph(space, positions)


@singledispatch
def _chart(space: Space, rows: np.ndarray | None) -> Chart:
    return _scattered(_some_points(space, rows), lambda points: points)


def _some_points(space: Space, rows: np.ndarray | None) -> np.ndarray:
    parts = [] if rows is None else [rows]
    try:
        parts.insert(0, space.locate(space.sample(_DRAWS, random_state=0)))
    except NotImplementedError:
        if rows is None or not len(rows):
            raise InputError(f"{space!r} cannot draw samples, so pass X to plot on it") from None
    return np.vstack(parts)


def _scattered(points: np.ndarray, coordinates: Place) -> Chart:
    """Dots at their coordinates, or seen along their principal axes if there are more than two."""
    given = coordinates(points)
    width = given.shape[1]
    if width <= 2:
        spans = np.ptp(given, axis=0)
        aspect = 1.0 if spans.max() < 20 * spans.min() else None
        return Chart(points, coordinates, axes=("x₁", "x₂")[:width], aspect=aspect)
    centre, turn = views.best_view(given)
    note = f"the principal axes of {width} coordinates" if width > 3 else ""
    return Chart(points, lambda rows: (coordinates(rows) - centre) @ turn, note=note)


@_chart.register
def _(space: Graph, rows: np.ndarray | None) -> Chart:
    if "layout" not in space._shared:
        space._shared["layout"] = layout.automatic(_adjacency(space))
    return _graph(space, space._shared["layout"], "")


def _placed_graph(space: Graph, positions: Any) -> Chart:
    if not isinstance(positions, Mapping):
        raise InputError("positions must be a dict from node to (x, y)")
    known = [node for node in positions if space._has(node)]
    xy = np.full((len(space._nodes), 2), np.nan)
    try:
        given = np.array([positions[node] for node in known], dtype=float).reshape(len(known), 2)
    except (TypeError, ValueError):
        raise InputError("each of the positions must be two numbers, (x, y)") from None
    xy[[space._index[node] for node in known]] = given
    missing = ~np.isfinite(xy).all(axis=1)
    if missing.all():
        raise InputError(f"positions places none of the nodes, which look like {space.nodes[0]!r}")
    if not missing.any():
        return _graph(space, xy, "")
    note = f"positions guessed for {missing.sum():,} of {len(xy):,} nodes"
    return _graph(space, layout.completed(_adjacency(space), xy, missing), note)


def _adjacency(space: Graph) -> sparse.csr_array:
    upper = sparse.triu(space._given.stiffness, 1) != 0
    return narrow((upper + upper.T).astype(float))


def _graph(space: Graph, xy: np.ndarray, note: str) -> Chart:
    edges = np.column_stack(sparse.triu(space._given.stiffness, 1).nonzero())
    nodes = np.arange(len(xy), dtype=float)[:, None]
    return Chart(nodes, lambda points: xy[space._nearest(points)], lines=xy[edges], note=note)


@_chart.register
def _(space: PointCloud, rows: np.ndarray | None) -> Chart:
    nodes = space._search.points
    points = np.column_stack([nodes, np.arange(len(nodes))])
    if rows is not None:
        points = np.vstack([points, rows[space._gap(rows) > 1e-6]])

    def given(points: np.ndarray) -> np.ndarray:
        return points[:, :-1] * space._scale + space._centre

    if space.lonlat:
        return _map(points, lambda points: xyz_to_lonlat(given(points)))
    # Principal axes are taken in the units that the geometry uses.
    return _scattered(points, given if nodes.shape[1] <= 2 else lambda points: points[:, :-1])


def _map(points: np.ndarray, lonlat: Place) -> Chart:
    lon, lat = lonlat(points).T
    west, span = western_edge(lon)
    if span > GLOBAL_SPAN:
        return _world(points, lonlat)

    def place(points: np.ndarray) -> np.ndarray:
        lon, lat = lonlat(points).T
        return np.column_stack([(lon - west + 1) % 360 + west - 1, lat])

    middle = np.radians(np.clip((lat.min() + lat.max()) / 2, -85, 85))
    return Chart(points, place, axes=("longitude", "latitude"), aspect=1 / np.cos(middle))


def _world(points: np.ndarray, lonlat: Place) -> Chart:
    outline, graticule = views.world_lines()
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    return Chart(
        points, lambda points: views.equal_earth(lonlat(points)),
        extent=(left, right, bottom, top), outline=outline, lines=graticule,
    )  # fmt: skip


@_chart.register
def _(space: Sphere, rows: np.ndarray | None) -> Chart:
    if space.dim == 1:
        angles = np.linspace(-np.pi, np.pi, _CURVE)
        points = np.column_stack([np.cos(angles), np.sin(angles)])
        return Chart(points, lambda xy: np.arctan2(xy[:, 1:], xy[:, :1]), axes=("angle",))
    if space.dim > 2:
        return _chart.dispatch(Space)(space, rows)
    # Each pixel is taken back to the sphere, so nothing is interpolated across a cut.
    world, shape = _world(np.empty((0, 3)), xyz_to_lonlat), (_WORLD // 2, _WORLD)
    assert world.extent is not None
    points = lonlat_to_xyz(views.from_equal_earth(views.pixel_centres(world.extent, shape)))
    return replace(world, points=points, pixels=np.ones(shape, dtype=bool))


@_chart.register
def _(space: Mesh, rows: np.ndarray | None) -> Chart:
    surface = views.Surface.of(*space._welded)
    points = np.column_stack([surface.corners, surface.weights, np.zeros(len(surface.corners))])
    return Chart(
        points, lambda points: surface.place(space._extension(points) @ space._welded[0]),
        surface.pixels, surface.extent, surface.shade,
    )  # fmt: skip


def _box(
    space: Space, rows: np.ndarray | None, bounds: Any, name: str, inside: Place = lambda xy: xy
) -> Chart:
    """A curve or an image over a box. `inside` moves the box's points into the space."""
    if space.dim > 2:
        return _chart.dispatch(Space)(space, rows)
    if space.dim == 1:
        points = np.linspace(bounds[0][0], bounds[0][1], _CURVE)[:, None]
        return Chart(points, lambda points: points, axes=(name,))
    (left, right), (bottom, top) = bounds
    extent, pixels = (left, right, bottom, top), np.ones((_SQUARE, _SQUARE), dtype=bool)
    return Chart(
        inside(views.pixel_centres(extent, pixels.shape)), lambda points: points, pixels, extent,
        axes=(f"{name}₁", f"{name}₂"),
        aspect=1.0 if 0.25 <= (right - left) / (top - bottom) <= 4 else None,
    )  # fmt: skip


@_chart.register
def _(space: Torus, rows: np.ndarray | None) -> Chart:
    return _box(space, rows, [(0, 2 * np.pi)] * space.dim, "θ")


@_chart.register
def _(space: Cube, rows: np.ndarray | None) -> Chart:
    return _box(space, rows, space.bounds, "x")


@_chart.register
def _(space: Ball, rows: np.ndarray | None) -> Chart:
    def inside(xy: np.ndarray) -> np.ndarray:
        return xy / np.maximum(np.linalg.norm(xy, axis=1, keepdims=True), 1)

    box, angles = _box(space, rows, [(-1, 1)] * space.dim, "x", inside), np.radians(np.arange(361))
    return replace(box, outline=np.c_[np.cos(angles), np.sin(angles)]) if space.dim == 2 else box


@_chart.register
def _(space: Simplex, rows: np.ndarray | None) -> Chart:
    def inside(xy: np.ndarray) -> np.ndarray:
        return xy / np.maximum(xy.sum(axis=1, keepdims=True), 1)

    box = _box(space, rows, [(0, 1)] * space.dim, "x", inside)
    corners = np.array([[0.0, 0], [1, 0], [0, 1], [0, 0]])
    return replace(box, outline=corners) if space.dim == 2 else box


@_chart.register
def _(space: Product, rows: np.ndarray | None) -> Chart:
    """Each factor gets one axis: its own if it is a curve, or else its chart's first."""
    points = _some_points(space, rows)
    cut = int(points[0, -1])
    a, b = chart(space.a, points[:, :cut]), chart(space.b, points[:, cut:-1])

    def place(points: np.ndarray) -> np.ndarray:
        return np.c_[a.place(points[:, :cut])[:, 0], b.place(points[:, cut:-1])[:, 0]]

    return Chart(points, place, axes=(f"along {space.a!r}", f"along {space.b!r}"), aspect=None)
