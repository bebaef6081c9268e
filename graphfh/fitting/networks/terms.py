"""Choosing the linear terms that features give, beside the field of a given prior.

The terms are the features' leading components, and the single columns that stand out, each under
the network's three filters. A penalty for each band of components and each filter sets the rank
and the smoothing at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from graphfh.fitting.least_squares import Solution
from graphfh.fitting.moments import Moments
from graphfh.fitting.networks.evidence import shrinkage
from graphfh.fitting.rows import ALL
from graphfh.machine import slices
from graphfh.spaces import Network

# In log likelihood: what useless features gain by luck about once in a hundred fits.
_LUCK = 3.0
# The chance that a search among useless columns picks any.
_FALSE_PICK = 0.01
_MOST_PICKS, _PICKING_ROUNDS, _PROBES = 32, 3, 48
# The first band has 2³ components, and each later one as many as all before it.
_FIRST_OCTAVE = 3
# Nodes times terms: in one solve, and in a fit, which keeps several copies for each fold.
_SOLVED_ENTRIES, _KEPT_ENTRIES = 2**21, 6e6
_FEWEST_KEPT = 12
# A fit that leaves this share of the variance is exact.
_EXACT = 1e-12


@dataclass(frozen=True)
class Terms:
    """The penalty on their slopes β is Σβ² times what the field alone leaves of y.

    That follows the noise, so the terms keep their prior variance when the field's prior moves.
    """

    values: np.ndarray  # (nodes, terms)
    unseen: np.ndarray  # at each node, the variance of terms that no label shows
    facts: dict[str, Any]  # for the report


class _Remainder:
    """R: the weighted residual that a field and the covariates leave of a function on the nodes."""

    def __init__(self, moments: Moments, field: Solution | None) -> None:
        """With no field, only the level is fitted beside the covariates."""
        self.field, self.seen, first = field, moments._seen, 1 + moments._n_covariates
        sums = moments._sums.sum(axis=0) / moments.weight
        self.load, means = sums[:, :1], sums[self.seen] / sums[self.seen, :1]
        left = self._left(sums / np.where(self.load, self.load, 1))
        products = moments._mean_products(ALL) - means.T @ (sums[self.seen] - left)
        self.beside_field, own = products[first:, first:].trace(), slice(1, first)
        unit = np.sqrt(np.outer(*[moments._mean_products(ALL).diagonal()[own]] * 2))
        self._covariance = np.linalg.pinv(products[own, own] / unit, 1e-12, hermitian=True) / unit
        self._of_covariates, slopes = left[:, own], self._covariance @ products[own, first:]
        self.of_y = left[:, first:] - self._of_covariates @ slopes
        self.total = self.beside_field - np.vdot(products[own, first:], slopes)

    def _left(self, values: np.ndarray) -> np.ndarray:
        left = values[self.seen]
        for some in slices(values.shape[1], max(_SOLVED_ENTRIES // len(values), 1)):
            if field := self.field:
                right = field.span.from_outer(self.load * values[:, some])
                left[:, some] -= field.projection.at_seen @ field.factor.solve(right, False)
        return self.load[self.seen] * left

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """At the labelled sites, for functions whose mean there is 0."""
        slopes = self._covariance @ (self._of_covariates.T @ values[self.seen])
        return self._left(values) - self._of_covariates @ slopes


def choose_terms(network: Network, moments: Moments, field: Solution | None) -> Terms | None:
    """For the targets of some centred moments; None if they explain no more than luck would."""
    features, remainder = network.features, _Remainder(moments, field)
    assert features is not None
    if not remainder.total > _EXACT * moments._variance.sum():
        return None
    new, picked = network.components, np.empty(0, dtype=int)
    rank, seen = new.shape[1], remainder.seen
    bands = np.ceil(np.log2(np.arange(1, rank + 1))).clip(_FIRST_OCTAVE).astype(int) - _FIRST_OCTAVE
    values, left = np.empty((len(new), 0)), np.empty((len(seen), 0))
    groups, sources, residual = np.empty(0, int), np.empty(0, int), remainder.of_y
    for turn in range(_PICKING_ROUNDS):
        picks = _outstanding(network, seen, residual, picked)
        picks = picks[: min(_MOST_PICKS, rank) - len(picked)]
        if turn and not len(picks):
            break
        # Components are numbered from 0, and the picked columns after them, each in its own band.
        numbers = np.r_[np.arange(new.shape[1]), rank + len(picked) + np.arange(len(picks))]
        bands = np.r_[bands, bands[-1] + 1 + np.arange(len(picks))]
        more = np.hstack(network.filtered(np.hstack([new, features.columns(picks)])))
        more -= remainder.load.T @ more
        values, left = np.hstack([values, more]), np.hstack([left, remainder(more)])
        groups = np.r_[groups, np.add.outer(np.arange(3), 3 * bands[numbers]).ravel()]
        sources, picked, new = np.r_[sources, np.tile(numbers, 3)], np.r_[picked, picks], new[:, :0]
        gram = values[seen].T @ left
        gram, sums = (gram + gram.T) / 2, values[seen].T @ remainder.of_y
        fit = shrinkage(gram, sums, remainder.total, moments.count, groups)
        residual = remainder.of_y - left @ fit.coef
    if fit.gain < _LUCK:
        return None

    strength = np.square(fit.coef).sum(axis=1) * gram.diagonal()
    kept = np.argsort(-strength, kind="stable")[: np.count_nonzero(fit.variance)]
    # Where memory limits the terms, the labels are usually many, and choosing by them is safe.
    kept = kept[: max(int(_KEPT_ENTRIES / len(values)), _FEWEST_KEPT)]
    shares = np.bincount(groups[kept] % 3, strength[kept], 3) / strength[kept].sum()
    singles = dict.fromkeys(picked[sources[kept][sources[kept] >= rank] - rank].tolist())
    facts = {
        "components": len(np.unique(sources[kept][sources[kept] < rank])),
        "single_columns": [features.names[at] for at in singles],
        "filters": dict(zip(network.FILTERS, shares.round(3).tolist(), strict=True)),
    }
    values = values[:, kept] * np.sqrt(fit.variance[kept] * remainder.beside_field)
    if len(kept) <= len(seen):
        return Terms(values, np.zeros(len(values)), facts)
    shown = values @ np.linalg.qr(values[seen].T)[0]  # the same fit, from a term for each label
    unseen = np.vecdot(values, values) - np.vecdot(shown, shown)
    return Terms(shown, unseen.clip(0) / remainder.beside_field, facts)


def _outstanding(
    network: Network, seen: np.ndarray, residual: np.ndarray, picked: np.ndarray
) -> np.ndarray:
    """The columns that go with the residual, at a node or at its neighbours; the strongest first.

    Each sum is set against its spread under random signs, so a rare word cannot win by one node.
    """
    features, back = network.features, network.walk.T
    assert features is not None
    values = np.zeros((len(network.degree), residual.shape[1]))
    values[seen] = residual / max(abs(residual).max(), 1e-300)
    level = _FALSE_PICK / (4 * len(features) * residual.shape[1])
    spread = np.sqrt(features.sums_of_squares(values**2).clip(1e-12))
    excess = (abs(features.sums(values)) / spread).max(axis=1) / -ndtri(level)
    probes = np.zeros((len(values), _PROBES))
    probes[seen] = np.random.default_rng(0).choice([-1.0, 1.0], (len(seen), _PROBES))
    # One spread serves all the targets: that of the largest residual at each node.
    probes *= abs(values).max(axis=1, keepdims=True)
    spread = np.sqrt(np.mean(features.sums(back @ probes) ** 2, axis=1).clip(1e-12))
    around = abs(features.sums(back @ values)).max(axis=1) / spread / -stdtrit(_PROBES, level)
    excess = np.maximum(excess, around).round(9)  # so that copies of a column tie
    excess[picked] = 0.0
    return np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
