"""`--mean-by FILE`: a layer of polygons, with each one's mean and that mean's error."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.extras import geo_library
from graphfh.base.progress import progress
from graphfh.base.team import ALONE, Team
from graphfh.cli._answers import Answers
from graphfh.cli._areas import lattice_in
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns
from graphfh.cli._files import expand
from graphfh.cli._grid import cells_at, corners, data_box, require_box
from graphfh.cli._layers import Layers, open_areas
from graphfh.cli._options import Options
from graphfh.cli._regions import Means
from graphfh.cli._team_table import check_table, team_table
from graphfh.io.points import polygons_of
from graphfh.io.tables import check_new_names
from graphfh.spaces.filled import Region

# More points than this in the polygons are a slip in STEP.
_MOST_POINTS = 2e9


class AreaMeans:
    """Making one checks all that can be checked before a fit."""

    def __init__(
        self,
        options: Options,
        path: str,
        answers: Answers,
        columns: Columns,
        layers: Layers,
        team: Team,
    ) -> None:
        if columns.has_ids or len(columns.points) != 2:
            raise InputError("--mean-by FILE needs a fit on two coordinates")
        self.path, self.answers, self.columns, self.step = path, answers, columns, options.grid
        self.layers, self.team = layers, team
        self.table = open_areas(expand([options.mean_by])[0])
        self.shapes = layers.shapes(polygons_of(self.table), self.table)
        if self.step and sum(shape.area for shape in self.shapes) > _MOST_POINTS * self.step**2:
            raise InputError(f"--grid {self.step:g} puts too many points in the areas: raise it")
        check_table(path, team, [self.table])
        targets = columns.targets or answers.targets
        check_new_names(self.table, Means.names(answers, targets, bool(columns.exposure)))

    def of_cells(self, at: float | None) -> dict[str, Any]:
        """Over a lattice in each polygon, as far as that lies in the region and the rasters."""
        layers, team, count = self.layers, self.team, len(self.shapes)
        shapely = geo_library("shapely", self.path)
        frame = Region.of([shapely.box(*shapely.total_bounds(self.shapes))], layers.lonlat)
        frame.require_near(corners(require_box(data_box(self.answers.model))), str(self.table.path))
        means, mine = Means(self.answers, count, False), np.arange(team.rank, count, team.size)
        with progress("averaging", unit="points") as advance:
            for owner, xy, weights in lattice_in(
                self.shapes[mine], layers.lonlat, self.step, count
            ):
                team.poll()
                batch = replace(cells_at(xy, self.columns, layers, at), weights=weights)
                wanted = layers.inside(xy) & ~np.isnan(batch.covariates).any(axis=1)
                means.add(batch.take(wanted), mine[owner[wanted]])
                advance(len(xy))
        return self._write(means, "lie outside the region or the rasters")

    def of_rows(self, reader: Reader) -> dict[str, Any]:
        """Over the rows that lie in each polygon."""
        shapely, tables = geo_library("shapely", self.path), reader.tables
        means = Means(self.answers, len(self.shapes), bool(self.columns.exposure))
        for share, block in tables.blocks("averaging", self.columns.used):
            batch, is_bad, _ = reader.convert(block)
            if is_bad.any():
                tables.skip(share, int(is_bad.sum()))
            batch = batch.take(~is_bad & reader.wanted(batch))
            area, row = shapely.STRtree(shapely.points(batch.X)).query(self.shapes, "intersects")
            means.add(batch.take(row), area)
        return self._write(means, "hold no row")

    def _write(self, means: Means, reason: str) -> dict[str, Any]:
        if (empty := int((self.team.sum(means.counts) == 0).sum())) == len(self.shapes):
            raise InputError(f"{self.table.path} misses the data: all its areas {reason}")
        added = means.columns(self.team)

        def write() -> None:
            with team_table(self.path, [self.table], ALONE) as writer:
                for block in self.table.blocks():
                    writer.write(block, {name: v[block.rows - 1] for name, v in added.items()})

        self.team.share(write)
        notes = [f"{empty:,} of the areas have no mean, as they {reason}"] * bool(empty)
        return {"notes": notes, "warnings": self.answers.warnings(self.team)}
