"""Sites: repeats of a place whose coordinates differ by rounding, or by the error of a fix.

They show as a separation of scales. Many points have company within some distance, and hardly any
has more for a long way beyond it. Chance, tracks and natural clumps fill every scale.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from graphfh.spaces.cloud.neighbours import Search

# The empty band of distances spans this factor.
_BAND = 4.0
# A point with company inside the band outweighs so many with company only below it. At random
# the former are at least `_BAND` − 1 times as common.
_INTRUDER = 3
# The balance that counts as proof. Random points on a line reach it a few times in a million.
_PROOF = 9
# The narrowest band that scores this share of the best serves: a wider one adds only chance pairs.
_NEARLY = 0.98
# Enough points to notice repeats of one row in thirty, and the neighbours that each looks at.
_PROBES, _SEEN = 384, 32
# Sites lie so many times their radius apart, so that a field that they resolve is level in each.
_APART = 20.0
# Few groups are more likely classes than places, so they must be tighter in proportion...
_MANY_SITES = 75
# ...and fewer than this make no cloud of their own.
_FEWEST_SITES = 8
# Beyond the columns of a position, any groups look far apart, so more is asked in proportion.
_POSITION_COLUMNS = 3
# A row and its rounded copies. Larger sites must scatter as a position does.
_COPIES = 3
# The least share of an even scatter that must point toward the next site.
_EVEN = 0.1
# A site takes in new points up to this many times as far out as its own.
_MARGIN = 1.5


def merge_sites(points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, float]:
    """One point for each site, and the scaled distance within which a point belongs to it."""
    if len(points) < 2 * _PROOF:
        return points, 0.0
    placed = (points - points.mean(axis=0)) / scale
    # A shuffle that no rotation, shift or unit changes. Any first few are then a fair sample.
    order = np.argsort(np.vecdot(placed, placed))
    order = order[np.random.default_rng(0).permutation(len(order))]
    placed = placed[order]
    for width in _widths(placed):
        site = _grouped(placed, width)
        centres = _means(placed, site)
        offsets = placed - centres[site]
        if _are_sites(centres, offsets, site, width):
            merged, radius = merge_sites(_means(points[order], site), scale)  # rounded visits
            return merged, radius + _MARGIN * float(np.linalg.norm(offsets, axis=1).max())
    return points, 0.0


def _widths(points: np.ndarray) -> Iterator[float]:
    """Distances at which an empty band may begin. Crowded sites show it once thinned out."""
    while len(points) >= 2 * _PROOF:
        probes = points[:_PROBES]
        near = Search(points).query(probes, min(_SEEN, len(points)))
        apart = np.column_stack([np.linalg.norm(points[j] - probes, axis=1) for j in near.T])
        apart = np.sort(apart, axis=1)[:, 1:]
        is_step = apart[:, 1:] > _BAND * apart[:, :-1]
        if is_step.sum() >= _PROOF:
            starts, ends = np.sort(apart[:, :-1][is_step]), np.sort(apart[:, 1:][is_step] / _BAND)
            clear = np.searchsorted(starts, starts, "right") - np.searchsorted(ends, starts)
            # A probe whose last neighbour is below the band cannot see into it.
            crowded = np.searchsorted(np.sort(apart[:, -1]), starts, "right")
            reached = np.searchsorted(np.sort(apart[:, 0]), _BAND * starts)
            balance = clear - _INTRUDER * (reached - crowded - clear)
            if balance.max() >= _PROOF:
                yield _MARGIN * float(starts[np.argmax(balance >= _NEARLY * balance.max())])
        points = points[: 2 * len(points) // _SEEN]


def _grouped(points: np.ndarray, width: float) -> np.ndarray:
    """Each point's group. Batches double, so a crowded site is founded early and then joined."""
    site, founders, done = np.zeros(len(points), dtype=np.intp), np.zeros(1, dtype=np.intp), 1
    while done < len(points):
        rows = np.arange(done, min(2 * done, len(points)))
        nearest = founders[Search(points[founders]).query(points[rows], 1)[:, 0]]
        is_new = np.linalg.norm(points[rows] - points[nearest], axis=1) > width
        site[rows] = np.where(is_new, rows, nearest)
        founders, done = np.r_[founders, rows[is_new]], 2 * done
    places = points[founders]
    near = Search(places).query(places, min(_SEEN // 4, len(places)))
    is_close = np.array([np.linalg.norm(places[j] - places, axis=1) <= width for j in near.T]).T
    pairs = np.ones(is_close.sum()), (np.nonzero(is_close)[0], near[is_close])
    group = connected_components(sparse.csr_array(pairs, (len(places),) * 2), directed=False)[1]
    return group[np.searchsorted(founders, site)]


def _means(points: np.ndarray, site: np.ndarray) -> np.ndarray:
    sums = sparse.csr_array((np.ones(len(site)), (site, np.arange(len(site))))) @ points
    return sums / np.bincount(site)[:, None]


def _are_sites(centres: np.ndarray, offsets: np.ndarray, site: np.ndarray, width: float) -> bool:
    sizes = np.bincount(site)
    count = len(site) ** 2 / float(sizes @ sizes)  # outliers around one large group do not count
    if count < _FEWEST_SITES:
        return False
    to_next = centres[Search(centres).query(centres, 2)[:, 1]] - centres
    apart, is_shared = np.linalg.norm(to_next, axis=1), sizes > 1
    is_clear = apart > _BAND * width / _MARGIN
    if np.sum(is_shared & is_clear) - _INTRUDER * np.sum(~is_clear) < _PROOF:
        return False
    squares = np.vecdot(offsets, offsets)
    radius = np.sqrt(squares[is_shared[site]].mean())
    doubt = max(1, _MANY_SITES / count) * max(1, offsets.shape[1] / _POSITION_COLUMNS)
    if np.median(apart[is_shared]) < _APART * doubt * radius:
        return False
    # A scatter in other directions than the sites' own is a column in a small unit, such as time.
    toward = np.vecdot(offsets, to_next[site]) / apart[site]
    is_even = offsets.shape[1] * (toward @ toward) > _EVEN * squares.sum()
    return bool(is_even or sizes.max() <= _COPIES)
