"""Moments: the sums over rows that a fit needs. They add, which is all that shards rely on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored, fingerprint
from graphfh.base.team import Team
from graphfh.inputs import as_table
from graphfh.model.arrays import as_batch, in_row_order
from graphfh.model.rows import FOLDS, Batch
from graphfh.spaces import Span

# Below this evenness, a few rows bear nearly all the weight.
UNEVEN = 0.1
# A squared mean of at most this share of the mean square is rounding.
_CENTRED = 1e-26


@dataclass(frozen=True, eq=False, repr=False)
class Moments(Stored):
    """b = ΦᵀWy, G = ΦᵀWΦ, yᵀWy, Σw and the row count, kept by validation fold.

    Φ holds the modes at the rows and W their weights, so b has the shape (modes, targets) and G
    (modes, modes). Make them with `Moments.of`, combine them with `+`, and fit with
    `FHRegressor.fit_moments`. The sums are kept about a shift, so a large offset costs no digits.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> basis = fh.Graph(nx.path_graph(4)).basis(n_modes=2)
    >>> total = Moments.of(basis, [0, 1], [1.0, 2.0]) + Moments.of(basis, [3], [4.0])
    >>> total.count, total.weight, total.b[0], total.G.shape
    (3, 3.0, array([7.]), (2, 2))
    """

    basis: Span
    _shift: np.ndarray  # (columns,)
    _counts: np.ndarray  # (folds,)
    _products: np.ndarray  # VᵀWV, (folds, columns, columns)
    _sums: np.ndarray  # ΦᵀWV on basis.outer_span, (folds, functions, columns)
    _grams: list[Any]  # by fold
    _n_covariates: int
    _grouped: bool
    _seed: int
    # For each target, Σ log w, Σy and Σy² with no weights. NaN where they are not known.
    _unweighted: np.ndarray

    @classmethod
    def of(
        cls,
        basis: Span,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        random_state: int = 0,
    ) -> Moments:
        """The moments of some rows. `y` has the shape (rows,) or (rows, targets), with no gaps."""
        table, space = as_table(X), basis.space
        columns = in_row_order(table, space, y=y, sample_weight=sample_weight, groups=groups)
        batch = as_batch(np.asarray(table.select(space.column_order(table.names))), **columns)
        if np.isnan(batch.y).any():
            raise InputError("y has gaps: form each target's moments from its own rows")
        return cls._of(basis, batch.counted().located(basis.space), random_state)

    @classmethod
    def _of(cls, basis: Span, batch: Batch, seed: int) -> Moments:
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        values = np.column_stack([np.ones(len(batch)), batch.covariates, batch.y])
        shift = np.zeros(values.shape[1])
        if len(batch):
            shift[1:] = np.median(values[:: 1 + len(batch) // 1000, 1:], axis=0)
        values -= shift
        fold = batch.folds(seed)
        folds = [np.flatnonzero(fold == number) for number in range(FOLDS)]
        grams, sums = zip(
            *basis.outer_span.sums_by_fold(batch.X, weights, values, folds), strict=True
        )
        by_fold = [(weights[rows], values.take(rows, axis=0)) for rows in folds]
        products = np.array([(v.T * w) @ v for w, v in by_fold])
        counts = np.array([float(len(rows)) for rows in folds])
        covariates, grouped = batch.covariates.shape[1], batch.groups is not None
        logs = np.zeros(batch.y.shape[1]) + (0 if batch.weights is None else np.log(weights).sum())
        plain = np.array([logs, batch.y.sum(axis=0), np.einsum("nt,nt->t", batch.y, batch.y)])
        sums_of_rows = counts, products, np.array(sums), list(grams)
        return cls(basis, shift, *sums_of_rows, covariates, grouped, seed, plain)

    @property
    def count(self) -> int:
        """The number of rows."""
        return int(self._counts.sum())

    @property
    def weight(self) -> float:
        """Σw."""
        return float(self._products[:, 0, 0].sum())

    @property
    def b(self) -> np.ndarray:
        """ΦᵀWy, of shape (modes, targets)."""
        sums = self._shifted(0 * self._shift)._sums.sum(axis=0)
        return self.basis.from_outer(sums[:, 1 + self._n_covariates :])

    @property
    def G(self) -> Any:
        """ΦᵀWΦ: an array or, for thousands of modes, an operator."""
        return self.basis.gram_matrix(reduce(add, self._grams), len(self.basis))

    @property
    def yWy(self) -> np.ndarray:
        """yᵀWy for each target."""
        products = self._shifted(0 * self._shift)._products.sum(axis=0)
        return products.diagonal()[1 + self._n_covariates :]

    @property
    def _variance(self) -> np.ndarray:
        """Of each target, once they are centred. A few heavy rows must not hide the others'."""
        variance = (
            self._products.sum(axis=0).diagonal()[1 + self._n_covariates :].clip(0) / self.weight
        )
        if self._evenness >= UNEVEN:
            return variance
        _, mean, square = self._unweighted / self.count
        return np.maximum(variance, square - mean**2)

    @property
    def _evenness(self) -> float:
        """The weights' geometric mean over their mean: 1 if they are equal, or not known."""
        ratio = np.exp(self._unweighted[0, 0] / self.count) * self.count / self.weight
        return float(ratio) if ratio < 1 - 1e-9 else 1.0

    def __repr__(self) -> str:
        return f"<moments of {self.count:,} rows on {self.basis!r}>"

    def __add__(self, other: Moments) -> Moments:
        if fingerprint(self.basis.outer_span) != fingerprint(other.basis.outer_span):
            raise InputError("these moments were made on different bases, so they do not add")
        if len({(m._sums.shape, m._n_covariates, m._grouped, m._seed) for m in (self, other)}) > 1:
            raise InputError("these moments differ in their targets, covariates, groups or seed")
        if not self.count:
            return other
        other = other._shifted(self._shift)
        return replace(
            self,
            _counts=self._counts + other._counts,
            _products=self._products + other._products,
            _unweighted=self._unweighted + other._unweighted,
            _sums=self._sums + other._sums,
            _grams=[add_grams(a, b) for a, b in zip(self._grams, other._grams, strict=True)],
        )

    def _shifted(self, shift: np.ndarray) -> Moments:
        """The same sums about another shift."""
        step = shift - self._shift
        sums = self._sums - self._sums[..., :1] * step
        products = self._products - self._products[..., :1] * step
        products = products - products[:, :1] * step[:, None]
        return replace(self, _shift=shift, _sums=sums, _products=products)

    def _centred(self) -> Moments:
        """About the weighted means."""
        products = self._products.sum(axis=0) / self.weight
        means = products[0]
        if (means[1:] ** 2 <= _CENTRED * products.diagonal()[1:]).all():
            return self
        return self._shifted(self._shift + np.r_[0, means[1:]])

    def _targets(self, targets: list[int]) -> Moments:
        """For some of the targets."""
        first = 1 + self._n_covariates
        keep = [*range(first), *(first + target for target in targets)]
        products = self._products[:, keep][:, :, keep]
        shift, sums = self._shift[keep], self._sums[..., keep]
        plain = self._unweighted[:, targets]
        return replace(self, _shift=shift, _products=products, _sums=sums, _unweighted=plain)

    def _reduced(self, team: Team) -> Moments:
        """The sum over a team's members, which travels as one packed buffer."""
        if team.size == 1:
            return self
        shift = max(team.gather((self.count, self._shift)), key=lambda pair: pair[0])[1]
        mine, pattern = self._shifted(shift), None
        if self.basis.holders.size > 1:  # each has all the rows of its own functions
            mine = replace(mine, _counts=team.sum(mine._counts), _products=team.sum(mine._products))
            mine = replace(mine, _unweighted=team.sum(mine._unweighted))
            return mine._centred() if mine.count else mine  # so that no fit needs a second copy
        if sparse.issparse(self._grams[0]):
            union = team.merge(reduce(add, [_pattern(gram) for gram in self._grams]), add)
            pattern = team.share(lambda: union.sorted_indices())
        grams = [gram if pattern is None else _on_pattern(gram, pattern) for gram in mine._grams]
        parts = [mine._counts, mine._products, mine._sums, mine._unweighted, *grams]
        packed = team.sum(np.concatenate([part.ravel() for part in parts]))
        pieces = np.split(packed, np.cumsum([part.size for part in parts])[:-1])
        counts, products, sums, plain, *grams = (
            a.reshape(b.shape) for a, b in zip(pieces, parts, strict=True)
        )
        if pattern is not None:
            grams = [
                sparse.csr_array((g, pattern.indices, pattern.indptr), pattern.shape) for g in grams
            ]
        mine = replace(mine, _counts=counts, _products=products, _sums=sums)
        return replace(mine, _grams=grams, _unweighted=plain)


def _same_pattern(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def add_grams(a: Any, b: Any) -> Any:
    if sparse.issparse(a) and _same_pattern(a, b):
        return sparse.csr_array((a.data + b.data, a.indices, a.indptr), a.shape)
    return a + b


def _pattern(matrix: sparse.csr_array) -> sparse.csr_array:
    entries = np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr
    return sparse.csr_array(entries, matrix.shape)


def _on_pattern(matrix: sparse.csr_array, pattern: sparse.csr_array) -> np.ndarray:
    """The matrix's entries at every place of a pattern that covers it."""
    if _same_pattern(matrix, pattern):
        return matrix.data
    places = pattern.tocoo()
    return np.asarray(matrix[places.row, places.col]).ravel() if pattern.nnz else np.empty(0)
