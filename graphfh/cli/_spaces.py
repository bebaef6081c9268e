"""The space that the options describe."""

import re
from dataclasses import replace

import numpy as np

import graphfh as fh
from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._areas import named_areas
from graphfh.cli._batches import Reader
from graphfh.cli._columns import CLOUD_OPTIONS, is_on_areas
from graphfh.cli._features import read_features
from graphfh.cli._options import Options
from graphfh.estimators import unconnected, unconnected_rows
from graphfh.io import quoted, read_graph, read_mesh
from graphfh.io.graphs import GraphFile
from graphfh.model import learn_cloud
from graphfh.spaces import Space

_EXACT = ("sphere", "torus", "cube", "ball", "simplex", "grassmannian")


def check_space_options(options: Options) -> None:
    """Refuse an option that the chosen space would ignore."""
    is_cloud = not (options.graph or options.mesh or options.space)
    for names, applies, needs in [
        (("edge_weight", "edge_length"), options.graph, "--graph"),
        (CLOUD_OPTIONS, is_cloud, "a cloud, with no other space"),
        (("bounds",), (options.space or "").lower().startswith("cube"), "--space cube"),
    ]:
        if not applies and (given := [name for name in names if vars(options).get(name)]):
            raise InputError(f"--{given[0].replace('_', '-')} needs {needs}")


def build_space(options: Options, reader: Reader | None, team: Team) -> Space:
    """One member builds it, and all get the same. With no table there is no reader."""
    if options.graph:
        return _graph(options, reader, team)
    if options.mesh:
        return team.share(lambda: _mesh(options.mesh))
    if options.space:
        return named_space(options, len(reader.columns.points) if reader else None)
    if reader is None:
        raise InputError("give a table, --graph, --mesh or --space")
    if not reader.columns.points:
        return unconnected([name.strip() for name in reader.columns.targets])
    if is_on_areas(options, reader.tables.first):
        return _areas(options, reader, team)
    if reader.columns.has_ids:
        return unconnected_rows(reader, team)
    mask, is_plain = reader.tables.layers.mask, len(reader.columns.points) == 2
    is_plain &= not (
        options.standardize or options.neighbors or options.metric not in (None, "euclidean")
    )
    if mask and not is_plain:
        reader.tables.notes.append("the mask bounds the predictions, and the field ignores it.")
    return learn_cloud(
        reader, team, lonlat=reader.columns.lonlat, standardize=options.standardize,
        n_neighbors=options.neighbors, landmarks=options.landmarks, random_state=options.seed,
        metric=options.metric or "euclidean", region=mask if is_plain else None,
    )  # fmt: skip


def named_space(options: Options, width: int | None) -> Space:
    """The space of `--space`, for so many coordinates."""
    found = re.fullmatch(r"([a-z]+)(?::(\d{1,4})(?:,(\d{1,4}))?)?", options.space.lower())
    if not found or found[1] not in _EXACT or (found[1] == "grassmannian") != bool(found[3]):
        raise InputError(
            f"unknown space {options.space!r}: use {', '.join(_EXACT[:-1])} or grassmannian:K,N"
        )
    name, sizes = found[1], [int(size) for size in found.groups()[1:] if size]
    sizes = sizes or [max((width or 0) - 1, 2) if name == "sphere" else width or 2]
    more = {}
    if options.bounds:
        if len(options.bounds) not in (2, 2 * sizes[0]):
            raise InputError(f"--bounds takes LOW,HIGH once, or for each of the {sizes[0]} axes")
        more["bounds"] = np.reshape(options.bounds, (-1, 2)).squeeze()
    space = getattr(fh, name.capitalize())(*sizes, **more)
    if width is not None:
        space.locate(np.empty((0, width)))
    return space


def _mesh(path: str) -> Space:
    mesh = read_mesh(path)
    if not len(mesh.faces):
        raise InputError(f"{path} has no faces: give it as the table, without --mesh")
    try:
        return fh.Mesh(mesh.vertices, mesh.faces)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _areas(options: Options, reader: Reader, team: Team) -> Space:
    rows, lonlat = read_features(options, reader), reader.tables.layers.lonlat

    def build() -> Space:
        nodes, shapes = named_areas(reader.tables, reader.columns.points[0])
        features, notes = rows.for_nodes(nodes) if rows else (None, [])
        reader.tables.notes += notes
        return fh.Graph.from_polygons(shapes, nodes=nodes, lonlat=lonlat, features=features)

    return team.share(build)


def _graph(options: Options, reader: Reader | None, team: Team) -> Space:
    ids: set[str] = set()
    if reader and not reader.columns.points:
        ids = {name.strip() for name in reader.columns.targets}
    for batch in reader() if reader and not ids else ():
        ids.update(batch.X.tolist())
    ids = team.merge(ids, set.union)
    rows = read_features(options, reader) if reader else None

    def build() -> Space:
        edges = read_graph(options.graph, weight=options.edge_weight, length=options.edge_length)
        edges = _with_isolated(edges, ids, options.graph, reader) if reader else edges
        if rows is None:
            return fh.Graph(edges)
        features, notes = rows.for_nodes(edges.nodes.tolist())
        return fh.Graph(replace(edges, notes=[*edges.notes, *notes]), features=features)

    return team.share(build)


def _with_isolated(edges: GraphFile, ids: set[str], path: str, reader: Reader) -> GraphFile:
    """The graph with the table's other nodes, unless they are so many that the ids must differ."""
    others = sorted(ids.difference(edges.nodes.tolist()))
    if not others:
        return edges
    table, points = reader.tables.first.path, reader.columns.points
    where = f"{table}, column {points[0]!r}," if points else f"the header of {table}"
    # Where every node of the graph is in the table, the ids agree, however many are isolated.
    if len(others) > len(ids) / 2 and len(ids) - len(others) < len(edges.nodes):
        raise InputError(
            f"{len(others):,} of the {len(ids):,} nodes in {where} are unknown "
            f"to {path}: the table has {quoted(others[0])}, and the graph "
            f"{quoted(next(node for node in edges.nodes if node not in ids))}. "
            f"Spell the ids alike, or choose the column with {'--node' if points else '--target'}"
        )
    note = f"nodes of the table that are in no edge: {len(others):,}, such as {quoted(others[0])}"
    nodes = np.array([*edges.nodes, *others], object)
    return replace(edges, nodes=nodes, notes=[*edges.notes, note])
