"""`--plot`: a fit's picture, from a sample of the rows."""

from collections.abc import Iterator
from dataclasses import replace
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, coordinates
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
        check_picture(self.path)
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
            figure = plot.fit(model, table, y, positions=positions or None, exposure=given)
            with atomic_path(self.path) as temporary:
                figure.savefig(temporary)

        team.share(save)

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
