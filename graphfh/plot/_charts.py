"""The page on which a space lays itself out. Nothing here draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.errors import InputError
from graphfh.indices import narrow
from graphfh.plot import _layout as layout
from graphfh.plot import _views as views
from graphfh.spaces import GLOBAL_SPAN, Space, lonlat_to_xyz, western_edge, xyz_to_lonlat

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
    aspect: float | None = 1.0  # of height to width; None if their units differ in kind
    note: str = ""


def chart(space: Space, rows: np.ndarray | None = None, positions: Any = None) -> Chart:
    """The chart of a space that must also show the located `rows`."""
    if positions is not None and "label" not in space.point_forms:
        raise InputError(f"positions places a graph's nodes, but the space is {space!r}")
    return space.laid_on(Page(space, rows, positions))


@dataclass(frozen=True, eq=False)
class Page:
    """The kinds of chart. A space's `laid_on` calls the one that suits it."""

    space: Space
    rows: np.ndarray | None
    positions: Any

    def draws(self) -> Chart:
        return self.dots(self._some_points(), lambda points: points)

    def _some_points(self) -> np.ndarray:
        space, parts = self.space, [] if self.rows is None else [self.rows]
        try:
            parts.insert(0, space.locate(space.sample(_DRAWS, random_state=0)))
        except NotImplementedError:
            if self.rows is None or not len(self.rows):
                problem = f"{space!r} cannot draw samples, so pass X to plot on it"
                raise InputError(problem) from None
        return np.vstack(parts)

    def dots(self, points: np.ndarray, coordinates: Place) -> Chart:
        """At their coordinates, or seen along their principal axes if there are more than two."""
        given = coordinates(points)
        if (width := given.shape[1]) <= 2:
            spans = np.ptp(given, axis=0)
            aspect = 1.0 if spans.max() < 20 * spans.min() else None
            return Chart(points, coordinates, axes=("x₁", "x₂")[:width], aspect=aspect)
        centre, turn = views.best_view(given)
        note = f"the principal axes of {width} coordinates" if width > 3 else ""
        return Chart(points, lambda rows: (coordinates(rows) - centre) @ turn, note=note)

    def network(self, links: Any, numbers: dict[Any, int], memo: dict[Any, Any]) -> Chart:
        """Points are node numbers. `memo` keeps the automatic layout for the graph's next plot."""
        upper, note = sparse.triu(links, 1) != 0, ""
        adjacency = narrow((upper + upper.T).astype(float))
        if self.positions is None:
            if "layout" not in memo:
                memo["layout"] = layout.automatic(adjacency)
            xy = memo["layout"]
        else:
            xy = self._given_positions(numbers, links.shape[0])
            if (missing := ~np.isfinite(xy).all(axis=1)).any():
                note = f"positions guessed for {missing.sum():,} of {len(xy):,} nodes"
                xy = layout.completed(adjacency, xy, missing)
        nodes, lines = np.arange(float(len(xy)))[:, None], xy[np.column_stack(upper.nonzero())]
        return Chart(nodes, lambda points: xy[points[:, 0].astype(int)], lines=lines, note=note)

    def _given_positions(self, numbers: dict[Any, int], size: int) -> np.ndarray:
        if not isinstance(self.positions, Mapping):
            raise InputError("positions must be a dict from node to (x, y)")
        known = {numbers[node]: at for node, at in self.positions.items() if node in numbers}
        xy = np.full((size, 2), np.nan)
        try:
            xy[list(known)] = np.array(list(known.values()), dtype=float).reshape(len(known), 2)
        except (TypeError, ValueError):
            raise InputError("each of the positions must be two numbers, (x, y)") from None
        if not np.isfinite(xy).all(axis=1).any():
            last = next(reversed(numbers))
            raise InputError(f"positions places none of the nodes, which look like {last!r}")
        return xy

    def map(self, points: np.ndarray, lonlat: Place) -> Chart:
        lon, lat = lonlat(points).T
        west, span = western_edge(lon)
        if span > GLOBAL_SPAN:
            return _world(points, lonlat)

        def place(points: np.ndarray) -> np.ndarray:
            lon, lat = lonlat(points).T
            return np.column_stack([(lon - west + 1) % 360 + west - 1, lat])

        middle = np.radians(np.clip((lat.min() + lat.max()) / 2, -85, 85))
        return Chart(points, place, axes=("longitude", "latitude"), aspect=1 / np.cos(middle))

    def circle(self) -> Chart:
        angles = np.linspace(-np.pi, np.pi, _CURVE)
        points = np.column_stack([np.cos(angles), np.sin(angles)])
        return Chart(points, lambda xy: np.arctan2(xy[:, 1:], xy[:, :1]), axes=("angle",))

    def globe(self) -> Chart:
        # Each pixel is taken back to the sphere, so nothing is interpolated across a cut.
        world, shape = _world(np.empty((0, 3)), xyz_to_lonlat), (_WORLD // 2, _WORLD)
        assert world.extent is not None
        points = lonlat_to_xyz(views.from_equal_earth(views.pixel_centres(world.extent, shape)))
        return replace(world, points=points, pixels=np.ones(shape, dtype=bool))

    def surface(self, vertices: np.ndarray, faces: np.ndarray, position: Place) -> Chart:
        view = views.Surface.of(vertices, faces)
        points = np.column_stack([view.corners, view.weights, np.zeros(len(view.corners))])
        pixels = np.isfinite(view.nearness)
        extent = (0, pixels.shape[1], 0, pixels.shape[0])
        return Chart(points, lambda at: view.place(position(at)), pixels, extent, view.shade)

    def box(self, bounds: Any, name: str, outline: Any = None, gauge: Place | None = None) -> Chart:
        """A curve or an image. A region with an `outline` is where `gauge` is at most 1."""
        if len(bounds) > 2:
            return self.draws()
        if len(bounds) == 1:
            points = np.linspace(bounds[0][0], bounds[0][1], _CURVE)[:, None]
            return Chart(points, lambda points: points, axes=(name,))
        (left, right), (bottom, top) = bounds
        extent, pixels = (left, right, bottom, top), np.ones((_SQUARE, _SQUARE), dtype=bool)
        points = views.pixel_centres(extent, pixels.shape)
        if gauge:
            points /= np.maximum(gauge(points), 1)[:, None]
        aspect = 1.0 if 0.25 <= (right - left) / (top - bottom) <= 4 else None
        image = Chart(points, lambda points: points, pixels, extent, outline=outline)
        return replace(image, axes=(f"{name}₁", f"{name}₂"), aspect=aspect)

    def pair(self, first: Space, second: Space) -> Chart:
        """Each factor gets one axis: its own if it is a curve, or else its chart's first."""
        points = self._some_points()
        cut = int(points[0, -1])
        a, b = chart(first, points[:, :cut]), chart(second, points[:, cut:-1])

        def place(points: np.ndarray) -> np.ndarray:
            return np.c_[a.place(points[:, :cut])[:, 0], b.place(points[:, cut:-1])[:, 0]]

        return Chart(points, place, axes=(f"along {first!r}", f"along {second!r}"), aspect=None)


def _world(points: np.ndarray, lonlat: Place) -> Chart:
    outline, graticule = views.world_lines()
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    bare = Chart(points, lambda at: views.equal_earth(lonlat(at)), outline=outline, lines=graticule)
    return replace(bare, extent=(left, right, bottom, top))
