"""The filled series of a patch of stations, with their error bars, at any times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.engines import bridge
from graphfh.model import FOLDS, Cycle, Separable


@dataclass(frozen=True, eq=False)
class Series(Stored):
    """Arrays are (stations, times), and in units of each station's noise.

    Single precision halves a model, and is far below that noise.
    """

    times: np.ndarray
    cycles: Cycle
    coef: np.ndarray  # of the level and the cycles
    field: Separable
    departure: np.ndarray
    variance: np.ndarray  # of a new reading
    weights: np.ndarray  # of the readings, and 0 in a gap
    readings: np.ndarray | None  # less the level and the cycles
    between: float = 1.0  # multiplies the odds of ignorance between the times, and beyond them

    @cached_property
    def _loadings(self) -> np.ndarray:
        return self.field.loadings

    @cached_property
    def _lasting(self) -> np.ndarray:
        """Each mode's variance far from the record, whose mean holds part of a slow one."""
        share = np.minimum(2 / (self.field.rates * np.ptp(self.times)), 0.5)
        return (1 + share) / (1 - share)

    def _stored(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unit = self.field.noise[:, None]
        return self.departure[:, columns] * np.sqrt(unit), self.variance[:, columns] * unit

    def at(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of a new reading."""
        last = np.searchsorted(self.times, times, "right") - 1
        departure, variance = self._stored(last.clip(0))
        if (off := self.times[last] != times).any():
            departure[:, off], variance[:, off] = self._bridged(times[off], last[off])
        return self.coef @ self.cycles.design(times) + departure, variance

    def _bridged(self, times: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Between the record's times, or beyond them, each mode fades at its own rate."""
        ends = np.r_[-np.inf, self.times, np.inf]
        a, b, unknown = bridge(self.field.rates, times - ends[last + 1], ends[last + 2] - times)
        left, right = last.clip(0), np.minimum(last + 1, len(self.times) - 1)
        (before, near), (after, other) = self._stored(left), self._stored(right)
        modes, squares = self.field.modes.T, self._loadings**2
        departure = self._loadings @ (a * (modes @ before) + b * (modes @ after))
        near += (other - near) * (np.interp(times, self.times, np.arange(len(self.times))) - left)
        odds = self.between * (squares @ unknown)
        ignorance = odds / (odds + squares @ (1 - unknown))
        far = squares @ (1 + unknown * (self._lasting[:, None] - 1)) + self.field.noise[:, None]
        return departure, near + ignorance * (far - near).clip(0)

    def cycle(self, times: np.ndarray) -> np.ndarray:
        return self.coef[:, 1:] @ self.cycles.design(times)[1:]

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The columns of the nearest times."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)

    @cached_property
    def _cells(self) -> np.ndarray:
        return np.flatnonzero(self.weights)

    def around(self, stations: np.ndarray, times: np.ndarray) -> np.ndarray:
        """For (rows, stations): the flat cells of the last readings, and then of the next."""
        first = stations * len(self.times)
        low, high = (np.searchsorted(self._cells, first + end) for end in (0, len(self.times)))
        after = np.searchsorted(
            self._cells, first + np.searchsorted(self.times, times, "right")[:, None]
        )
        return self._cells[np.hstack([(after + shift).clip(low, high - 1) for shift in (-1, 0)])]

    @cached_property
    def corrections(self) -> np.ndarray:
        """How the mean moves when a reading's fold is hidden. No fold has two readings in a row."""
        if self.readings is None:
            raise InputError("this model was saved without its readings: fit it again")
        unit, found = np.sqrt(self.field.noise)[:, None], np.zeros_like(self.departure)
        fold = (np.cumsum(self.weights > 0, axis=1) + np.arange(len(unit))[:, None]) % FOLDS
        levels = np.diag(1 / np.square(self._loadings).sum(axis=1))
        y, fitted = self.readings * unit, self.departure * unit
        for is_hidden in (fold == number for number in range(FOLDS)):
            engine = self.field.engine(self.times, self.weights * ~is_hidden, levels)
            found[is_hidden] = ((engine.smooth(y, fitted, 5e-3) - fitted) / unit)[is_hidden]
        return found * unit
