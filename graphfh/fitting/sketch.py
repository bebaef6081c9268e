"""Tuning a large fit on a sketch of it: patches of the graph, a coarser graph, or both.

Patches keep every node, and so the short ranges. Where labels are far apart, or the range or the
gaps are long, nodes merge into cells, and the same number of those covers more.
"""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from graphfh.base.hashing import hash_rows
from graphfh.base.machine import serial_blas
from graphfh.engines import AutomaticSolver
from graphfh.fitting.gaps import Gaps
from graphfh.fitting.moments import Moments
from graphfh.fitting.rows import ALL
from graphfh.fitting.scoring import Scorer
from graphfh.fitting.tuning import Sketch
from graphfh.priors import Parameter, Prior
from graphfh.spaces import CellSpan

# So many labels, in so many patches, rank priors to a few parts in a thousand.
_LABELS, _PATCHES = 3200, 16
# Patches that must hold large gaps are fewer.
_PATCHES_OF_GAPS = 6
# A sketch's usual nodes. Cells hide what a Laplacian does at single nodes, so up to so many times
# that are left unmerged.
_NODES, _MOST_NODES = 25_000, 1.4
_CELLS_A_LABEL, _FEWEST_CELLS = 3, 6000
# A sketch is asked for at most this share of the whole's edges, and may come out so much larger.
_MOST_EDGES, _SLACK = 1 / 3, 1.4
# Patches that lose more of their edges than this are all rim, as on hubs.
_CUT = 0.15
# With fewer degrees of freedom in a patch, its own level does the work of a long range.
_FREEDOM_A_PATCH, _WIDER = 12, 8
# The degrees of freedom of a fit agree with a sketch's within this factor.
_AGREEMENT = 1.4


class LeftOut(Scorer, Sketch):
    """The whole, for a prior on modes: it can leave one out where sparse priors must use folds."""

    def __init__(self, whole: Scorer) -> None:
        super().__init__(whole.moments, whole.fits.solver)
        self.leaves_one_out = True


