"""Which columns of a table play which part."""

from collections import Counter
from dataclasses import asdict, dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

import pyarrow as pa

from graphfh.base.errors import InputError
from graphfh.cli._cube import find_cube
from graphfh.cli._levels import count_levels, is_text
from graphfh.cli._node_column import is_row_label, node_column, vertex_column
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.cli._times import find_clock
from graphfh.inputs import (
    FEW_LEVELS,
    LATITUDE,
    LONGITUDE,
    MOST_LEVELS,
    as_level,
    refuse_measurements,
    term_names,
)
from graphfh.io import (
    WGS84,
    crs_mismatch,
    is_number,
    listing,
    name_key,
    plane_names,
    quoted,
    read_graph,
)
from graphfh.io.tables import Table

CLOUD_OPTIONS = ("metric", "standardize", "neighbors", "landmarks")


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
    crs: str | None = None  # of the first two coordinates, as WKT
    levels: dict[str, list[str]] = field(default_factory=dict)  # of covariates that are categories
    time: str | None = None
    clock: str = ""  # how the times are read
    exposure: str | None = None
    cube: dict[str, Any] | None = None  # the fields of a `Cube`, if the targets are its steps

    @property
    def terms(self) -> list[str]:
        pairs = ((name, self.levels.get(name, ())) for name in self.covariates)
        return [term for name, levels in pairs for term in term_names(name, levels)]

    @property
    def system(self) -> str | None:
        """The points' reference system, which for bare longitudes and latitudes is WGS 84."""
        return self.crs or (WGS84 if self.lonlat else None)

    @property
    def used(self) -> list[str]:
        roles = self.weights, self.groups, self.time, self.exposure
        single = [name for name in roles if name is not None]
        return [*self.points, *self.targets, *self.covariates, *single]

    def unlabelled(self) -> Self:
        """Those that a prediction needs."""
        return replace(self, targets=[], classes=None, weights=None, groups=None)


def choose_columns(options: Options, tables: Tables) -> Columns:
    """The columns that the options name or imply, as the first table spells them."""
    table, given = tables.first, vars(options)
    covariates, target = _covariates(options, tables), given.get("target")
    named = listed(table, target) if target and not is_pattern(target) else []
    cube = find_cube(options, tables, named, covariates)
    given = given | {"time": None} if cube else given
    roles = "weights", "groups", "exposure", "time"
    weights, groups, exposure, time = (given.get(key) and table.find(given[key]) for key in roles)
    time = time or given.get("time")  # a space stands for a column with no name
    taken = [*covariates, weights, groups, exposure, time]
    columns = tables.team.share(
        lambda: _points(options, table, [weights, groups, exposure, time, *named], covariates)
    )
    if target and not named:
        named = matching(table, target, [*taken, *columns.points])
    elif given.get("wide") and not named:
        named, note = tables.team.share(lambda: _stations(table, taken))
        tables.notes += note
    columns = replace(columns, targets=named, covariates=covariates, weights=weights, groups=groups)
    columns = replace(columns, exposure=exposure)
    # Groups may well be nodes, and a coordinate may be a covariate too.
    for others in ([*columns.points, time], [*covariates, weights, groups, exposure]):
        names = Counter(name for name in [*named, *others] if name in (*named, *columns.points))
        if twice := [name for name, times in names.items() if times > 1]:
            raise InputError(f"the column {twice[0]!r} is given two parts: it can have only one")
    columns = with_crs(_in_system(columns, tables), tables)
    tables.require(columns.used)
    if time in covariates:
        raise InputError(
            "the time cannot be a covariate too: a fit with a time finds its own trend"
        )
    if time:
        tables.require([time])
        columns = replace(columns, time=time, clock=find_clock(tables, time, options))
    elif cube:
        columns = replace(columns, cube=asdict(cube), clock=cube.clock)
    return columns


def _covariates(options: Options, tables: Tables) -> list[str]:
    """Those of `--covariates`, and then any others that `--raster` supplies."""
    table, text = tables.first, vars(options).get("covariates")
    names = [] if text is None else [text] if table.has(text) else text.split(",")
    rasters = [name for name, _ in vars(options).get("raster") or ()]
    names += [name for name in rasters if name_key(name) not in map(name_key, names)]
    found: list[str] = []
    for name in names:
        band = None if table.has(name) else tables.layers.band_for(name)
        if band and band.holds_classes:
            raise InputError(
                f"{band.path} holds classes: give {table.path} a column {name!r} of them"
            )
        found += [name] if band else listed(table, name)
    return found


def are_lonlat(names: list[str]) -> bool:
    keys = list(map(name_key, names))
    return len(keys) > 1 and keys[0] in LONGITUDE and keys[1] in LATITUDE


def _in_system(columns: Columns, tables: Tables) -> Columns:
    """A fit is in the system of `--crs`, or else in that of the first table."""
    crs = tables.layers.crs
    if not crs or columns.has_ids:
        return columns
    lonlat = len(columns.points) == 2 and plane_names(crs) == ["lon", "lat"]
    return replace(columns, crs=crs, lonlat=lonlat)


