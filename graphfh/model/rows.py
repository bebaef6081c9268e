"""Rows as they reach a fit: in batches, from memory or from files."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from operator import add
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.base.hashing import hash_rows
from graphfh.base.machine import slices
from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.spaces import PointCloud, Sample, Space, check_metric, embed

FOLDS = 5
# Rows in memory at once: enough that the work for each batch, which grows with the space, is small.
BATCH_ROWS = 2**19


@dataclass(frozen=True)
class Batch:
    """Consecutive rows. Their fields are float arrays, unless said otherwise."""

    X: Any  # the user's form of the points; after `located`, the space's
    y: np.ndarray  # (rows, targets), NaN for a gap
    covariates: np.ndarray  # (rows, covariates)
    weights: np.ndarray | None = None
    groups: np.ndarray | None = None  # label_codes
    shards: np.ndarray | None = None  # label_codes
    where: Callable[[int], str] = "row {}".format
    times: np.ndarray | None = None
    exposure: np.ndarray | None = None  # the area, time, effort or trials that y is a total over
    below: np.ndarray | None = None  # Booleans like y: where it is only a detection limit
    is_located: bool = False  # whether `X` came in the space's form, and `located` must leave it

    @classmethod
    def unlabelled(
        cls, X: Any, covariates: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> Self:
        none = np.empty((len(X), 0))
        return cls(X, none, none if covariates is None else covariates, times=times)

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: slice | np.ndarray) -> Self:
        """Some of the rows, which keep their names in errors."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        parts = {name: value[rows] for name, value in self._arrays().items()}
        size, where = len(self), self.where
        return replace(self, **parts, where=lambda row: where(int(np.arange(size)[rows][row])))

    def in_batches(self) -> Iterator[Self]:
        """At least one, if only an empty one."""
        return map(self.take, slices(len(self), BATCH_ROWS) or [slice(0)])

    def _arrays(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: v for name, v in values.items() if isinstance(v, np.ndarray) or name == "X"}

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        parts = [batch._arrays() for batch in batches]
        starts, namers = np.cumsum([0, *map(len, batches)]), [batch.where for batch in batches]

        def where(row: int) -> str:
            number = int(np.searchsorted(starts, row, side="right")) - 1
            return namers[number](int(row - starts[number]))

        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return cls(**arrays, where=where, is_located=batches[0].is_located)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Errors about a row of this batch come out naming it as the user knows it."""
        try:
            yield
        except RowError as error:
            raise InputError(f"{self.where(error.row)}: {error.problem}") from None

    def counted(self) -> Self:
        """Without the rows of weight 0."""
        return self if self.weights is None else self.take(self.weights != 0)

    def labelled(self) -> Self:
        gaps = np.isnan(self.y)
        return self.take(~gaps.all(axis=1)) if gaps.any() else self

    def located(self, space: Space) -> Self:
        if self.is_located:
            return self
        with self.naming_rows():
            return replace(self, X=space.locate(self.X))

    def folds(self, seed: int, count: int = FOLDS) -> np.ndarray:
        """Each located row's fold, from its group or else its point."""
        keys = self.X if self.groups is None else self.groups[:, None]
        return (hash_rows(keys, seed + 1) >> np.uint64(32)).astype(np.uint32) % count

    def by_gaps(self) -> list[tuple[tuple[int, ...], Self]]:
        """The targets that share their gaps, with their labelled rows."""
        gaps = np.isnan(self.y)
        if not gaps.any():
            return [(tuple(range(self.y.shape[1])), self)]
        alike: dict[bytes, list[int]] = {}
        for target, column in enumerate(np.packbits(gaps, axis=0).T):
            alike.setdefault(column.tobytes(), []).append(target)
        return [
            (tuple(targets), self.of_targets(targets).take(~gaps[:, targets[0]]))
            for targets in alike.values()
        ]

    def of_targets(self, columns: list[int]) -> Self:
        below = None if self.below is None else self.below[:, columns]
        return replace(self, y=self.y[:, columns], below=below)


# Each call reads the rows again. It yields at least one batch, if only an empty one.
Rows = Callable[[], Iterable[Batch]]


def learn_cloud(rows: Rows, team: Team, **options: Any) -> PointCloud:
    """The cloud of all members' rows, labelled or not. One member builds it from their sample."""
    check_metric(metric := options.get("metric", "euclidean"))
    if metric == "precomputed":  # its columns stand for the rows, in the order of the members
        parts = team.merge([Batch.unlabelled(batch.X) for batch in rows()], add)
        return team.share(lambda: PointCloud(Batch.joined(parts).X, **options))
    sample = Sample.for_landmarks(options.get("landmarks"), options["random_state"])
    with team.phase("sampling"):
        for batch in filter(len, map(Batch.counted, rows())):
            team.poll()
            with batch.naming_rows():
                sample = sample.including(embed(batch.X, options.get("lonlat", False), metric))
    sample = team.merge(sample, add)
    if team.share(lambda: sample.points is None):
        raise InputError("there are no rows with a weight above zero")
    with progress("building the cloud", unit=""):
        return team.share(lambda: PointCloud(sample, **options))


def located(space: Space, rows: Rows, team: Team) -> Iterator[Batch]:
    """The rows that count toward a fit, as points of the space."""
    for batch in rows():
        team.poll()
        yield batch.counted().labelled().located(space)
