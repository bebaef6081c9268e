"""The moments as a solve takes them: centred, and with the weights scaled to sum to 1."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.model.moments import Moments, add_grams
from graphfh.spaces import Span

# Off the sites, a row lends a little weight to a dozen of them. Less than this share of the usual
# load is no label.
_LEAST_LOAD = 0.3
# The same under a likelihood's own weights, which are low where a rate is, and not only in holes.
_LEAST_WORKING_LOAD = 0.01


@dataclass(frozen=True, eq=False)
class Sums:
    """Over some rows, for the columns V = [1, linear terms, targets]. They add."""

    span: Span
    gram: Any  # as `span.gram_sums` gives it, before the division by `unit`
    cross: np.ndarray  # ΦᵀWV
    products: np.ndarray  # VᵀWV
    rows: float
    first: int  # the column of the first target
    unit: float = 1.0
    _grams: dict[int, tuple[Span, Any]] = field(default_factory=dict, init=False)  # the last one

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.span,
            add_grams(self.gram, other.gram),
            self.cross + other.cross,
            self.products + other.products,
            self.rows + other.rows,
            self.first,
            self.unit,
        )

    @property
    def weight(self) -> float:
        return float(self.products[0, 0])

    def total(self, own: Any) -> Any:
        """A sum over all the sites, from that over this member's."""
        return self.span.holders.sum(own)

    def holding(self, term: Any) -> Any:
        """A term's span, as these sums can be projected on it."""
        return self.span.holding(term.span(self.span.space))

    def gram_on(self, span: Span) -> Any:
        """G = ΦᵀWΦ for the functions of a span."""
        if (found := self._grams.get(id(span))) is None:
            found = span, span.gram_matrix(self.gram / self.unit, len(span))
            self._grams.clear()
            self._grams[id(span)] = found
        return found[1]

    def of_targets(self, columns: list[int]) -> Sums:
        return self.of_columns([*range(self.first), *(self.first + at for at in columns)])

    def of_columns(self, kept: list[int]) -> Sums:
        cross, products = self.cross[:, kept], self.products[np.ix_(kept, kept)]
        return replace(
            self, cross=cross, products=products, first=sum(at < self.first for at in kept)
        )

    def with_columns(self, values: np.ndarray) -> Sums:
        """With more linear terms, which have one value at each site."""
        first, count = self.first, values.shape[1]
        weighted = self.span.gram_matrix(self.gram / self.unit, len(self.span)) @ values
        cross = np.hstack([self.cross[:, :first], weighted, self.cross[:, first:]])
        old = np.r_[:first, first + count : cross.shape[1]]
        products = np.empty((cross.shape[1],) * 2)
        products[np.ix_(old, old)] = self.products
        products[first : first + count] = self.total(values[self.seen].T @ cross[self.seen])
        products[:, first : first + count] = products[first : first + count].T
        return replace(self, cross=cross, products=products, first=first + count)

    @cached_property
    def on_sites(self) -> bool:
        """Whether each row lies at one site, so that G is diagonal."""
        if not sparse.issparse(self.gram):
            return False
        return self.gram.count_nonzero() == np.count_nonzero(self.gram.diagonal())

    @cached_property
    def seen(self) -> np.ndarray:
        """The functions, or sites, that bear weight."""
        return np.flatnonzero(self.cross[:, 0])

    @cached_property
    def labels(self) -> int:
        """How many sites are `seen`."""
        return int(self.total(len(self.seen)))

    @property
    def load(self) -> np.ndarray:
        """The weight at each site that is `seen`."""
        return self.cross[self.seen, 0]

    @cached_property
    def means(self) -> np.ndarray:
        """V at each site that is `seen`."""
        return self.cross[self.seen] / self.load[:, None]

    @cached_property
    def within(self) -> np.ndarray:
        """The part of VᵀWV that varies among the rows of one site."""
        within = self.products - self.total(self.means.T @ self.cross[self.seen])
        is_level = within.diagonal() <= 1e-12 * self.products.diagonal()
        return within * np.outer(~is_level, ~is_level)

    @property
    def revisits(self) -> float:
        """The rows beyond the first of each site, unless they are mere copies."""
        is_varied = self.on_sites and self.within[self.first :].any()
        return self.rows - self.labels if is_varied else 0

    def with_load(self, load: np.ndarray, share: float = 1.0) -> Sums:
        """The sites' means under other weights, and this share of what varies within them."""
        cross = np.zeros_like(self.cross)
        cross[self.seen] = load[:, None] * self.means
        products = self.total(self.means.T @ cross[self.seen]) + share * self.within
        gram = sparse.diags_array(cross[:, 0], format="csr")
        return Sums(self.span, gram, cross, products, share * self.rows, self.first)

    def lumped(self, least: float = _LEAST_LOAD) -> Sums:
        """As if the rows between sites lay on them."""
        if self.on_sites:
            return self
        load = np.sort(self.load[self.load > 0])
        load = load.clip(max=np.quantile(load, 0.9))  # a few heavy rows do not set what is usual
        usual = load[np.searchsorted(np.cumsum(load), load.sum() / 2)]
        cross = self.cross * (self.cross[:, :1] > least * usual)
        gram = sparse.diags_array(cross[:, 0], format="csr")
        return Sums(self.span, gram, cross, self.products, self.rows, self.first)


@dataclass(frozen=True, eq=False)
class FoldSums:
    """The sums of each validation fold, for targets that share their rows."""

    folds: list[Sums]
    means: np.ndarray  # of the linear terms and the targets, which the sums are about
    variance: np.ndarray  # of each target
    evenness: float  # a usual row's weight over the mean
    is_grouped: bool
    seed: int
    least_noise: float = 0.0  # of a row of weight 1, where a likelihood knows it

    @classmethod
    def of(cls, moments: Moments) -> FoldSums:
        moments = moments._centred()
        span, unit, first = moments.basis.outer_span, moments.weight, 1 + moments._n_covariates
        parts = zip(moments._grams, moments._sums, moments._products, moments._counts, strict=True)
        folds = [Sums(span, G, b / unit, P / unit, rows, first, unit) for G, b, P, rows in parts]
        rest = moments._variance, moments._evenness, moments._grouped, moments._seed
        return cls(folds, moments._shift[1:], *rest)

    @cached_property
    def whole(self) -> Sums:
        return reduce(add, self.folds)

    def lumped(self) -> Sums:
        """The whole, with every row on a site."""
        return self.whole.lumped(_LEAST_WORKING_LOAD if self.least_noise else _LEAST_LOAD)

    def without(self, fold: int) -> Sums:
        return reduce(add, [sums for number, sums in enumerate(self.folds) if number != fold])

    def of_targets(self, columns: list[int]) -> FoldSums:
        if len(columns) == len(self.variance):
            return self
        linear, levels = np.split(self.means, [self.folds[0].first - 1])
        folds = [sums.of_targets(columns) for sums in self.folds]
        means = np.r_[linear, levels[columns]]
        return replace(self, folds=folds, means=means, variance=self.variance[columns])

    def without_last_terms(self, count: int) -> FoldSums:
        """Without so many of the linear terms' columns."""
        first = self.whole.first
        kept = [*range(first - count), *range(first, first + len(self.variance))]
        folds = [sums.of_columns(kept) for sums in self.folds]
        return replace(self, folds=folds, means=self.means[np.subtract(kept[1:], 1)])
