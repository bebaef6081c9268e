"""What a fit in space and time ends with: a model for each target."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from graphfh.errors import InputError
from graphfh.fitting import Batch, Likelihood, Prediction, Predictor
from graphfh.spacetime.places import Positions
from graphfh.spacetime.platforms import Platforms
from graphfh.spacetime.stations import Stations
from graphfh.stored import Stored


class NeedsNoTime(InputError, AttributeError):
    """Of a method or an attribute that only a fit with no time has."""


@dataclass(frozen=True, eq=False)
class TimeTarget(Stored):
    columns: tuple[int, ...]
    model: Stations | Platforms
    likelihood: Likelihood
    settings: dict[str, Any]
    curve: list[dict[str, Any]]
    noise: np.ndarray  # for each column

    @property
    def filter(self) -> str:
        return self.settings["filter"]


@dataclass(frozen=True, eq=False)
class TimePosterior(Predictor, Stored):
    where: Positions
    targets: list[TimeTarget]
    stations: np.ndarray | None = None  # of a wide table: the point of each column
    footprint: ClassVar[None] = None
    # A map ends at this remoteness, as that of a fit with no time does.
    blank: float = 0.5

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NeedsNoTime(
            "a fit with a time gives predictions, error bars and intervals, but no coefficients, "
            "modes, derivatives, integrals, draws, regional means or held-out residuals: for "
            "those, fit one time alone"
        )

    def by_target(self, name: str) -> np.ndarray:
        if name != "noise":
            return self.__getattr__(name)
        return np.concatenate([target.noise for target in self.targets])

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        """At located rows. Those with a time alone get a column for each of `stations`."""
        assert batch.times is not None
        points, times, rows = batch.X, batch.times, len(batch)
        remoteness = np.zeros(rows)
        if self.stations is not None and not points.shape[1]:
            points, times = np.tile(self.stations, (rows, 1)), times.repeat(len(self.stations))
        else:
            remoteness = self.where.space.remoteness(points)
        found = np.stack([t.model.at(points, self.where, times) for t in self.targets], axis=-1)
        width = len(self.targets) if batch.X.shape[1] else len(self.targets[0].columns)
        values, variance, noise = found.reshape(3, rows, width)
        far = remoteness > (self.blank if blank_far else 1)
        if blank_far:
            values[far] = variance[far] = np.nan
        std = np.sqrt(variance) if with_std else None
        return Prediction(values, std, far, np.zeros(rows, dtype=bool), noise=noise)
