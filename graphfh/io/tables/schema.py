"""A table's columns, and how its cells are spelled."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.io.source import listing
from graphfh.io.spelling import name_key, named_decimal

# A column's name, or its position where names are empty or repeated.
Column = str | int


class Schema:
    """What a block of rows needs to know of its file."""

    separator = ","
    decimal = "."
    has_header = True
    is_text = False  # its cells are spelled already, and are written back as they are

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        self.path = path
        self.missing = [str(value).strip() for value in missing]
        self.named_decimal = named_decimal.get()
        self.columns: list[str] = []
        # The last columns may be the same in every row, and not be stored in the file.
        self.constants: dict[int, pa.Scalar] = {}
        # The columns whose text is dates in a model's calendar, with that calendar.
        self.calendars: dict[str, str] = {}
        # The coordinates that serve for another table's, which are in another reference system.
        self.stand_ins: dict[str, str] = {}

    def has(self, name: str) -> bool:
        return bool(self._candidates(name))

    def find(self, name: str) -> str:
        """The column's name as the file writes it, which may differ in case and spaces."""
        return self.columns[self.position(name)]

    def position(self, column: Column) -> int:
        if not isinstance(column, str):
            return column
        found = self._candidates(column)
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {column!r}: rename one")
        if not found:
            raise InputError(f"{self.path} has no column {column!r}; {self.listing()}")
        return found[0]

    def listing(self) -> str:
        whose = "its columns are" if self.has_header else "it has no header, so its columns are"
        return f"{whose} {listing(self.columns)}"

    def positions_like(self, like: "Schema") -> list[int]:
        """For each column of `like`, its position here."""
        if self.columns == like.columns:
            return list(range(len(like.columns)))
        positions = [self.position(name) for name in like.columns]
        for i, name in enumerate(self.columns):
            if i not in positions and name.strip():
                raise InputError(
                    f"{self.path} has a column {name!r} that {like.path} lacks, "
                    "so their rows cannot go into one table"
                )
        return positions

    def time_unit(self, name: str) -> float | None:
        """In microseconds, if the file says that the column's numbers count a unit of time."""
        return None

    def note_point(self, position: int, cells: Iterable[str]) -> None:
        """Say how 1.234 was read, if some of these cells could be thousands."""

    def uses_comma(self, position: int) -> bool:
        """Whether the column's decimal mark is a comma."""
        return False

    def looks_grouped(self, position: int) -> bool:
        """Whether the column has whole numbers, and no decimal mark but for such cells as 1.234."""
        return False

    def may_use_comma(self, position: int) -> bool:
        """Whether there is any reason to doubt that 1.234 has a decimal point."""
        return False

    def _candidates(self, name: str) -> list[int]:
        name = self.stand_ins.get(name, name)
        exact = [i for i, column in enumerate(self.columns) if column == name]
        key = name_key(name)
        return exact or [i for i, column in enumerate(self.columns) if name_key(column) == key]
