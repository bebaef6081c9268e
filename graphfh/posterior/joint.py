"""The field's errors at many points together: draws, and the errors of regions' means.

Error bars are calibrated point by point, and correlations come from the posterior. So an error is
the posterior's own, scaled at each point to the field's part of the error bar. Between a cloud's
nodes, what their values cannot carry is correlated over the distance to the nearest one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.machine import require_memory, slices
from graphfh.base.team import ALONE, Team
from graphfh.model import Batch
from graphfh.posterior.covariance import covariance_of
from graphfh.posterior.lattice import CORNERS, corner_weights, field_at
from graphfh.posterior.parts import Excerpt, InParts, excerpts_of, whole_of
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.prediction import Prediction
from graphfh.posterior.target import TargetFit
from graphfh.posterior.time import WAVES, joint_errors
from graphfh.spaces import Span

# Values of draws that are worked on at once.
_ENTRIES = 2**23
# The rows that have a part on a lattice, with their corners and weights.
_Layer = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _Errors:
    """At each row: `carried`·Φc for random c, plus a field on lattices, plus the rest."""

    carried: np.ndarray
    layer: _Layer
    # Columns that each take a unit normal: the gaps', the trend's and the features'; or the waves.
    common: np.ndarray
    by_slopes: np.ndarray  # the same, for the covariates' slopes


class _Joint:
    """One target's errors, on the scale of its link."""

    def __init__(self, fit: Posterior, target: TargetFit, covariance: Any = None) -> None:
        self.fit, self.target, (self.column,) = fit, target, target.columns
        self.covariance = covariance or covariance_of(fit, target)
        rank = 0 if target.feature_root is None else target.feature_root.shape[1]
        self.n_common = WAVES if target.in_time else 1 + rank

    def on(self, excerpt: Excerpt) -> _Joint:
        """On a few of the nodes, if the fit is in parts."""
        if excerpt.fit is self.fit:
            return self
        target = excerpt.fit.targets[self.column]
        return _Joint(excerpt.fit, target, self.covariance.on(target.span, excerpt.fetch))

    def parts(self, linked: Prediction) -> list[np.ndarray]:
        """What a likelihood takes."""
        assert linked.noise is not None
        return [a[:, self.column] for a in (linked.values, linked.field_variance, linked.noise)]

    def own_variance(self, linked: Prediction) -> np.ndarray:
        """The field's, without what the slopes' errors add."""
        of_slopes = 0 if linked.of_slopes is None else linked.of_slopes[:, self.column]
        return np.maximum(linked.field_variance[:, self.column] - of_slopes, 0)

    def errors(self, batch: Batch, std: np.ndarray) -> _Errors:
        """With this standard deviation at each row, before the slopes' part."""
        target, span, points = self.target, self.target.span, batch.X
        if target.in_time:
            waves, keys, noise = joint_errors(target.in_time, batch)
            factor = std / np.sqrt(np.vecdot(waves, waves) + np.vecdot(noise, noise) + 1e-300)
            of_noise = np.arange(len(std)), (keys % CORNERS).astype(int), factor[:, None] * noise
            return _Errors(
                0 * std, of_noise, factor[:, None] * waves, self.fit.by_slopes(batch, target)
            )
        common = 0 * std
        if target.shared is not None and target.bars:
            share = target.shared[0] * (target.bars.gap[span.nearest_site(points)] > 0)
            common, std = std * np.sqrt(share), std * np.sqrt(1 - share)
        whole = carried = self.covariance.at(points).clip(1e-300)
        on_nodes = np.empty((len(points), 0))
        if target.feature_root is not None:
            on_nodes = span.synthesize_at(points, target.feature_root)
            whole = carried = carried + np.vecdot(on_nodes, on_nodes)
        layer = np.empty(0, int), np.empty((0, 1), int), np.empty((0, 1))
        if (places := span.coordinates(points)) is not None and target.variance is not None:
            modelled = np.add(*span.variance_at(points, target.variance, span.blend(points)))
            if target.sites:
                modelled = target.sites.added_to(
                    modelled, target.sites_at(points) @ target.sites.shares
                )
            whole = np.where(modelled > (1 + 1e-6) * carried, modelled, carried)
            # A kernel on some of the nodes leaves a remainder at the others too.
            distance = span.off_site(points)
            lengths = self.fit.between * np.where(distance > 0, distance, self._link)
            layer = _layer(places, lengths, std * np.sqrt(1 - carried / whole))
        factor = std / np.sqrt(whole)
        common = np.column_stack([common, factor[:, None] * on_nodes])
        return _Errors(factor, layer, common, self.fit.by_slopes(batch, target))

    @cached_property
    def _link(self) -> float:
        """A little less than the nodes' usual distance."""
        lengths = self.target.span.links.data
        return float(np.median(lengths)) / np.sqrt(2) if len(lengths) else 0.0


