"""A sketch of a large fit, to tune it on: patches of the graph, a coarser graph, or both.

Patches keep every node, and so the short ranges. Where labels are far apart, nodes merge into
cells, and the same number of those covers more.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from graphfh.base.hashing import hash_rows
from graphfh.engines import AutomaticSolver
from graphfh.model import FoldSums, Sums
from graphfh.selection.folds import Folds
from graphfh.selection.gaps import Gaps
from graphfh.spaces import CellSpan


class _Sizes(NamedTuple):
    labels: int  # so many, in so many patches, rank models to a few parts in a thousand
    patches: int
    nodes: int  # a sketch's usual number; a smaller space needs none
    fewest_cells: int
    cut: float  # patches that lose a larger share of their edges are all rim, as on hubs


_USUAL = _Sizes(labels=3200, patches=16, nodes=25_000, fewest_cells=6000, cut=0.15)
# In a solid a factorisation costs the square of the nodes, and a patch has more rim.
_IN_SOLIDS = _Sizes(labels=1600, patches=4, nodes=12_000, fewest_cells=3000, cut=0.3)
# Cells hide what a Laplacian does at single nodes, so up to so many times the usual nodes are left
# unmerged.
_MOST_NODES, _CELLS_A_LABEL = 1.4, 3
# A sketch is asked for at most this share of the whole's edges, and may come out so much larger.
_MOST_EDGES, _SLACK = 1 / 3, 1.4


def sketch_of(whole: Folds) -> Folds | None:
    """The folds of a smaller problem on which the same settings have the same effect, if any."""
    if not (whole.blocks and (whole.are_sites or whole.by_blocks)):
        return None
    gaps = whole.blocks.gaps
    sizes = _IN_SOLIDS if whole.data.whole.span.space.dim == 3 else _USUAL
    size, labels = len(gaps.gap), len(gaps.labelled)
    wanted = max(sizes.labels, sizes.nodes * labels // size * whole.by_blocks)
    share = min(wanted / labels, 1)
    cells = max(_CELLS_A_LABEL * min(labels, wanted), sizes.fewest_cells)
    if share * size < min(_MOST_NODES * sizes.nodes, _MOST_EDGES * size):
        cells = int(share * size) + 1
    if cells > _MOST_EDGES * size or size < sizes.nodes or not gaps.can_hold_out:
        return None

    keys = _keys(size, whole)
    nodes = np.flatnonzero(
        _patches(whole.sites, gaps, share, sizes.patches, keys)
        if share < 1
        else np.isfinite(gaps.gap)
    )
    links = gaps.links[nodes][:, nodes]
    if links.nnz < (1 - sizes.cut) * np.diff(gaps.links.indptr)[nodes].sum():
        return None
    cell, depth = np.arange(len(nodes)), np.zeros(size)
    if cells < share * size:
        cell, depth[nodes] = _cells(links, gaps.gap[nodes] == 0, cells, keys[nodes])
    members = sparse.csr_array((np.ones(len(nodes)), (cell, nodes)), (cell.max() + 1, size))
    data = _gathered(
        whole.data, members, partial(CellSpan, whole.data.whole.span.space, members, depth)
    )
    if data.whole.span.links.nnz > _SLACK * _MOST_EDGES * gaps.links.nnz:
        return None
    return Folds(data, AutomaticSolver())


def excerpt_of(whole: Folds) -> Folds | None:
    """The folds of some patches of a cloud, as a cloud of their own; None if that saves little."""
    if not (whole.blocks and whole.are_sites):
        return None
    gaps = whole.blocks.gaps
    size, share = len(gaps.gap), 2 * _USUAL.labels / len(gaps.labelled)
    if size < _USUAL.nodes or share > _MOST_EDGES:
        return None
    nodes = np.flatnonzero(_patches(whole.sites, gaps, share, _USUAL.patches, _keys(size, whole)))
    space = whole.data.whole.span.space.excerpt(nodes)
    members = whole.data.whole.span.at_sites(nodes)
    data = _gathered(whole.data, members, lambda _: space.nodes_under(None))
    return Folds(data, AutomaticSolver(), has_blocks=False)


def _keys(size: int, whole: Folds) -> np.ndarray:
    return hash_rows(np.arange(size, dtype=float)[:, None], whole.data.seed + 5)


def _patches(sites: Sums, gaps: Gaps, share: float, wanted: int, keys: np.ndarray) -> np.ndarray:
    """The nodes of some patches, taken in even steps from the smoothest to the roughest."""
    count = int(wanted / share)
    centres = gaps.labelled[np.argsort(keys[gaps.labelled])[:count]]
    source = dijkstra(gaps.links, indices=centres, min_only=True, return_predecessors=True)[2]
    patch = np.searchsorted(np.sort(centres), source)
    # A component that has no centre joins some patch whole.
    patch[source < 0] = connected_components(gaps.links, directed=False)[1][source < 0] % count
    y, own = sites.means[:, sites.first :], patch[gaps.labelled]
    squares = np.bincount(own, np.square(y - gaps.walk @ y).sum(axis=1), count)
    roughness = squares / np.bincount(own, minlength=count).clip(1)
    order = np.argsort((roughness / max(roughness.max(), 1e-300)).round(6), kind="stable")
    taken = order[((np.arange(wanted) + 0.5) * count / wanted).astype(int)]
    return np.isin(patch, taken) & np.isfinite(gaps.gap)


def _cells(
    links: sparse.csr_array, is_labelled: np.ndarray, count: int, keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's cell, and its distance from the centre. Labels are centres if there is room."""
    is_centre = is_labelled & (2 * is_labelled.sum() <= count)
    is_centre[np.argsort(keys)[: count - is_centre.sum()]] = True
    parts = connected_components(links, directed=False)[1]
    is_centre[np.unique(parts, return_index=True)[1][np.bincount(parts, is_centre) == 0]] = True
    centres = np.flatnonzero(is_centre)
    depth, _, source = dijkstra(links, indices=centres, min_only=True, return_predecessors=True)
    return np.searchsorted(centres, source), depth


def _gathered(
    data: FoldSums, members: sparse.csr_array, span_for: Callable[[float], Any]
) -> FoldSums:
    """The sums of the sites in some cells. What varies within sites is shared out by weight."""
    is_kept = members.sum(axis=0) > 0
    share = data.whole.cross[is_kept, 0].sum()
    span = span_for(share)

    def on_cells(sums: Sums) -> Sums:
        inside = is_kept[sums.seen] & (sums.load > 0)
        cross = members @ sums.cross / share
        products = sums.means[inside].T @ sums.cross[sums.seen[inside]] / share + sums.within
        rows = inside.sum() + np.round(share * max(sums.rows - len(sums.seen), 0))
        gram = sparse.diags_array(cross[:, 0].clip(0), format="csr")
        return Sums(span, gram, cross, products, rows, sums.first)

    folds = [on_cells(sums.lumped()) for sums in data.folds]
    return replace(data, folds=folds, least_noise=data.least_noise / share)
