"""Where a fit on an exact space had its rows, so that a map can stay blank elsewhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.spaces.cloud.neighbours import Search
from graphfh.spaces.cloud.point_cloud import PointCloud
from graphfh.stored import Stored


@dataclass(frozen=True, eq=False)
class Footprint(Stored):
    points: np.ndarray  # distinct
    reach: np.ndarray | None = None  # around each; found only for a map or a file

    @cached_property
    def _reach(self) -> np.ndarray:
        if self.reach is not None:
            return self.reach
        cloud = PointCloud(self.points)
        return cloud._reach[cloud._nearest(cloud.locate(self.points))]

    def derived_state(self) -> dict[str, Any]:
        return {"reach": self._reach}

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        nearest = Search(self.points).query(points, 1)[:, 0]
        return np.linalg.norm(points - self.points[nearest], axis=1) / self._reach[nearest]
