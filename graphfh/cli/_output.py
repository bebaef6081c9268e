"""Predictions for a table's rows: as a table, as a map, or on the space's own geometry."""

from dataclasses import replace

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._fill import Fill
from graphfh.cli._geometry import check_geometry, is_geometry, write_geometry
from graphfh.cli._map import Map, is_map, only_raster
from graphfh.cli._options import Options
from graphfh.cli._team_table import check_table, team_table
from graphfh.io.points import LayerWriter, is_layer
from graphfh.io.tables import Block, TableWriter, check_new_names, check_one_table


def plan_output(
    path: str, options: Options, reader: Reader, answers: Answers
) -> "Fill | Predictions":
    """Check all that can be checked before the fit. The result's `write` comes after it."""
    return (Fill if options.fill else Predictions)(path, options, reader, answers)


class Predictions:
    """The rows with new columns."""

    def __init__(self, path: str, options: Options, reader: Reader, answers: Answers) -> None:
        tables, columns, team = reader.tables, reader.columns, reader.tables.team
        self.path, self.reader, self.answers = path, reader, answers
        self.graph = vars(options).get("graph")
        self.map = None
        if is_geometry(path):
            if columns.time:
                raise InputError(f"{path} holds one time: use graphfh predict with --at TIME")
            check_geometry(path, columns)
            self.answers = replace(answers, with_residuals=False)
            return
        # A map of totals would show little but the exposure.
        answers.with_rate = bool(columns.exposure) and is_layer(path, tables.all)
        targets = columns.targets or answers.targets
        if is_map(path):
            self.map = Map(path, only_raster(tables, path), answers, targets)
            self.map.check(team)
        else:
            check_table(path, team, tables.all)
            check_one_table(tables.all, path)
        check_new_names(tables.first, answers.names(targets))

    def write(self) -> list[str]:
        """Returns the warnings that go with the predictions."""
        tables, team = self.reader.tables, self.reader.tables.team
        if is_geometry(self.path):
            write_geometry(self.path, self.reader, self.answers, team, self.graph)
            return self.answers.warnings(team)
        needed = self.reader.columns.used if self.map else None
        with (
            self.map.writing(team) if self.map else team_table(self.path, tables.all, team) as sink
        ):
            self._write_block(sink, tables.first.empty_block())  # a header, even with no rows
            for share, block in tables.blocks("predicting", needed):
                if bad := self._write_block(sink, block):
                    tables.skip(share, bad)
        return self.answers.warnings(team)

    def _write_block(self, sink: TableWriter | LayerWriter | Map, block: Block) -> int:
        batch, bad_point, bad_label = self.reader.convert(block)
        batch.y[bad_label] = np.nan
        wanted = (
            self.reader.tables.layers.inside(batch.X) if self.map else self.reader.wanted(batch)
        )
        sink.write(block, self.answers.at(batch, wanted & ~bad_point))
        return int(np.count_nonzero(bad_point | bad_label))
