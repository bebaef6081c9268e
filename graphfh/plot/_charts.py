"""The page on which a space lays itself out. Nothing here draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.path import Path
from scipy import ndimage, sparse

from graphfh.base.errors import InputError
from graphfh.base.indices import narrow
from graphfh.plot import _layout as layout
from graphfh.plot import _views as views
from graphfh.plot._coasts import coastlines
from graphfh.spaces import GLOBAL_SPAN, Space, lonlat_to_xyz, western_edge, xyz_to_lonlat
from graphfh.spaces.filled import Outlines, Region

# Samples along a curve, along a square's side, and across a world map. Each is several times the
# highest frequency of an automatic fit, and error bars cost modes² flops a sample.
_CURVE, _SQUARE, _WORLD = 2000, 200, 360
# A cloud's map has so many pixels to a point, within these bounds.
_PIXELS, _FEWEST_PIXELS, _MOST_PIXELS = 4, 55_000, 250_000
# A cloud's map is blank where `predict` is with `blank_far`. From there the blank spreads to about
# one spacing from the points. Both are remotenesses; the second alone would leave holes by chance.
_FAR, _SHORE = 0.5, 0.25
# Points that fill less of their box than this are specks in an image, and are drawn as dots.
_LEAST_FILLED = 0.02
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
    coasts: Any = field(default_factory=list)
    axes: tuple[str, ...] = ()  # their names; none if the page's coordinates mean nothing
    aspect: float | None = 1.0  # of height to width; None if their units differ in kind
    note: str = ""
    inputs: np.ndarray | None = None  # an image's points, as `X` holds them
    shore: Path | None = None  # of a region, to which images are cut
    areas: list[Path] | None = None  # one for each node, if they are polygons

    def noting(self, text: str) -> "Chart":
        return replace(self, note=f"{self.note}; {text}" if self.note else text)

    @property
    def is_map(self) -> bool:
        """Whether it is an image of a flat region or of the globe."""
        return self.pixels is not None and self.shade is None


def chart(
    space: Space, rows: np.ndarray | None = None, positions: Any = None, names: tuple[str, ...] = ()
) -> Chart:
    """The chart of a space that must also show the located `rows`. `names` are its columns'."""
    if positions is not None and "label" not in space.point_forms:
        raise InputError(f"positions places a graph's nodes, but the space is {space!r}")
    return space.laid_on(Page(space, rows, positions, names))


