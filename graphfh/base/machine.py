"""The cores and the memory that this process may use."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from threading import RLock
from typing import Any, TypeVar

import psutil
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for it)
from threadpoolctl import ThreadpoolController

from graphfh.base import cgroups
from graphfh.base.errors import SizeError
from graphfh.base.wording import rounded

T = TypeVar("T")
R = TypeVar("R")

# So few bytes are not worth asking the system about.
_ALWAYS_THERE = 1e6
_FIRST_PID = os.getpid()
_blas_owner = RLock()
_memory_shares = [1.0]
_own_threads: ContextVar[int] = ContextVar("threads", default=0)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def allowed_cores(process: psutil.Process | None = None) -> set[int]:
    """The cores that a process, by default this one, may run on. macOS binds none."""
    with suppress(AttributeError, psutil.Error):
        return set((process or psutil.Process()).cpu_affinity())
    return set(range(os.cpu_count() or 1))


def core_count() -> int:
    """The cores that the process may keep busy."""
    return _cores_of(os.getpid())


@cache
def _cores_of(pid: int) -> int:
    return int(min(len(allowed_cores()), cgroups.core_limit()))


@contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """Let this thread, and those that it starts, run on these cores, where the system allows it."""
    with ExitStack() as held:
        held.callback(_cores_of.cache_clear)
        with suppress(AttributeError, psutil.Error, OSError):
            process, own = psutil.Process(), allowed_cores()
            process.cpu_affinity(sorted(cores))
            held.callback(process.cpu_affinity, sorted(own))
        _cores_of.cache_clear()
        yield


def thread_count() -> int:
    """As many threads as BLAS may use, so OMP_NUM_THREADS and threadpoolctl limit us too."""
    return _own_threads.get() or min(
        [core_count(), *(pool.num_threads for pool in _blas().lib_controllers)]
    )


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS, and with it `thread_count`, unless another thread is already limiting it.

    The setting is the whole process's, so a second thread would restore the first one's limit.
    """
    with ExitStack() as held:
        if _blas_owner.acquire(blocking=False):
            held.callback(_blas_owner.release)
            held.enter_context(_blas().limit(limits=count))
        yield


@contextmanager
def openmp_threads() -> Iterator[int]:
    """The threads for a library on OpenMP, which in a forked child would wait for its parent's."""
    if os.getpid() == _FIRST_PID:
        yield thread_count()
    else:
        with ThreadpoolController().limit(limits=1, user_api="openmp"):
            yield 1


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


@contextmanager
def memory_share(share: float) -> Iterator[None]:
    """Within it, this process counts on so much of the memory that it has in common with others."""
    _memory_shares.append(share)
    try:
        yield
    finally:
        _memory_shares.pop()


def memory_bytes() -> float:
    """Our share of the machine's memory or of the job's; at most what `ulimit -v` still leaves."""
    limits = [_memory_shares[-1] * min(psutil.virtual_memory().total, cgroups.memory_limit())]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        for kind, used in [(psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")]:
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(max(limit - getattr(process.memory_info(), used), 0))
    return float(min(limits))


def require_memory(size: float, what: str, advice: str) -> None:
    """Refuse work of `size` bytes that cannot fit, before it starts."""
    if size > _ALWAYS_THERE and size > (limit := memory_bytes()):
        need = f"{what} would need {size / 1e9:,.1f} GB of memory"
        raise SizeError(f"{rounded(need)}, and there are {limit / 1e9:,.1f} GB", advice)


@contextmanager
def at_fault(**arguments: Any) -> Iterator[None]:
    """Work that proves too large names those of these arguments that were given.

    The outermost block decides, since the arguments of inner calls are not the user's.
    """
    causes = {name: value for name, value in arguments.items() if value is not None}
    try:
        yield
    except SizeError as error:
        error.causes = causes
        raise
    except MemoryError as error:
        if not causes:
            raise
        raise SizeError("out of memory", "", causes) from error
