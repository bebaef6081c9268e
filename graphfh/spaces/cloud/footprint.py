"""Where a fit on an exact space had its rows, and so where it knows nothing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from graphfh.base.machine import thread_count
from graphfh.base.stored import Stored
from graphfh.spaces.cloud.point_cloud import PointCloud


@dataclass(frozen=True, eq=False)
class Footprint(Stored):
    points: np.ndarray  # distinct
    reach: np.ndarray | None = None  # around each; found only when it is needed
    period: float | None = None  # of every coordinate

    @cached_property
    def _reach(self) -> np.ndarray:
        if self.reach is not None:
            return self.reach
        cloud = PointCloud(self.points)
        return cloud._reach[cloud._nearest(cloud.locate(self.points))]

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points, boxsize=self.period)

    def derived_state(self) -> dict[str, Any]:
        return {"reach": self._reach}

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        distance, nearest = self._tree.query(points, workers=thread_count())
        return distance / self._reach[nearest]
