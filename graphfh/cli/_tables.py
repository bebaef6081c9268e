"""The tables of a command, and the pieces of them that one member of a team reads."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError, TrustWarning
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.cli._files import RANK, check_apart, expand, file_key, identity, near_misses, root_of
from graphfh.cli._layers import Layers
from graphfh.cli._options import Options
from graphfh.io import listing, open_table
from graphfh.io.tables import Block, Piece, Table, add_partition_columns

# With so many pieces for each member, their shares differ by a few per cent.
_PIECES_EACH = 32
# About a million rows: the most that a killed rank reads again.
_LARGEST_PIECE = 1 << 26

# By its number among a member's files: the table, its pieces and its identity.
_Opened = dict[int, tuple[Table, list[Piece], str]]


@dataclass(frozen=True)
class Share:
    """A piece of a table."""

    table: Table
    piece: Piece
    name: str  # the same in every run on the same file

    @property
    def rows(self) -> float:
        return self.table.estimate_rows() * self.piece.size / self.table.size


class Tables:
    """Each member reads consecutive pieces, so the ranks' order is the rows' order.

    With `--local-files`, the members that see the same files divide them among themselves.
    """

    def __init__(
        self,
        options: Options,
        team: Team,
        piece_bytes: int | None = None,
        ranks: int = 1,
        targets: Sequence[str] = (),
    ) -> None:
        """`piece_bytes` repeats an earlier run's cuts; `ranks` plans those of a later one.

        `targets` are a model's, where the options name none.
        """
        targets = targets or (vars(options).get("target") or "").split(",")
        self.team, self._skips_bad_rows = team, options.skip_bad_rows
        self.layers = Layers(options)
        visible, self._peers = _visible(options, team)
        self.paths = _protected(options, visible, self._peers, team)
        empty = [path for path in visible if len(visible) > 1 and not path.stat().st_size]
        paths = [path for path in visible if path not in empty]
        total = sum(path.stat().st_size for path in paths)
        members = max(len(self._peers), ranks)
        cuts = members > 1 or getattr(options, "checkpoint", None)
        wanted = min(max(total // (_PIECES_EACH * members), 1), _LARGEST_PIECE)
        self.piece_bytes = piece_bytes or max(team.gather(wanted))
        opened: _Opened = {}
        for number in range(self._peers.index(team.rank), len(paths), len(self._peers)):
            table = open_table(paths[number], missing=options.missing, targets=targets)
            pieces = table.pieces(self.piece_bytes if cuts else table.size + 1)
            opened[number] = table, pieces, identity(table.path)
        everyone = _without_outputs(team.gather(opened), options.tables)
        self.all = [table for found in everyone for table, _, _ in found.values()]
        if not self.all:
            raise InputError(f"there are no rows in {', '.join(options.tables)}")
        self.first = self.all[0]
        add_partition_columns(self.all, root_of(options.tables))
        self.identities = sorted(key for found in everyone for _, _, key in found.values())
        ours = {number: each for rank in self._peers for number, each in everyone[rank].items()}
        self.shares: list[Share] = []
        twins = Counter[str]()  # files in two partitions may look alike
        for table, pieces, key in map(ours.__getitem__, sorted(ours)):
            twins[key] += 1
            name = key if twins[key] == 1 else f"{key}#{twins[key]}"
            self.shares += [Share(table, piece, f"{name}:{piece.start}") for piece in pieces]
        self.mine = self.divide(self.shares)
        for table in {share.table for share in self.mine}:
            if not table.path.is_file() or table.path.stat().st_size != table.size:
                raise InputError(
                    f"{table.path} is absent or differs on this host: "
                    "if each host has its own tables, add --local-files"
                )
        self.notes = [note for table in self.all for note in table.notes]
        self.notes += [f"{path} is empty." for path in empty]
        self.rows: dict[str, int] = {}  # by share, as last read
        self.skipped: dict[str, Counter[str]] = {}

    def divide(self, shares: list[Share]) -> list[Share]:
        """This member's part of some shares."""
        owners = balance([share.piece.size for share in shares], len(self._peers))
        return [
            s
            for s, owner in zip(shares, owners, strict=True)
            if self._peers[owner] == self.team.rank
        ]

    def require(self, columns: Sequence[str]) -> None:
        """Refuse a file that lacks a column, before any file is read."""
        for table in self.all:
            for name in self.held(table, columns):
                if reason := table.unusable.get(table.position(name)):
                    raise InputError(reason)

    def held(self, table: Table, columns: Sequence[str]) -> list[str]:
        """Without those that a raster supplies and the table lacks."""
        if not self.layers.bands:
            return list(columns)
        return [name for name in columns if not self.layers.band_for(name) or table.has(name)]

    def blocks(
        self, label: str, columns: Sequence[str] | None, shares: list[Share] | None = None
    ) -> Iterator[tuple[Share, Block]]:
        """This member's rows, with these columns or all."""
        shares = self.mine if shares is None else shares
        with progress(label, sum(share.rows for share in shares), "rows") as advance:
            for share in shares:
                self.rows[share.name], self.skipped[share.name] = 0, Counter()
                on_bad_row = partial(self._skip_one, share) if self._skips_bad_rows else None
                held = columns and self.held(share.table, columns)
                for block in share.table.blocks(share.piece, held, on_bad_row):
                    self.team.poll()
                    self.rows[share.name] += len(block)
                    yield share, block
                    advance(len(block))

    def skip(self, share: Share, count: int) -> None:
        self.skipped[share.name][str(share.table.path)] += count

    def _skip_one(self, share: Share, problem: str) -> None:
        self.rows[share.name] += 1
        self.skip(share, 1)

    def facts(self) -> dict[str, object]:
        """For the report: what the whole team read in its last pass."""
        mine = sum(self.rows.values()), sum(self.skipped.values(), Counter())
        self.team.record(rows=mine[0])
        rows, skipped = zip(*self.team.gather(mine), strict=True)
        # Some notes are made only by the member that meets the cells.
        late = [note for share in self.mine for note in share.table.notes if note not in self.notes]
        self.notes += dict.fromkeys(note for notes in self.team.gather(late) for note in notes)
        facts = {"files": len(self.all), "rows": sum(rows)}
        return facts | ({"skipped_rows": dict(sum(skipped, Counter()))} if any(skipped) else {})


