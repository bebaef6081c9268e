"""The field's errors at many points together: draws, and the errors of regions' means.

Error bars are calibrated point by point, and correlations come from the posterior. So an error is
the posterior's own, scaled at each point to the field's part of the error bar. Away from a cloud's
nodes, what their values cannot carry is a second field, correlated over the distance to them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from graphfh.fitting.covariance import covariance_of
from graphfh.fitting.lattice import CORNERS, corner_weights, field_at
from graphfh.fitting.posterior import Posterior, Prediction, TargetFit
from graphfh.fitting.rows import Batch
from graphfh.machine import require_memory, slices
from graphfh.spaces import Span
from graphfh.team import ALONE, Team

# The second field's lattice spacing, in distances from the nearest node.
_SPACING = 3.0
# Values of draws that are worked on at once.
_ENTRIES = 2**23


@dataclass(frozen=True)
class _Errors:
    """At each row: `carried`·Φc + the lattice's field + the slopes' part, for random c."""

    carried: np.ndarray
    apart: np.ndarray  # the rows that have a part on the lattice
    corners: np.ndarray
    weights: np.ndarray
    by_slopes: np.ndarray  # (rows, terms), times independent unit normals
    by_features: np.ndarray  # the same; unlike the slopes' part, it lies within the error bar


class _Joint:
    """One target's errors, on the scale of its link."""

    def __init__(self, fit: Posterior, target: TargetFit) -> None:
        self.fit, self.target, (self.column,) = fit, target, target.columns
        self.covariance = covariance_of(fit, target)

    def parts(self, linked: Prediction) -> list[np.ndarray]:
        """What a likelihood takes."""
        assert linked.noise is not None
        return [a[:, self.column] for a in (linked.values, linked.field_variance, linked.noise)]

    def errors(self, batch: Batch, std: np.ndarray) -> _Errors:
        """With this standard deviation at each row, before the slopes' part."""
        target, span, points = self.target, self.target.span, batch.X
        whole = carried = self.covariance.at(points)
        features = np.empty((len(points), 0))
        if target.feature_root is not None:
            features = target.feature_root[span.nearest_site(points)]
            whole = carried + np.vecdot(features, features)
        apart, lattice = np.empty(0, int), (np.empty((0, 1), int), np.empty((0, 1)))
        if (places := span.coordinates(points)) is not None and target.variance is not None:
            distance = span.off_site(points)
            whole = np.maximum(
                carried, (distance > 0) * np.add(*span.variance_at(points, target.variance))
            )
            apart = np.flatnonzero(whole > carried)
            corners, weights = corner_weights(places[apart], _SPACING * distance[apart])
            lattice = (
                corners,
                weights * (std * np.sqrt(1 - carried / whole.clip(1e-300)))[apart, None],
            )
        factor = std / np.sqrt(whole.clip(1e-300))
        return _Errors(factor, apart, *lattice, self._by_slopes(batch), factor[:, None] * features)

    def _by_slopes(self, batch: Batch) -> np.ndarray:
        """The field makes up for the part of a covariate that it can follow."""
        target = self.target
        if target.slope_root is None or target.smoothed_terms is None:
            return np.empty((len(batch), 0))
        followed = target.smoothed_terms
        followed = np.pad(followed, [(0, len(target.span) - len(followed)), (0, 0)])
        left = batch.covariates - self.fit.centre[:, self.column]
        left = left - target.span.synthesize_at(batch.X, followed)
        return left @ target.slope_root * np.sqrt(target.inflation * target.scale[0])


