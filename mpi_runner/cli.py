"""The `graphfh-mpi` command: `graphfh fit` and `predict`, run by a team of ranks."""

import contextlib
import io
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from graphfh.base.errors import InputError
from graphfh.cli import Options, attempt, execute, explain, parse
from mpi_runner._launch import launched_rank, launched_size, world

_PROGRAM, _ENGINE = "graphfh-mpi", "mpi_runner.partitioned.engine"
# A failed rank waits this long for the others to notice, and then ends the job by force.
_PATIENCE_SECONDS = 3.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line on this rank, and return its exit status.

    Examples
    --------
    >>> main(["fit", "absent.csv", "--target", "t", "--dry-run"])
    1
    """
    begin = time.perf_counter()
    # Until MPI is up, the launcher's first process speaks for all.
    is_first, said = launched_rank() == 0 or launched_size() == 1, io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            options = parse(arguments, mpi=True)
    except SystemExit as stop:
        _say(said.getvalue(), is_first, failed=bool(stop.code))
        return int(stop.code or 0)
    if getattr(options, "dry_run", False):
        options.ranks = options.ranks or launched_size()
        return attempt(_PROGRAM, lambda: execute(options)) if is_first else 0
    try:
        comm = world()
    except InputError as error:
        _say(f"{_PROGRAM}: error: {error}\n", is_first, failed=True)
        return 1
    return _run(options, comm, begin)


def _say(text: str, is_first: bool, failed: bool) -> None:
    if failed and not is_first:
        # If the first has failed too, the launcher ends this wait, and there is one message.
        time.sleep(_PATIENCE_SECONDS)
    if is_first:
        print(text, end="", file=sys.stderr if failed else sys.stdout, flush=True)


def _run(options: Options, comm: Any, begin: float) -> int:
    from mpi_runner._team import RankTeam

    def complain(error: BaseException) -> None:
        if not isinstance(error, InputError | OSError | MemoryError | KeyboardInterrupt):
            traceback.print_exception(error)  # a fault of ours
        print(
            f"{_PROGRAM}: error on rank {comm.rank}: {explain(error)}", file=sys.stderr, flush=True
        )

    def abort(error: BaseException) -> None:
        complain(error)
        comm.Abort(1)
        # MPICH's Abort only asks the launcher to end the job, and may return before it has.
        threading.Event().wait()

    # Lower ranks lose patience first, so that only one of them speaks.
    team = RankTeam(comm, _PATIENCE_SECONDS * (1 + comm.rank / comm.size), abort)
    team.phases.add("start", time.perf_counter() - begin)
    try:
        with team:
            given = {f"--{name.replace('_', '-')}": value for name, value in vars(options).items()}
            given["TABLE"] = given.pop("--tables") * (not options.local_files)
            team.agree(given)
            execute(options, team, import_module(_ENGINE) if options.partition else None)
    except (Exception, KeyboardInterrupt) as error:
        if team.failed_rank is None:  # the others cannot know
            abort(error)
        if team.failed_rank == comm.rank:
            complain(error)
        comm.Barrier()  # a launcher may kill the speaker when the first rank exits
        return 1
    return 0
