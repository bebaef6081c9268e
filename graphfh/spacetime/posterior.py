"""What a fit in space and time ends with: a model for each target."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.base.stored import Stored
from graphfh.model import BATCH_ROWS, Batch, Likelihood
from graphfh.posterior import Prediction, Predictor
from graphfh.spacetime.places import Positions
from graphfh.spacetime.platforms import Platforms
from graphfh.spacetime.stations import Stations


class NeedsNoTime(InputError, AttributeError):
    """Of a method or an attribute that only a fit with no time has."""


class _InTime:
    """Whatever else a fit with no time offers is refused, by whichever way it is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise NeedsNoTime(
            "a fit with a time gives predictions, error bars and intervals, but no coefficients, "
            "modes, derivatives, integrals, draws, regional means or held-out residuals: for "
            "those, fit one time alone"
        )


@dataclass(frozen=True, eq=False)
class TimeTarget(_InTime, Stored):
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
class TimePosterior(_InTime, Predictor, Stored):
    where: Positions
    targets: list[TimeTarget]
    stations: np.ndarray | None = None  # of a wide table: the point of each column
    footprint: ClassVar[None] = None
    # A map ends at this remoteness, as that of a fit with no time does.
    blank: float = 0.5

    def by_target(self, name: str) -> np.ndarray:
        if name != "noise":
            return self.__getattr__(name)
        return np.concatenate([target.noise for target in self.targets])

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        """At located rows. Those with a time alone get a column for each of `stations`."""
        assert batch.times is not None
        far = np.zeros(len(batch), dtype=bool)
        if self.stations is not None and not batch.X.shape[1]:
            found = self._at_stations(self.stations, batch.times)
        else:
            far = self.where.space.remoteness(batch.X) > (self.blank if blank_far else 1)
            found, wanted = np.full((3, len(batch), len(self.targets)), np.nan), ~(far & blank_far)
            for column, target in enumerate(self.targets):
                rows = batch.X[wanted], self.where, batch.times[wanted]
                found[:, wanted, column] = target.model.at(*rows)
        values, variance, noise = found
        std = np.sqrt(variance, out=variance) if with_std else None
        return Prediction(values, std, far, np.zeros_like(far), noise=noise)

    def _at_stations(self, stations: np.ndarray, times: np.ndarray) -> np.ndarray:
        found, model = np.empty((3, len(times), len(stations))), self.targets[0].model
        for rows in slices(len(times), BATCH_ROWS // len(stations)):
            some = times[rows]
            cells = np.tile(stations, (len(some), 1)), self.where, some.repeat(len(stations))
            found[:, rows] = model.at(*cells).reshape(3, len(some), -1)
        return found
