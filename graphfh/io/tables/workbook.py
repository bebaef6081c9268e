"""Excel workbooks as tables."""

import datetime
import re
import zipfile
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.io.source import quoted, reading
from graphfh.io.spelling import is_number
from graphfh.io.tables.header import find_heading, numbered_columns
from graphfh.io.tables.loaded import LoadedTable
from graphfh.io.tables.table import Table
from graphfh.io.tables.totals import refuse_totals

# Excel's own limit. The gap up to a damaged row number would otherwise be filled row by row.
_MOST_ROWS = 1 << 20
_SAMPLE_ROWS = 400

Rows = dict[int, list[str]]


class _Formula(str):
    """The text of a formula that no spreadsheet has worked out, as a script leaves it."""


def workbook_table(path: Path, missing: Sequence[str]) -> Table:
    """The first visible sheet with a table of numbers on it, or else the longest."""
    sheets = _read_sheets(path)
    if not sheets:
        raise InputError(f"{path} has no visible sheet with anything on it")
    title = next(filter(lambda name: _has_numbers(sheets[name]), sheets), None)
    title = title or max(sheets, key=lambda name: len(sheets[name]))
    rows = sheets[title]
    used = sorted({i for row in rows.values() for i, cell in enumerate(row) if cell})
    require_memory(24 * len(rows) * len(used), f"reading {path}", "save the sheet as CSV")
    cells = [[row[i] if i < len(row) else "" for i in used] for row in rows.values()]
    heading = find_heading([[cell.strip() for cell in row] for row in cells[:_SAMPLE_ROWS]])
    names = numbered_columns(len(used)) if heading.names is None else cells[heading.names]
    data = np.array(cells[heading.data :], object).reshape(-1, len(used))
    columns = list(zip(names, data.T, strict=True))
    table = LoadedTable(path, missing, columns, "row", list(rows)[heading.data :])
    table.has_header = heading.names is not None
    table.may_lack_header = True
    if len(sheets) > 1:
        table.notes.append(f"{path}: of {len(sheets)} sheets, {title!r} was read.")
    if skipped := heading.data - table.has_header:
        table.notes.append(f"{path}: {skipped} row(s) of titles or units were skipped.")
    for position, cells_below in enumerate(data.T):
        if found := [row for row, cell in enumerate(cells_below) if isinstance(cell, _Formula)]:
            table.unusable[position] = (
                f"{path}, row {list(rows)[heading.data + found[0]]}, column {names[position]!r}: "
                f"the formula {quoted(cells_below[found[0]])} has no saved value: open the "
                "workbook in a spreadsheet, and save it"
            )
    refuse_totals(table, " ".join(cells[-1]))
    return table


def _read_sheets(path: Path) -> dict[str, Rows]:
    import openpyxl

    with reading(path, "an .xlsx workbook"), open(path, "rb") as file:
        with zipfile.ZipFile(file) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError(f"{path} is a zip archive: unpack it, or save it as .xlsx or .csv")
            size = sum(member.file_size for member in archive.infolist())
            require_memory(3 * size, f"reading {path}", "save the sheet as CSV")
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
            # Writers that cannot calculate save zeros, and ask the spreadsheet to.
            settings = b"".join(archive.read(n) for n in parts if n.endswith("workbook.xml"))
            has_stand_ins = b'fullCalcOnLoad="1"' in settings
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        written = openpyxl.load_workbook(file, read_only=True) if has_formulas else None
        sheets = {
            sheet.title: _read_rows(sheet, written and written[sheet.title], has_stand_ins)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        }
    return {title: rows for title, rows in sheets.items() if rows}


def _read_rows(sheet: Any, written: Any, has_stand_ins: bool) -> Rows:
    """`written` is the same sheet with formulas for their values, if the workbook has any."""
    for each in filter(None, [sheet, written]):
        each.reset_dimensions()  # many writers state them wrongly
    rows, formulas = {}, written.iter_rows() if written else repeat(())
    for number, (row, sources) in enumerate(zip(sheet.iter_rows(), formulas, strict=False), 1):
        if number > _MOST_ROWS:
            raise ValueError("it has more rows than a sheet can hold")
        cells = [_text(cell) for cell in row]
        for i, source in enumerate(sources):
            # Empty text, as of IF(..., ""), is a saved value, and its cell has the type of text.
            is_unsaved = row[i].value is None or (has_stand_ins and row[i].value == 0)
            if source.data_type == "f" and is_unsaved and row[i].data_type == "n":
                cells[i] = _Formula(getattr(source.value, "text", source.value))
        if any(cell.strip() for cell in cells) and not cells[0].startswith("# "):
            rows[number] = cells
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        value = int(value)
    if type(value) is int and set(cell.number_format) == {"0"}:
        return str(value).zfill(len(cell.number_format))  # a postcode shown as 01001
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _has_numbers(rows: Rows) -> bool:
    """Whether most rows hold a number, as a cover sheet's do not."""
    sample = list(rows.values())[:_SAMPLE_ROWS]
    return len(sample) > 2 and 2 * sum(any(map(is_number, row)) for row in sample) > len(sample)
