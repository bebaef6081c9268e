"""Which columns of a table play which part."""

from collections import Counter
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Self

import numpy as np

from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.errors import InputError
from graphfh.io import name_key, quoted
from graphfh.io.tables import Table

_LONGITUDE, _LATITUDE = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
_NODE = ("node", "vertex")
# What data frames call the row numbers that they write in front.
_ROW_NUMBERS = ("", "index", "unnamed: 0")
# Text with more distinct values than this, few of them repeated, is numbers with units, or ids.
_FEW_CLASSES = 20
# Each class is a column of every batch.
_MOST_CLASSES = 1000


@dataclass(frozen=True)
class Columns:
    """A model file holds these fields, so that `predict` reads new tables the same way."""

    points: list[str]
    has_ids: bool = False  # the points are a graph's labels, and stay text
    lonlat: bool = False
    targets: list[str] = field(default_factory=list)
    classes: list[str] | None = None
    covariates: list[str] = field(default_factory=list)
    weights: str | None = None
    groups: str | None = None

    @property
    def used(self) -> list[str]:
        single = [name for name in (self.weights, self.groups) if name is not None]
        return [*self.points, *self.targets, *self.covariates, *single]

    def unlabelled(self) -> Self:
        """Those that a prediction needs."""
        return replace(self, targets=[], classes=None, weights=None, groups=None)


def choose_columns(options: Options, tables: Tables) -> Columns:
    """The columns that the options name or imply, as the first table spells them."""
    table, given = tables.first, vars(options)
    weights, groups = (given.get(key) and table.find(given[key]) for key in ("weights", "groups"))
    covariates = listed(table, given.get("covariates"))
    taken = [*covariates, weights, groups]
    named = (
        listed(table, options.target) if options.target and not _is_pattern(options.target) else []
    )
    columns = _points(options, table, [*taken, *named])
    if options.target and not named:
        named = _matching(table, options.target, [*taken, *columns.points])
    columns = replace(columns, targets=named, covariates=covariates, weights=weights, groups=groups)
    # Groups may well be nodes, and a coordinate may be a covariate too.
    for others in (columns.points, [*covariates, weights, groups]):
        names = Counter(name for name in [*named, *others] if name in (*named, *columns.points))
        if twice := [name for name, times in names.items() if times > 1]:
            raise InputError(f"the column {twice[0]!r} is given two parts: it can have only one")
    tables.require(columns.used)
    return columns


def listed(table: Table, text: str | None) -> list[str]:
    """The columns in 'a,b'. A name that itself holds a comma is found whole."""
    if text is None:
        return []
    return [table.find(name) for name in ([text] if table.has(text) else text.split(","))]


def coordinates(table: Table, given: str | None, taken: list[str | None]) -> Columns | None:
    """The coordinates given, or else those with the usual names. Longitude goes first."""
    names = listed(table, given) or [name for name in table.columns if name not in taken]
    east, north = ([n for n in names if name_key(n) in keys] for keys in (_LONGITUDE, _LATITUDE))
    if len(east) == len(north) == 1 and (given is None or len(names) == 2):
        return Columns(east + north, lonlat=True)
    if given is None:
        names = [
            table.find(axis) for axis in "xyz" if table.has(axis) and table.find(axis) in names
        ]
    return Columns(names) if names else None


def node_column(table: Table, given: str | None, taken: list[str | None]) -> str:
    """The column given, or else the first, unless that is plainly something else."""
    if given is not None:
        return table.find(given)
    first = table.columns[0]
    if first in taken or name_key(first) in _ROW_NUMBERS:
        first = next((table.find(name) for name in (*_NODE, "id") if table.has(name)), first)
    if first in taken:
        raise InputError(f"name the column of nodes with --node; {_listing(table)}")
    return first


def vertex_column(table: Table) -> str | None:
    return next(filter(table.has, _NODE), None)


def _points(options: Options, table: Table, taken: list[str | None]) -> Columns:
    if options.graph:
        return Columns([node_column(table, options.node, taken)], has_ids=True)
    if options.node and not options.mesh:
        raise InputError("--node needs --graph or --mesh")
    found = coordinates(table, options.coords, taken)
    if options.mesh and not options.coords:
        vertex = options.node or vertex_column(table)
        if vertex or not found:
            return Columns([node_column(table, vertex, taken)])
    if found is None:
        raise InputError(
            f"name the coordinates with --coords A,B, or give --graph; {_listing(table)}"
        )
    return found


def _listing(table: Table) -> str:
    names = ", ".join(map(quoted, table.columns[:40]))
    return f"the columns of {table.path} are {names}{', ...' * (len(table.columns) > 40)}"


def _is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def _matching(table: Table, text: str, taken: list[str | None]) -> list[str]:
    if table.has(text):
        return [table.find(text)]
    names = []
    for pattern in text.split(","):
        found = [name for name in table.columns if fnmatchcase(name_key(name), name_key(pattern))]
        if not (found := [name for name in found if name not in taken and name.strip()]):
            raise InputError(f"no free column matches {pattern!r}; {_listing(table)}")
        names += found
    return list(dict.fromkeys(names))


def with_classes(columns: Columns, tables: Tables, asked: bool) -> Columns:
    """If the target is mostly text, or if asked, its classes, from all the members' rows."""
    if len(columns.targets) > 1:
        if asked:
            raise InputError("--classify takes one target")
        return columns
    (target,) = columns.targets
    if not asked and not _is_text(target, tables):
        return columns
    mine: Counter[str] = Counter()
    for _, block in tables.blocks("finding the classes", [target]):
        mine.update(block.text(target)[~block.is_missing(target)].tolist())
        if len(mine) > _MOST_CLASSES:
            break
    seen = sum(tables.team.gather(mine), Counter())
    scattered = not asked and len(seen) > max(_FEW_CLASSES, seen.total() / 2)
    if scattered or len(seen) > _MOST_CLASSES:
        raise InputError(
            f"{tables.first.path}, column {target!r}: values such as {quoted(min(seen))} are too "
            f"many to be classes ({len(seen):,} or more): write them as plain numbers"
        )
    if not seen:
        raise InputError(f"{target!r} has no labelled rows")
    return replace(columns, classes=sorted(seen))


def _is_text(target: str, tables: Tables) -> bool:
    """By the first labelled block of each member. A stray word does not make classes."""
    counts = np.zeros(2)
    for _, block in tables.blocks("reading", [target]):
        labelled, numbers = (~block.is_missing(target)).sum(), block.is_number(target).sum()
        if (counts := counts + np.array([labelled - numbers, numbers])).any():
            break
    words, numbers = tables.team.sum(counts)
    if not words + numbers:
        others = f" and {len(tables.all) - 1:,} more" * (len(tables.all) > 1)
        raise InputError(f"{tables.first.path}{others}: no row has a value in {target!r} to fit")
    return bool(words > numbers)
