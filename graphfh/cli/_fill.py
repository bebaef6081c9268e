"""`--fill`: predictions for a table's gaps alone, written into them."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from operator import add

import numpy as np

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.machine import require_memory
from graphfh.base.progress import progress
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._files import RANK
from graphfh.cli._geometry import is_geometry
from graphfh.cli._levels import count_levels
from graphfh.cli._map import check_room, class_words, is_map, only_raster
from graphfh.cli._options import Options
from graphfh.cli._paths import fills_in_place
from graphfh.cli._team_table import check_table, team_table
from graphfh.io.fill import (
    Fills,
    check_gaps,
    fill_as_map,
    fill_copy,
    fill_rows,
    rehearse,
    write_rows,
)
from graphfh.io.points import LayerWriter
from graphfh.io.rasters import check_map
from graphfh.io.tables import Block, check_one_table

# A value as it was predicted, in its layer, and as it is read back.
_BYTES_EACH = 3 * 8


class Fill:
    """Making one checks all that can be checked before the fit; `write` comes after it."""

    def __init__(self, path: str, options: Options, reader: Reader, answers: Answers) -> None:
        tables, columns, team = reader.tables, reader.columns, reader.tables.team
        if is_geometry(path):
            raise InputError(f"--fill writes a table or a map, and {path} is neither")
        self.path = path.replace(RANK, "0") if team.size == 1 else path
        self.reader = reader
        self.answers = replace(answers, with_std=False, with_residuals=False)
        targets = columns.targets or answers.targets
        tables.require(targets)
        self.names = [tables.first.find(name) for name in targets]
        # The words that look like gaps, but are classes and must stay.
        self.words = columns.classes or list(getattr(answers.model, "classes_", []))
        if self.words and not columns.classes:
            self.words += count_levels(tables, self.names[0])
        for share in tables.mine:
            if not share.piece.start:
                check_gaps(share.table, self.names)
        is_one_file = len(tables.all) == 1 and not (tables.first.constants or options.local_files)
        is_own_format = tables.first.has_format_of(path) and RANK not in self.path
        self.is_copy = fills_in_place(options, tables) or (
            is_own_format and (is_one_file or is_map(path))
        )
        if is_map(path):
            self._check_map()
        elif not self.is_copy:
            check_table(self.path, team, tables.all)
            check_one_table(tables.all, path)
        if self.is_copy:
            team.share(lambda: rehearse(tables.first, self.path, self.names))

    def _check_map(self) -> None:
        raster, team = only_raster(self.reader.tables, self.path), self.reader.tables.team
        if axes := [name for name in self.names if name in raster.axes]:
            raise InputError(f"--fill cannot fill {axes[0]!r}, which is a coordinate of the cells")
        if words := class_words(self.words):
            raise InputError(f"--fill cannot put classes such as {words[0]!r} in a raster")
        layers = self.names if self.is_copy else raster.layers
        team.share(lambda: check_room(self.path, raster.shape, len(layers)))
        need, advice = _BYTES_EACH * len(layers) * raster.rows, "fill it in tiles"
        team.share(lambda: require_memory(need, f"the map {self.path}", advice))
        team.share(lambda: check_map(self.path, raster))

    def write(self) -> list[str]:
        """Returns the warnings that go with the predictions."""
        tables, team = self.reader.tables, self.reader.tables.team
        fills, rows = self._predicted()
        with progress("filling", unit=""):
            if self.is_copy or is_map(self.path):
                self._write_one_file(fills, sum(team.gather(rows)[: team.rank]))
            else:
                with team_table(self.path, tables.all, team) as writer:
                    if isinstance(writer, LayerWriter):
                        write_rows(writer, tables.first, self._blocks(), fills)
                    else:
                        fill_rows(writer, self.path, tables.first, self._blocks, fills)
        return self.answers.warnings(team)

    def _predicted(self) -> tuple[dict[str, Fills], int]:
        """For each column that has gaps, the fills of this member's rows; and how many rows."""
        tables, start = self.reader.tables, 0
        kind = object if hasattr(self.answers.model, "classes_") else float
        parts = {name: [Fills(values=np.empty(0, kind))] for name in self.names}
        for share, block in tables.blocks("predicting", [*self.reader.columns.used, *self.names]):
            batch, bad_point, bad_label = self.reader.convert(block)
            if bad := np.count_nonzero(bad_point | bad_label):
                tables.skip(share, int(bad))
            gaps = np.array([block.is_missing(name, self.words) for name in self.names])
            rows = np.flatnonzero(gaps.any(axis=0) & ~bad_point & tables.layers.inside(batch.X))
            answers = self.answers.at(batch.take(rows), cells=gaps[:, rows].T)
            found = list(answers.values())[:: len(self.answers.kinds)]
            for name, is_gap, values in zip(self.names, gaps[:, rows], found, strict=True):
                is_gap &= _is_answer(values)
                parts[name].append(Fills(start + rows[is_gap], values[is_gap]))
            start += len(block)
        fills = {name: Fills.joined(parts.pop(name)) for name in self.names}
        counts = tables.team.sum(np.array([len(each) for each in fills.values()], float))
        filled = [name for name, count in zip(fills, counts, strict=True) if count]
        return {name: fills[name] for name in filled}, start

    def _write_one_file(self, mine: dict[str, Fills], first_row: int) -> None:
        tables, team = self.reader.tables, self.reader.tables.team
        everyone = team.merge([{n: mine.pop(n).shifted(first_row) for n in list(mine)}], add)

        def write() -> int:
            fills = {n: Fills.joined([part.pop(n) for part in everyone]) for n in list(everyone[0])}
            if self.is_copy:
                return fill_copy(tables.first, self.path, fills)
            fill_as_map(only_raster(tables, self.path), self.path, fills)
            return 0

        if clipped := team.share(write):
            doubt = f"{clipped:,} fills lay outside the range that {self.path} can store"
            warnings.warn(f"{doubt}, and took its nearest end", TrustWarning, stacklevel=1)

    def _blocks(self) -> Iterator[Block]:
        """This member's rows again. The bad ones are counted already."""
        tables = self.reader.tables
        on_bad_row = len if self.reader.skips_bad_rows else None
        for share in tables.mine:
            for block in share.table.blocks(share.piece, None, on_bad_row):
                tables.team.poll()
                yield block


def _is_answer(values: np.ndarray) -> np.ndarray:
    """A target with no labels has only NaN, and a classifier that has no class None."""
    if values.dtype == object:
        return np.array([label is not None for label in values], bool)
    return ~np.isnan(values)
