"""The files that a command line names."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from graphfh.errors import InputError
from graphfh.io import check_writable, first_bytes, reading, suffix_of
from graphfh.stored import fingerprint

RANK = "{rank}"
# In a folder, only these are taken for tables.
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".parquet", ".pq", ".npy", ".xlsx")


def expand(names: Sequence[str], may_be_none: bool = False) -> list[Path]:
    """The files behind names, folders and patterns. Those of one name are in natural order."""
    paths: list[Path] = []
    for name in names:
        if Path(name).is_dir():
            found = [
                path
                for path in Path(name).iterdir()
                if suffix_of(path) in _TABLES and path.name[0] not in "._"
            ]
        elif not Path(name).exists() and re.search(r"[*?\[]", name):
            found = list(map(Path, glob.glob(name)))
        else:
            found = [Path(name)]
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


def _natural(path: Path) -> list[str | int]:
    """So that part-9 comes before part-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]


def identity(path: Path) -> str:
    """A digest that changes when the file does."""
    with reading(path, "a file"), open(path, "rb") as file:
        facts = [path.name, path.stat().st_size, path.stat().st_mtime_ns, file.read(4096)]
    return fingerprint(facts).hex()


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | Path | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for path in filter(None, outputs):
        if role := taken.get(os.path.realpath(path)):
            raise InputError(f"{path} is also {role}: choose another name")
        taken[os.path.realpath(path)] = "another output"
        check_writable(path)
