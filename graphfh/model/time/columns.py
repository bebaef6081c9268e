"""The linear columns that a fit with a time adds: a graph's features, and the time for a trend."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from graphfh.base.stored import Stored
from graphfh.spaces import Space

# So many of the features' components share a penalty, and each later band is twice as wide.
_FIRST_BAND = 8
# Every row carries the columns, so there are fewer than in a fit with no time.
_COMPONENTS = 32


@dataclass(frozen=True, eq=False)
class TimeColumns(Stored):
    features: np.ndarray | None = None  # (nodes, columns): the components under each filter
    bands: tuple[int, ...] = ()  # of those columns

    @classmethod
    def of(cls, space: Space) -> Self:
        if not ((network := space.network) and network.features):
            return cls()
        filtered = network.filtered(network.components[:, :_COMPONENTS])
        numbers = np.arange(filtered[0].shape[1]).clip(_FIRST_BAND / 2)
        bands = len(filtered) * np.log2(2 * numbers / _FIRST_BAND).astype(int)
        return cls(
            np.hstack(filtered), (*np.add.outer(range(len(filtered)), bands).ravel().tolist(),)
        )

    def at_places(self, points: np.ndarray) -> np.ndarray:
        """A graph's located points are its nodes' numbers."""
        if self.features is None:
            return np.empty((len(points), 0))
        return self.features[points[:, 0].astype(int)]

    def design(self, points: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        assert times is not None
        return np.column_stack([self.at_places(points), times])
