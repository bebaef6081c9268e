"""Tables that hold many readings in a row: a column for each station, or one for each time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from graphfh.base.machine import slices
from graphfh.base.stored import Stored
from graphfh.model.rows import BATCH_ROWS, Batch


@dataclass(frozen=True, eq=False)
class Stack(Stored):
    """What the columns of each target stand for: the `points` of a wide table, or a cube's `times`.

    A model is always fitted to the long table, with a row for each reading.
    """

    points: np.ndarray | None = None  # located
    times: np.ndarray | None = None
    names: tuple[str, ...] = ("y",)  # of the long table's targets
    # Where covariates have a column for each time too: (times, terms), and the terms' names.
    columns: np.ndarray | None = None
    terms: tuple[str, ...] = ()

    def __len__(self) -> int:
        given = self.times if self.points is None else self.points
        assert given is not None
        return len(given)

    def suits(self, batch: Batch) -> bool:
        """Whether the rows lack what the columns would say. Others are long already."""
        return batch.times is None or np.shape(batch.X)[1:] == (0,)

    def melted(self, batch: Batch) -> Batch:
        """With each row once for each column, whether it has a reading there or not."""
        row, column = np.divmod(np.arange(len(batch) * len(self)), len(self))
        long = replace(batch, y=batch.y[:, :0], covariates=batch.covariates[:, :0], below=None)
        long = replace(long.take(row), y=self.long(batch.y))
        if batch.below is not None:
            long = replace(long, below=self.long(batch.below))
        terms = (
            np.arange(batch.covariates.shape[1]) if self.columns is None else self.columns[column]
        )
        long = replace(long, covariates=batch.covariates[row[:, None], terms])
        if self.times is not None:
            return replace(long, times=self.times[column])
        assert self.points is not None
        return replace(long, X=self.points[column], is_located=True)

    def long(self, values: np.ndarray) -> np.ndarray:
        """Values of shape (rows, columns) as (melted rows, targets)."""
        count = values.shape[1] // len(self)
        by_target = values.reshape(len(values), count, len(self))
        return by_target.transpose(0, 2, 1).reshape(len(values) * len(self), count)

    def in_batches(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Melted, with at least one for each that is given."""
        for batch in batches:
            cuts = slices(len(batch), BATCH_ROWS // len(self)) or [slice(0)]
            yield from (self.melted(batch.take(rows)) for rows in cuts)

    def stacked(self, long: np.ndarray) -> np.ndarray:
        """Values of shape (melted rows, targets, ...) as (rows, columns, ...)."""
        rows, targets, *more = len(long) // len(self), *long.shape[1:]
        by_row = long.reshape(rows, len(self), targets, *more)
        return by_row.swapaxes(1, 2).reshape(rows, targets * len(self), *more)
