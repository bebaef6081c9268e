"""The cores and the memory that this process may use."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from graphfh.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_own_threads: ContextVar[int] = ContextVar("threads", default=0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def core_count() -> int:
    """The cores that the process is allowed to run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """As many threads as BLAS may use, so OMP_NUM_THREADS and threadpoolctl limit us too."""
    return _own_threads.get() or min(
        [core_count(), *(pool.num_threads for pool in _blas().lib_controllers)]
    )


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS, and with it `thread_count`."""
    with _blas().limit(limits=count):
        yield


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS's threads only slow small products down; our own keep their number."""
    token = _own_threads.set(thread_count())
    try:
        with blas_threads(1):
            yield
    finally:
        _own_threads.reset(token)


def in_threads(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` on each item, one thread an item, with the results in order."""
    items = list(items)
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    if threads == 1:
        return [work(item) for item in items]
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def slices(length: int, step: int) -> list[slice]:
    """Consecutive slices that cover `length` items."""
    step = max(1, step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def memory_bytes() -> float:
    """The machine's memory, or the job's limit if that is lower."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse work of `size` bytes that cannot fit, before it starts."""
    if size > (limit := memory_bytes()):
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB: {advice}"
        )
