"""Files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from graphfh.base.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file with the same suffix, which replaces `path` if nothing goes wrong."""
    with writing(path), _temporary_beside(path) as (temporary, target):
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copystat(target, temporary)  # its mode, and its access lists
            os.utime(temporary)
        os.replace(temporary, target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, before the work whose result would go there."""
    with writing(path), _temporary_beside(path):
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
    old = target.stat() if target.exists() else None
    if old and not (old.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: it is read-only")
    suffix = "".join(Path(path).suffixes[-2:])[-64:]
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{suffix}")
    temporary.touch(0o600 if old else 0o666, exist_ok=False)  # the old file may be private
    try:
        if old and hasattr(os, "chown"):
            _keep_owners(temporary, old, path)
        yield temporary, target
    finally:
        temporary.unlink(missing_ok=True)


def _keep_owners(temporary: Path, old: os.stat_result, path: str | os.PathLike[str]) -> None:
    with suppress(OSError):
        os.chown(temporary, -1, old.st_gid)
        os.chown(temporary, old.st_uid, -1)  # which only the superuser may do
    if temporary.stat().st_gid != old.st_gid:
        raise InputError(
            f"cannot replace {path} and keep its group, of which you are no member: "
            "choose another name"
        )


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Within it, a failure of the disk is an InputError that names `path`."""
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write {path}: {reason}") from error
