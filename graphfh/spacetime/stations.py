"""The model of fixed stations: patches of filled series, and their extension to other places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfh.base.stored import Stored
from graphfh.spaces import Search
from graphfh.spacetime.places import Extension, Positions
from graphfh.spacetime.readings import place_keys
from graphfh.spacetime.series import Series


@dataclass(frozen=True, eq=False)
class Patch(Stored):
    members: np.ndarray
    series: Series
    level: Extension
    varying: Extension
    usual: np.ndarray  # each station's mean variance
    unrest: np.ndarray  # at each of the series' times, a factor on the extensions' variance

    def extended(
        self,
        stations: np.ndarray,
        places: np.ndarray,
        which: np.ndarray,
        times: np.ndarray,
        around: np.ndarray,
    ) -> np.ndarray:
        """At rows whose places have no readings. `around` is the stations' means and variances
        at each row's time, and `which` gives each row's place."""
        (mean, variance), level = around, self.series.coef[:, 0]
        steady, doubt = self.level.weights(stations, places)
        weights, more = self.varying.weights(stations, places)
        shares = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        # Leaving out each station has counted the noise and the usual gaps, but no worse ones.
        unrest = np.interp(times, self.series.times, self.unrest, left=1, right=1)
        total = (doubt + more)[which] * unrest + np.vecdot(
            shares[which], variance - self.usual
        ).clip(0)
        values = (steady @ level)[which] + np.vecdot(weights[which], mean - level)
        return np.array(
            [values, total, np.minimum((shares @ self.series.field.noise)[which], total)]
        )


@dataclass(frozen=True, eq=False)
class Stations(Stored):
    keys: np.ndarray
    positions: np.ndarray
    home: np.ndarray  # each station's patch
    patches: list[Patch]

    @cached_property
    def _search(self) -> Search:
        return Search(self.positions)

    def at(self, points: np.ndarray, where: Positions, times: np.ndarray) -> np.ndarray:
        """The mean, the variance of a new reading, and the noise's part of it."""
        keys, first, place = np.unique(place_keys(points), return_index=True, return_inverse=True)
        station = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        is_new, positions = self.keys[station] != keys, where(points[first])
        station[is_new] = self._search.query(positions[is_new], 1)[:, 0]
        found, home = np.empty((3, len(points))), self.home[station][place]
        for number in np.unique(home):
            patch, rows = self.patches[number], np.flatnonzero(home == number)
            stations = self.positions[patch.members]
            rows = rows[np.argsort(times[rows], kind="stable")]
            for cut in _blocks(times[rows], is_new[place[rows]], len(patch.members)):
                block, own = rows[cut], place[rows[cut]]
                distinct, column = np.unique(times[block], return_inverse=True)
                mean, variance = patch.series.at(distinct)
                member = np.searchsorted(patch.members, station[own])
                noise = patch.series.field.noise[member]
                found[:, block] = mean[member, column], variance[member, column], noise
                if (new := is_new[own]).any():
                    places, which = np.unique(own[new], return_inverse=True)
                    around = np.array([mean.T[column[new]], variance.T[column[new]]])
                    asked = positions[places], which, times[block[new]]
                    found[:, block[new]] = patch.extended(stations, *asked, around)
        return found


def _blocks(times: np.ndarray, is_new: np.ndarray, stations: int) -> list[slice]:
    """Of sorted rows. Each time, and each row at a new place, costs a value for each station."""
    cost = np.cumsum(is_new | (np.diff(times, prepend=-np.inf) > 0)) // (2**20 // stations)
    cuts = np.r_[0, np.flatnonzero(np.diff(cost)) + 1, len(times)]
    return list(map(slice, cuts[:-1], cuts[1:]))