class Sketched(Scorer, Sketch):
    """About a `share` of the whole's labels, on so many cells or, with None, on the nodes."""

    def __init__(
        self, whole: Scorer, prior: Prior, columns: list[int], share: float, cells: int | None
    ) -> None:
        assert whole.blocks
        self.whole, self.columns, self.prior, gaps = whole, columns, prior, whole.blocks.gaps
        keys = hash_rows(np.arange(len(gaps.gap), dtype=float)[:, None], whole.moments._seed + 5)
        inside = np.isfinite(gaps.gap) if share >= 1 else _patches(whole, columns, share, keys)
        nodes, self.is_whole = np.flatnonzero(inside), share >= 1
        links, is_labelled = gaps.links[nodes][:, nodes], gaps.gap[nodes] == 0
        self.cut = 1 - links.nnz / max(np.diff(gaps.links.indptr)[nodes].sum(), 1)
        self.share = np.count_nonzero(is_labelled) / len(gaps.labelled)
        cell, depth = np.arange(len(nodes)), np.zeros(len(inside))
        if cells and cells < len(nodes):
            cell, depth[nodes] = _cells(links, is_labelled, cells, keys[nodes])
        shape = cell.max() + 1, len(keys)
        self._members = sparse.csr_array((np.ones(len(nodes)), (cell, nodes)), shape)
        super().__init__(_on_cells(whole.moments, self._members, depth), AutomaticSolver())
        assert self.blocks
        self.by_blocks = whole.by_blocks and len(self.blocks.gaps.blanks) > 0
        self.key, self.helpers = (columns, share, cells), whole.helpers
        if self.cut <= _CUT:
            self.open_with(prior)

    @classmethod
    def first(cls, whole: Scorer, prior: Prior, columns: list[int]) -> Self | None:
        assert whole.blocks
        gaps = whole.blocks.gaps
        nodes, labels = len(gaps.gap), len(gaps.labelled)
        if whole.by_blocks:  # cells would blur what a prior does at the rim of a gap
            cells = max(_NODES, int(_PATCHES_OF_GAPS * _span_of_gaps(gaps)))
            share = min(cells / nodes, 1)
        else:
            share = min(_LABELS / labels, 1)
            cells = max(_CELLS_A_LABEL * min(labels, _LABELS), _FEWEST_CELLS)
            if share * nodes < min(_MOST_NODES * _NODES, _MOST_EDGES * nodes):
                cells = int(share * nodes) + 1
        if cells > _MOST_EDGES * nodes or nodes < _NODES or not gaps.can_hold_out:
            return None
        is_merged = not whole.by_blocks and cells < share * nodes
        return cls(whole, prior, columns, share, cells if is_merged else None)._if_fair()

    def _if_fair(self) -> Self | None:
        assert self.blocks and self.whole.blocks
        share = self.blocks.gaps.links.nnz / self.whole.blocks.gaps.links.nnz
        is_small = share <= _SLACK * _MOST_EDGES
        return self if is_small and self.cut <= _CUT and self.blocks.gaps.can_hold_out else None

    def wider(self, prior: Prior) -> Self | None:
        if self.is_whole or self.by_blocks or _freedom(self, prior) >= _FREEDOM_A_PATCH * _PATCHES:
            return None
        return self._widened

    @cached_property
    def _widened(self) -> Self | None:
        """It still has several cells to each degree of freedom."""
        return type(self)(
            self.whole, self.prior, self.columns, min(_WIDER * self.share, 1), _FEWEST_CELLS
        )._if_fair()

    def curve(self, prior: Prior, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Blocks.curve` of the whole. Gaps too deep for patches are made on a coarser graph."""
        if wider := self.wider(prior):
            return wider.curve(prior, local)
        assert self.blocks and self.whole.blocks
        gaps = self.whole.blocks.gaps
        members = self._members[self.blocks.gaps.labelled][:, gaps.labelled]
        knots, mse = self.blocks.curve(prior, members @ local / members.sum(axis=1)[:, None])
        deepest = max(gaps.blanks.max(initial=0), self.whole.blocks.holes.max(initial=0))
        if self.is_whole or knots[-1] > deepest / 2:
            return knots, mse
        more, worse = type(self)(self.whole, self.prior, self.columns, 1, _NODES).curve(
            prior, local
        )
        beyond = more > knots[-1]
        return np.r_[knots, more[beyond]], np.maximum.accumulate(np.vstack([mse, worse[beyond]]))

    def doubts(self, prior: Prior, lines: list[Parameter]) -> list[int]:
        """Patches hold few gaps, which tell a range. Elsewhere the strength may be off."""
        if self.by_blocks:
            return [at for at, line in enumerate(lines) if line.is_range and prior.value(line.name)]
        ratio = _freedom(self.whole, prior) * self.share / _freedom(self, prior)
        return [] if 1 / _AGREEMENT < ratio < _AGREEMENT else [0]


def _freedom(scorer: Scorer, prior: Prior) -> float:
    """The sum of the labels' leverages."""
    try:
        with serial_blas():
            return scorer.fits.solve(prior).total_variance(ALL)
    except np.linalg.LinAlgError:
        return 1.0  # so stiff that it is all but the mean


def _span_of_gaps(gaps: Gaps) -> float:
    """The nodes of a patch that is several times as wide as most gaps."""
    return (
        (4 * np.quantile(gaps.blanks, 0.9) / gaps.usual) ** 2 * len(gaps.gap) / len(gaps.labelled)
    )


def _patches(whole: Scorer, columns: list[int], share: float, keys: np.ndarray) -> np.ndarray:
    """The nodes of some patches, taken in even steps from the smoothest to the roughest."""
    assert whole.blocks
    gaps, wanted = whole.blocks.gaps, _PATCHES_OF_GAPS if whole.by_blocks else _PATCHES
    count = int(wanted / share)
    centres = gaps.labelled[np.argsort(keys[gaps.labelled])[:count]]
    source = dijkstra(gaps.links, indices=centres, min_only=True, return_predecessors=True)[2]
    patch = np.searchsorted(np.sort(centres), source)
    # A component that has no centre joins some patch whole.
    patch[source < 0] = connected_components(gaps.links, directed=False)[1][source < 0] % count
    y = whole.blocks.means[:, 1 + whole.moments._n_covariates :][:, columns]
    sizes = np.bincount(own := patch[gaps.labelled], minlength=count)
    roughness = np.bincount(own, np.square(y - gaps.walk @ y).sum(axis=1), count) / sizes.clip(1)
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


def _on_cells(whole: Moments, members: sparse.csr_array, depth: np.ndarray) -> Moments:
    """The moments of the sites in some cells. What varies within sites is shared out by weight."""
    kept, loads = members.sum(axis=0) > 0, whole._sums[..., 0]
    share, products, counts = loads[:, kept].sum() / loads.sum(), [], []
    for sums, own, count in zip(whole._sums, whole._products, whole._counts, strict=True):
        sites = np.flatnonzero(sums[:, 0] > 0)
        means, inside = sums[sites] / sums[sites, :1], kept[sites]
        within = own - means.T @ sums[sites]
        products.append(means[inside].T @ sums[sites[inside]] + share * within)
        counts.append(inside.sum() + np.round(share * max(count - len(sites), 0)))
    sums = np.array([members @ each for each in whole._sums])
    return replace(
        whole,
        basis=CellSpan(whole.basis.space, members, depth, share),
        _counts=np.array(counts, float),
        _products=np.array(products),
        _sums=sums,
        _grams=[sparse.diags_array(each[:, 0].clip(0), format="csr") for each in sums],
        _unweighted=whole._unweighted * sum(counts) / whole.count,
    )._centred()
