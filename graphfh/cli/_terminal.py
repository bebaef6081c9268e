"""Running a command for a person: progress, the report, and errors as one line."""

from __future__ import annotations

import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphfh import progress as _progress
from graphfh.cli._options import Options
from graphfh.cli._report import abridged, as_text
from graphfh.errors import InputError, SizeError, TrustWarning

if TYPE_CHECKING:
    from graphfh.team import Team

# Work shorter than this shows no bar; a log gets one line in so many seconds.
_BAR_SECONDS, _LOG_SECONDS = 0.7, 10.0
_INTERRUPTED = 130
# The options whose arguments in Python have other names.
_OPTIONS = {"n_modes": "--modes", "n_neighbors": "--neighbors", "m": "-m", "n_shards": "--shards"}


def execute(options: Options, team: Team | None = None) -> None:
    """Run a command. The team's first member shows the progress and prints the report."""
    from graphfh.io import named_decimal, named_encoding
    from graphfh.team import ALONE

    team = team or ALONE
    name = "dry_run" if getattr(options, "dry_run", False) else options.command
    context, given = copy_context(), vars(options)
    context.run(_progress.display.set, None if team.rank else _bar if sys.stderr.isatty() else _log)
    context.run(named_encoding.set, given.get("encoding"))
    context.run(named_decimal.set, {"point": ".", "comma": ","}.get(given.get("decimal", "")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TrustWarning)
        report = context.run(import_module(f"graphfh.cli._{name}").run, options, team)
    if report is None or team.rank:
        return
    doubts = [str(each.message) for each in caught if each.category is TrustWarning]
    report["warnings"] = list(dict.fromkeys([*report.get("warnings", []), *doubts]))
    show(_as_json(report) if options.json else as_text(report))


def show(text: str) -> None:
    """Print, also where the terminal's encoding lacks some of the signs."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def attempt(program: str, work: Callable[[], object]) -> int:
    """The exit status of `work`. A failure that the user can mend is one line, not a traceback."""
    # A scheduler's SIGTERM then unwinds like Ctrl-C, and partial files are removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        work()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError, MemoryError) as error:
        print(f"{program}: error: {explain(error)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: use fewer --landmarks or --modes"
    if isinstance(error, SizeError):
        causes = {_OPTIONS.get(name, f"--{name}"): value for name, value in error.causes.items()}
        error = SizeError(error.problem, error.advice, causes)
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return abridged(f"{kind}{error}")


def _as_json(report: dict[str, Any]) -> str:
    """Strict JSON: with no NumPy types, and null for what is not finite."""
    loose = json.dumps(report, default=lambda value: value.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)


@contextmanager
def _bar(label: str, total: float | None, unit: str) -> Iterator[_progress.Advance]:
    from tqdm import tqdm

    large = (total or 0) >= 1e4
    with tqdm(
        desc=label, total=total, unit=f" {unit}", unit_scale=large, delay=_BAR_SECONDS, leave=False
    ) as bar:
        yield bar.update


@contextmanager
def _log(label: str, total: float | None, unit: str) -> Iterator[_progress.Advance]:
    done, last = 0.0, time.monotonic()

    def advance(more: float) -> None:
        nonlocal done, last
        done += more
        if time.monotonic() - last > _LOG_SECONDS:
            last = time.monotonic()
            whole = f" of about {total:,.0f}" if total else ""
            print(f"{label}: {done:,.0f}{whole} {unit}", file=sys.stderr, flush=True)

    yield advance