class Draws:
    """So many draws of each target's field. They are functions: any rows may be asked for."""

    def __init__(self, fit: Any, count: int, seed: int, team: Team = ALONE) -> None:
        self.fit, self.count, rng = fit, count, np.random.default_rng(seed)
        fit, team = whole_of(fit, team)
        size = sum(len(target.span) for target in fit.targets)
        require_memory(16.0 * size * count, f"{count:,} draws of {size:,} unknowns", "take fewer")
        self._joints = [_Joint(fit, target) for target in fit.targets]
        self._seeds = rng.integers(2**31, size=len(fit.targets)).tolist()
        sizes = [joint.n_common + len(joint.target.slope_std) for joint in self._joints]
        self._normals = [rng.standard_normal((size, count)) for size in sizes]
        self._coefs = team.share(lambda: [j.covariance.draw(rng, count) for j in self._joints])

    def at(self, batch: Batch, linked: Prediction) -> np.ndarray:
        """Of shape (rows, targets, draws), for located rows and `Posterior.linked` at them."""
        shape = len(batch), len(self._joints), self.count
        what = f"{self.count:,} draws at {len(batch):,} rows"
        require_memory(16.0 * np.prod(shape, dtype=float), what, "take fewer")
        found = np.empty(shape)
        for excerpt in excerpts_of(self.fit, batch):
            self._fill(found[excerpt.rows], excerpt, linked.take(excerpt.rows))
        if batch.exposure is not None:
            found *= batch.exposure[:, None, None]
        return found

    def _fill(self, found: np.ndarray, excerpt: Excerpt, linked: Prediction) -> None:
        batch = excerpt.batch
        for at, joint in enumerate(each.on(excerpt) for each in self._joints):
            coef = excerpt.fetch(self._coefs[at])
            mean, variance, noise = joint.parts(linked)
            std = np.sqrt(joint.own_variance(linked))
            for rows in slices(len(batch), _ENTRIES // max(self.count, 4 * joint.n_common)):
                some = batch.take(rows)
                errors = joint.errors(some, std[rows])
                field = joint.target.span.synthesize_at(some.X, coef)
                field *= errors.carried[:, None]
                field += np.c_[errors.common, errors.by_slopes] @ self._normals[at]
                own, corners, weights = errors.layer
                field[own] += field_at(corners, weights, self._seeds[at], self.count)
                found[rows, at] = joint.target.likelihood.drawn(
                    field, mean[rows, None], variance[rows, None], noise[rows, None]
                )


@dataclass(frozen=True)
class _Sums:
    """A target's weighted sums, with a row for each region. They add over batches and ranks."""

    totals: np.ndarray  # of 1, and of the parts that are one unit normal each
    values: np.ndarray
    loads: sparse.csr_array  # on the coefficients
    corners: sparse.csr_array

    def __add__(self, other: _Sums) -> _Sums:
        return _Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class RegionMeans:
    """The mean of each target's field over the rows of each of so many regions."""

    def __init__(self, fit: Any, count: int) -> None:
        self.fit, self.count = fit, count
        self._sums: list[_Sums] = []

    @cached_property
    def _joints(self) -> list[_Joint]:
        fit, _ = whole_of(self.fit, ALONE)
        return [_Joint(fit, target) for target in fit.targets]

    def add(self, batch: Batch, regions: np.ndarray) -> Prediction:
        """Count in some located rows, with their weights. The result tells the doubtful ones."""
        return Prediction.joined(
            [self._add(each, regions[each.rows]) for each in excerpts_of(self.fit, batch)]
        )

    def _add(self, excerpt: Excerpt, regions: np.ndarray) -> Prediction:
        joints, batch = [joint.on(excerpt) for joint in self._joints], excerpt.batch
        linked, sums = excerpt.fit.linked(batch, with_std=True), list[_Sums]()
        step = _ENTRIES // max(joint.n_common for joint in joints)
        for rows in slices(len(batch), step) or [slice(0)]:
            some = batch.take(rows), regions[rows], linked.take(rows)
            sums = _added(sums, [self._summed(joint, *some) for joint in joints])
        sums = [replace(each, loads=excerpt.returned(each.loads)) for each in sums]
        self._sums = _added(self._sums, sums)
        return linked

    def _summed(
        self, joint: _Joint, batch: Batch, regions: np.ndarray, linked: Prediction
    ) -> _Sums:
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        likelihood, span, parts = joint.target.likelihood, joint.target.span, joint.parts(linked)
        # Under a logarithm the errors keep their correlations, which slightly overstates them.
        scale = weights * likelihood.field_std(*parts) / np.sqrt(parts[1]).clip(1e-150)
        errors = joint.errors(batch, scale * np.sqrt(joint.own_variance(linked)))
        slopes = errors.by_slopes * scale[:, None]
        member = sparse.csr_array(
            (np.ones(len(batch)), (regions, np.arange(len(batch)))), (self.count, len(batch))
        )
        values = member @ (weights * likelihood.summands(likelihood.mean(*parts)))
        totals = member @ np.column_stack([weights, errors.common, slopes])
        loads = _analyzed(span, batch.X, sparse.csr_array(member * errors.carried))
        own, corners, shares = errors.layer
        entries = shares.ravel(), (regions[own].repeat(corners.shape[1]), corners.ravel())
        return _Sums(totals, values, loads, sparse.csr_array(entries, (self.count, CORNERS)))

    def result(self, team: Team = ALONE) -> tuple[np.ndarray, np.ndarray]:
        """The means and their standard errors, (regions, targets); NaN for a region of no rows."""
        if isinstance(self.fit, InParts):  # each member has all the loads on its own nodes
            team, none = self.fit.team, sparse.csr_array((1, 1))
            rest = team.merge([replace(each, loads=none) for each in self._sums], _added)
            everyone = [replace(a, loads=b.loads) for a, b in zip(rest, self._sums, strict=True)]
        else:
            everyone = team.merge(self._sums, _added)

        def solved() -> tuple[np.ndarray, np.ndarray]:
            means, errors = [], []
            for joint, sums in zip(self._joints, everyone, strict=True):
                weight = np.where(sums.totals[:, 0] > 0, sums.totals[:, 0], np.nan)
                variance = joint.covariance.of_sums(sums.loads) + _squares(sums.corners)
                variance += np.square(sums.totals[:, 1:]).sum(axis=1)
                means.append(joint.target.likelihood.averaged(sums.values / weight))
                errors.append(np.sqrt(variance) / weight)
            return np.column_stack(means), np.column_stack(errors)

        return team.share(solved)


def _layer(places: np.ndarray, lengths: np.ndarray, std: np.ndarray) -> _Layer:
    rows = np.flatnonzero((std > 0) & (lengths > 0))
    corners, weights = corner_weights(places[rows], lengths[rows])
    return rows, corners, weights * std[rows, None]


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
