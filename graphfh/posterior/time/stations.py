"""The posterior of fixed stations: patches of filled series, which reach other places too."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graphfh.engines import Covariance
from graphfh.model import Batch, place_keys
from graphfh.posterior.time.part import Answer, InTime, Sources
from graphfh.posterior.time.patch import Patch
from graphfh.spaces import Positions, Search

# For the errors' correlations, a row rests on so many stations.
_SOURCES = 12
# However calm a stretch is, the noise is at most this share of a new reading's variance.
_MOST_NOISE = 0.9


class _Placed(NamedTuple):
    """Rows by their distinct places."""

    place: np.ndarray  # of each row
    positions: np.ndarray
    station: np.ndarray  # each place's own, or else its nearest
    is_new: np.ndarray


@dataclass(frozen=True, eq=False)
class Stations(InTime):
    where: Positions
    keys: np.ndarray
    positions: np.ndarray
    home: np.ndarray  # each station's patch
    patches: list[Patch]
    # For each linear column that varies in time, the share that the series do not follow; else 1.
    unfollowed: np.ndarray

    @cached_property
    def _search(self) -> Search:
        return Search(self.positions)

    def _placed(self, points: np.ndarray) -> _Placed:
        keys, first, place = np.unique(place_keys(points), return_index=True, return_inverse=True)
        station = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        is_new, positions = self.keys[station] != keys, self.where(points[first])
        station[is_new] = self._search.query(positions[is_new], 1)[:, 0]
        return _Placed(place, positions, station, is_new)

    def _by_patch(self, placed: _Placed) -> Iterator[tuple[Patch, np.ndarray]]:
        home = self.home[placed.station][placed.place]
        order = np.argsort(home, kind="stable")
        numbers, starts = np.unique(home[order], return_index=True)
        return zip((self.patches[n] for n in numbers), np.split(order, starts[1:]), strict=False)

    def at(self, batch: Batch, columns: np.ndarray) -> Answer:
        assert batch.times is not None
        times, placed = batch.times, self._placed(batch.X)
        found, left = np.empty((4, len(batch))), np.array(columns)
        for patch, rows in self._by_patch(placed):
            series, stations = patch.series, self.positions[patch.members]
            rows = rows[np.argsort(times[rows], kind="stable")]
            for cut in _blocks(times[rows], placed.is_new[placed.place[rows]], len(stations)):
                block, own = rows[cut], placed.place[rows[cut]]
                distinct, column = np.unique(times[block], return_inverse=True)
                (mean, variance), cycle = series.at(distinct), series.cycle(distinct)
                member = np.searchsorted(patch.members, placed.station[own])
                noise, cells = series.field.noise[member], (member, column)
                found[:, block] = mean[cells], variance[cells], noise, cycle[cells]
                left[block, :-1] -= patch.means[member]
                if (new := placed.is_new[own]).any():
                    places, which = np.unique(own[new], return_inverse=True)
                    around = np.array([each.T[column[new]] for each in (mean, variance, cycle)])
                    asked = placed.positions[places], which, times[block[new]]
                    found[:, block[new]], left[block[new], :-1] = patch.extended(
                        stations, *asked, columns[block[new], :-1], around
                    )
            # Within the record the series follow a trend, whatever its slope.
            left[rows, -1] = times[rows] - times[rows].clip(*series.times[[0, -1]])
            if not patch.knows_noise:
                found[2, rows] = np.minimum(found[2, rows], _MOST_NOISE * found[1, rows])
        return Answer(found[0], found[1], found[2], found[3], left * self.unfollowed)

    def held_out(self, batch: Batch, columns: np.ndarray) -> np.ndarray:
        assert batch.times is not None
        mean, placed = self.at(batch, columns).mean, self._placed(batch.X)
        for patch, rows in self._by_patch(placed):
            rows = rows[~placed.is_new[placed.place[rows]]]
            member = np.searchsorted(patch.members, placed.station[placed.place[rows]])
            mean[rows] += patch.series.corrections[member, patch.series.nearest(batch.times[rows])]
        return mean

    @cached_property
    def _priors(self) -> tuple[Covariance, Covariance]:
        """Of the series and of the levels, in the largest patch."""
        return max(self.patches, key=lambda patch: len(patch.members)).priors()

    def sources(self, batch: Batch) -> list[Sources]:
        """The nearest stations' readings before and after; and at new places, their levels."""
        assert batch.times is not None
        placed = self._placed(batch.X)
        places = np.column_stack([placed.positions[placed.place], batch.times])
        count = min(_SOURCES, *(len(patch.members) for patch in self.patches))
        near = np.empty((len(batch), 2 * count), int)
        nearest = np.empty((len(batch), count), int)
        readings, weights = [np.empty((0, places.shape[1]))], [np.empty(0)]
        for patch, rows in self._by_patch(placed):
            series, stations = patch.series, self.positions[patch.members]
            members = Search(stations).query(places[rows, :-1], count)
            own = np.searchsorted(patch.members, placed.station[placed.place[rows]])
            # Where stations share a position, the row's own may not be among the nearest.
            members[:, 0] = np.where((members == own[:, None]).any(axis=1), members[:, 0], own)
            cells, which = np.unique(series.around(members, places[rows, -1]), return_inverse=True)
            near[rows] = sum(map(len, weights)) + which.reshape(len(rows), -1)
            nearest[rows], (member, column) = (
                patch.members[members],
                np.divmod(cells, len(series.times)),
            )
            readings.append(
                np.column_stack([self._apart[patch.members[member]], series.times[column]])
            )
            weights.append(series.weights.ravel()[cells])
        is_new = placed.is_new[placed.place]
        places[~is_new, :-1] = self._apart[placed.station[placed.place[~is_new]]]
        every, new = np.arange(len(batch)), np.flatnonzero(is_new)
        used, which = np.unique(nearest[new], return_inverse=True)
        levels = np.column_stack([self._apart[used], 0 * used]), np.ones(len(used))
        return [
            Sources(self._priors[0], every, places, np.vstack(readings), np.hstack(weights), near),
            Sources(self._priors[1], new, places[new], *levels, which.reshape(len(new), count)),
        ]

    @cached_property
    def _apart(self) -> np.ndarray:
        """The positions. Stations that have none stand just far enough apart to be told apart."""
        if not self.where.is_blank:
            return self.positions
        return 1e-3 * (np.arange(len(self.keys))[:, None] + 1.0) / len(self.keys)


def _blocks(times: np.ndarray, is_new: np.ndarray, stations: int) -> list[slice]:
    """Of sorted rows. Each time, and each row at a new place, costs a value for each station."""
    cost = np.cumsum(is_new | (np.diff(times, prepend=-np.inf) > 0)) // (2**20 // stations)
    cuts = np.r_[0, np.flatnonzero(np.diff(cost)) + 1, len(times)]
    return list(map(slice, cuts[:-1], cuts[1:]))
