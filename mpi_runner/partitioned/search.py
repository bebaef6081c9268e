"""Nearest neighbours among points that are spread over the ranks."""

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.machine import slices
from graphfh.spaces import Search
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.exchange import Route, Spread, least

# So many drawn points for each rank make the ranks' shares equal to a few per cent.
_PROBES = 2048
# Coordinates of the neighbours that are held at once.
_ENTRIES = 2**22


def bisected(team: RankTeam, points: np.ndarray) -> np.ndarray:
    """A rank for each point: the widest axis is cut at a sample's median, again and again."""
    probes = least(team, hash_rows(points, 0), points, _PROBES * team.size)
    ranks = np.zeros(len(points), np.int32)
    waiting = [(probes, np.arange(len(points)), 0, team.size)]
    while waiting:
        probes, rows, first, count = waiting.pop()
        if count == 1 or not len(probes):
            ranks[rows] = first
            continue
        axis, half = probes.std(axis=0).argmax(), count // 2
        cut = np.quantile(probes[:, axis], half / count)
        is_low, are_low = probes[:, axis] < cut, points[rows, axis] < cut
        waiting.append((probes[is_low], rows[are_low], first, half))
        waiting.append((probes[~is_low], rows[~are_low], first + half, count - half))
    return ranks


class SearchInParts:
    """A point is sought on the nearest rank, and then on those whose box its last ball touches."""

    def __init__(self, spread: Spread, points: np.ndarray) -> None:
        self.spread, self.points, self._search = spread, points, Search(points)
        box = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        self._boxes = np.array(spread.team.gather(box))
        self._ranks = np.flatnonzero(np.diff(spread.starts)).tolist()

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The number of each one's nearest point."""
        ranks, best = np.zeros(len(points), int), np.full(len(points), np.inf)
        for rank in self._ranks:
            is_nearer = (apart := self._from_box(points, rank)) < best
            ranks[is_nearer], best[is_nearer] = rank, apart[is_nearer]
        route = Route(self.spread.team, ranks)
        return route.back(self.around(route.send(points), 1)[0][:, 0])

    def around(self, points: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the `k` nearest to points near the rank's own, and their distances."""
        team, (numbers, lengths) = self.spread.team, self._own(points, k)
        radius = lengths[:, -1]
        low, high = (
            (points - radius[:, None]).min(axis=0, initial=np.inf),
            (points + radius[:, None]).max(axis=0, initial=-np.inf),
        )
        is_near = ((self._boxes[:, 0] <= high) & (self._boxes[:, 1] >= low)).all(axis=1)
        others = [rank for rank in self._ranks if is_near[rank] and rank != team.rank]
        asked = [np.flatnonzero(self._from_box(points, rank) <= radius) for rank in others]
        route = Route(team, np.repeat(np.array(others, int), [len(rows) for rows in asked]))
        questions = route.send(points[np.concatenate([np.empty(0, int), *asked])])
        found, apart = map(route.back, self._own(questions, k))
        for rows in asked:
            both = np.hstack([lengths[rows], apart[: len(rows)]])
            order = np.argsort(both, axis=1, kind="stable")[:, :k]
            lengths[rows] = np.take_along_axis(both, order, axis=1)
            both = np.hstack([numbers[rows], found[: len(rows)]])
            numbers[rows] = np.take_along_axis(both, order, axis=1)
            found, apart = found[len(rows) :], apart[len(rows) :]
        return numbers, lengths

    def _from_box(self, points: np.ndarray, rank: int) -> np.ndarray:
        return np.linalg.norm(points - points.clip(*self._boxes[rank]), axis=1)

    def _own(self, points: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Among the rank's own points. If those are too few, the rest are infinitely far."""
        numbers = np.zeros((len(points), k), self.spread.dtype)
        lengths, count = np.full((len(points), k), np.inf), min(k, len(self.points))
        for rows in slices(len(points) * bool(count), _ENTRIES // k // points.shape[1]):
            self.spread.team.poll()
            near = self._search.query(points[rows], count)
            offsets = self.points[near] - points[rows, None]
            apart = np.sqrt(np.einsum("nkd,nkd->nk", offsets, offsets))
            order = np.argsort(apart, axis=1, kind="stable")  # a search by products is less exact
            numbers[rows, :count] = self.spread.start + np.take_along_axis(near, order, axis=1)
            lengths[rows, :count] = np.take_along_axis(apart, order, axis=1)
        return numbers, lengths
