"""`--checkpoint`: the sums over finished pieces, kept in a folder so that a killed job resumes.

`setup.npz` holds the space and the columns. Each run of each rank adds one `sums-*.npz`, which it
replaces as it goes, with the names of the pieces that it covers. So a job may resume on any
number of ranks. Two jobs that ran at once leave a piece in two files: one of them counts, and the
other's further pieces are read again. That needs no lock, which clusters' disks may not keep.
"""

import secrets
import time
from collections import Counter
from dataclasses import asdict
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

from graphfh import store
from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import Columns, with_crs
from graphfh.cli._features import features_file
from graphfh.cli._files import RANK, identity
from graphfh.cli._options import Options
from graphfh.cli._tables import Share, Tables
from graphfh.diagnostics import Watch, screen
from graphfh.fitting import linked_rows
from graphfh.io import check_writable
from graphfh.model import BATCH_ROWS, Request, Settings, TableMoments, located, span_for
from graphfh.spaces import Space

# The options that the sums depend on. The filter and the outputs may change between runs.
_DECISIVE = (
    "target", "classify", "weights", "groups", "covariates", "coords", "node", "space", "bounds",
    "edge_weight", "edge_length", "standardize", "neighbors", "landmarks", "seed", "degree",
    "modes", "laplacian", "missing", "skip_bad_rows", "encoding", "decimal", "likelihood",
)  # fmt: skip
# Saving waits until the work since the last save has taken this many times as long as that did.
_WORK_PER_SAVE = 10


class Checkpoint:
    def __init__(self, options: Options, team: Team) -> None:
        self.team, self.options = team, options
        self.folder = Path(options.checkpoint.replace(RANK, str(team.rank)))
        path = self.folder / "setup.npz"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            check_writable(self.folder / "sums.npz")
        except (OSError, InputError) as error:
            reason = getattr(error.__cause__ or error, "strerror", error)
            raise InputError(
                f"cannot write to --checkpoint {self.folder} ({reason}): name another folder"
            ) from None
        self.setup: dict[str, Any] = team.share(
            lambda: store.read(path, "checkpoint") if path.exists() else {}
        )
        self.piece_bytes = self.setup.get("piece_bytes")
        self.space = self.setup.get("space")

    def columns_for(self, tables: Tables) -> Columns | None:
        """The columns of the run that is resumed, which must have had the same input."""
        if not self.setup:
            return None
        if self.setup["input"] != self._input(tables):
            raise InputError(
                f"the checkpoint {self.folder} was made from other files or options: "
                "delete it, or name another folder"
            )
        return with_crs(Columns(**self.setup["columns"]), tables)

    def sums(
        self, space: Space, reader: Reader, watch: Watch, settings: Settings, request: Request
    ) -> TableMoments:
        """This member's sums: those that it finds saved, and those of its part of the rest."""
        tables, team = reader.tables, self.team
        if not self.setup:
            screen(reader, settings, team)  # first, since a resumed job does not see all the rows
            self.setup = {
                "input": self._input(tables),
                "piece_bytes": tables.piece_bytes,
                "space": space,
                "columns": asdict(reader.columns),
                "run": team.share(lambda: secrets.token_hex(4)),
                "frame": span_for(space, reader, request, team),
            }
            team.share(lambda: store.write(self.folder / "setup.npz", "checkpoint", self.setup))
        tables.rows, tables.skipped = {}, {}
        saved = self._saved(tables)
        done = {name for names in team.gather(list(tables.rows)) for name in names}
        left = tables.divide([share for share in tables.shares if share.name not in done])
        if done:
            tables.notes.append(f"resumed with {len(done):,} pieces of the input already summed")

        def sums(shares: list[Share]) -> TableMoments:
            rows = located(space, linked_rows(watch.over(lambda: reader(shares)), settings), team)
            return TableMoments.of(self.setup["frame"], rows, self.options.seed)

        path = self.folder / f"sums-{self.setup['run']}-{secrets.token_hex(6)}.npz"
        total, finished, due = sums([]), dict[str, Any](), 0.0
        while left:
            step = _next_batch(left)
            total, left = total + sums(step), left[len(step) :]
            finished |= {s.name: [tables.rows[s.name], dict(tables.skipped[s.name])] for s in step}
            if (begin := time.monotonic()) >= due or not left:
                store.write(path, "checkpoint", {"tally": total, "pieces": finished})
                due = begin + _WORK_PER_SAVE * (time.monotonic() - begin)
        return reduce(add, saved, total)

    def _saved(self, tables: Tables) -> list[TableMoments]:
        """Each file is loaded by one of the members that see it. Returns their sum, if any."""
        names = sorted(path.name for path in self.folder.glob(f"sums-{self.setup['run']}-*.npz"))
        team, total, counted = self.team, list[TableMoments](), set[str]()
        views, mine = team.gather(set(names)), []
        for name in names:
            readers = [rank for rank, view in enumerate(views) if name in view]
            if readers[int(name[-16:-4], 16) % len(readers)] == team.rank:
                mine.append(self.folder / name)
        # A file a member at a time, so that none holds more than two sets of sums.
        for turn in range(max(team.gather(len(mine)))):
            content = store.read(mine[turn], "checkpoint") if turn < len(mine) else {"pieces": {}}
            for rank, pieces in enumerate(team.gather(set(content["pieces"]))):
                if pieces and not pieces & counted:
                    counted |= pieces
                    if rank == team.rank:
                        total = [reduce(add, total, content["tally"])]
                        for piece, (rows, skipped) in content["pieces"].items():
                            tables.rows[piece], tables.skipped[piece] = rows, Counter(skipped)
        return total

    def _input(self, tables: Tables) -> dict[str, Any]:
        """All that the sums depend on. A file stands by its digest."""
        options = self.options

        def digest(path: str | None) -> str | None:
            return self.team.share(lambda: path and identity(Path(path)))

        rasters = [[name, digest(path)] for name, path in options.raster or ()]
        layers = {"crs": options.crs, "mask": digest(options.mask), "rasters": rasters}
        given = {key: value for key, value in layers.items() if value}
        return (
            {key: getattr(options, key) for key in _DECISIVE}
            | given
            | {
                "tables": tables.identities,
                "geometry": digest(options.graph or options.mesh),
                "features": digest(features_file(options, tables)) or options.features,
            }
        )


def _next_batch(shares: list[Share]) -> list[Share]:
    """The first shares, as many as make about a batch."""
    rows = 0.0
    for number, share in enumerate(shares):
        if (rows := rows + share.rows) >= BATCH_ROWS // 2:
            return shares[: number + 1]
    return shares
