"""`--plot` and `--variogram`: a fit's pictures, from a sample of the rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, coordinates
from graphfh.cli._grid import cells_at
from graphfh.cli._options import Options
from graphfh.fitting import exposure_of
from graphfh.inputs import as_cells, as_table
from graphfh.io import atomic_path
from graphfh.model import Batch

# More rows than this add nothing to a panel's pixels.
_MOST_ROWS = 300_000
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def check_picture(path: str) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {path}: end the name in {', '.join(_SUFFIXES)}")


class Picture:
    """Making one checks the options before the fit; `draw` comes after it."""

    def __init__(self, options: Options, reader: Reader) -> None:
        self.path, self.reader, self.axes = options.plot, reader, []
        self.variogram = options.variogram
        for path in filter(None, [self.path, self.variogram]):
            check_picture(path)
        columns = reader.columns
        if self.variogram and (columns.has_ids or columns.classes or columns.clock or options.mesh):
            raise InputError(
                "--variogram needs numbers at coordinates, with no time, graph or mesh"
            )
        if options.graph and not options.time:
            found = coordinates(reader.tables.first, options.coords, [*reader.columns.used])
            self.axes = found.points[:2] if found and len(found.points) > 1 else []
            reader.tables.require(self.axes)

    def draw(self, model: Any) -> None:
        team, columns = self.reader.tables.team, self.reader.columns
        step = 1 if columns.time else 1 + model.report_["rows"] // _MOST_ROWS
        batches = (batch.take(np.arange(0, len(batch), step)) for batch in self.reader())
        parts = team.merge([replace(batch, where=str) for batch in batches], add)
        positions = team.merge(self._positions(), dict.__or__) if self.axes else None

        def save() -> None:
            from graphfh import plot  # loads matplotlib, which other fits do without

            rows = Batch.joined(parts)
            y = rows.y
            if columns.classes:
                names = np.array([*model.classes_, None], object)
                y = names[np.where(np.isnan(y[:, 0]), -1, y.argmax(axis=1))]
            cells = [
                *rows.X.reshape(len(rows), -1).T,
                *map(np.ravel, _cells(rows.covariates, columns)),
            ]
            cells += [as_cells(rows.times, columns.clock)] if rows.times is not None else []
            table = as_table(tuple(cells), widths=[len(cells)]) if len(cells) > 1 else cells[0]
            given = exposure_of(rows) if columns.exposure else None
            figures = {}
            if self.path:
                places: dict[str, Any] = {
                    "positions": positions or None,
                    "covariates": self._rasters(),
                }
                figures[self.path] = plot.fit(model, table, y, exposure=given, **places)
            if self.variogram:
                figures[self.variogram] = plot.variogram(model, table, y, exposure=given)
            for path, figure in figures.items():
                with atomic_path(path) as temporary:
                    figure.savefig(temporary)

        team.share(save)

    def _rasters(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The covariates at any points, if rasters hold them all."""
        columns, layers = self.reader.columns, self.reader.tables.layers
        if not (columns.covariates and all(map(layers.band_for, columns.covariates))):
            return None
        return lambda X: cells_at(X, columns, layers, None).covariates

    def _positions(self) -> dict[str, Any]:
        node, positions = self.reader.columns.points[0], dict[str, Any]()
        for _, block in self.reader.tables.blocks("reading", [node, *self.axes]):
            xy = np.column_stack([block.loose_numbers(axis) for axis in self.axes])
            known = np.isfinite(xy).all(axis=1)
            positions.update(zip(block.text(node)[known], xy[known].tolist(), strict=True))
        return positions


def _cells(terms: np.ndarray, columns: Columns) -> Iterator[np.ndarray]:
    """Each covariate as a model takes it, from its terms: a number, or the name of a level."""
    for name in columns.covariates:
        levels = np.array(columns.levels.get(name, ()), object)
        own, terms = np.hsplit(terms, [max(len(levels) - 1, 1)])
        yield levels[(own @ np.arange(1, len(levels))).astype(int)] if len(levels) else own
