"""Linear changes of a cloud's metric: a direction with a ratio, or a scale for each column."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import expm

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored

# Points within this angle of their centre share an east and a north.
_REGIONAL = np.radians(60)
_EARTH_KM = 6371.0
# With more columns, a scale for each is too many to learn, and too slow.
_MOST_SCALES = 32


@dataclass(frozen=True)
class Stretch(Stored):
    """A field keeps its value `ratio` times as far along the azimuth as across it.

    Or else each column is multiplied by one of the `scales`.
    """

    ratio: float = 1.0
    azimuth: float = 0.0  # in degrees, clockwise from north or from the second column
    scales: tuple[float, ...] = ()

    def __str__(self) -> str:
        name = "scales" if self.scales else "stretch"
        return f"{name}({','.join(f'{x:g}' for x in self.scales or (self.ratio, self.azimuth))})"

    @classmethod
    def read(cls, text: str) -> Self:
        """What `str` wrote."""
        try:
            name, *items, _ = re.split(r"[(,)]", text)
            first, *others = numbers = [float(item) for item in items]
            if name == "scales" and all(0 < number < np.inf for number in numbers):
                return cls(scales=(*numbers,))
            if name == "stretch" and 1 <= first < np.inf and np.isfinite(others).tolist() == [True]:
                return cls(first, others[0])
        except ValueError:
            pass
        raise InputError(
            f"cannot read {text!r} in laplacian: write stretch(RATIO,AZIMUTH) with a ratio ≥ 1, "
            "or scales(A,B,...) with a positive number for each column"
        )


@dataclass(frozen=True, eq=False)
class Axes:
    """The coordinates of a space's sites. A stretch maps them by exp(Σθ·B), for symmetric B."""

    points: np.ndarray  # in the space's own metric
    from_columns: np.ndarray  # takes a step in the user's columns to that metric
    moves_extension: bool  # whether a stretch changes P, and so any sums of rows off the sites
    pole: np.ndarray | None = None  # on the globe, whose points are then unit vectors less a shift
    centre: np.ndarray | None = None  # of a region of the globe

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
        mixed = np.outer(east, north)
        return np.array([np.outer(east, east) - np.outer(north, north), -mixed - mixed.T])

    @cached_property
    def trend(self) -> np.ndarray:
        """Linear functions on the sites, with unit variance and no correlation."""
        left, spread, _ = np.linalg.svd(self.points - self.points.mean(axis=0), full_matrices=False)
        return left[:, spread > 1e-6 * spread[0]] * np.sqrt(len(left))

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
        """Rounded to what a survey can tell, and to less than rounding errors can change."""
        if form == "scales":
            return Stretch(scales=tuple(float(f"{x:.2g}") for x in np.exp(theta - theta.max())))
        turn = complex(*theta)
        azimuth = 2 * round(np.degrees(np.angle(turn)) / 4) % 180
        return Stretch(float(f"{np.exp(2 * abs(turn)):.2g}"), float(azimuth))

    def in_users_units(self, length: float, stretch: Stretch | None) -> dict[str, Any]:
        """A range in the stretched metric: the longest, with its direction; or one a column."""
        matrix = self.from_columns @ self.matrix(stretch) if stretch else self.from_columns
        steps = np.linalg.norm(self.from_columns, axis=1)
        if (stretch and stretch.scales) or not np.allclose(steps, steps[0], atol=0):
            ranges = (length / np.linalg.norm(matrix, axis=1)).tolist()
            return {"ranges": ranges} if self.forms else {}
        longest = float(length / np.linalg.svd(matrix, compute_uv=False)[-1])
        facts: dict[str, Any] = {"range": longest}
        if self.pole is not None:
            facts = {"range": longest * _EARTH_KM, "range_unit": "km"}
        return facts | ({"direction": stretch.azimuth, "ratio": stretch.ratio} if stretch else {})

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
        turn = np.log(stretch.ratio) / 2 * np.exp(2j * np.radians(stretch.azimuth))
        return expm(np.tensordot([turn.real, turn.imag][: len(self._turns)], self._turns, 1))
