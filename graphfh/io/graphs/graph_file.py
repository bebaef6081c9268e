"""Graphs from files of any format, with one rule for what becomes the weights."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.lengths import inverse_lengths
from graphfh.io.graphs.gml import read_gml
from graphfh.io.graphs.graphml import read_graphml
from graphfh.io.graphs.matrices import read_matrix_market, read_npz
from graphfh.io.graphs.network import Network
from graphfh.io.graphs.pajek import read_pajek
from graphfh.io.graphs.unread import refuse_other_formats
from graphfh.io.source import MESH_SUFFIXES, listing, open_bytes, reading, suffix_of
from graphfh.io.spelling import is_length_name, name_key

_READERS = {".graphml": read_graphml, ".gml": read_gml, ".npz": read_npz}
_READERS |= dict.fromkeys([".mtx", ".mm"], read_matrix_market)
_READERS |= dict.fromkeys([".net", ".paj", ".pajek"], read_pajek)
# By their first bytes, for files called .txt or .xml.
_SIGNATURES = {b"%%matrixmarket": ".mtx", b"<?xml": ".graphml", b"<graphml": ".graphml"}


@dataclass(frozen=True)
class GraphFile:
    """The nodes and edges of a file. Edges are neither merged nor made symmetric.

    Attributes
    ----------
    nodes : ndarray of str, shape (n,)
        The ids. Those of an edge list are sorted.
    source, target : ndarray of int, shape (m,)
        Indices into `nodes`, one pair for each record in the file.
    weights : ndarray of shape (m,), or None
        Finite and not negative. Lengths are already inverted.
    weighting : str
        Where the weights came from, as a phrase.
    attributes : dict of str to ndarray of shape (n,)
        The values on the nodes.
    notes : list of str
        Sentences on anything that was assumed or left unused.
    directed, multigraph : bool
        Whether edges have a direction, and whether parallel ones are distinct and so add.
    """

    nodes: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray | None
    weighting: str
    attributes: dict[str, np.ndarray]
    notes: list[str]
    directed: bool
    multigraph: bool


def read_graph(
    path: str | os.PathLike[str], *, weight: str | None = None, length: str | None = None
) -> GraphFile:
    r"""Read an edge list, or a Matrix Market, GraphML, GML, Pajek or scipy `.npz` file.

    Parameters
    ----------
    path : str or path
    weight : str, optional
        The column or edge attribute with the weights. The default is one named "weight", an
        unnamed third column, or a matrix's entries.
    length : str, optional
        A column or edge attribute of lengths, which give the weights 1/length. A length of 0
        counts as the shortest of the others.

    Returns
    -------
    GraphFile

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from graphfh.io import read_graph
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roads.csv")
    ...     _ = path.write_text("from,to,km\nOslo,Moss,50\nMoss,Halden,40\n")
    ...     graph = read_graph(path, length="km")
    >>> graph.nodes.tolist(), graph.weights.tolist(), graph.weighting
    (['Halden', 'Moss', 'Oslo'], [0.02, 0.025], "1/length from 'km'")
    """
    path = Path(path)
    if weight is not None and length is not None:
        raise InputError("give the edges either a weight or a length, not both")
    network = read_network(path)
    name = _weight_name(path, network, weight if length is None else length)
    notes = list(network.notes)
    weights, weighting = None, "unweighted"
    if name is not None:
        weights = _values(path, network, name, "weight" if length is None else "length")
        if length is not None:
            weights, tied = inverse_lengths(weights, network.source == network.target)
            notes += tied
        weighting = f"{'weights' if length is None else '1/length'} from {name!r}"
        if name == network.unnamed:
            origin = "the third column" if network.where else "the matrix's entries"
            weighting = weighting.replace(repr(name), origin)
    if weight is None and length is None:
        notes += _unused([other for other in network.edge_names if other != name])
    return GraphFile(
        network.nodes,
        network.source,
        network.target,
        weights,
        weighting,
        network.attributes,
        [f"{path}: {note}." for note in notes],
        network.directed,
        network.multigraph,
    )


def read_nodes(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The ids and the attributes, whatever the edges' weights are."""
    network = read_network(path)
    return network.nodes, network.attributes


def read_network(path: Path) -> Network:
    from graphfh.io.graphs.edge_list import read_edge_list  # it loads Arrow

    suffix = suffix_of(path)
    if suffix in MESH_SUFFIXES:
        raise InputError(f"{path} is a mesh, not a graph")
    with reading(path, "a graph"):
        with open_bytes(path) as file:
            start = file.read(4096).removeprefix(b"\xef\xbb\xbf")
        if suffix not in _READERS:
            refuse_other_formats(path, start)
        start = start.lower()
        suffix = next((s for mark, s in _SIGNATURES.items() if start.startswith(mark)), suffix)
        if suffix not in _READERS and start.startswith((b"*vertices", b"*network")):
            suffix = ".net"
        if suffix not in _READERS and re.search(rb"(?m)^\s*graph\s*\[", start):
            suffix = ".gml"
        network = _READERS.get(suffix, read_edge_list)(path)
    if not len(network.nodes):
        raise InputError(f"{path} has no nodes and no edges")
    return network


def _weight_name(path: Path, network: Network, asked: str | None) -> str | None:
    names = network.edge_names
    if asked in names:
        return asked
    keys = ["weight", "weights"] if asked is None else [name_key(asked)]
    found = [name for name in names if name_key(name) in keys]
    if len(found) > 1:
        raise InputError(f"{path} has both {found[0]!r} and {found[1]!r}: name one exactly")
    if asked is None or found or (network.unnamed and keys[0] in ("weight", "length")):
        return found[0] if found else network.unnamed
    others = f"they have {listing(names)}" if names else "they have no values"
    raise InputError(f"the edges of {path} have no {asked!r}; {others}")


def _values(path: Path, network: Network, name: str, noun: str) -> np.ndarray:
    values = network.edge_values(name)
    # An endless road is no tie at all.
    if (wrong := ~(values >= 0) | (np.isinf(values) & (noun == "weight"))).any():
        edge = int(wrong.argmax())
        a, b = network.nodes[[network.source[edge], network.target[edge]]]
        rule = "finite and not negative" if noun == "weight" else "0 or more"
        has = f"no {noun} (NaN)" if np.isnan(values[edge]) else f"the {noun} {values[edge]:g}"
        more = f" ({wrong.sum():,} edges are not)" if wrong.sum() > 1 else ""
        place = network.where(edge) if network.where else path
        raise InputError(f"{place}: edge ({a}, {b}) has {has}: {noun}s must be {rule}{more}")
    return values


def _unused(names: list[str]) -> list[str]:
    lengths = [name for name in names if is_length_name(name)]
    others = listing([name for name in names if name not in lengths])
    notes = [f"{name!r} is not used; as the edge length it would give 1/length" for name in lengths]
    if others:
        notes.append(f"the edges also have {others}, not used unless named as weight or length")
    return notes
