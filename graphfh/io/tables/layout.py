"""The separator, header and decimal mark of a text table, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.io.source import suffix_of
from graphfh.io.spelling import decimal_mark, is_number, name_key
from graphfh.io.tables.header import find_heading, is_word, numbered_columns
from graphfh.io.tables.records import ONE_COLUMN, Dialect

# In order of preference. A space stands for any run of spaces and tabs.
_SEPARATORS = "\t;,| "
# Enough rows to outvote any titles, and few enough cells that opening a file costs nothing.
_SAMPLE_ROWS = 400
_SAMPLE_CELLS = 20_000
_MOST_COLUMNS = 200_000
_COMMENT = re.compile(r"\s*(#+(\s|$)|##|%|//|```)")


@dataclass(frozen=True)
class Layout:
    """`skip` counts the lines above the data; `marks` has the decimal marks seen, by column.

    `cells` has the first rows of data, by column.
    """

    dialect: Dialect
    columns: list[str]
    has_header: bool
    names_in_comment: bool
    skip: int
    marks: dict[int, str]
    cells: list[tuple[str, ...]]
    notes: list[str]


@dataclass(frozen=True)
class _Row:
    line: int
    end: int
    cells: list[str]

    @property
    def stripped(self) -> list[str]:
        return [cell.strip() for cell in self.cells]


def find_layout(path: Path, sample: bytes) -> Layout:
    lines = sample.decode().split("\n")
    declared = re.fullmatch(r'"?sep=([\t -!#-~])"?[,;\t]*', lines[0], re.IGNORECASE)
    # Blanked, not removed, so that the lines keep their numbers.
    kept = ["" if _COMMENT.match(line) else line for line in lines]
    if declared:
        kept[0] = ""
    bare = re.sub('"[^"]*"', "", next(filter(str.strip, kept), ""))
    if max(map(bare.count, _SEPARATORS)) > _MOST_COLUMNS:
        raise InputError(
            f"{path} starts with a line of over {_MOST_COLUMNS:,} fields, more than a table may "
            "have columns: end each row with a line break"
        )
    body = "\n".join(kept).encode()
    separators = declared[1] if declared else _SEPARATORS
    options = [(dialect, _rows(body, dialect)) for dialect in _dialects(body, separators)]
    dialect, rows = max(options, key=lambda option: _score(option[1]))
    if not declared and _is_one_column(dialect, rows):
        dialect = Dialect(ONE_COLUMN)
        rows = _rows(body, dialect)
    if not rows:
        raise InputError(f"{path} has no rows, only blank lines, comments or an unclosed quote")

    width = _usual_width(rows)
    regular = [row for row in rows if len(row.cells) == width]
    heading = find_heading([row.stripped for row in regular])
    first = regular[heading.data if heading.names is None else heading.names]
    titles = [row for row in rows if row.line < first.line and not row.cells[0].startswith("#")]
    data, notes, commented = regular[heading.data :], [], False
    if heading.names is not None:
        names, skip = first.cells, regular[heading.data - 1].end
        if heading.data > heading.names + 1:
            notes.append(f"line {skip} was taken for units and skipped")
    elif titles and (found := _uneven_header(titles[-1], data, dialect, lines)):
        names, skip = found, titles.pop().end
    else:
        skip = first.line
        while titles and len(titles[-1].cells) > 1 and not all(map(is_word, titles[-1].stripped)):
            if not is_number(titles[-1].stripped[0]) and not is_number(titles[-1].stripped[-1]):
                break
            skip = titles.pop().line  # a damaged row of data, to be reported as one
        names = _commented_header(lines[:skip], dialect, width, suffix_of(path))
        commented = bool(names)
    if titles:
        notes.insert(0, f"{len(titles)} line(s) above the table were skipped")
    if not names and suffix_of(path) != ".xyz":
        notes.append("there is no header, so the columns are numbered from 1")

    columns = list(zip(*(row.stripped for row in data), strict=True))
    marks = {i: mark for i, cells in enumerate(columns) if (mark := _column_mark(cells))}
    named = names or numbered_columns(width, suffix_of(path))
    return Layout(dialect, named, bool(names), commented, skip, marks, columns, notes)


def _dialects(body: bytes, separators: str) -> list[Dialect]:
    """For each separator, whether spaces stand between it and an opening quote."""
    dialects = [Dialect(separator) for separator in separators]
    return [Dialect(d.separator, padded=d.shows_padding(body)) for d in dialects]


def _rows(body: bytes, dialect: Dialect) -> list[_Row]:
    rows: list[_Row] = []
    cells = 0
    for line, record in dialect.records(dialect.tidy(body))[0]:
        if not dialect.is_blank(record):
            rows.append(_Row(line, line + record.count(b"\n") + 1, dialect.split(record)))
            cells += len(rows[-1].cells)
        if len(rows) >= _SAMPLE_ROWS or (cells >= _SAMPLE_CELLS and len(rows) >= 10):
            break
    return rows


def _usual_width(rows: list[_Row]) -> int:
    """The commonest number of fields. Rows of one field, as titles are, count for less."""
    votes: Counter[int] = Counter()
    for row in rows:
        if not row.cells[0].startswith("#") or len(rows) == 1:
            votes[len(row.cells)] += 2 + (len(row.cells) > 1)
    return votes.most_common(1)[0][0] if votes else len(rows[-1].cells)


def _score(rows: list[_Row]) -> tuple[float, bool]:
    """How well a separator explains the rows: by equal widths, then by leaving only numbers."""
    if not rows or (width := _usual_width(rows)) == 1:
        return 0, False
    regular = [row for row in rows if len(row.cells) == width]
    cells = [cell for row in regular[-20:] for cell in row.stripped]
    # Another separator left inside the cells shows that spaces are only part of the text.
    clean = sum(is_number(cell) or not re.search("[,;\t|]", cell) for cell in cells) / len(cells)
    # A separator that also splits the first row beats one that needs it to be a title.
    fit = len(regular) / len(rows) + (clean + (len(rows[0].cells) == width)) / 2
    return fit, not any(map(is_word, regular[-1].stripped))


def _is_one_column(dialect: Dialect, rows: list[_Row]) -> bool:
    """Also true of one name above names with spaces, or above numbers with decimal commas."""
    if not rows or _usual_width(rows) == 1:
        return True
    if len(rows[0].cells) > 1 or not is_word(rows[0].stripped[0]):
        return False
    if dialect.separator == " ":
        return all(is_word(cell) for row in rows for cell in row.stripped)
    return dialect.separator == "," and not any(is_word(",".join(r.cells)) for r in rows[1:])


def _uneven_header(above: _Row, data: list[_Row], dialect: Dialect, lines: list[str]) -> list[str]:
    """Names that are fewer or more than the fields below. If nothing explains it, rows fail."""
    names = above.cells
    if len(names) < 2 or any(map(is_number, above.stripped)):
        return []
    if len(names) + 1 == len(data[0].cells):
        if not any(row.stripped[-1] for row in data):
            return [*names, ""]
        if lines[above.line].startswith('"') and lines[data[0].line].startswith('"'):
            return ["", *names]  # R leaves its row names without a heading
    if len(names) - 1 == len(data[0].cells) and not names[-1].strip():
        return names[:-1]
    return [] if dialect.separator == " " else names


def _commented_header(above: list[str], dialect: Dialect, width: int, suffix: str) -> list[str]:
    """Names in the last comment, where NumPy and CloudCompare put them."""
    last = next((line for line in reversed(above) if line.strip("#%/ \t")), "")
    if not _COMMENT.match(last) or last.startswith("`"):
        return []
    text = last.lstrip("#%/ \t").encode() + b"\n"
    for option in [dialect, Dialect(" "), Dialect(",")]:
        names = [name.strip() for name in option.split(option.tidy(text)[:-1])]
        plain = all(is_word(name) and not name.endswith((":", ",")) for name in names)
        if len(names) == width and plain and (suffix != ".xyz" or "x" in map(name_key, names)):
            return names
    return []


def _column_mark(cells: tuple[str, ...]) -> str | None:
    return decimal_mark(cells) if 2 * sum(map(is_word, cells)) <= len(cells) else None
