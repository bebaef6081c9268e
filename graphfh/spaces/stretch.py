"""Linear changes of a cloud's metric: a direction with a ratio, or a scale for each column."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import expm

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored

# Points within this angle of their centre share an east and a north.
_REGIONAL = np.radians(60)
_EARTH_KM = 6371.0
# The logarithms of the maps that stretch toward north and toward north-east.
TURNS = np.array([[[1.0, 0], [0, -1]], [[0, -1], [-1, 0]]])
# A slighter stretch gains less than new neighbours cost.
_MARKED = 1.5
# With more columns, a scale for each is too many to learn, and too slow.
_MOST_SCALES = 32


@dataclass(frozen=True)
class Stretch(Stored):
    """A field keeps its value `ratio` times as far along the azimuth as across it.

    Each column is first multiplied by one of the `scales`, if there are any.
    """

    ratio: float = 1.0
    azimuth: float = 0.0  # in degrees, clockwise from north or from the second column
    scales: tuple[float, ...] = ()

    def __str__(self) -> str:
        parts = {"scales": self.scales}
        if self.ratio > 1 or not self.scales:
            parts["stretch"] = self.ratio, self.azimuth
        return "+".join(
            f"{name}({','.join(f'{x:g}' for x in numbers)})"
            for name, numbers in parts.items()
            if numbers
        )

    @property
    def turn(self) -> np.ndarray:
        """θ, for which the stretch is the map exp(θ·TURNS)."""
        angle = 2 * np.radians(self.azimuth)
        return np.log(self.ratio) / 2 * np.array([np.cos(angle), np.sin(angle)])

    @property
    def is_marked(self) -> bool:
        """Whether it changes the nodes' neighbours enough to find those anew."""
        return max(self.ratio, 1 / min(self.scales, default=1)) >= _MARKED

    def turned(self, north: float, northeast: float) -> Self:
        """With the ratio and the azimuth of this θ."""
        azimuth = np.degrees(np.arctan2(northeast, north)) / 2 % 180
        return replace(self, ratio=float(np.exp(2 * np.hypot(north, northeast))), azimuth=azimuth)

    def rounded(self) -> Self:
        """To what a survey can tell."""
        ratio, *scales = (float(f"{x:.2g}") for x in (self.ratio, *self.scales))
        return type(self)(ratio, float(round(self.azimuth) % 180), (*scales,))


@dataclass(frozen=True, eq=False)
class Axes:
    """The coordinates of a space's sites. A stretch maps them by exp(Σθ·B), for symmetric B."""

    points: np.ndarray  # in the space's own metric
    from_columns: np.ndarray  # takes a step in the user's columns to that metric
    moves_extension: bool  # whether a stretch changes P, and so any sums of rows off the sites
    pole: np.ndarray | None = None  # on the globe, whose points are then unit vectors less a shift
    centre: np.ndarray | None = None  # of a region of the globe
    on_strands: bool = False  # whether the sites are dense along one direction, and sparse across

    @classmethod
    def on_globe(cls, points: np.ndarray, xyz: np.ndarray, moves_extension: bool) -> Self:
        centre = xyz.mean(axis=0) / max(np.linalg.norm(xyz.mean(axis=0)), 1e-300)
        is_regional = (xyz @ centre).min() > np.cos(_REGIONAL) and abs(centre[2]) < 1 - 1e-9
        return cls(
            points, np.eye(3), moves_extension, np.eye(3)[2], centre if is_regional else None
        )

    @cached_property
    def _turns(self) -> np.ndarray:
        """The Bs of a stretch toward north and north-east. The whole globe has only the first."""
        if self.pole is None:
            east, north = np.eye(2)
        elif self.centre is None:
            return -2 * np.outer(self.pole, self.pole)[None]
        else:
            east = np.cross(self.pole, self.centre) / np.linalg.norm(self.centre[:2])
            north = np.cross(self.centre, east)
        frame = np.array([east, north])
        return frame.T @ TURNS @ frame

    def trend(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of some points, about the sites' mean and in units of their spread."""
        spread = self.points.std(axis=0)
        offsets = points - self.points.mean(axis=0)
        return offsets[:, spread > 1e-6 * spread.max()] / np.linalg.norm(spread)

    @property
    def forms(self) -> dict[str, np.ndarray]:
        """The Bs of each kind of stretch that these axes allow."""
        columns, found = self.points.shape[1], {}
        if columns == 2 or self.pole is not None:
            found["stretch"] = self._turns
        if 1 < columns <= _MOST_SCALES and self.pole is None:
            found["scales"] = np.eye(columns)[:, None] * np.eye(columns)[:, :, None]
        return found

    def stretch(self, form: str, theta: np.ndarray) -> Stretch:
        """The stretch of one of the `forms`, with these θ."""
        if form == "scales":
            return Stretch(scales=(*np.exp(theta - theta.max()).tolist(),))
        return Stretch().turned(*np.pad(theta, (0, 2 - len(theta))))

    def in_users_units(self, length: float, stretch: Stretch | None) -> dict[str, Any]:
        """A range in the stretched metric: the longest, with its direction; or one a column."""
        matrix = self.from_columns @ self.nearest_map(stretch) if stretch else self.from_columns
        steps = np.linalg.norm(self.from_columns, axis=1)
        if (stretch and stretch.scales) or not np.allclose(steps, steps[0], atol=0):
            ranges = (length / np.linalg.norm(matrix, axis=1)).tolist()
            return {"ranges": ranges} if self.forms else {}
        longest = float(length / np.linalg.svd(matrix, compute_uv=False)[-1])
        facts: dict[str, Any] = {"range": longest}
        if self.pole is not None:
            facts = {"range": longest * _EARTH_KM, "range_unit": "km"}
        return facts | ({"direction": stretch.azimuth, "ratio": stretch.ratio} if stretch else {})

    def nearest_map(self, stretch: Stretch) -> np.ndarray:
        """As `matrix`, also for a stretch of the filled geometry, which may turn with the globe."""
        matrix = np.diag(stretch.scales) if stretch.scales else np.eye(self.points.shape[1])
        if "stretch" not in self.forms:
            return matrix
        return matrix @ expm(np.tensordot(stretch.turn[: len(self._turns)], self._turns, 1))

    def suits(self, stretch: Stretch) -> bool:
        """Whether `matrix` takes it."""
        try:
            return self.matrix(stretch) is not None
        except InputError:
            return False

    def matrix(self, stretch: Stretch) -> np.ndarray:
        form, columns = "scales" if stretch.scales else "stretch", self.points.shape[1]
        if form not in self.forms or len(stretch.scales) not in (0, columns):
            raise InputError(
                f"{stretch} does not suit this cloud: stretch(RATIO,AZIMUTH) is for two columns or "
                f"the globe, and scales(A,B,...) takes a number for each of 2 to {_MOST_SCALES}"
            )
        if stretch.scales:
            return np.diag(stretch.scales)
        if len(self._turns) == 1 and stretch.azimuth % 90:
            raise InputError(f"{stretch} does not suit the whole globe: its azimuth is 0 or 90")
        return expm(np.tensordot(stretch.turn[: len(self._turns)], self._turns, 1))