def with_crs(columns: Columns, tables: Tables) -> Columns:
    """With the fit's reference system. Each table, and every layer, learns how it meets that."""
    first, layers, points = tables.first, tables.layers, columns.points
    if columns.has_ids or len(points) < 2:
        if layers.mask_path or (layers.bands and not first.area_column):
            flag = "--mask" if layers.mask_path else "--raster"
            raise InputError(f"{flag} needs rows that are placed by two coordinates or more")
        crs = first.area_column and (first.crs or layers.crs)
        layers.meet(crs, bool(crs) and plane_names(crs) == ["lon", "lat"])
        return columns
    for table in tables.all:
        if table.axes and first.axes[:2] == points[:2] != table.axes[:2]:
            table.stand_ins = dict(zip(points[:2], table.axes, strict=False))
        table.points = [table.stand_ins.get(name, name) for name in points]
        table.points_crs = table.crs if table.axes[:2] == table.points[:2] else None
        if not table.points_crs and layers.crs:
            is_degrees = plane_names(layers.crs) == ["lon", "lat"]
            table.points_crs = layers.crs if is_degrees or not are_lonlat(table.points) else None
    owns = (table.points_crs for table in tables.all if table.points_crs)
    crs = next((own for own in owns if not columns.lonlat or plane_names(own)[0] == "lon"), None)
    columns = replace(columns, crs=columns.crs or crs)
    for table in tables.all:
        if not table.points_crs:
            is_other = are_lonlat(table.points) and columns.crs and not columns.lonlat
            table.points_crs = WGS84 if is_other else columns.system
        elif names := crs_mismatch(table.points_crs, columns.system):
            tables.notes.append(f"{table.path} was reprojected from {names[0]} to {names[1]}.")
    layers.meet(columns.system, columns.lonlat)
    return columns


def listed(table: Table, text: str | None) -> list[str]:
    """The columns in 'a,b'. A name with a comma is found whole, and a variable by its steps."""
    if text is None:
        return []
    names = [text] if table.has(text) else text.split(",")
    return [column for name in names for column in table.stacks.get(name) or [table.find(name)]]


def coordinates(table: Table, given: str | None, taken: list[str | None]) -> Columns | None:
    """The coordinates given, or else those with the usual names. Longitude goes first."""
    names = matching(table, given, taken) if given and is_pattern(given) else listed(table, given)
    names = names or [n for n in table.axes or table.columns if n not in taken]
    east, north = ([n for n in names if name_key(n) in keys] for keys in (LONGITUDE, LATITUDE))
    if len(east) == len(north) == 1 and (given is None or len(names) == 2):
        return Columns(east + north, lonlat=True)
    if given is None and not table.axes:
        names = [
            table.find(axis) for axis in "xyz" if table.has(axis) and table.find(axis) in names
        ]
    return Columns(names) if names else None


def is_on_areas(options: Options, table: Table) -> bool:
    """Whether the space is the graph of the table's polygons."""
    others = ("coords", "graph", "mesh", "space", "wide")
    return bool(table.area_column) and not any(map(vars(options).get, others))


def _points(
    options: Options, table: Table, others: list[str | None], covariates: list[str]
) -> Columns:
    taken, is_timed = [*others, *covariates], vars(options).get("time")
    has_areas = is_on_areas(options, table)
    if vars(options).get("features") and not (options.graph or has_areas):
        raise InputError("--features needs --graph, or a layer of polygons")
    if has_areas and (given := [n for n in (*CLOUD_OPTIONS, "partition") if vars(options).get(n)]):
        raise InputError(f"--{given[0]} does not suit the polygons of {table.path}: leave it out")
    if vars(options).get("wide"):
        return Columns([])
    if has_areas:
        return Columns([table.find(options.node or table.area_column or "")], has_ids=True)
    if options.graph:

        def nodes() -> list[str]:
            if vars(options).get("partition"):  # no rank may read the whole graph
                return []
            edges = read_graph(
                options.graph, weight=options.edge_weight, length=options.edge_length
            )
            return edges.nodes.tolist()

        return Columns([node_column(table, options.node, taken, nodes)], has_ids=True)
    found = coordinates(table, options.coords, taken)
    if options.node and not (options.mesh or is_timed):
        raise InputError("--node needs --graph, --mesh or --time")
    if options.node and (options.coords or options.space or (found and not options.mesh)):
        by = listing(found.points) if found else "their coordinates"
        raise InputError(f"the rows are placed by {by}, so --node has no use: leave it out")
    if options.node and not options.mesh:
        return Columns([table.find(options.node)], has_ids=True)
    if not (found and (found.lonlat or {"x", "y"} <= set(map(name_key, found.points)))):
        # The covariates are a trend in the coordinates. A lone z is a height above them.
        axes = set(map(name_key, covariates))
        height = [name for name in covariates if name_key(name) == "z" and not {"x", "y"} <= axes]
        found = coordinates(table, options.coords, [*others, *height])
    if options.mesh and not options.coords:
        vertex = options.node or vertex_column(table)
        if vertex or not found:
            return Columns([node_column(table, vertex, taken)])
    if found is None:
        raise InputError(
            "name the coordinates with --coords A,B, or give --graph"
            + ", or name the stations with --node, or add --wide" * bool(is_timed)
            + f"; {_listing(table)}"
            + "".join(f"; {note.rstrip('.')}" for note in table.notes)
        )
    return found


