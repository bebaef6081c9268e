"""A fit's predictions away from its rows: a map, or the means over polygons."""

from dataclasses import replace

import numpy as np

from graphfh.cli._answers import Answers
from graphfh.cli._area_means import AreaMeans
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns
from graphfh.cli._estimator import by_reading
from graphfh.cli._grid import check_cells, plan_grid, require_box, write_grid
from graphfh.cli._map import is_map
from graphfh.cli._options import Options
from graphfh.cli._regions import check_mean_by
from graphfh.cli._tables import Tables
from graphfh.cli._team_table import check_table
from graphfh.io.points import polygons_of
from graphfh.spaces import Space

# So many rows of each batch show where the data lie.
_SOME = 2000


class OnCells:
    """Making one checks the options, and `check` the size; `write` comes after the fit."""

    def __init__(
        self, options: Options, reader: Reader, answers: Answers, at: float | None
    ) -> None:
        self.options, self.answers, self.at, self.path = options, answers, at, options.predictions
        self.layers, self.team = reader.tables.layers, reader.tables.team
        self.columns, self.notes = by_reading(replace(reader.columns, exposure=None)), list[str]()
        if self.columns.has_ids:
            require_box(None)
        check_cells(options, self.columns, self.layers)
        self.means = None
        if options.mean_by:
            check_mean_by(options, answers.model)
            self.means = AreaMeans(
                options, self.path, answers, self.columns, self.layers, self.team
            )
        elif not is_map(self.path):
            check_table(self.path, self.team, ())

    def check(self, space: Space) -> None:
        """On an exact space, only the fit tells where the data lie."""
        if not (self.means or space.needs_footprint):
            box, bands = require_box(space.map_box(None)), len(self.answers.kinds)
            given = self.options, self.path, box, self.columns, self.layers, bands
            self.team.share(lambda: plan_grid(*given).crs)

    def write(self) -> list[str]:
        """Returns the warnings that go with the predictions."""
        if self.means:
            found = self.means.of_cells(self.at)
        else:
            given = self.options, self.path, self.answers, self.layers, self.at, self.team
            found = write_grid(*given)
        self.notes = found["notes"]
        return found["warnings"]


def some_points(tables: Tables, columns: Columns) -> np.ndarray:
    """Of all the members' rows, in the fit's reference system."""
    if columns.has_ids:
        shapes = tables.layers.shapes(polygons_of(tables.first)[:_SOME], tables.first)
        return np.array([shape.centroid.coords[0][:2] for shape in shapes])
    bare = Reader(tables, Columns(columns.points, lonlat=columns.lonlat), skips_bad_rows=True)
    mine = [np.empty((0, len(columns.points)))]
    for _, block in tables.blocks("reading", columns.points):
        batch, is_bad, _ = bare.convert(block)
        mine.append(batch.X[~is_bad][:: 1 + len(block) // _SOME])
    return np.vstack(tables.team.gather(np.vstack(mine)))
