"""Which of a table's first rows are titles, names, units and data."""

import re
from dataclasses import dataclass

from graphfh.io.spelling import MISSING, is_number, name_key

# Names that mark a header even above columns of text.
_USUAL = {"node", "id", "name", "label", "source", "target", "from", "to", "vertex", "weight"}
# Names that could each be data, but hardly two in one row.
_SHORT = {"u", "v", "x", "y", "z", "lon", "lat", "longitude", "latitude"}
_TIMES = {"time", "t", "date", "datetime", "timestamp", "step", "hour", "day", "month", "year"}
_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\d:\d\d|^\d{4}-\d\d$")
_UNIT = re.compile(
    r"|-|\[.*\]|\(.*\)|%|°.?|deg(rees?)?(_?[a-z]+)?|rad|units?|ppm|ppb|psu|utc|usd|eur|ft|min|[hkl]"
    r"|[kcmµμnh]?(m|g|s|pa|w|v|hz)[23²³]?(/[a-z]{1,3}[23²³]?)?",
    re.IGNORECASE,
)
# In an RDB file, each column's width and type: text, a number or a date.
_RDB_FORMAT = re.compile(r"\d+[sndSND]")
# Titles and export details seldom run longer, and each row tried costs a pass over the sample.
_MOST_TITLES = 30

Row = list[str]


@dataclass(frozen=True)
class Heading:
    """The row that names the columns, if any, and the first row of data."""

    names: int | None
    data: int


def find_heading(rows: list[Row]) -> Heading:
    """Tell the heading from the data, in rows of equal length with stripped cells."""
    numeric = _numeric_columns(rows[min(len(rows) // 2, _MOST_TITLES) or 1 :])
    first = 0
    for row in range(1, min(len(rows), _MOST_TITLES)):
        if any(is_number(rows[row][i]) for i in numeric):
            break
        if _replaces(rows[row], rows[first], rows[row + 1 :], numeric):
            first = row
    if not _is_header(rows[first], rows[first + 1 :], numeric):
        return Heading(None, first)
    has_units = bool(numeric) and len(rows) > first + 2 and _is_units(rows[first + 1], numeric)
    return Heading(first, first + 1 + has_units)


def numbered_columns(count: int, suffix: str = "") -> list[str]:
    """The names of columns that have none."""
    names = [str(i + 1) for i in range(count)]
    return [*"xyz"[:count], *names[3:]] if suffix == ".xyz" else names


def is_word(cell: str) -> bool:
    return not (cell in MISSING or is_number(cell))


def _numeric_columns(rows: list[Row]) -> list[int]:
    columns = enumerate(zip(*rows, strict=True))
    return [i for i, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))]


def _is_units(row: Row, numeric: list[int]) -> bool:
    if all(_RDB_FORMAT.fullmatch(cell) for cell in row):
        return True
    # Otherwise it may be a node called m, with its values missing.
    stated = any(is_word(row[i]) for i in numeric) or set(row) - {""} == {"-"}
    return stated and all(len(cell) < 40 and _UNIT.fullmatch(cell) for cell in row)


def _usual_names(row: Row) -> int:
    keys = set(map(name_key, row))
    return len(keys & _USUAL) + len(keys & _SHORT) // 2


def _replaces(row: Row, above: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether `row` is the header, and `above` only a title or names of groups of columns."""
    if not below or _is_units(row, numeric) or not all(is_word(row[i]) for i in numeric):
        return False
    if _usual_names(row) != _usual_names(above):
        plausible = bool(numeric) or _usual_names(row) > 1
        if _usual_names(row) < _usual_names(above) or plausible:
            return _usual_names(row) > _usual_names(above)
    if any(is_number(above[i]) for i in numeric) or not _is_header(row, below, numeric):
        return False
    # With fewer columns of numbers, a stray word in the first row would look just like a header.
    sparse = bool(above[0]) or len(numeric) > 1
    return sparse and len(set(row) - {""}) > len(set(above) - {""})


def _is_header(row: Row, below: list[Row], numeric: list[int]) -> bool:
    others = [other for other in below if other != row]
    # The words that their own column does not hold again.
    fresh = [
        cell if is_word(cell) and all(other[i] != cell for other in others) else ""
        for i, cell in enumerate(row)
    ]
    numbers = [(i, cell) for i, cell in enumerate(row) if is_number(cell)]
    if not numbers and (_usual_names(row) > 1 or row[:2] == ["u", "v"]):
        return True
    if _usual_names(fresh) and len(numbers) != 1:  # with one, it is more likely a node called id
        return True
    if _heads_times(row, fresh, others):
        return True
    if above_numbers := sum(bool(fresh[i]) for i in numeric):
        named = (cell == str(i + 1) or re.fullmatch("(19|20)..", cell) for i, cell in numbers)
        return above_numbers > 1 or all(named)
    if numbers:
        return _is_numbered_header(row, below)
    return not numeric and any(fresh) and fresh == row


def _heads_times(row: Row, fresh: Row, below: list[Row]) -> bool:
    """Whether it names a column of times, beside stations whose names may well be numbers."""
    if len(set(row)) < len(row) or not below:
        return False
    for i, cell in enumerate(row):
        is_name = not re.search(r"\d", cell) and (bool(fresh[i]) or (i, cell) == (0, ""))
        if is_name and (name_key(cell) in _TIMES or all(_DATE.search(r[i]) for r in below)):
            return True
    return False


def _is_numbered_header(row: Row, below: list[Row]) -> bool:
    """Years above columns of other numbers, or the 0, 1, 2 that pandas writes for an array."""
    start = 0 if is_number(row[0]) else 1
    if len(below) < 2 or not all(re.fullmatch("[0-9]{1,4}", cell) for cell in row[start:]):
        return False
    names = [int(cell) for cell in row[start:]]
    cells = [cell for other in below for cell in other[start:] if is_number(cell)]
    if start and all(1800 <= name <= 2200 for name in names):
        return names == sorted(set(names)) and not any(re.fullmatch("[12]...", c) for c in cells)
    fractions = bool(cells) and all("." in cell for cell in cells)
    return len(names) > 1 and names == list(range(len(names))) and fractions
