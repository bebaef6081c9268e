"""Predictions on cells, gathered from all the members of a team into a GeoTIFF or NetCDF file."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import add
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._files import RANK
from graphfh.cli._tables import Tables
from graphfh.io import RASTER_SUFFIXES, is_number
from graphfh.io.rasters import Grid, Layer, RasterTable, check_map, write_map
from graphfh.io.tables import Block

# A value as it was predicted, in its layer, and in the file before that is written.
_BYTES_EACH = 3 * 8


def is_map(path: str) -> bool:
    return Path(path).suffix.lower() in RASTER_SUFFIXES


def only_raster(tables: Tables, path: str) -> RasterTable:
    if len(tables.all) > 1 or not isinstance(tables.first, RasterTable):
        raise InputError(
            f"{path} needs the cells of one GeoTIFF or NetCDF file: for a map of other tables, "
            f"save the model, and run graphfh predict MODEL --grid STEP -o {path}"
        )
    return tables.first


class Map:
    """It takes the place of a table's writer."""

    def __init__(
        self, path: str, cells: Grid | RasterTable, answers: Answers, targets: list[str]
    ) -> None:
        self.path, self.cells, self.answers = path, cells, answers
        names = answers.names(targets)
        self.targets = {name: targets[i // len(answers.kinds)] for i, name in enumerate(names)}
        self.parts: dict[str, list[np.ndarray]] = defaultdict(list)

    def check(self, team: Team) -> None:
        """Refuse, before any work, a map that could not be written."""
        team.share(lambda: check_size(self.path, self.cells.shape, len(self.targets)))
        team.share(lambda: check_map(self.path, self.cells))

    @contextmanager
    def writing(self, team: Team) -> Iterator["Map"]:
        yield self
        everyone = team.merge([self.parts], add)
        team.share(lambda: self._save(everyone))

    def write(self, block: Block | None, added: dict[str, np.ndarray]) -> None:
        """Keep the values of this member's next cells."""
        places = {word: place for place, word in enumerate(self._words())}
        for name in self.targets:
            values = added[name]
            if values.dtype == object:  # classes: numbers stay so, and words become their places
                values = np.array([places.get(label, label) for label in values], float)
            self.parts[name].append(values)

    def _words(self) -> tuple[str, ...]:
        return class_words(getattr(self.answers.model, "classes_", []))

    def _save(self, everyone: list[dict[str, list[np.ndarray]]]) -> None:
        layers = {}
        for name, target in self.targets.items():
            values = np.concatenate([part for parts in everyone for part in parts.pop(name)])
            classes = self._words() if name == "prediction" else ()
            layers[name] = Layer(values.reshape(self.cells.shape), target, classes)
        write_map(self.path, self.cells, layers)


def class_words(classes: Sequence[object]) -> tuple[str, ...]:
    """The classes, unless they are all numbers, which a raster can hold as they are."""
    are_numbers = all(not isinstance(label, str) or is_number(label) for label in classes)
    return () if are_numbers else tuple(map(str, classes))


def check_size(path: str, shape: tuple[int, ...], layers: int) -> None:
    """Refuse a map that the first member could not put together, as one file, in its memory."""
    if RANK in path:
        raise InputError(f"a map is one file: take {RANK} out of {path}, or write a table")
    advice = "write a table, which is streamed, or make fewer cells with --grid and --region"
    require_memory(_BYTES_EACH * layers * math.prod(shape), f"the map {path}", advice)
