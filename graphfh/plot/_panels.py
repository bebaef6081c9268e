"""Values on a chart: as a curve, an image, dots, or pixels that each stand for many dots."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from graphfh.plot._charts import Chart
from graphfh.plot._style import BLUE, FAINT, GROUND, INK, MOST_CLASSES, Scale, dress, legend, page
from graphfh.plot._views import bounds

# More markers than this overlap, and more edges are a grey fog; both are slow to save.
MOST_DOTS, MOST_EDGES = 25_000, 40_000
# A panel's longer side, in inches.
_SIDE = 4.3


class Sheet:
    """A figure of panels that all show one chart."""

    def __init__(self, chart: Chart, count: int, title: str | None = None, zoom: float = 1) -> None:
        self.chart, self.xy = chart, chart.place(chart.points)
        self.is_curve = self.xy.shape[1] == 1
        self.box = chart.extent or bounds(self.xy)
        left, right, bottom, top = self.box
        shape = 0.7
        if chart.aspect and not self.is_curve:
            shape = chart.aspect * (top - bottom) / (right - left)
        self.shape, fitted = shape, float(np.clip(shape, 0.25, 1.6))
        self.width = zoom * _SIDE / max(fitted, 1) ** 0.7
        columns = min(3, count)
        rows, margin = -(-count // columns), 0.5 * bool(chart.axes)
        height = self.width * fitted + margin + (0.3 if self.is_curve else 0.95 + margin)
        self.figure = page(columns * (self.width + margin + 0.15), rows * height, title, chart.note)
        self._cells = iter((rows, columns, k + 1) for k in range(count))

    def panel(self, title: str) -> Any:
        """The next panel, with the space's outline and edges on it."""
        ax, chart = self.figure.add_subplot(*next(self._cells)), self.chart
        dress(ax, title, *chart.axes)
        ax.set_xlim(self.box[:2])
        if self.is_curve:
            return ax
        ax.set(ylim=self.box[2:], aspect=chart.aspect or "auto")
        ax.locator_params(nbins=5)
        ax.ticklabel_format(useOffset=False, scilimits=(-5, 8))  # map coordinates, in full
        if not chart.axes:
            ax.set_axis_off()
        if chart.outline is not None:
            ax.add_patch(Polygon(chart.outline, fill=False, ec=FAINT, lw=0.6, clip_on=False))
        if 0 < len(chart.lines) <= MOST_EDGES:
            alpha = float(np.clip(35 / np.sqrt(len(chart.lines)), 0.1, 0.6))
            lines = LineCollection(chart.lines, colors=FAINT, lw=0.45, alpha=alpha, zorder=1)
            lines.set_rasterized(len(chart.lines) > 2000)
            ax.add_collection(lines, autolim=False)
        if chart.coasts:
            coasts = LineCollection(chart.coasts, colors=INK, lw=0.5, zorder=3.5)
            ax.add_collection(coasts, autolim=False)
        return ax

    def field(self, ax: Any, values: np.ndarray, scale: Scale) -> Any:
        """Draw a function that is known at the chart's own points."""
        if self.is_curve and not scale.names:
            order = self.along()
            return ax.plot(self.xy[order, 0], values[order], color=BLUE, lw=1.5, zorder=3)[0]
        if self.chart.areas:
            return self._choropleth(ax, self.chart.points, values, scale)
        if self.chart.pixels is None:
            return self._spots(ax, self.xy, values, scale)
        image = self._image(ax, self._filled(values), scale, smooth=not scale.names)
        self._shade(ax)
        self._key(ax, image, scale)
        return image

    def rows(self, ax: Any, points: np.ndarray | None, values: np.ndarray, scale: Scale) -> Any:
        """Draw values at some located points, over the bare space; with None, as a `field`."""
        if points is None:
            return self.field(ax, values, scale)
        if self.chart.areas:
            return self._choropleth(ax, points, values, scale)
        is_bare = self.chart.pixels is None and not self.is_curve and not len(self.chart.lines)
        if self.chart.pixels is not None and not self.chart.pixels.all():
            ground = Scale("Greys", limits=(0, 1))
            self._image(ax, self._filled(np.full(len(self.xy), 0.06)), ground, smooth=False)
            self._shade(ax, 0.35)
        elif is_bare and 2 * len(points) < len(self.xy):
            some = self.xy[:: 1 + len(self.xy) // MOST_DOTS]
            ax.scatter(*some.T[:2], s=1.5, c=GROUND, lw=0, rasterized=True, zorder=1)
        return self._spots(ax, self.chart.place(points), values, scale)

    def along(self) -> np.ndarray:
        """A curve's points from left to right; no more of them than a page can show."""
        order = np.argsort(self.xy[:, 0], kind="stable")
        return order[:: 1 + len(order) // MOST_DOTS]

    def cloud(self, ax: Any, x: np.ndarray, y: np.ndarray) -> Any:
        """Rows beside a curve: dots, or their density."""
        if len(x) <= MOST_DOTS:
            size, alpha = np.clip(3000 / max(len(x), 1), 2, 14), 0.8 if len(x) < 1000 else 0.35
            return ax.scatter(x, y, s=size, c=INK, alpha=alpha, lw=0, rasterized=len(x) > 2000)
        counts, across, up = np.histogram2d(x, y, bins=(240, 160))
        shade, box = np.ma.masked_equal(np.sqrt(counts.T), 0), (*across[[0, -1]], *up[[0, -1]])
        white = -0.15 * shade.max()
        return ax.imshow(shade, "Greys", vmin=white, extent=box, origin="lower", aspect="auto")

    def _choropleth(self, ax: Any, points: np.ndarray, values: np.ndarray, scale: Scale) -> Any:
        """Each area has the mean of its rows, or a class of theirs. One with none is grey."""
        areas: Any = self.chart.areas
        nodes, values = points[np.isfinite(values), 0].astype(int), values[np.isfinite(values)]
        counts, shown = np.bincount(nodes, minlength=len(areas)), np.full(len(areas), np.nan)
        np.divide(np.bincount(nodes, values, len(areas)), counts, shown, where=counts > 0)
        if scale.names:
            shown[nodes] = values
        colours = colormaps.get_cmap(scale.colours).with_extremes(bad=GROUND)
        style: dict[str, Any] = {
            "cmap": colours,
            "norm": scale.norm(shown),
            "transform": ax.transData,
        }
        is_few = len(areas) <= 2000
        style |= {"edgecolors": "white" if is_few else "face", "linewidths": 0.25}
        artist = PathCollection(areas, array=shown, rasterized=not is_few, **style)
        self._key(ax, ax.add_collection(artist, autolim=False), scale)
        return artist

    def _spots(self, ax: Any, xy: np.ndarray, values: np.ndarray, scale: Scale) -> Any:
        shown = np.isfinite(xy).all(axis=1) & np.isfinite(values)
        xy, values = xy[shown], values[shown]
        if self.is_curve:
            if scale.names:
                ticks = range(len(scale.names))[:MOST_CLASSES]
                ax.set_yticks(ticks, scale.names[:MOST_CLASSES], parse_math=False, usetex=False)
            return self.cloud(ax, xy[:, 0], values)
        if xy.shape[1] == 3:
            order = np.argsort(xy[:, 2])
        else:  # the largest residuals go on top; otherwise no part of the table should
            shuffled = np.random.default_rng(0).permutation(len(xy))
            order = np.argsort(abs(values)) if scale.centred else shuffled
        xy, values = xy[order], values[order]
        if len(xy) > MOST_DOTS:
            artist = self._image(ax, self._binned(xy, values, scale), scale, smooth=False)
        else:
            style = {"cmap": scale.colours, "norm": scale.norm(values), "lw": 0, "zorder": 3}
            area = self._dot_area(xy)
            artist = ax.scatter(*xy.T[:2], area, values, rasterized=len(xy) > 2000, **style)
        self._key(ax, artist, scale)
        return artist

    def _cell(self, xy: np.ndarray, across: int) -> tuple[np.ndarray, tuple[int, int]]:
        """Each point's pixel, in an image of about across² of them that fills the panel."""
        left, right, bottom, top = self.box
        root = np.sqrt(np.clip(self.shape, 0.01, 100))
        shape = max(1, int(across * root)), max(1, int(across / root))
        row = ((xy[:, 1] - bottom) / (top - bottom) * shape[0]).astype(int)
        column = ((xy[:, 0] - left) / (right - left) * shape[1]).astype(int)
        return np.ravel_multi_index((row, column), shape, mode="clip"), shape

    def _covered(self, xy: np.ndarray) -> float:
        """The share of the panel that points take up."""
        cells, shape = self._cell(xy, 24)
        return max(len(np.unique(cells)), 1) / (shape[0] * shape[1])

    def _dot_area(self, xy: np.ndarray) -> float:
        """In points², such that the dots about fill the room that they have."""
        room = (72 * self.width) ** 2 * np.clip(self.shape, 0.1, 1.6) * self._covered(xy)
        return float(np.clip(0.9 * room / max(len(xy), 1), 3, 42))

    def _binned(self, xy: np.ndarray, values: np.ndarray, scale: Scale) -> np.ndarray:
        # With four points to a pixel, few are empty by chance.
        across = int(np.clip(np.sqrt(len(xy) / 4 / self._covered(xy)), 80, 320))
        cells, shape = self._cell(xy, across)
        image = np.full(shape[0] * shape[1], np.nan)
        if scale.names or xy.shape[1] == 3:  # the last point hides the rest: the nearest, in 3-D
            image[cells] = values
        else:
            counts = np.bincount(cells, minlength=len(image))
            np.divide(np.bincount(cells, values, len(image)), counts, image, where=counts > 0)
        return image.reshape(shape)

    def _filled(self, values: np.ndarray) -> np.ndarray:
        assert self.chart.pixels is not None
        image = np.full(self.chart.pixels.shape, np.nan)
        image[self.chart.pixels] = values
        return image

    def _image(self, ax: Any, image: np.ndarray, scale: Scale, smooth: bool) -> Any:
        place = {"origin": "lower", "extent": self.box, "aspect": ax.get_aspect(), "zorder": 0.5}
        blend = "bilinear" if smooth else "nearest"
        shown = ax.imshow(image, scale.colours, scale.norm(image), interpolation=blend, **place)
        if self.chart.outline is not None:
            shown.set_clip_path(ax.patches[0])
        if self.chart.shore is not None:
            shown.set_clip_path(self.chart.shore, ax.transData)
        return shown

    def _shade(self, ax: Any, depth: float = 0.5) -> None:
        if self.chart.shade is not None:
            darkness = np.nan_to_num(self._filled(depth * (1 - self.chart.shade)))
            black = darkness[..., None] * [0, 0, 0, 1]
            ax.imshow(black, origin="lower", extent=self.box, aspect=ax.get_aspect(), zorder=0.6)

    def _key(self, ax: Any, artist: Any, scale: Scale) -> None:
        """A legend or a colour bar, below the panel."""
        # In heights of the panel, which matplotlib measures in; the axes' labels come first.
        inch = 1 / (self.width * max(self.shape, 0.02))
        drop = inch * (0.55 if self.chart.axes else 0.12)
        if scale.names:
            names = list(scale.names[:MOST_CLASSES])
            dots = [Line2D([], [], marker="o", ls="", c=artist.cmap(k)) for k in range(len(names))]
            columns = int(np.clip(12 * self.width // (max(map(len, names)) + 5), 1, 5))
            where = {"loc": "upper center", "bbox_to_anchor": (0.5, -drop), "borderaxespad": 0}
            legend(ax, dots, names, ncols=columns, columnspacing=0.8, handletextpad=0.1, **where)
            return
        values, norm = artist.get_array(), artist.norm
        below, above = (bool(np.ma.any(side)) for side in (values < norm.vmin, values > norm.vmax))
        extend = ("neither", "min", "max", "both")[below + 2 * above]
        strip = ax.inset_axes((0.15, -drop - 0.11 * inch, 0.7, 0.11 * inch))
        bar = self.figure.colorbar(artist, cax=strip, orientation="horizontal", extend=extend)
        bar.outline.set_visible(False)
        bar.ax.locator_params(nbins=5)
        bar.ax.tick_params(labelsize=8, color=FAINT, labelcolor=INK)
        bar.ax.xaxis.get_offset_text().set_fontsize(8)
