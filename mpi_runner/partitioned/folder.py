"""Writing a model's folder from all ranks, and reading it on any number of them.

Hosts need not share the folder: each then holds its own ranks' parts, and a copy of the manifest.
"""

import os
import re
import secrets
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh import store
from graphfh.base.errors import InputError
from graphfh.io import check_writable
from graphfh.store import Arrays
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.exchange import Spread
from mpi_runner.partitioned.piece import Piece

_OURS = re.compile(r"part-[0-9a-f]+-\d+\.npz|\.partial-.*")


def check_folder(path: Any, team: RankTeam) -> None:
    """Refuse, before any work, a folder that cannot be written or that holds other things."""
    folder = Path(path)
    if "{rank}" in str(path):
        raise InputError(f"{path} is one folder for all ranks: leave {{rank}} out of its name")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{path} is a file, and --partition writes a folder: choose another name")
    names = os.listdir(folder) if folder.exists() else []
    if store.MANIFEST not in names and not all(map(_OURS.fullmatch, names)):
        raise InputError(f"{path} holds other files than a model: choose another name")
    check_writable(folder / store.MANIFEST if folder.exists() else folder)
    team.gather(None)


def write(
    path: Any, manifest: dict[str, Any], arrays: Arrays, weights: sparse.csr_array, spread: Spread
) -> None:
    """Until the manifest is replaced, an older model's parts stay, and are the ones it names."""
    folder, team = Path(path), spread.team
    check_folder(path, team)
    mark = team.share(lambda: secrets.token_hex(6))
    names = [f"part-{mark}-{rank}.npz" for rank in range(team.size)]
    folder.mkdir(exist_ok=True)
    try:
        part = {"name": names[team.rank], "arrays": arrays, "weights": weights}
        store.write(folder / names[team.rank], "part", part)
        team.gather(None)
    except BaseException:
        (folder / names[team.rank]).unlink(missing_ok=True)
        raise
    # Of the ranks that see one folder, the first looks after it.
    is_first = next(name for name in names if (folder / name).exists()) == names[team.rank]
    if is_first:
        parts = list(zip(names, np.diff(spread.starts).tolist(), strict=True))
        store.write(folder / store.MANIFEST, "manifest", manifest | {"parts": parts})
    team.gather(None)
    for name in os.listdir(folder) if is_first else ():
        if _OURS.fullmatch(name) and name not in names:
            (folder / name).unlink(missing_ok=True)


def read(path: Any, team: RankTeam) -> tuple[dict[str, Any], Arrays, Spread]:
    """The manifest, and the arrays on an equal share of the nodes."""
    manifest = team.share(lambda: store.read_manifest(path))
    spread, numbers, parts = _parts(path, manifest, "arrays", team)
    shapes = {name: array[:0] for part in parts[:1] for name, array in part.items()}
    shapes = next(filter(None, team.gather(shapes)))
    arrays = {
        name: spread.placed(numbers, np.concatenate([empty, *(part.pop(name) for part in parts)]))
        for name, empty in shapes.items()
    }
    return manifest, arrays, spread


def read_edges(path: Any, manifest: dict[str, Any], team: RankTeam) -> Piece:
    """Those of the nodes that `read` gave to the rank."""
    spread, numbers, parts = _parts(path, manifest, "weights", team)
    edges = sparse.vstack([sparse.csr_array((0, spread.size)), *parts]).tocoo()
    return Piece.of_arcs(spread, numbers[edges.row], edges.col.astype(spread.dtype), edges.data)


def _parts(
    path: Any, manifest: dict[str, Any], entry: str, team: RankTeam
) -> tuple[Spread, np.ndarray, list[Any]]:
    """The ranks' equal shares; and of the parts that this one reads, the nodes and one entry."""
    names, counts = zip(*manifest["parts"], strict=True)
    present = set(os.listdir(path)) if Path(path).is_dir() else set()
    sees = np.array(team.gather(np.array([name in present for name in names])))
    if not (is_seen := sees.any(axis=0)).all():
        raise InputError(f"{path} lacks {names[is_seen.argmin()]} on every rank's host")
    # Each part is read by the rank nearest to its nodes' owners, among those that see it.
    starts = np.cumsum([0, *counts])
    spread = Spread(team, np.arange(team.size + 1) * int(starts[-1]) // team.size)
    apart = abs(
        np.arange(team.size)[:, None] + 0.5 - team.size * (np.arange(len(names)) + 0.5) / len(names)
    )
    mine = np.flatnonzero(np.where(sees, apart, np.inf).argmin(axis=0) == team.rank).tolist()
    numbers = np.concatenate([np.arange(0), *(np.arange(*starts[n : n + 2]) for n in mine)])
    return spread, numbers, [store.read_part(path, manifest, number)[entry] for number in mine]
