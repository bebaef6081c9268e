"""What the posterior asks of a term in space and time."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from graphfh.base.stored import Stored
from graphfh.engines import Covariance
from graphfh.model import Batch


class Answer(NamedTuple):
    """At some rows, without the level and the linear terms."""

    mean: np.ndarray
    variance: np.ndarray  # of a new reading
    noise: np.ndarray  # its part
    cycle: np.ndarray  # the mean's part
    left: np.ndarray  # of each linear column, what the term does not make up for


class Sources(NamedTuple):
    """The readings that some rows rest on, under a prior that stands for the term's."""

    prior: Covariance
    rows: np.ndarray
    places: np.ndarray  # the rows' positions, and then their times
    readings: np.ndarray  # the same for the readings
    weights: np.ndarray
    near: np.ndarray  # for each row, some places in `readings`


class InTime(Stored, ABC):
    """It was fitted to what the level and the linear terms leave. Its rows are located."""

    @abstractmethod
    def at(self, batch: Batch, columns: np.ndarray) -> Answer:
        """`columns` are the rows' linear columns, less their means."""

    @abstractmethod
    def held_out(self, batch: Batch, columns: np.ndarray) -> np.ndarray:
        """For training rows, the mean from a fit without them."""

    @abstractmethod
    def sources(self, batch: Batch) -> list[Sources]:
        """One or two, whose errors are independent. Only the first has noise."""
