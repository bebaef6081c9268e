"""Lines of delimited text as records and fields, with quotes read as Arrow reads them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfh.io.arrow import search

# The separator of a table with one column: a control character that text does not hold.
ONE_COLUMN = "\x1f"

_LINE_FEED, _SPACE = 10, 32
_INSIDE = rb'[^"]*(?:""[^"]*)*'


@dataclass(frozen=True)
class Dialect:
    """A separator; `padded` says that spaces may stand between it and an opening quote."""

    separator: str
    padded: bool = False

    def tidy(self, chunk: bytes) -> bytes:
        """The same lines, with exactly one separator between fields."""
        if self.padded:
            return re.sub(f'({self._mark}) +"(?!"[^{self._mark}\n])'.encode(), rb'\1"', chunk)
        if self.separator != " ":
            return chunk
        if b'"' in chunk:
            if not search(chunk, "(?m)\t|  |^ | $"):
                return chunk
            chunk = re.sub(rb'((?<!\S)"[^"\n]*")|[ \t]+', lambda found: found[1] or b" ", chunk)
            return re.sub(rb"(?m)^ | $", b"", chunk)
        data = np.frombuffer(chunk.replace(b"\t", b" "), np.uint8)
        blank = (data == _SPACE) | (data == _LINE_FEED)
        data = data[(data != _SPACE) | ~np.append(True, blank[:-1])]
        return data.tobytes().replace(b" \n", b"\n")

    def shows_padding(self, chunk: bytes) -> bool:
        pattern = f'(?m)^(?:{self._field}{self._mark})+ +"[^"\n]*" *(?:{self._mark}|$)'
        return self.separator != " " and search(chunk, pattern)

    def has_quoted_break(self, chunk: bytes) -> bool:
        """Whether some line ends inside quotes."""
        pattern = f'(?m)^(?:{self._field}{self._mark})*"(?:[^"\n]|"")*$'
        return b'"' in chunk and search(chunk, pattern)

    def has_filler(self, chunk: bytes, starts: np.ndarray) -> bool:
        """Whether some line is a comment, or holds only spaces and separators."""
        suspects = np.zeros(256, bool)
        suspects[list(b'#` \t"' + self.separator.encode())] = True
        if not suspects[np.frombuffer(chunk, np.uint8)[starts]].any():
            return False
        return search(chunk, f'(?m)^(?:[{self._mark} \t"]+$|#[ \t]|#$|```)')

    def is_blank(self, record: bytes) -> bool:
        return not record.strip(b' \t"' + self.separator.encode())

    def records(self, chunk: bytes) -> tuple[list[tuple[int, bytes]], bytes]:
        """The records with the numbers of their lines, and the text of one that is left open."""
        if not self.has_quoted_break(chunk):
            return list(enumerate(chunk.split(b"\n")[:-1])), b""
        records, line, start = [], 0, 0
        while start < len(chunk):
            end = self._record_end(chunk, start)
            if end < 0:
                break
            records.append((line, chunk[start:end]))
            line += chunk.count(b"\n", start, end) + 1
            start = end + 1
        return records, chunk[start:]

    def count_fields(self, record: bytes) -> int:
        bare = self._quoted.sub(b"", record) if b'"' in record else record
        return bare.count(self.separator.encode()) + 1

    def split(self, record: bytes) -> list[str]:
        if b'"' not in record:
            return record.decode().split(self.separator)
        cells, start = [], 0
        while start <= len(record):
            inside = b""
            if found := self._quoted.match(record, start):
                inside, start = found[0][1:-1].replace(b'""', b'"'), found.end()
            end = record.find(self.separator.encode(), start)
            end = len(record) if end < 0 else end
            cells.append((inside + record[start:end]).decode())
            start = end + 1
        return cells

    def raw_patterns(self) -> tuple[str, str]:
        """Regular expressions for a field and a separator, in text that is not tidied."""
        if self.separator == " ":
            return '(?:"(?:[^"]|"")*+"|(?!"))[^ \t\r\n]*+', "[ \t]+"
        opening = f'(?:(?<={self._mark}) *)?"' if self.padded else '"'
        return f'(?:{opening}(?:[^"]|"")*+"|(?!{opening}))[^{self._mark}\r\n]*+', self._mark

    def _record_end(self, chunk: bytes, start: int) -> int:
        if chunk.startswith((b"# ", b"#\t"), start):  # a quote in a comment opens nothing
            return chunk.find(b"\n", start)
        while found := self._opening.search(chunk, start):
            if found[0] == b"\n":
                return found.start()
            if not (closed := self._quoted.match(chunk, found.start())):
                break
            start = closed.end()
        return -1

    @cached_property
    def _mark(self) -> str:
        return f"\\x{ord(self.separator):02x}"

    @cached_property
    def _field(self) -> str:
        bare = f'(?:[^"{self._mark}\n][^{self._mark}\n]*)?'
        return f'(?:"(?:[^"\n]|"")*")?{bare}'

    @cached_property
    def _quoted(self) -> re.Pattern[bytes]:
        return re.compile(f'(?<![^{self._mark}\n])"'.encode() + _INSIDE + b'"(?!")')

    @cached_property
    def _opening(self) -> re.Pattern[bytes]:
        return re.compile(f'\n|(?<![^{self._mark}\n])"'.encode())
