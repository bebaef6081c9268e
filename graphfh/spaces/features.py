"""The features of a graph's nodes, scaled alike and with their gaps filled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphfh.base.stored import Stored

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
    def of(cls, matrix: Any, names: list[str], walk: sparse.csr_array) -> Self:
        """From a dense or CSC matrix with NaN for gaps. `walk` averages over the neighbours."""
        gaps = sparse.csc_array(matrix != matrix)
        known = matrix.shape[0] - gaps.sum(axis=0)
        share = ((matrix != 0).sum(axis=0) - gaps.sum(axis=0)) / np.maximum(known, 1)
        at_common, at_rare = np.flatnonzero(share > _RARE), np.flatnonzero(share <= _RARE)
        common = matrix[:, at_common]
        common = common.toarray() if sparse.issparse(common) else common
        varies = np.nanmax(common, axis=0) > np.nanmin(common, axis=0)
        common, at_common = _standardised(common[:, varies], walk), at_common[varies]
        at_rare = at_rare[share[at_rare] > 0]
        rare = _weighted(sparse.csc_array(matrix[:, at_rare]))
        marks, marked = _gap_marks(gaps, names)
        names = [*(names[at] for at in at_common), *marked, *(names[at] for at in at_rare)]
        return cls(np.hstack([common, marks]), rare, names)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.rare.mean(axis=0)

    @property
    def octaves(self) -> np.ndarray:
        """Of each column's rarity, which the levels of one category tend to share."""
        counts = np.bincount(self.rare.indices, minlength=self.rare.shape[1])
        rare = np.log2(self.rare.shape[0] / counts).astype(int)
        return np.r_[np.zeros(self.common.shape[1], int), rare]

    def times(self, coef: np.ndarray) -> np.ndarray:
        """F·coef."""
        first, second = np.split(coef, [self.common.shape[1]])
        return self.common @ first + self.rare @ second - self._means @ second

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Fᵀ·values."""
        rare = self.rare.T @ values - np.outer(self._means, values.sum(axis=0))
        return np.vstack([self.common.T @ values, rare])

    def sums_of_squares(self, values: np.ndarray) -> np.ndarray:
        """The same for the squares of F's entries."""
        means = self._means[:, None]
        rare = self.rare.power(2).T @ values - 2 * means * (self.rare.T @ values)
        return np.vstack([np.square(self.common).T @ values, rare + means**2 * values.sum(axis=0)])

    def columns(self, numbers: np.ndarray) -> np.ndarray:
        return self.times((np.arange(len(self))[:, None] == numbers).astype(float))


def _standardised(columns: np.ndarray, walk: sparse.csr_array) -> np.ndarray:
    """A gap gets its neighbours' mean, as far as that predicts the column's known values."""
    columns = columns / np.nanmax(abs(columns), axis=0)  # or huge values' squares would overflow
    columns = columns - np.nanmean(columns, axis=0)
    columns = np.asfortranarray(columns / np.nanstd(columns, axis=0))
    for column in columns.T:
        if (gaps := np.isnan(column)).any():
            column[gaps] = 0.0
            near = walk @ column
            slope = near @ column / max(near[~gaps] @ near[~gaps], 1e-300)
            column[gaps] = slope * near[gaps]
            column -= column.mean()
    return columns


def _weighted(columns: sparse.csc_array) -> sparse.csr_array:
    """A gap is taken for a zero, as nearly all the other entries are."""
    columns.data = np.nan_to_num(columns.data)
    columns.eliminate_zeros()
    counts = np.diff(columns.indptr)
    if columns.nnz:
        columns.data /= np.repeat(abs(columns).max(axis=0).toarray(), counts)
    usual = np.sqrt(columns.power(2).sum(axis=0) / counts)
    weights = np.log(columns.shape[0] / counts) / (np.sqrt(_RARE) * -np.log(_RARE))
    columns.data *= np.repeat(weights / usual, counts)
    return columns.tocsr()


def _gap_marks(gaps: sparse.csc_array, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """That a value is missing may itself tell something."""
    patterns: dict[bytes, int] = {}
    for at in np.flatnonzero(np.diff(gaps.indptr) % gaps.shape[0]).tolist():
        patterns.setdefault(gaps.indices[gaps.indptr[at] : gaps.indptr[at + 1]].tobytes(), at)
    if len(patterns) <= _MOST_PATTERNS:
        marks = gaps[:, list(patterns.values())].toarray().astype(float)
        marked = [f"{names[at]} is missing" for at in patterns.values()]
    else:
        marks, marked = gaps.sum(axis=1)[:, None].astype(float), ["the count of gaps"]
    marks -= marks.mean(axis=0)
    return marks / np.maximum(marks.std(axis=0), 1e-300), marked
