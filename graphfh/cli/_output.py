"""Predictions for a table's rows, as a table or on the space's own geometry."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._files import RANK, check_outputs, file_key
from graphfh.cli._geometry import GEOMETRY_SUFFIXES, check_geometry, write_geometry
from graphfh.cli._levels import count_levels
from graphfh.cli._map import Map, is_map, only_raster
from graphfh.cli._options import Options
from graphfh.cli._team_table import check_table, shared_folder, team_table
from graphfh.errors import InputError
from graphfh.io import open_table
from graphfh.io.tables import (
    Block,
    TableWriter,
    check_new_names,
    check_one_table,
    is_coarse,
    patch_text,
)


class Predictions:
    """Making one checks all that can be checked before the fit; `write` comes after it."""

    def __init__(self, path: str, options: Options, reader: Reader, answers: Answers) -> None:
        tables, columns, team = reader.tables, reader.columns, reader.tables.team
        self.path, self.reader = path.replace(RANK, "0") if team.size == 1 else path, reader
        targets = columns.targets or [target["name"] for target in answers.model.report_["targets"]]
        self.fill = targets if options.fill else []
        self.graph = vars(options).get("graph")
        self.is_geometry = Path(path).suffix.lower() in GEOMETRY_SUFFIXES
        self.answers = replace(
            answers,
            with_std=answers.with_std and not self.fill,
            with_residuals=answers.with_residuals and not (self.fill or self.is_geometry),
        )
        # Filling a table in place loses nothing, if all its rows go back in its own format.
        first = tables.first
        is_whole = len(tables.all) == 1 and not reader.skips_bad_rows and not first.constants
        is_same = team.share(lambda: file_key(self.path) == file_key(first.path))
        is_parquet = Path(path).suffix.lower() in (".parquet", ".pq")
        keeps_format = first.is_text or (first.is_parquet and is_parquet) or is_map(path)
        in_place = bool(self.fill) and is_whole and is_same and keeps_format
        self.patches = in_place and first.is_text
        inputs = [vars(options).get(key) for key in ("graph", "mesh", "model")]
        inputs += [] if in_place else tables.paths
        if RANK in path and options.command == "fit":
            inputs += [options.output, options.plot]
        if self.is_geometry:
            if options.fill:
                raise InputError(f"--fill writes a table, and {path} is none")
            if columns.time:
                raise InputError(f"{path} holds one time: use graphfh predict with --at TIME")
            check_geometry(path, columns)
            team.share(lambda: check_outputs([path], inputs))
            return
        self.map = None
        if is_map(path):
            self.map = Map(path, only_raster(tables, path), self.answers, targets, bool(self.fill))
            self.map.check(inputs, team)
            keeps_types = Path(path).suffix == first.path.suffix
            schema = (
                {i: first.field(i) for i in map(first.position, self.fill)} if keeps_types else None
            )
        else:
            check_table(self.path, inputs, team)
            schema = check_one_table(tables.all, path)
        tables.require(self.fill)
        if not self.fill:
            check_new_names(first, answers.names(targets))
        # The words that look like gaps, but are classes and must stay.
        self.words = list(getattr(answers.model, "classes_", []))
        if self.fill and self.words and not columns.classes:
            self.words += count_levels(tables, self.fill[0])
        for name in self.fill:
            if schema and not self.words and is_coarse(schema[first.position(name)]):
                tables.notes.append(f"{name!r} keeps its type, so its fills are rounded.")

    def write(self) -> list[str]:
        """Returns the warnings that go with the predictions."""
        tables = self.reader.tables
        if self.is_geometry:
            write_geometry(self.path, self.reader, self.answers, tables.team, self.graph)
        else:
            with self._writer() as writer:
                self._write_block(writer, tables.first.empty_block())  # a header, even with no rows
                needed = [*self.reader.columns.used, *self.fill] if self.map else None
                for share, block in tables.blocks("predicting", needed):
                    if bad := self._write_block(writer, block):
                        tables.skip(share, bad)
        return self.answers.warnings(tables.team)

    @contextmanager
    def _writer(self) -> Iterator[TableWriter | Map]:
        tables, team = self.reader.tables, self.reader.tables.team
        if not self.patches:
            with (
                self.map.writing(team) if self.map else team_table(self.path, tables.all, team)
            ) as sink:
                yield sink
            return
        with shared_folder(self.path, team) as folder:
            with team_table(fills := str(folder / "fills.parquet"), (), team) as writer:
                yield writer
            team.share(lambda: patch_text(tables.first, open_table(fills)))

    def _write_block(self, writer: TableWriter | Map, block: Block) -> int:
        batch, bad_point, bad_label = self.reader.convert(block)
        batch.y[bad_label] = np.nan
        found = self.answers.at(batch, ~bad_point)
        if self.fill:
            predictions = list(found.values())[:: len(self.answers.kinds)]
            fills = {
                name: np.where(block.is_missing(name, self.words), values, np.nan)
                for name, values in zip(self.fill, predictions, strict=True)
            }
            writer.write(None, fills) if self.patches else writer.write(block, {}, fills)
        else:
            writer.write(block, found)
        return int(np.count_nonzero(bad_point | bad_label))
