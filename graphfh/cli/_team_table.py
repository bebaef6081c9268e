"""One table, written by all the members of a team at once."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import add
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._files import RANK
from graphfh.io.points import LayerWriter, check_layer, is_layer
from graphfh.io.tables import Table, TableWriter, check_suffix, join_tables, write_table


@contextmanager
def team_table(
    path: str, like: Sequence[Table], team: Team, crs: str | None = None
) -> Iterator[TableWriter | LayerWriter]:
    """A writer for each member. Their parts are joined in rank order, unless `path` has {rank}.

    `crs` is that of rows which come from no table.
    """
    if is_layer(path, like):
        yield (layer := LayerWriter(like, crs))
        everyone = team.merge(layer.parts, add)
        team.share(lambda: layer.save(path, everyone))
        return
    if RANK in path or team.size == 1:
        with write_table(path.replace(RANK, str(team.rank)), *like, whole=team.size == 1) as writer:
            yield writer
            team.gather(None)  # no file appears unless all are whole
        return
    with _shared_folder(path, team) as folder:
        parts = [folder / f"{rank}-{Path(path).name}" for rank in range(team.size)]
        with write_table(parts[team.rank], *like, header=team.rank == 0) as writer:
            yield writer
        team.share(lambda: join_tables(parts, path))


def check_table(path: str, team: Team, like: Sequence[Table] | None = None) -> None:
    """Refuse, before any work, a table that some member could not write.

    With `like`, the tables that the rows come from, it may be a layer.
    """
    if like is not None and is_layer(path, like):
        if RANK in path:
            raise InputError(f"a layer is one file: take {RANK} out of {path}, or write a table")
        return team.share(lambda: check_layer(path, like))
    check_suffix(path)
    if team.size > 1 and RANK not in path:
        with _shared_folder(path, team):
            team.gather(None)


@contextmanager
def _shared_folder(path: str, team: Team) -> Iterator[Path]:
    """A private folder beside `path`, which is removed at the end."""
    parent = Path(path).absolute().parent
    folder = Path(team.share(lambda: tempfile.mkdtemp(prefix=".partial-", dir=parent)))
    try:
        if not folder.is_dir():
            raise InputError(
                f"this host does not share the folder of {path}: "
                f"put {RANK} in the name, and each rank writes its own file"
            )
        yield folder
    finally:
        if team.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
