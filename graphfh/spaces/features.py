"""The features of a graph's nodes, scaled alike and with their gaps filled."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha1
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.stored import Stored
from graphfh.base.team import ALONE, Team

# A column with a smaller share of non-zeros is a word or a level. Here √q·log(1/q) has its peak.
_RARE = np.exp(-2)
# So many patterns of gaps get a column each; beyond, one column counts a node's gaps.
_MOST_PATTERNS = 16


@dataclass(frozen=True, eq=False)
class Features(Stored):
    """F = [common, rare] less its column means. It is the same for dense and sparse input."""

    common: np.ndarray  # standardised
    rare: sparse.csr_array  # weighted by their inverse frequency, as words are
    names: list[str]

    @classmethod
    def of(cls, matrix: Any, names: list[str], walk: Any, holders: Team = ALONE) -> Self:
        """From a dense or CSC matrix with NaN for gaps. `walk` averages over the neighbours."""
        gaps = sparse.csc_array(matrix != matrix)
        known = holders.sum(matrix.shape[0] - gaps.sum(axis=0))
        share = holders.sum((matrix != 0).sum(axis=0) - gaps.sum(axis=0)) / np.maximum(known, 1)
        at_common, at_rare = np.flatnonzero(share > _RARE), np.flatnonzero(share <= _RARE)
        common = matrix[:, at_common]
        common = common.toarray() if sparse.issparse(common) else common
        varies = _greatest(common, holders) > -_greatest(-common, holders)
        common, at_common = _standardised(common[:, varies], walk, holders), at_common[varies]
        at_rare = at_rare[share[at_rare] > 0]
        rare = _weighted(sparse.csc_array(matrix[:, at_rare]), holders)
        marks, marked = _gap_marks(gaps, names, holders)
        names = [*(names[at] for at in at_common), *marked, *(names[at] for at in at_rare)]
        return cls(np.hstack([common, marks]), rare, names)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def holders(self) -> Team:
        """As `Span.holders`."""
        return ALONE

    @cached_property
    def _nodes(self) -> float:
        return self.holders.sum(len(self.common))

    @cached_property
    def _means(self) -> np.ndarray:
        return self.holders.sum(self.rare.sum(axis=0)) / self._nodes

    @property
    def octaves(self) -> np.ndarray:
        """Of each column's rarity, which the levels of one category tend to share."""
        counts = self.holders.sum(np.bincount(self.rare.indices, minlength=self.rare.shape[1]))
        rare = np.log2(self._nodes / counts).astype(int)
        return np.r_[np.zeros(self.common.shape[1], int), rare]

    def times(self, coef: np.ndarray) -> np.ndarray:
        """F·coef."""
        first, second = np.split(coef, [self.common.shape[1]])
        return self.common @ first + self.rare @ second - self._means @ second

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Fᵀ·values."""
        rare = self.rare.T @ values - np.outer(self._means, values.sum(axis=0))
        return self.holders.sum(np.vstack([self.common.T @ values, rare]))

    def sums_of_squares(self, values: np.ndarray) -> np.ndarray:
        """The same for the squares of F's entries."""
        means = self._means[:, None]
        rare = self.rare.power(2).T @ values - 2 * means * (self.rare.T @ values)
        rare += means**2 * values.sum(axis=0)
        return self.holders.sum(np.vstack([np.square(self.common).T @ values, rare]))

    def columns(self, numbers: np.ndarray) -> np.ndarray:
        return self.times((np.arange(len(self))[:, None] == numbers).astype(float))


def _greatest(columns: np.ndarray, holders: Team) -> np.ndarray:
    """Of each, beside its gaps."""
    return np.max(holders.gather(np.fmax.reduce(columns, initial=-np.inf)), axis=0)


def _mean(columns: np.ndarray, holders: Team) -> np.ndarray:
    """Of each, beside its gaps."""
    return holders.sum(np.nansum(columns, axis=0)) / holders.sum((columns == columns).sum(axis=0))


def _standardised(columns: np.ndarray, walk: Any, holders: Team) -> np.ndarray:
    """A gap gets its neighbours' mean, as far as that predicts the column's known values."""
    columns = columns / _greatest(abs(columns), holders)  # or huge values' squares would overflow
    columns = columns - _mean(columns, holders)
    columns = np.asfortranarray(columns / np.sqrt(_mean(columns**2, holders)))
    for column in columns.T:
        if holders.sum((gaps := np.isnan(column)).any()):
            column[gaps] = 0.0
            near = walk @ column
            product, square = holders.sum(np.array([near @ column, near[~gaps] @ near[~gaps]]))
            column[gaps] = product / max(square, 1e-300) * near[gaps]
            column -= _mean(column, holders)
    return columns


def _weighted(columns: sparse.csc_array, holders: Team) -> sparse.csr_array:
    """A gap is taken for a zero, as nearly all the other entries are."""
    columns.data = np.nan_to_num(columns.data)
    columns.eliminate_zeros()
    own = np.diff(columns.indptr)
    largest = abs(columns).max(axis=0).toarray() if columns.nnz else 0.0 * own
    columns.data /= np.repeat(_greatest(largest[None], holders), own)
    counts, nodes = holders.sum(own), holders.sum(columns.shape[0])
    usual = np.sqrt(holders.sum(columns.power(2).sum(axis=0)) / counts)
    weights = np.log(nodes / counts) / (np.sqrt(_RARE) * -np.log(_RARE))
    columns.data *= np.repeat(weights / usual, own)
    return columns.tocsr()


def _gap_marks(gaps: Any, names: list[str], holders: Team) -> tuple[np.ndarray, list[str]]:
    """That a value is missing may itself tell something."""
    some = np.flatnonzero(holders.sum(np.diff(gaps.indptr)) % holders.sum(gaps.shape[0])).tolist()
    own = [sha1(gaps.indices[gaps.indptr[at] : gaps.indptr[at + 1]]).digest() for at in some]
    patterns: dict[tuple[bytes, ...], int] = {}
    for at, *pattern in zip(some, *holders.gather(own), strict=True):
        patterns.setdefault((*pattern,), at)
    if len(patterns) <= _MOST_PATTERNS:
        marks = gaps[:, list(patterns.values())].toarray().astype(float)
        marked = [f"{names[at]} is missing" for at in patterns.values()]
    else:
        marks, marked = gaps.sum(axis=1)[:, None].astype(float), ["the count of gaps"]
    marks -= _mean(marks, holders)
    return marks / np.maximum(np.sqrt(_mean(marks**2, holders)), 1e-300), marked