class Draws:
    """So many draws of each target's field. They are functions: any rows may be asked for."""

    def __init__(self, fit: Posterior, count: int, seed: int, team: Team = ALONE) -> None:
        size = sum(len(target.span) for target in fit.targets)
        require_memory(16.0 * size * count, f"{count:,} draws of {size:,} unknowns", "take fewer")
        self.fit, self.count, rng = fit, count, np.random.default_rng(seed)
        self._joints = [_Joint(fit, target) for target in fit.targets]
        self._seeds = rng.integers(2**31, size=len(fit.targets)).tolist()
        self._slopes = rng.standard_normal((len(fit.targets), len(fit.slopes), count))
        ranks = [0 if t.feature_root is None else t.feature_root.shape[1] for t in fit.targets]
        self._features = [rng.standard_normal((rank, count)) for rank in ranks]
        self._coefs = team.share(lambda: [j.covariance.draw(rng, count) for j in self._joints])

    def at(self, batch: Batch, linked: Prediction) -> np.ndarray:
        """Of shape (rows, targets, draws), for located rows and `Posterior.linked` at them."""
        shape = len(batch), len(self._joints), self.count
        what = f"{self.count:,} draws at {len(batch):,} rows"
        require_memory(16.0 * np.prod(shape, dtype=float), what, "take fewer")
        found = np.empty(shape)
        for at, joint in enumerate(self._joints):
            mean, variance, noise = joint.parts(linked)
            for rows in slices(len(batch), max(_ENTRIES // self.count, 1)):
                some = batch.take(rows)
                errors = joint.errors(some, np.sqrt(variance[rows]))
                field = joint.target.span.synthesize_at(some.X, self._coefs[at])
                field *= errors.carried[:, None]
                field += mean[rows, None] + errors.by_slopes @ self._slopes[at]
                field += errors.by_features @ self._features[at]
                lattice = errors.corners, errors.weights, self._seeds[at], self.count
                field[errors.apart] += field_at(*lattice)
                found[rows, at] = joint.target.likelihood.given(field, noise[rows, None])
        return found


@dataclass(frozen=True)
class _Sums:
    """A target's weighted sums, with a row for each region. They add over batches and ranks."""

    totals: np.ndarray  # of 1, of the prediction, and of the slopes' part
    loads: sparse.csr_array  # on the coefficients
    corners: sparse.csr_array

    def __add__(self, other: _Sums) -> _Sums:
        return _Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class RegionMeans:
    """The mean of each target's field over the rows of each of so many regions."""

    def __init__(self, fit: Posterior, count: int) -> None:
        self.fit, self.count = fit, count
        self._sums: list[_Sums] = []

    @cached_property
    def _joints(self) -> list[_Joint]:
        return [_Joint(self.fit, target) for target in self.fit.targets]

    def add(self, batch: Batch, regions: np.ndarray) -> Prediction:
        """Count in some located rows, with their weights. The result tells the doubtful ones."""
        linked = self.fit.linked(batch, with_std=True)
        more = [self._summed(joint, batch, regions, linked) for joint in self._joints]
        self._sums = _added(self._sums, more)
        return linked

    def _summed(
        self, joint: _Joint, batch: Batch, regions: np.ndarray, linked: Prediction
    ) -> _Sums:
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        likelihood, span, parts = joint.target.likelihood, joint.target.span, joint.parts(linked)
        # Under a logarithm the errors keep their correlations, which slightly overstates them.
        std = likelihood.field_std(*parts)
        errors = joint.errors(batch, weights * std)
        slopes = errors.by_slopes * (weights * likelihood.slope(*parts))[:, None]
        slopes = np.hstack([slopes, errors.by_features])
        member = sparse.csr_array(
            (np.ones(len(batch)), (regions, np.arange(len(batch)))), (self.count, len(batch))
        )
        totals = member @ np.column_stack([weights, weights * likelihood.mean(*parts), slopes])
        loads = _analyzed(span, batch.X, sparse.csr_array(member * errors.carried))
        places = np.repeat(regions[errors.apart], errors.corners.shape[1]), errors.corners.ravel()
        corners = sparse.csr_array((errors.weights.ravel(), places), (self.count, CORNERS))
        return _Sums(totals, loads, corners)

    def result(self, team: Team = ALONE) -> tuple[np.ndarray, np.ndarray]:
        """The means and their standard errors, (regions, targets); NaN for a region of no rows."""
        everyone = team.merge(self._sums, _added)

        def solved() -> tuple[np.ndarray, np.ndarray]:
            means, errors = [], []
            for joint, sums in zip(self._joints, everyone, strict=True):
                weight = np.where(sums.totals[:, 0] > 0, sums.totals[:, 0], np.nan)
                variance = joint.covariance.of_sums(sums.loads) + _squares(sums.corners)
                variance += np.square(sums.totals[:, 2:]).sum(axis=1)
                means.append(sums.totals[:, 1] / weight)
                errors.append(np.sqrt(variance) / weight)
            return np.column_stack(means), np.column_stack(errors)

        return team.share(solved)


def _analyzed(span: Span, points: np.ndarray, values: sparse.csr_array) -> sparse.csr_array:
    """`values`·Φ, with each region's rows evaluated once."""
    loads = [sparse.csr_array((1, len(span)))] * values.shape[0]
    for region in np.flatnonzero(np.diff(values.indptr)).tolist():
        own = slice(*values.indptr[region : region + 2])
        sums = span.analyze_at(points[values.indices[own]], values.data[own, None])
        loads[region] = sparse.csr_array(sums.T)
    return sparse.vstack(loads, format="csr")


def _added(first: list[_Sums], second: list[_Sums]) -> list[_Sums]:
    return (
        [a + b for a, b in zip(first, second, strict=True)] if first and second else first or second
    )


def _squares(matrix: sparse.csr_array) -> np.ndarray:
    """Each row's sum of them, with no array as long as a row."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(rows, matrix.data**2, matrix.shape[0])
