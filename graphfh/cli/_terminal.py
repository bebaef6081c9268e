"""Running a command for a person: progress, the report, and errors as one line."""

from __future__ import annotations

import gc
import json
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import copy_context
from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphfh.base import progress
from graphfh.base.errors import InputError, SizeError, TrustWarning
from graphfh.cli._options import Options
from graphfh.cli._progress import shown
from graphfh.cli._report import as_text

if TYPE_CHECKING:
    from graphfh.base.team import Team

_INTERRUPTED = 130
# The options whose arguments in Python have other names.
_OPTIONS = {"n_modes": "--modes", "n_neighbors": "--neighbors", "m": "-m", "n_shards": "--shards"}
_OPTIONS["n_components"] = "-k"


def execute(options: Options, team: Team | None = None, engine: Any = None) -> None:
    """Run a command. The team's first member shows the progress and prints the report.

    `engine` is the launcher's solver for --partition.
    """
    from graphfh.base.team import ALONE

    team = team or ALONE
    name = "dry_run" if getattr(options, "dry_run", False) else options.command
    name, arguments = ("partition", [team, engine]) if engine else (name, [team])
    with team.phase("start"):
        command = _loaded(f"graphfh.cli._{name}")
        from graphfh.inputs import has_no_fill_values
        from graphfh.io import named_decimal, named_encoding

    context, given = copy_context(), vars(options)
    context.run(named_encoding.set, given.get("encoding"))
    context.run(named_decimal.set, {"point": ".", "comma": ","}.get(given.get("decimal", "")))
    context.run(has_no_fill_values.set, "" in given.get("missing", ()))
    showing = nullcontext() if team.rank else shown(options.command)
    with warnings.catch_warnings(record=True) as caught, showing as display:
        context.run(progress.display.set, display)
        warnings.simplefilter("always", TrustWarning)
        report = context.run(command.run, options, *arguments)
    if report is None:
        return
    if "ranks" in report or options.json:  # with the time that the outputs took
        report |= team.report()
    if team.rank:
        return
    raised = [str(each.message) for each in caught if each.category is TrustWarning]
    report["warnings"] = list(dict.fromkeys([*report.get("warnings", []), *raised]))
    show(_as_json(report) if options.json else as_text(report))


def _loaded(module: str) -> Any:
    """Import a module, and keep the garbage collector off the objects that the import makes.

    They live as long as the process, and scanning them would take a fifth of a small fit's time.
    """
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            import_module(module)
            gc.freeze()
        finally:
            gc.enable()
    return import_module(module)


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
    return f"{kind}{error}"


def _as_json(report: dict[str, Any]) -> str:
    """Strict JSON: with no NumPy types, and null for what is not finite."""
    loose = json.dumps(report, default=lambda value: value.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1)
