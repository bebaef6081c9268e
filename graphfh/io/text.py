"""Text in any usual encoding and with any line ends, as chunks of whole UTF-8 lines."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from graphfh.errors import InputError
from graphfh.io.source import open_bytes, reading

# A row of 100,000 numbers takes 2 MB. Far beyond that, the file is not a table.
LONGEST_ROW = 1 << 26

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


# Falling back byte by byte gives the same text wherever the file is cut.
codecs.register_error("graphfh-windows", _as_windows)


def decode(data: bytes) -> str:
    """UTF-8, with Windows-1252 for the bytes that are not."""
    return data.decode("utf-8", "graphfh-windows")


def wide_encoding(start: bytes) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def line_chunks(path: Path, size: int, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """Chunks of about `size` bytes, each ending in a line feed, from a range of whole lines."""
    rest = b""
    first = start == 0
    for data in _byte_chunks(path, size, start, stop):
        data = rest + data
        if first and len(data) >= len(codecs.BOM_UTF8):
            data, first = data.removeprefix(codecs.BOM_UTF8), False
        # A carriage return at the very end may be half of a Windows line end.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        rest = data[end:]
        if len(rest) > LONGEST_ROW:
            raise InputError(f"{path} has a line of over {LONGEST_ROW >> 20} MB: is it text?")
        if end:
            yield _normalised(data[:end])
    if rest := rest.removesuffix(b"\x1a"):  # the end-of-file mark of DOS
        yield _normalised(rest + b"\n")


def read_text(path: Path) -> str:
    """The whole of a text file."""
    return "".join(chunk.decode() for chunk in line_chunks(path, 1 << 24))


def _byte_chunks(path: Path, size: int, start: int, stop: int | None) -> Iterator[bytes]:
    with reading(path, "text"):
        file = open_bytes(path)
    with file:
        with reading(path, "text"):
            encoding = wide_encoding(file.read(512))
            file.seek(start)
        text = io.TextIOWrapper(file, encoding, newline="") if encoding else None
        while stop is None or start < stop:
            count = size if stop is None else min(size, stop - start)
            with reading(path, "text"):
                data = text.read(count).encode() if text else file.read(count)
            if not data:
                return
            start += len(data)
            yield data


def _normalised(chunk: bytes) -> bytes:
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return chunk if chunk.isascii() else decode(chunk).encode()