def _stations(table: Table, taken: list[str | None]) -> tuple[list[str], list[str]]:
    """The columns of a wide table, but for row labels and remarks; and a note on the latter."""
    names = [n for n in table.columns if n not in [*taken, *table.index] and not is_row_label(n)]
    block = next(table.blocks(on_bad_row=len), table.empty_block())
    words = [n for n in names if not (block.is_number(n).any() or block.is_missing(n).all())]
    if not (names := [name for name in names if name not in words]):
        raise InputError(f"{table.path} has no column of numbers for a station; {_listing(table)}")
    return names, [f"columns of text are no stations: {listing(words)}"] * bool(words)


def _listing(table: Table) -> str:
    return f"the columns of {table.path} are {listing(table.columns)}"


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text


def matching(table: Table, text: str, taken: list[str | None]) -> list[str]:
    if table.has(text):
        return [table.find(text)]
    names = []
    for pattern in text.split(","):
        found = [name for name in table.columns if fnmatchcase(name_key(name), name_key(pattern))]
        if not (found := [name for name in found if name not in taken and name.strip()]):
            raise InputError(f"no free column matches {pattern!r}; {_listing(table)}")
        names += found
    return list(dict.fromkeys(names))


def with_categories(columns: Columns, tables: Tables, options: Options) -> Columns:
    """With the classes of the target, and the levels that covariates have on the labelled rows."""
    columns, levels = _with_classes(columns, tables, options), {}
    for name in columns.covariates:
        if not all(table.has(name) for table in tables.all):  # a raster supplies it
            continue
        typed = any(table.is_categorical(name) for table in tables.all)
        is_instant = pa.types.is_temporal(tables.first.field(tables.first.position(name)).type)
        if typed or (not is_instant and is_text(tables, name)):
            seen = count_levels(tables, name, columns.targets, columns.classes or ())
            _check_count(seen, tables, name, typed, "leave it out of --covariates")
            levels[name] = sorted(set(map(as_level, seen)))
            if len(levels[name]) < 2:
                raise InputError(
                    f"the covariate {name!r} is constant on the labelled rows: leave it out"
                )
    return replace(columns, levels=levels)


def _check_count(seen: Counter[str], tables: Tables, name: str, sure: bool, advice: str) -> None:
    where = f"{tables.first.path}, column {name!r}"
    if not sure:
        refuse_measurements(seen, f"{where},", advice)
    if not sure and len(seen) > max(FEW_LEVELS, seen.total() / 2):
        raise InputError(
            f"{where}: values such as {quoted(min(seen))} are too many to be classes "
            f"({len(seen):,} or more): write them as plain numbers, or {advice}"
        )
    if len(seen) > MOST_LEVELS:
        raise InputError(
            f"{where} has {len(seen):,} or more classes, and the most is {MOST_LEVELS:,}: "
            f"merge the rare ones{f', or {advice}' * sure}"
        )


def _with_classes(columns: Columns, tables: Tables, options: Options) -> Columns:
    """With the target's classes, from all the members' rows, if it has classes."""
    typed = [name for name in columns.targets if _is_typed_as_classes(tables, name, options.fill)]
    is_sure = bool(typed) if options.classify is None else options.classify
    if len(columns.targets) > 1 or not columns.points:
        if options.classify:
            raise InputError("--classify takes one target, and no --wide")
        if is_sure:
            raise InputError(
                f"{tables.first.path} stores {typed[0]!r} as classes, which are fitted one target "
                "at a time: give it alone, or add --no-classify to fit its numbers"
            )
        return columns
    (target,) = columns.targets
    if not is_sure and (text := is_text(tables, target, has_limits=True)) is None:
        others = f" and {len(tables.all) - 1:,} more" * (len(tables.all) > 1)
        raise InputError(f"{tables.first.path}{others}: no row has a value in {target!r} to fit")
    if not is_sure and (not text or options.classify is False):
        return columns
    seen = count_levels(tables, target)
    advice = "add --no-classify" if is_sure else "add --classify"
    _check_count(
        seen, tables, target, is_sure, "leave out --classify" if options.classify else advice
    )
    if not seen:
        raise InputError(f"{target!r} has no labelled rows")
    if typed and not options.classify and all(map(is_number, seen)):
        tables.notes.append(f"{target!r} is stored as classes; --no-classify fits it as numbers.")
    return replace(columns, classes=sorted(seen))


def _is_typed_as_classes(tables: Tables, name: str, fills: bool) -> bool:
    """Booleans are fitted as a chance, unless that must go back into their column.

    Arrow's dictionaries do not count: they are also a way to store any text.
    """
    is_boolean = tables.first.field(tables.first.position(name)).type == pa.bool_()
    return (is_boolean and fills) or any(t.find(name) in t.categorical for t in tables.all)
