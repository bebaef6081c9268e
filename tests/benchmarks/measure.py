"""What the benchmarks share: a run in a fresh process, a table, and a line on the hardware."""

import argparse
import hashlib
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest.mock import patch

from threadpoolctl import threadpool_limits

THREAD_VARIABLES = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
]


@dataclass(frozen=True)
class Timed:
    """What a measured function returns to report its own seconds, and so leave out its set-up."""

    result: Any
    seconds: float


@dataclass(frozen=True)
class Measurement:
    """One run. If it was stopped, `seconds` is the timeout and the rest is unknown."""

    result: Any
    seconds: float
    peak_bytes: float
    finished: bool = True


def measure(
    function: Callable[..., Any], *args: Any, threads: int, timeout: float | None = None
) -> Measurement:
    """Run a module-level function in a fresh process that may use this many threads.

    The timeout counts from the call of the function. An error in it is raised as RuntimeError.
    """
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(sender, function, args))
    with patch.dict(os.environ, dict.fromkeys(THREAD_VARIABLES, str(threads))):
        process.start()
    sender.close()
    try:
        receiver.recv()  # the imports are done
        if timeout is not None and not receiver.poll(timeout):
            return Measurement(None, timeout, float("nan"), finished=False)
        outcome = receiver.recv()
        process.join(5)
    except EOFError:
        outcome = "its process died"
    finally:
        process.kill()
        process.join()
        receiver.close()
    if isinstance(outcome, str):
        raise RuntimeError(f"{function.__name__} failed: {outcome}")
    return outcome


def command(words: Sequence[str], threads: int) -> Measurement:
    """Run a command line. The result is what it printed; the peak is its largest process's."""
    # A small parent of its own, since a child's peak starts from its parent's size.
    watcher = (
        "import resource, subprocess, sys, time; begin = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - begin, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads))
    done = subprocess.run(
        [sys.executable, "-c", watcher, *words], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed: {done.stderr}")
    printed, _, last = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return Measurement(printed, seconds, peak * (1 if sys.platform == "darwin" else 1024))


def plain_loop(threads):
    """Work that shares nothing and touches no memory: the most that threads can give here."""
    data = bytes(2**16)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: hashlib.pbkdf2_hmac("sha256", data, b"", 1_000_000), range(8)))


def _run(sender: Connection, function: Callable[..., Any], args: tuple) -> None:
    sender.send(None)
    begin = time.perf_counter()
    try:
        result = function(*args)
    except Exception:
        sender.send(traceback.format_exc())
        return
    timed = result if isinstance(result, Timed) else Timed(result, time.perf_counter() - begin)
    sender.send(Measurement(timed.result, timed.seconds, _peak_bytes()))


def _peak_bytes() -> float:
    # On Linux, getrusage would start from the parent's peak.
    if peak := _field("/proc/self/status", "VmHWM"):
        return 1024.0 * int(peak.split()[0])
    unit = 1.0 if sys.platform == "darwin" else 1024.0
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _field(path: str, name: str) -> str | None:
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith(name)), None)


def chosen_sections(description: str, sections: Iterable[str]) -> tuple[list[str], bool]:
    """From the command line: the sections to run, and whether at a small size."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; by default all")
    parser.add_argument("--small", action="store_true", help="only check that it runs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"no section is called {unknown.pop()}")
    return options.sections or list(sections), options.small


def run_sections(description: str, sections: Sequence[Callable], real: Sequence[Callable]) -> None:
    """Call the sections named on the command line with `small`, on one thread.

    Those in `real` need the real data sets, and are skipped without them.
    """
    by_name = {section.__name__: section for section in sections}
    names, small = chosen_sections(description, by_name)
    warnings.simplefilter("ignore")
    print(f"{hardware()}. One thread.\n")
    for name in names:
        if by_name[name] in real and not Path(os.environ.get("GRAPHFH_DATA", "unset")).is_dir():
            print(f"Skipped {name}: set GRAPHFH_DATA to the folder of the real sets.\n")
            continue
        with threadpool_limits(1):
            by_name[name](small)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, and an empty line."""
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def hardware() -> str:
    """The processor, the memory and the versions that timings depend on."""
    from graphfh.base.machine import core_count, memory_bytes

    processor = _field("/proc/cpuinfo", "model name") or platform.machine()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    return (
        f"{processor}, {core_count()} cores, {memory_bytes() / 1e9:.0f} GB; "
        f"{platform.system()}, Python {platform.python_version()}, {libraries}"
    )
