"""A table's columns, and how its cells are spelled."""

from collections.abc import Sequence
from pathlib import Path

from graphfh.errors import InputError
from graphfh.io.source import quoted
from graphfh.io.spelling import name_key

# A column's name, or its position where names are empty or repeated.
Column = str | int


class Schema:
    """What a block of rows needs to know of its file."""

    separator = ","
    decimal = "."
    has_header = True

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        self.path = path
        self.missing = [str(value).strip() for value in missing]
        self.columns: list[str] = []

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
            names = ", ".join(quoted(name) for name in self.columns[:40])
            more = f" and {len(self.columns) - 40} more" if len(self.columns) > 40 else ""
            whose = "its columns are" if self.has_header else "it has no header, so its columns are"
            raise InputError(f"{self.path} has no column {column!r}; {whose} {names}{more}")
        return found[0]

    def uses_comma(self, position: int) -> bool:
        """Whether the column's decimal mark is a comma."""
        return False

    def may_use_comma(self, position: int) -> bool:
        """Whether there is any reason to doubt that 1.234 has a decimal point."""
        return False

    def _candidates(self, name: str) -> list[int]:
        exact = [i for i, column in enumerate(self.columns) if column == name]
        key = name_key(name)
        return exact or [i for i, column in enumerate(self.columns) if name_key(column) == key]
