"""Predictions on cells, gathered from all the members of a team into a GeoTIFF or NetCDF file."""

import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from operator import add
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory, slices
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._files import RANK
from graphfh.cli._tables import Tables
from graphfh.io import RASTER_SUFFIXES, is_number, writing
from graphfh.io.points import is_layer
from graphfh.io.rasters import WINDOW_CELLS, Grid, Layer, RasterTable, Spool, check_map, write_map
from graphfh.io.tables import Block

# A value takes so much of the disk while it waits, and at most as much again in the file.
_BYTES_EACH = 2 * 8
# A layer of points is put together in memory, where each takes so much beside its values.
_POINT_BYTES = 300


def is_map(path: str) -> bool:
    return Path(path).suffix.lower() in RASTER_SUFFIXES


def only_raster(tables: Tables, path: str) -> RasterTable:
    if len(tables.all) > 1 or not isinstance(tables.first, RasterTable):
        raise InputError(
            f"{path} needs the cells of one GeoTIFF or NetCDF file: for a map of other tables, "
            "add --grid STEP"
        )
    return tables.first


class Map:
    """It takes the place of a table's writer. The values wait on the disk, not in memory."""

    def __init__(
        self, path: str, cells: Grid | RasterTable, answers: Answers, targets: list[str]
    ) -> None:
        self.path, self.cells, self.answers = path, cells, answers
        names = answers.names(targets)
        self.targets = {name: targets[i // len(answers.kinds)] for i, name in enumerate(names)}
        self.spools: dict[str, Spool] = {}

    def check(self, team: Team) -> None:
        """Refuse, before any work, a map that could not be written."""
        team.share(lambda: check_room(self.path, self.cells.shape, len(self.targets)))
        team.share(lambda: check_map(self.path, self.cells))

    @contextmanager
    def writing(self, team: Team) -> Iterator["Map"]:
        folder, shape = Path(self.path).absolute().parent, self.cells.shape
        with writing(self.path), ExitStack() as stack:
            for name in self.targets:  # another host may lack the folder
                spool = Spool(folder if folder.is_dir() else None, shape)
                self.spools[name] = stack.enter_context(closing(spool))
            yield self
            for spool in self.spools.values():
                _gather(spool, team)
            team.share(self._save)

    def write(self, block: Block | None, added: dict[str, np.ndarray]) -> None:
        """Keep the values of this member's next cells."""
        places = {word: place for place, word in enumerate(self._words())}
        for name in self.targets:
            values = added[name]
            if values.dtype == object:  # classes: numbers stay so, and words become their places
                values = np.array([places.get(label, label) for label in values], float)
            self.spools[name].append(values)

    def _words(self) -> tuple[str, ...]:
        return class_words(getattr(self.answers.model, "classes_", []))

    def _save(self) -> None:
        layers = {
            name: Layer(self.spools[name], target, self._words() if name == "prediction" else ())
            for name, target in self.targets.items()
        }
        write_map(self.path, self.cells, layers)


def _gather(spool: Spool, team: Team) -> None:
    """Append the other members' values to the first's, a window at a time."""
    for rank, size in list(enumerate(team.gather(spool.size)))[1:]:
        for cells in slices(size, WINDOW_CELLS):
            mine = [spool.cells(cells.start, cells.stop)] if team.rank == rank else []
            found = team.merge(mine, add)
            if team.rank == 0:
                spool.append(found[0])


def class_words(classes: Sequence[object]) -> tuple[str, ...]:
    """The classes, unless they are all numbers, which a raster can hold as they are."""
    are_numbers = all(not isinstance(label, str) or is_number(label) for label in classes)
    return () if are_numbers else tuple(map(str, classes))


def check_room(path: str, shape: tuple[int, ...], layers: int) -> None:
    """Refuse so many cells if they would not fit on the disk."""
    if RANK in path and is_map(path):
        raise InputError(f"a map is one file: take {RANK} out of {path}, or write a table")
    cells, advice = float(math.prod(shape)), "raise --grid, or narrow it with --region or --mask"
    folder = next(each for each in Path(path).absolute().parents if each.is_dir())
    if (need := _BYTES_EACH * layers * cells) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{path} would have {cells:.1e} cells and need {need / 1e9:.3g} GB of the disk, "
            f"which has {free / 1e9:.3g} GB free: {advice}"
        )
    if is_layer(path):
        require_memory(cells * (_POINT_BYTES + _BYTES_EACH * layers), f"the layer {path}", advice)