@dataclass(frozen=True, eq=False)
class Page:
    """The kinds of chart. A space's `laid_on` calls the one that suits it."""

    space: Space
    rows: np.ndarray | None
    positions: Any
    names: tuple[str, ...]

    def _axes(self, *usual: str) -> tuple[str, ...]:
        return self.names if len(self.names) == len(usual) and all(self.names) else usual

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
            axes = self._axes(*("x₁", "x₂")[:width])
            dots = Chart(points, coordinates, axes=axes, aspect=aspect)
            if width == 1:
                return dots
            box = (*views.bounds(given[:, :1])[:2], *views.bounds(given[:, 1:])[:2])
            return self._as_image(replace(dots, extent=box), lambda xy: xy)
        centre, turn = views.best_view(given)
        note = f"the principal axes of {width} coordinates" if width > 3 else ""
        return Chart(points, lambda rows: (coordinates(rows) - centre) @ turn, note=note)

    def _as_image(self, dots: Chart, from_page: Place) -> Chart:
        """If the points fill a region: the pixels that lie in it. `from_page` gives them as `X`."""
        if self.space.dim != 2 or self.space.map_box(None) is None:
            return dots
        assert dots.extent is not None
        left, right, bottom, top = dots.extent
        tall = dots.aspect * (top - bottom) / (right - left) if dots.aspect else 0.7
        count = np.clip(_PIXELS * len(dots.points), _FEWEST_PIXELS, _MOST_PIXELS)
        shape = int(np.sqrt(count * tall)) + 1, int(np.sqrt(count / tall)) + 1
        points = self.space.locate(inputs := from_page(views.pixel_centres(dots.extent, shape)))
        remoteness = self.space.remoteness(points).reshape(shape)
        is_near = ~ndimage.binary_propagation(remoteness > _FAR, mask=remoteness > _SHORE)
        if is_near.mean() < _LEAST_FILLED:
            return dots
        shown = is_near.ravel()
        return replace(dots, points=points[shown], pixels=is_near, inputs=inputs[shown])

    def _flat(self, xy: np.ndarray, lonlat: bool) -> dict[str, Any]:
        """The frame of a plain map that holds some places."""
        middle = np.radians(np.clip(xy[:, 1].min() + xy[:, 1].max(), -170, 170) / 2) * lonlat
        axes = self._axes("longitude", "latitude") if lonlat else self._axes("x", "y")
        return {"extent": views.bounds(xy), "axes": axes, "aspect": 1 / np.cos(middle)}

    def region(self, region: Region, given: Place) -> Chart:
        """An image of all that lies inside, with the outline."""

        def place(points: np.ndarray) -> np.ndarray:
            return region.beside(given(points))

        rows = [] if self.rows is None else [place(self.rows)]
        frame = self._flat(np.vstack([region.points, *rows]), region.lonlat)
        left, right, bottom, top = frame["extent"]
        tall = frame["aspect"] * (top - bottom) / (right - left)
        shape = int(np.sqrt(_MOST_PIXELS * tall)) + 1, int(np.sqrt(_MOST_PIXELS / tall)) + 1
        xy = views.pixel_centres(frame["extent"], shape)
        pixels = ndimage.binary_dilation(region.contains(xy).reshape(shape), iterations=2)
        xy = (_within_poles(xy) if region.lonlat else xy)[pixels.ravel()]
        image = Chart(self.space.locate(xy), place, pixels, coasts=region.lines, **frame)
        return replace(image, inputs=xy, shore=_paths(region)[0])

    def areas(self, outlines: Outlines) -> Chart:
        """A choropleth. Points are node numbers."""
        paths = _paths(outlines)
        centres = np.array([np.mean(np.asarray(path.vertices), axis=0) for path in paths])
        nodes, frame = np.arange(float(len(paths))), self._flat(outlines.points, outlines.lonlat)
        return Chart(nodes[:, None], lambda at: centres[at[:, 0].astype(int)], areas=paths, **frame)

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
            return self._as_image(_world(points, lonlat), views.from_equal_earth)

        def place(points: np.ndarray) -> np.ndarray:
            lon, lat = lonlat(points).T
            return np.column_stack([(lon - west + 1) % 360 + west - 1, lat])

        middle = np.radians(np.clip((lat.min() + lat.max()) / 2, -85, 85))
        box, axes = views.bounds(place(points)), self._axes("longitude", "latitude")
        dots = Chart(points, place, coasts=coastlines(*box), axes=axes, aspect=1 / np.cos(middle))
        return self._as_image(replace(dots, extent=box), _within_poles)

    def circle(self) -> Chart:
        angles = np.linspace(-np.pi, np.pi, _CURVE)
        points = np.column_stack([np.cos(angles), np.sin(angles)])
        return Chart(points, lambda xy: np.arctan2(xy[:, 1:], xy[:, :1]), axes=("angle",))

    def globe(self) -> Chart:
        # Each pixel is taken back to the sphere, so nothing is interpolated across a cut.
        world, shape = _world(np.empty((0, 3)), xyz_to_lonlat), (_WORLD // 2, _WORLD)
        assert world.extent is not None
        points = lonlat_to_xyz(views.from_equal_earth(views.pixel_centres(world.extent, shape)))
        coasts = world.coasts if len(self.names) == 2 else []  # vectors need not be the Earth's
        return replace(world, points=points, pixels=np.ones(shape, dtype=bool), coasts=coasts)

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
            return Chart(points, lambda points: points, axes=self._axes(name))
        (left, right), (bottom, top) = bounds
        extent, pixels = (left, right, bottom, top), np.ones((_SQUARE, _SQUARE), dtype=bool)
        points = views.pixel_centres(extent, pixels.shape)
        if gauge:
            points /= np.maximum(gauge(points), 1)[:, None]
        aspect = 1.0 if 0.25 <= (right - left) / (top - bottom) <= 4 else None
        image = Chart(points, lambda points: points, pixels, extent, outline=outline)
        return replace(image, axes=self._axes(f"{name}₁", f"{name}₂"), aspect=aspect)

    def pair(self, first: Space, second: Space) -> Chart:
        """Each factor gets one axis: its own if it is a curve, or else its chart's first."""
        points = self._some_points()
        cut = int(points[0, -1])
        a, b = chart(first, points[:, :cut]), chart(second, points[:, cut:-1])

        def place(points: np.ndarray) -> np.ndarray:
            return np.c_[a.place(points[:, :cut])[:, 0], b.place(points[:, cut:-1])[:, 0]]

        return Chart(points, place, axes=(f"along {first!r}", f"along {second!r}"), aspect=None)


def _paths(outlines: Outlines) -> list[Path]:
    """One for each area. A hole must turn against its part, or it would be filled."""
    is_outer = np.isin(np.arange(len(outlines.rings) - 1), outlines.parts)
    rings = []
    for ring, outer in zip(outlines.lines, is_outer, strict=True):
        x, y = (ring - ring[0]).T
        rings.append(ring if (x[:-1] @ y[1:] > x[1:] @ y[:-1]) == outer else ring[::-1])
    codes = np.full(len(outlines.points), Path.LINETO)
    codes[outlines.rings[:-1]], codes[outlines.rings[1:] - 1] = Path.MOVETO, Path.CLOSEPOLY
    cuts = outlines.rings[outlines.parts[outlines.areas[1:-1]]]
    return list(map(Path, np.split(np.vstack(rings), cuts), np.split(codes, cuts)))


def _within_poles(lonlat: np.ndarray) -> np.ndarray:
    return lonlat.clip([-np.inf, -90], [np.inf, 90])


def _world(points: np.ndarray, lonlat: Place) -> Chart:
    outline, graticule = views.world_lines()
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    bare = Chart(points, lambda at: views.equal_earth(lonlat(at)), outline=outline, lines=graticule)
    coasts = [views.equal_earth(line) for line in coastlines(-180, 180, -90, 90)]
    return replace(bare, extent=(left, right, bottom, top), coasts=coasts)
