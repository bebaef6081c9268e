"""CSV, TSV and whitespace-separated tables."""

import gzip
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from graphfh.base.errors import InputError
from graphfh.io.arrow import TEXT
from graphfh.io.source import is_gzip, quoted, reading
from graphfh.io.spelling import DOUBTFUL_POINT
from graphfh.io.tables.block import Block
from graphfh.io.tables.layout import find_layout
from graphfh.io.tables.table import BLOCK_BYTES, BLOCK_ROWS, OnBadRow, Piece, Table
from graphfh.io.tables.totals import refuse_totals
from graphfh.io.text import LONGEST_ROW, SAMPLE_BYTES, encoding_of, line_chunks

_SCAN_BYTES = 1 << 23


class DelimitedTable(Table):
    """Arrow parses chunks of whole lines. Only a chunk with odd lines is gone through in Python."""

    is_text = True

    def __init__(self, path: Path, missing: Sequence[str]) -> None:
        super().__init__(path, missing)
        self.encoding = encoding_of(path)
        # Only then can the file be entered at any line feed.
        self._seekable = b"\n".decode(self.encoding, "ignore") == "\n" and not is_gzip(path)
        sample = self._sample()
        if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", sample[:4096])) > 2 + len(sample[:4096]) / 50:
            raise InputError(f"{path} is not text, gzip, Parquet, .npy or .xlsx")
        layout = find_layout(path, sample)
        self.dialect = layout.dialect
        self.skip = layout.skip  # the lines above the data
        self._row_bytes = len(sample) / sample.count(b"\n")
        self.columns, self.has_header = layout.columns, layout.has_header
        self.names_in_comment = layout.names_in_comment
        self.may_lack_header = not layout.names_in_comment
        self.separator = layout.dialect.separator
        self._first_marks = layout.marks
        self._marks.update(layout.marks)
        notes = list(layout.notes)
        marks = list(layout.marks.values())
        if self.named_decimal == "," or (
            not self.named_decimal and marks.count(",") > marks.count(".")
        ):
            self.decimal = ","
            notes.append("numbers were read with a decimal comma")
        if self.encoding != "utf-8":
            notes.append(f"the text was read as {self.encoding}; --encoding names another")
        self.notes = [f"{path}: {note}." for note in notes]
        # Where the file shows no decimal mark, 1.234 is in doubt: between semicolons, and between
        # tabs if its column has whole numbers too.
        self._doubts_point = not (self.named_decimal or marks) and self.separator != ","
        columns = list(enumerate(layout.cells)) if self._doubts_point else []
        self._whole = {i for i, cells in columns if any(map(str.isdigit, cells))}
        for i, cells in columns:
            if self.separator == ";" and i not in self._whole:
                self.note_point(i, cells)
        # The end of a long compressed file is too dear to reach.
        if self._seekable:
            with reading(path, "text"), open(path, "rb") as file:
                file.seek(max(0, self.size - SAMPLE_BYTES))
                sample = file.read()
        lines = sample.rstrip(b' \t\r\n,;"').splitlines()
        refuse_totals(self, lines[-1].decode(errors="replace") if lines else "")

    def estimate_rows(self) -> int:
        size = self.size
        with reading(self.path, "text"):
            if is_gzip(self.path):
                with open(self.path, "rb") as raw, gzip.GzipFile(fileobj=raw) as file:
                    size = round(size * len(file.read(_SCAN_BYTES)) / raw.tell())
        size //= len("00".encode(self.encoding)) - len("0".encode(self.encoding))
        return max(0, round(size / self._row_bytes) - self.skip)

    def pieces(self, target_bytes: int) -> list[Piece]:
        count = -(-self.size // max(1, int(target_bytes)))
        if count < 2 or not self._seekable or self._has_quoted_break():
            return super().pieces(target_bytes)
        with reading(self.path, "text"), open(self.path, encoding="latin-1", newline="") as file:
            heading = sum(len(file.readline()) for _ in range(self.skip))
            cuts = [0]
            for i in range(1, count):
                if (near := i * self.size // count) >= max(heading, cuts[-1]):
                    file.seek(near)
                    cuts.append(near + len(file.readline(LONGEST_ROW)))
        return [Piece(a, b, b - a) for a, b in pairwise([*cuts, self.size]) if b > a]

    def uses_comma(self, position: int) -> bool:
        if position not in self._marks and self.decimal == ",":
            return True
        return super().uses_comma(position)

    def may_use_comma(self, position: int) -> bool:
        suspect = self.decimal == "," or self.separator == ";" or position in self._whole
        # Only the first lines count here, not what another piece has caused to be scanned since.
        return self._first_marks.get(position, "," if suspect else ".") == ","

    def looks_grouped(self, position: int) -> bool:
        return (
            position in self._whole and not self.uses_comma(position) and not self._marks[position]
        )

    def listing(self) -> str:
        garbled = self.encoding == "cp1252" and not "".join(self.columns).isascii()
        return super().listing() + "; if these are garbled, add --encoding" * garbled

    def note_point(self, position: int, cells: Iterable[str]) -> None:
        if self._doubts_point and (
            cell := next(filter(re.compile(DOUBTFUL_POINT).match, cells), 0)
        ):
            self._doubts_point = False
            self.notes.append(
                f"{self.path}: {cell} in {quoted(self.columns[position])} was read with a decimal "
                "point; if the point marks thousands, add --decimal comma."
            )

    def _chunks(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        return line_chunks(self.path, self.encoding, size, start, stop)

    def _sample(self) -> bytes:
        """The first lines, and more of them if they are long or are all comments."""
        sample = b""
        for chunk in self._chunks(SAMPLE_BYTES):
            sample += chunk
            if len(sample) > _SCAN_BYTES or len(re.findall(rb"\n[^#%\n]", sample)) >= 10:
                break
        return sample

    def _has_quoted_break(self) -> bool:
        chunks = (chunk for chunk in self._chunks(_SCAN_BYTES) if b'"' in chunk)
        return any(self.dialect.has_quoted_break(self.dialect.tidy(chunk)) for chunk in chunks)

    def _blocks(self, piece: Piece, positions: list[int], on_bad_row: OnBadRow) -> Iterator[Block]:
        @cache
        def lines_before() -> int:
            return sum(c.count(b"\n") for c in self._chunks(_SCAN_BYTES, 0, piece.start))

        def place(line: int) -> str:
            return f"line {lines_before() + line + 1}"

        size = int(min(BLOCK_BYTES, BLOCK_ROWS * self._row_bytes))
        line, skip, rest = 0, 0 if piece.start else self.skip, b""
        for chunk in self._chunks(size, piece.start, piece.stop):
            if skip:
                *skipped, chunk = chunk.split(b"\n", skip)
                line, skip = line + len(skipped), skip - len(skipped)
            if not chunk:
                continue
            chunk = rest + self.dialect.tidy(chunk)
            ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
            starts = np.append(0, ends[:-1] + 1)
            lines, rest = np.flatnonzero(ends > starts), b""
            odd = self.dialect.has_filler(chunk, starts) or self.dialect.has_quoted_break(chunk)
            arrays = None if odd else self._parse(chunk, positions, len(lines))
            if arrays is None:
                records, rest = self.dialect.records(chunk)
                good, bad = self._sort(records)
                for number, problem in bad:
                    message = f"{self.path}, {place(line + number)}: {problem}"
                    if on_bad_row is None:
                        raise InputError(message)
                    on_bad_row(message)
                lines = np.array(list(good), np.int64)
                arrays = self._parse(b"\n".join([*good.values(), b""]), positions, len(lines))
            if arrays is None:
                raise InputError(f"{self.path}: the rows from {place(line)} on cannot be parsed")
            yield Block(self, arrays, line + lines, place)
            line += len(ends) - rest.count(b"\n")
            if len(rest) > LONGEST_ROW:
                break
        if rest:
            raise InputError(f"{self.path}, {place(line)}: a quote is opened and never closed")

    def _sort(
        self, records: list[tuple[int, bytes]]
    ) -> tuple[dict[int, bytes], list[tuple[int, str]]]:
        """Good records by line, and the faults of bad ones. Comments and empty rows are neither."""
        good, bad, width = {}, [], len(self.columns) - len(self.constants)
        for line, record in records:
            if self.dialect.is_blank(record) or re.match(rb"#([ \t]|$)|```", record):
                continue
            count = self.dialect.count_fields(record)
            if count == width:
                good[line] = record
            elif not record.startswith((b"#", b"%", b"//")):
                text = quoted(record.decode())
                bad.append((line, f"{count} field(s) where {width} were expected, in {text}"))
        return good, bad

    def _parse(self, chunk: bytes, positions: list[int], rows: int) -> dict[int, pa.Array] | None:
        """The wanted columns as text, or None unless the chunk is that many regular rows."""
        if not rows:
            return {i: pa.nulls(0, TEXT) for i in positions}
        wanted = [str(i) for i in positions]
        if chunk.startswith(b"\xef\xbb\xbf"):  # Arrow would drop it here and nowhere else
            chunk = b"\n" + chunk
        try:
            parsed = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(
                    column_names=[str(i) for i in range(len(self.columns) - len(self.constants))],
                    block_size=len(chunk) + 1,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, TEXT),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if parsed.num_rows != rows:
            return None
        return {i: parsed.column(str(i)).combine_chunks() for i in positions}
