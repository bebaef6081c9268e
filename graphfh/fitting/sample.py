"""A sample of a team's labelled rows, which owes nothing to their order or their ranks."""

from dataclasses import dataclass, replace
from operator import add
from typing import Self

import numpy as np

from graphfh.base.hashing import hash_rows
from graphfh.base.team import Team
from graphfh.model import Batch, Rows
from graphfh.spaces import Space

# So many rows tell a likelihood's parameters, and a covariate's knots, well enough.
_ROWS = 4000


@dataclass(frozen=True)
class RowSample:
    """The distinct rows with the lowest hashes, in the order of those."""

    rows: Batch
    keys: np.ndarray
    repeats: np.ndarray
    size: int

    def __add__(self, other: Self) -> Self:
        if not (len(self.keys) and len(other.keys)):
            return self if len(self.keys) else other
        rows = Batch.joined([self.rows, other.rows])
        return self.of(
            rows, np.r_[self.keys, other.keys], np.r_[self.repeats, other.repeats], self.size
        )

    @classmethod
    def of(cls, rows: Batch, keys: np.ndarray, repeats: np.ndarray, size: int) -> Self:
        keys, first, same = np.unique(keys, return_index=True, return_inverse=True)
        rows = replace(rows.take(first[:size]), where=str, shards=None)
        return cls(rows, keys[:size], np.bincount(same, repeats)[:size], size)


def sampled(space: Space, rows: Rows, seed: int, team: Team, size: int = _ROWS) -> RowSample:
    """Every member gets it."""

    def of(batch: Batch) -> RowSample:
        team.poll()
        batch = batch.counted().labelled()
        is_plain = isinstance(batch.X, np.ndarray) and batch.X.dtype == float
        more = batch.weights, batch.exposure, batch.groups, batch.below, batch.times
        columns = [batch.X if is_plain else batch.located(space).X, np.nan_to_num(batch.y)]
        columns += [batch.covariates, *(each for each in more if each is not None)]
        return RowSample.of(
            batch, hash_rows(np.column_stack(columns), seed), np.ones(len(batch)), size
        )

    first, *others = map(of, rows())
    whole = team.merge(sum(others, first), add)
    return team.share(lambda: whole)
