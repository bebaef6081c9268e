"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from graphfh.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file with the same suffix, which replaces `path` if nothing goes wrong."""
    with _writing(path), _temporary_beside(path) as (temporary, target):
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):  # a private file stays private
            temporary.chmod(target.stat().st_mode & 0o777)
        os.replace(temporary, target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, before the work whose result would go there."""
    with _writing(path), _temporary_beside(path):
        pass


@contextmanager
def _temporary_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    # Renaming over a link or a device would replace it instead of writing to it.
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        kind = "a folder" if target.is_dir() else "not a regular file"
        raise InputError(f"cannot write {path}: it is {kind}")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {Path(path).parent} does not exist")
    suffix = "".join(Path(path).suffixes[-2:])[-64:]
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{suffix}")
    temporary.touch(exist_ok=False)
    try:
        yield temporary, target
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
