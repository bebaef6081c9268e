"""The files that a command line names."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatch
from itertools import product, takewhile
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.base.stored import fingerprint
from graphfh.io import first_bytes, reading, suffix_of
from graphfh.io.tables import partition_keys

RANK = "{rank}"
# In a folder, only these are taken for tables.
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".parquet", ".pq", ".npy", ".xlsx")
_WILD = re.compile(r"[*?\[]|\{rank\}")


def expand(names: Sequence[str], may_be_none: bool = False) -> list[Path]:
    """The files behind names, folders and patterns. Those of one name are in natural order."""
    paths: list[Path] = []
    for name in names:
        found = {path for place in _places(name) for path in _files_at(*place)}
        if not found and not may_be_none:
            raise InputError(f"{name} holds or matches no table")
        paths += sorted(found, key=_natural)
    seen: dict[str, Path] = {}
    for path in paths:
        if not path.is_file():
            first_bytes(path, 1)  # says why
        if seen.setdefault(os.path.realpath(path), path) is not path:
            raise InputError(f"{path} is named twice, so its rows would count twice")
    return paths


def _places(name: str) -> Iterator[tuple[Path, str | None]]:
    """Where a name looks: folders, each with a pattern for its files or None for all tables."""
    path = Path(name)
    if path.suffix == ".gdb" and path.is_dir():  # Esri's geodatabase
        yield path / "gdb", ""
    elif path.is_dir():
        yield path, None
        for child in path.iterdir():
            if child.is_dir() and partition_keys([child.name]) and _is_shown(child.name):
                yield from _places(str(child))
    elif path.exists() or not _WILD.search(name):
        yield path, ""
    else:
        deep, fixed = path.name == "**", len(root_of([name]).parts)
        for folder in glob.glob(os.path.join(path if deep else path.parent, ""), recursive=True):
            # Spark keeps unfinished copies of the rows in _temporary.
            if "**" not in name or all(map(_is_shown, Path(folder).absolute().parts[fixed:])):
                yield Path(folder), None if deep else path.name
        for folder in [] if "**" in name else filter(os.path.isdir, glob.glob(name)):
            yield from _places(folder) if _is_shown(Path(folder).name) else ()


def _files_at(place: Path, pattern: str | None) -> list[Path]:
    if pattern == "":
        return [place]
    return [path for path in place.iterdir() if _takes(pattern, path) and not path.is_dir()]


def _takes(pattern: str | None, path: Path) -> bool:
    if pattern is None:
        return suffix_of(path) in _TABLES and _is_shown(path.name)
    return fnmatch(path.name, pattern) and (path.name[0] != "." or pattern[0] == ".")


def _is_shown(name: str) -> bool:
    return name[0] not in "._"


def _natural(path: Path) -> list[str | int]:
    """So that part-9 comes before part-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]


def root_of(names: Sequence[str]) -> Path:
    """The deepest path that all the names start with, before any wildcard."""
    fixed = (n if os.path.exists(n) else os.path.dirname(_WILD.split(n)[0]) for n in names)
    parts = zip(*(Path(name).absolute().parts for name in fixed), strict=False)
    return Path(*(same[0] for same in takewhile(lambda each: len(set(each)) == 1, parts)))


def near_misses(names: Sequence[str]) -> list[str]:
    """What the names seem to mean too: the parts of any rank, and subfolders that hold tables."""
    found = []
    for name in names:
        if RANK in name:
            # p{rank}.csv does not speak of p1-filled.csv.
            found += [
                path
                for digits in range(1, 7)
                for path in glob.glob(name.replace(RANK, "[0-9]" * digits), recursive=True)
            ]
        elif os.path.isdir(name):
            children = (c for c in Path(name).iterdir() if c.is_dir() and _is_shown(c.name))
            others = (c for c in children if not partition_keys([c.name]) and os.access(c, os.R_OK))
            found += [str(child) for child in others if _files_at(child, None)]
    return found


def identity(path: Path) -> str:
    """A digest that changes when the file does."""
    with reading(path, "a file"), open(path, "rb") as file:
        facts = [path.name, path.stat().st_size, path.stat().st_mtime_ns, file.read(4096)]
    return fingerprint(facts).hex()


def check_apart(outputs: Iterable[Path], names: Sequence[str]) -> None:
    """Refuse a table that would be among the inputs of the next run."""
    places = [
        (name, file_key(at), taken) for name in names for at, taken in _places(name) if taken != ""
    ]
    for output, (name, folder, pattern) in product(outputs, places):
        is_table = suffix_of(output) in _TABLES and _takes(pattern, output)
        if is_table and folder == file_key(output.parent):
            raise InputError(
                f"{output} would be one of the tables in {name}, and the next run would read it "
                "as data: write it elsewhere"
            )


def file_key(path: str | Path) -> object:
    """Equal for two names of one file, also where the disk ignores case or is mounted twice."""
    status = os.stat(path) if os.path.exists(path) else None
    return (status.st_dev, status.st_ino) if status and status.st_ino else os.path.realpath(path)
