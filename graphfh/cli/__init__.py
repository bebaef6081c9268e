"""The `graphfh` command. Each subcommand is a module with `run(options, team)`."""

from collections.abc import Sequence

from graphfh.cli._options import Options, parse
from graphfh.cli._terminal import attempt, execute, explain


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status.

    Examples
    --------
    >>> main(["info", "absent.npz"])
    1
    """
    options = parse(arguments)
    return attempt("graphfh", lambda: execute(options))