def balance(sizes: Sequence[float], members: int) -> np.ndarray:
    """For each of consecutive pieces, the member in whose equal part its middle lies."""
    middles = np.cumsum(sizes) - np.divide(sizes, 2)
    return np.minimum(middles * members // max(sum(sizes), 1), members - 1).astype(int)


def _without_outputs(everyone: list[_Opened], names: list[str]) -> list[_Opened]:
    """Leave out tables with predictions that a folder or a pattern found among tables without."""
    tables = [table for found in everyone for table, _, _ in found.values()]
    made = {t.path for t in tables if any(re.fullmatch("(.+_)?prediction", c) for c in t.columns)}
    if not made or all(table.path in made for table in tables):
        return everyone
    named = {Path(n.replace(RANK, str(rank))) for n in names for rank in range(len(everyone))}
    if made & named:
        raise InputError(
            f"there are predictions in {listing(sorted(made & named))} and not in the other "
            "tables, so its rows may repeat theirs: leave it out, or rename that column"
        )
    text = f"there are predictions in {listing(sorted(made))}: left out as earlier output"
    warnings.warn(text, TrustWarning, stacklevel=1)
    return [{i: t for i, t in found.items() if t[0].path not in made} for found in everyone]


def _protected(options: Options, visible: list[Path], peers: list[int], team: Team) -> list[Path]:
    """The files that no output may replace: any member's, and the parts that none reads."""
    mine: tuple[list[Path], list[str]] = [], []
    if team.rank == peers[0]:
        looks = team.rank == 0 or options.local_files
        mine = visible, near_misses(options.tables) if looks else []
        names = [name.replace(RANK, str(team.rank)) for name in options.tables]
        output = vars(options).get("predictions") or vars(options).get("output") or ""
        outputs = {Path(output.replace(RANK, str(rank))) for rank in range(team.size)}
        inputs = set(map(file_key, visible))  # those are refused, or filled, by `check_outputs`
        # A table with predictions is known by them, and is left out of the next run.
        if vars(options).get("fill") or options.command in ("weights", "place"):
            check_apart([path for path in outputs if file_key(path) not in inputs], names)
    everyone = team.gather(mine)
    paths = [path for theirs, _ in everyone for path in theirs]
    read = {folder for path in paths for folder in (path, *path.parents)}
    unread = sorted({name for _, names in everyone for name in names if Path(name) not in read})
    if unread:
        advice = "to read all, use * in place of {rank}, or ** for a folder's subfolders"
        warnings.warn(f"not read: {listing(unread)}; {advice}", TrustWarning, stacklevel=1)
    return [*paths, *map(Path, unread)]


def _visible(options: Options, team: Team) -> tuple[list[Path], list[int]]:
    """The files that this member helps to read, and all the members that do."""
    names = [name.replace(RANK, str(team.rank)) for name in options.tables]
    if not options.local_files and names == options.tables:
        return team.share(lambda: expand(names)), list(range(team.size))
    paths = expand(names, may_be_none=True)
    # Hosts that mount one disk see one inode, and must not each count its rows.
    mine = [f"{path.stat().st_ino}:{identity(path)}" for path in paths]
    views = team.gather(mine)
    peers = [rank for rank, view in enumerate(views) if view == mine]
    taken = {key for view in views[: peers[0]] for key in view}
    return [path for path, key in zip(paths, mine, strict=True) if key not in taken], peers
