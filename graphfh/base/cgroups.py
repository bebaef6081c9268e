"""The limits that Linux's control groups set on this process, as Slurm, systemd and Docker do.

joblib reads only the top group's limits, and a scheduler sets them further down.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


@cache
def memory_limit(root: Path = Path("/")) -> float:
    """In bytes; infinite if there is none."""
    folders = list(_folders("memory", root))
    files = ("memory.max", "memory.limit_in_bytes")
    limits = (limit for folder in folders for file in files for limit in _numbers(folder / file))
    return min(limits, default=math.inf)


@cache
def core_limit(root: Path = Path("/")) -> float:
    """The quota of processor time, in whole cores; infinite if there is none."""
    limits = [math.inf]
    for folder in _folders("cpu", root):
        files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        numbers = [number for file in files for number in _numbers(folder / file)]
        if len(numbers) == 2:  # the quota and its period
            limits.append(math.ceil(numbers[0] / numbers[1]))
    return min(limits)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """The process's own group and all above it, in version 1 and in version 2."""
    groups = [line.split(":", 2) for line in _text(root / "proc/self/cgroup").splitlines()]
    own = {
        "cgroup" if names else "cgroup2": path
        for _, names, path in groups
        if not names or controller in names.split(",")
    }
    for mount in map(str.split, _text(root / "proc/self/mountinfo").splitlines()):
        top, place, kind, options = mount[3], mount[4], mount[-3], mount[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            # A container sees only its own branch of the tree, mounted as if it were the whole.
            path = PurePosixPath(own[kind])
            below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            yield from (root / place.lstrip("/") / part for part in (below, *below.parents))


def _numbers(path: Path) -> list[int]:
    """No limit is written as 'max' or -1."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
