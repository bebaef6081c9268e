"""Predictions for a table's rows, as a table or on the space's own geometry."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._files import check_outputs
from graphfh.cli._geometry import GEOMETRY_SUFFIXES, check_geometry, write_geometry
from graphfh.cli._options import Options
from graphfh.cli._team_table import check_table, team_table
from graphfh.errors import InputError
from graphfh.io.tables import Block, TableWriter, check_new_names, check_same_columns


class Predictions:
    """Making one checks all that can be checked before the fit; `write` comes after it."""

    def __init__(self, path: str, options: Options, reader: Reader, answers: Answers) -> None:
        self.path, self.reader = path, reader
        tables, columns = reader.tables, reader.columns
        targets = columns.targets or [target["name"] for target in answers.model.report_["targets"]]
        self.fill = targets if options.fill else None
        self.is_geometry = Path(path).suffix.lower() in GEOMETRY_SUFFIXES
        self.answers = replace(
            answers,
            with_std=answers.with_std and not self.fill,
            with_residuals=answers.with_residuals and not (self.fill or self.is_geometry),
        )
        inputs = [vars(options).get(key) for key in ("graph", "mesh", "model")]
        # Filling a table in place loses nothing.
        if not (self.fill and len(tables.all) == 1 and not reader.skips_bad_rows):
            inputs += tables.paths
        if self.is_geometry:
            if options.fill:
                raise InputError(f"--fill writes a table, and {path} is none")
            check_geometry(path, columns)
            tables.team.share(lambda: check_outputs([path], inputs))
            return
        check_table(path, inputs, tables.team)
        for table in tables.all:
            check_same_columns(table, tables.first)
        if self.fill:
            tables.require(self.fill)
        else:
            check_new_names(tables.first, answers.names(targets))

    def write(self) -> list[str]:
        """Returns the warnings that go with the predictions."""
        tables = self.reader.tables
        if self.is_geometry:
            write_geometry(self.path, self.reader, self.answers)
        else:
            with team_table(self.path, tables.first, tables.team) as writer:
                self._write_block(writer, tables.first.empty_block())  # a header, even with no rows
                for share, block in tables.blocks("predicting", None):
                    if bad := self._write_block(writer, block):
                        tables.skip(share, bad)
        return self.answers.warnings(tables.team)

    def _write_block(self, writer: TableWriter, block: Block) -> int:
        batch, bad_point, bad_label = self.reader.convert(block)
        batch.y[bad_label] = np.nan
        found = self.answers.at(batch, ~bad_point)
        if self.fill:
            predictions = list(found.values())[:: len(self.answers.kinds)]
            writer.write(block, {}, dict(zip(self.fill, predictions, strict=True)))
        else:
            writer.write(block, found)
        return int(np.count_nonzero(bad_point | bad_label))
