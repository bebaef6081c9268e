"""Everything that a command reads, against which everything that it writes is checked."""

import glob
import os
from pathlib import Path

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._files import RANK, file_key
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.io import check_writable

# The options that name what is read, beside the tables; and the files that count in a folder.
_READ = {
    "model": ["*.npz"],
    "like": ["*.npz"],
    "parts": [],
    "graph": ["**/*"],
    "mesh": [],
    "mask": [],
    "mean_by": [],
    "features": ["**/*"],
    "checkpoint": ["setup.npz", "sums-*.npz"],
}
_WRITTEN = ("output", "plot", "variogram", "predictions")


def check_outputs(options: Options, team: Team, tables: Tables | None = None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    outputs = {key: path for key in _WRITTEN if (path := vars(options).get(key))}
    rows = _rows_option(options)
    is_by_rank = RANK in outputs.get(rows, "")
    if is_by_rank:
        outputs[rows] = outputs[rows].replace(RANK, str(team.rank))
    is_in_place = tables is not None and fills_in_place(options, tables)

    def check(keys: list[str]) -> None:
        inputs = _files_read(options, tables)
        for key in keys:
            # A table that is filled in place may still not be read in another part as well.
            taken = inputs[1:] if key == rows and is_in_place else inputs
            others = [path for other, path in outputs.items() if other != key]
            for role, paths in ("an input", taken), ("another output", others):
                if file_key(outputs[key]) in map(file_key, paths):
                    raise InputError(f"{outputs[key]} is also {role}: choose another name")
            if key == rows or not options.partition:  # whose model is a folder
                check_writable(outputs[key])

    team.share(lambda: check(list(outputs)))
    if is_by_rank and team.rank:
        check([rows])


def fills_in_place(options: Options, tables: Tables) -> bool:
    """Whether `--fill` may replace its table: all the rows must go back, in their own format."""
    first, team = tables.first, tables.team
    path = vars(options).get(_rows_option(options)) or ""
    if not vars(options).get("fill") or (RANK in path and team.size > 1):
        return False
    is_whole = len(tables.all) == 1 and not options.skip_bad_rows and not first.constants
    is_same = team.share(lambda: file_key(path.replace(RANK, "0")) == file_key(first.path))
    return is_whole and is_same and (first.is_text or first.has_format_of(path))


def _rows_option(options: Options) -> str:
    return "predictions" if options.command == "fit" else "output"


def _files_read(options: Options, tables: Tables | None) -> list[Path]:
    """The first table comes first."""
    files = []
    if tables:
        files = [tables.first.path, *(path for path in tables.paths if path != tables.first.path)]
        files += [side for table in tables.all for side in table.side_files]
    files += [Path(path) for _, path in vars(options).get("raster") or ()]
    for key, patterns in _READ.items():
        given = vars(options).get(key) or []
        for name in [given] if isinstance(given, str) else given:
            matches = glob.glob(name.replace(RANK, "*"), recursive=True)
            for path in [name] if os.path.exists(name) else matches:
                files.append(Path(path))
                files += [file for pattern in patterns for file in Path(path).glob(pattern)]
    return files
