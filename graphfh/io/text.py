"""Text in any encoding and with any line ends, as chunks of whole UTF-8 lines."""

import codecs
import io
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.io.source import open_bytes, quoted, reading

# A row of 100,000 numbers takes 2 MB. Far beyond that, the file is not a table.
LONGEST_ROW = 1 << 26
SAMPLE_BYTES = 1 << 17
# What `--encoding` says of all the text files that a command reads.
named_encoding: ContextVar[str | None] = ContextVar("named_encoding", default=None)

# Those that are detected, lowest first where several fit. With all that exist to choose from,
# charset-normalizer is wrong on most tables: they hold too few words to tell the language by.
_PREFERENCE = {"utf_32": 0, "utf_16": 0, "utf_8": 1, "cp1252": 2, "utf_16_le": 3, "utf_16_be": 3}
# A table is messier than prose. This lets it pass, but not UTF-16 taken byte by byte.
_MOST_MESS = 3.0
_ADVICE = "name its encoding with --encoding, such as cp1251 or shift_jis"


def decode(data: bytes) -> str:
    """Some text inside a binary file."""
    return data.decode(named_encoding.get() or _detect(data) or "utf-8", "replace")


def encoding_of(path: Path) -> str:
    """The first stretch that is not ASCII decides, however late, so that all pieces agree."""
    if name := named_encoding.get():
        return name
    with reading(path, "text"), open_bytes(path) as file:
        if b"\0" not in (sample := file.read(SAMPLE_BYTES)):  # or else a line feed is no cut
            while (sample := sample + file.readline(LONGEST_ROW)).isascii() and file.peek(1):
                sample = file.read(SAMPLE_BYTES)
    if name := _detect(sample):
        return name
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252: {_ADVICE}")


def _detect(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    possible = list(_PREFERENCE) if b"\0" in data else ["utf_8", "cp1252"]
    fits = from_bytes(data, threshold=_MOST_MESS, cp_isolation=possible, preemptive_behaviour=False)
    name = min((fit.encoding for fit in fits), key=_PREFERENCE.__getitem__, default=None)
    return name and codecs.lookup(name).name


def line_chunks(
    path: Path, encoding: str, size: int, start: int = 0, stop: int | None = None
) -> Iterator[bytes]:
    """Chunks of about `size` bytes, each ending in a line feed, from a range of whole lines."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), True)
    mark, rest, data = "" if start else "\ufeff", "", b"?"
    with reading(path, "text"):
        file = open_bytes(path)
        file.seek(start)
    with file:
        while data:
            with reading(path, "text"):
                data = file.read(size if stop is None else min(size, stop - file.tell()))
                try:
                    text = rest + decoder.decode(data, final=not data)
                except UnicodeDecodeError as error:
                    near = error.object[max(0, error.start - 20) : error.end + 20]
                    place = quoted(near.decode(encoding, "replace"))
                    raise InputError(f"{path} is not {encoding} at {place}: {_ADVICE}") from None
                if text:
                    text, mark = text.removeprefix(mark), ""
                end = text.rfind("\n") + 1
                lines, rest = text[:end].encode(), text[end:]
            if len(rest) > LONGEST_ROW:
                raise InputError(f"{path} has a line of over {LONGEST_ROW >> 20} MB: is it text?")
            if lines:
                yield lines
    if rest := rest.removesuffix("\x1a"):  # the end-of-file mark of DOS
        yield f"{rest}\n".encode()


def read_text(path: Path) -> str:
    """The whole of a text file."""
    return b"".join(line_chunks(path, encoding_of(path), 1 << 24)).decode()
