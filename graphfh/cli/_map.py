"""Predictions on cells, gathered from all the members of a team into a GeoTIFF or NetCDF file."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from operator import add
from pathlib import Path

import numpy as np

from graphfh.cli._answers import Answers
from graphfh.cli._files import RANK, check_outputs
from graphfh.cli._tables import Tables
from graphfh.errors import InputError, TrustWarning
from graphfh.io import RASTER_SUFFIXES, is_number
from graphfh.io.rasters import Grid, Layer, RasterTable, check_map, fill_map, write_map
from graphfh.io.tables import Block
from graphfh.machine import require_memory
from graphfh.team import Team

Values = dict[str, np.ndarray]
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
    """It takes the place of a table's writer. Making one checks all that can be checked."""

    def __init__(
        self, path: str, cells: Grid | RasterTable, answers: Answers, targets: list[str], fill: bool
    ) -> None:
        self.path, self.cells, self.answers, self.fill = path, cells, answers, fill
        kinds = 1 if fill else len(answers.kinds)
        names = targets if fill else answers.names(targets)
        self.targets = {name: targets[i // kinds] for i, name in enumerate(names)}
        self.parts: dict[str, list[np.ndarray]] = defaultdict(list)

    def check(self, inputs: list[str | Path | None], team: Team) -> None:
        if RANK in self.path:
            raise InputError(f"a map is one file: take {RANK} out of {self.path}, or write a table")
        team.share(lambda: self._check(inputs))

    def _check(self, inputs: list[str | Path | None]) -> None:
        check_outputs([self.path], inputs)
        check_size(self.path, self.cells.shape, len(self.targets))
        check_map(self.path, self.cells, list(self.targets) if self.fill else [])
        if self.fill and self._words():
            raise InputError(f"--fill cannot put classes such as {self._words()[0]!r} in a raster")

    @contextmanager
    def writing(self, team: Team) -> Iterator["Map"]:
        yield self
        everyone = team.merge([self.parts], add)
        if clipped := team.share(lambda: self._save(everyone)):
            doubt = f"{clipped:,} fills lay outside the range that {self.path} can store"
            warnings.warn(f"{doubt}, and took its nearest end", TrustWarning, stacklevel=1)

    def write(self, block: Block | None, added: Values, fill: Values | None = None) -> None:
        """Keep the values of this member's next cells."""
        places = {word: place for place, word in enumerate(self._words())}
        for name in self.targets:
            values = (fill or added)[name]
            if values.dtype == object:  # classes: numbers stay so, and words become their places
                values = np.array([places.get(label, label) for label in values], float)
            self.parts[name].append(values)

    def _words(self) -> tuple[str, ...]:
        classes = list(getattr(self.answers.model, "classes_", []))
        numbers = all(not isinstance(label, str) or is_number(label) for label in classes)
        return () if numbers else tuple(map(str, classes))

    def _save(self, everyone: list[dict[str, list[np.ndarray]]]) -> int:
        found = {
            name: np.concatenate([part for parts in everyone for part in parts.pop(name)])
            for name in self.targets
        }
        found = {name: values.reshape(self.cells.shape) for name, values in found.items()}
        if self.fill and isinstance(self.cells, RasterTable):
            return fill_map(self.path, self.cells, found)
        layers = {
            name: Layer(values, self.targets[name], self._words() if name == "prediction" else ())
            for name, values in found.items()
        }
        write_map(self.path, self.cells, layers)
        return 0


def check_size(path: str, shape: tuple[int, ...], layers: int) -> None:
    advice = "write a table, which is streamed, or make fewer cells with --grid and --region"
    require_memory(_BYTES_EACH * layers * math.prod(shape), f"the map {path}", advice)
