"""What a fit ends with: a function for each target, and its error bars."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from graphfh.base.stored import Stored
from graphfh.filters import Filter
from graphfh.fitting.error_bars import GapErrors
from graphfh.fitting.likelihoods import Gaussian, Likelihood
from graphfh.fitting.networks.trees import Forest
from graphfh.fitting.rows import Batch
from graphfh.fitting.softmax import Softmax, onto_simplex
from graphfh.spaces import Footprint, Span

# The arrays whose last axis is the targets'.
_BY_COLUMN = [
    "spread",
    "noise",
    "floor",
    "scale",
    "integral_variance",
    "slope_std",
    "mse",
    "held_out",
    "held_slopes",
    "near_mse",
    "local",
    "shared",
]


@dataclass(frozen=True, eq=False)
class TargetFit(Stored):
    """What belongs to one tuned target, or to a classifier's columns together."""

    columns: tuple[int, ...]
    span: Span  # the outer one, under the Laplacian and extension chosen
    filter: Filter
    settings: dict[str, Any]
    rows: int
    modes: int
    spread: np.ndarray  # the targets' standard deviations
    noise: np.ndarray  # variance of a row of mean weight
    floor: np.ndarray  # the part of the fit's variance that is the same everywhere
    scale: np.ndarray  # multiplies the rest of it
    integral_variance: np.ndarray
    slope_std: np.ndarray
    blind: np.ndarray | None  # sites in a component with no label
    validation: str
    mse: np.ndarray | None
    warnings: list[str]
    is_grouped: bool = False
    variance: np.ndarray | None = None  # see Span.variance_table
    unreached: np.ndarray | None = None  # at each site, the share of the fit that is just the level
    held_out: np.ndarray | None = None  # see Validation
    held_slopes: np.ndarray | None = None
    near_mse: np.ndarray | None = None  # next to the labels, whatever `mse` was measured at
    local: np.ndarray | None = None  # at each site, a factor on the variance
    gaps: GapErrors | None = None
    bridge: Any = None  # see Span.bridge; only where errors in gaps have been tested
    shared: np.ndarray | None = None  # of the field's variance, what all blanks have in common
    inflation: float = 1.0  # of the variance, since few labels tell it and the settings poorly
    curve: list[dict[str, Any]] = field(default_factory=list)  # the candidates tried
    facts: dict[str, Any] = field(default_factory=dict)  # for the report alone
    forest: Forest | None = None  # what a correction owes to the covariates
    softmax: Softmax | None = None
    likelihood: Likelihood = field(default_factory=Gaussian)  # all else is on the scale of its link
    # What joint draws need beside the prior: G's sums on nodes, and how the slopes' errors spread.
    gram: Any = None
    slope_root: np.ndarray | None = None  # R with RRᵀ their covariance, in units of `scale`
    feature_root: np.ndarray | None = None  # on the nodes: the features' part of the errors
    smoothed_terms: np.ndarray | None = None  # the covariates' own fits, on `span`

    @property
    def refit(self) -> dict[str, Any]:
        """`settings`, with a filter that need not be printable."""
        return self.settings | {"filter": self.filter}

    @property
    def held_out_mse(self) -> np.ndarray:
        """The error of a row that is left out, as `Posterior.held_out` does it."""
        return next(mse for mse in (self.near_mse, self.mse, self.noise) if mse is not None)

    @property
    def rmse(self) -> float | None:
        return None if self.mse is None else float(np.sqrt(self.mse.mean()))


class Predictor(ABC):
    """A fit whose field is Gaussian on the scale of each target's link."""

    targets: list[Any]

    @abstractmethod
    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction: ...

    def chances(self, scores: np.ndarray) -> np.ndarray:
        """A classifier's probabilities, from its fitted indicators."""
        return onto_simplex(scores)

    def predict(
        self, batch: Batch, with_std: bool, blank_far: bool = False, coverage: float | None = None
    ) -> Prediction:
        """On the user's scale, as `linked` is on the link's. `coverage` asks for an interval."""
        likelihoods = [t.likelihood for t in self.targets for _ in t.columns]
        needs_std = with_std or bool(coverage) or not likelihoods[0].is_linear
        found = self.linked(batch, needs_std, blank_far)
        if found.std is None or found.noise is None:
            return found
        parts = found.values.T, found.field_variance.T, found.noise.T

        def each(name: str, *first: float) -> np.ndarray:
            columns = zip(likelihoods[: len(parts[0])], *parts, strict=True)
            return np.column_stack([getattr(kind, name)(*first, *rest) for kind, *rest in columns])

        ends = [each("quantile", 0.5 + side * coverage / 2) for side in (-1, 1)] if coverage else []
        std = each("std") if with_std else None
        return Prediction(each("mean"), std, found.far, found.blind, *ends)


@dataclass(frozen=True, eq=False)
class Posterior(Predictor, Stored):
    """f(x, z) = level + Φ(x)·coef + (z − centre)·slopes, with a column for each target."""

    basis: Span
    coef: np.ndarray
    level: np.ndarray
    slopes: np.ndarray
    centre: np.ndarray
    targets: list[TargetFit]
    seed: int
    footprint: Footprint | None = None
    faded: float = 4.0  # from a remoteness of 1 to this, a prediction fades into the mean
    # A map ends at this remoteness. Random points leave so wide a hole in two cells of a million.
    blank: float = 0.5
    # The spacing of the lattices of joint errors: in gaps, and in distances from the nearest node.
    # With these, the errors of simulated processes' means are about those of exact kriging.
    across: float = 3.0
    between: float = 1.5
    inner: float = 4.0  # a gap's own waves are those that one so many times smaller does not hold

    def only(self, columns: list[int], numbers: tuple[int, ...], curve: list[Any]) -> Posterior:
        """Some columns of a fit with one prior. `numbers` gives each column's place in y."""
        (target,) = self.targets

        def cut(owner: Any, names: list[str]) -> dict[str, Any]:
            arrays = {name: getattr(owner, name) for name in names}
            return {name: a[..., columns] for name, a in arrays.items() if a is not None}

        own = tuple(numbers[column] for column in columns)
        target = replace(target, columns=own, curve=curve, **cut(target, _BY_COLUMN))
        if target.gaps:
            target = replace(
                target, gaps=replace(target.gaps, **cut(target.gaps, ["bounds", "mse"]))
            )
        return replace(self, targets=[target], **cut(self, ["coef", "level", "slopes", "centre"]))

    @classmethod
    def joined(cls, fits: list[Posterior], footprint: Footprint | None = None) -> Posterior:
        """Fits of different targets, on one basis that holds them all."""
        fits = sorted(fits, key=lambda fit: fit.targets[0].columns)
        basis, targets = max((fit.basis for fit in fits), key=len), [f.targets[0] for f in fits]
        if all(_is_head(fit.basis, basis) for fit in fits):
            coefs = [fit.coef for fit in fits]
            targets = [replace(target, span=basis.outer_span) for target in targets]
        else:
            basis, coefs = basis.outer_span, [fit.basis.to_outer(fit.coef) for fit in fits]
        coef = np.hstack([_padded(coef, len(basis)) for coef in coefs])
        terms = zip(*[(fit.level, fit.slopes, fit.centre) for fit in fits], strict=True)
        level, slopes, centre = (np.concatenate(arrays, axis=-1) for arrays in terms)
        return cls(basis, coef, level, slopes, centre, targets, fits[0].seed, footprint)

    def by_target(self, name: str) -> np.ndarray:
        """One of the targets' arrays, for all the columns."""
        return np.concatenate([getattr(target, name) for target in self.targets], axis=-1)

    def field(self, points: np.ndarray) -> np.ndarray:
        """Φ·coef. Each target goes through the extension that it chose."""
        alike: dict[int, tuple[Span, list[int]]] = {}
        for target in self.targets:
            alike.setdefault(id(target.span), (target.span, []))[1].extend(target.columns)
        if len(alike) == 1:
            return self._tamed(points, self.basis.synthesize_at(points, self.coef))
        values = np.empty((len(points), len(self.level)))
        for span, columns in alike.values():
            values[:, columns] = span.synthesize_at(points, self.coef[: len(span), columns])
        return self._tamed(points, values)

    def _tamed(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Across holes, and beside strands, where the nodes' patches cannot be trusted.

        Tuning sees a field along strands, where it may be far smoother than across them. So beside
        them a cautious extension takes over, as the error at such gaps nears half the mean's.
        """
        for target in self.targets:
            gaps, columns = target.gaps, list(target.columns)
            if (bridge := target.bridge) and (shares := bridge.shares(points)).any():
                rows = np.flatnonzero(shares)
                carried = bridge.carry(points[rows], self.basis.to_outer(self.coef)[:, columns])
                own = rows[:, None], columns
                values[own] += shares[rows, None] * (carried - values[own])
            if gaps and len(gaps.knots) and (aside := target.span.aside(points)):
                distance, extension = aside
                knots, errors = np.r_[0, gaps.knots], np.pad(gaps.mse, [(1, 0), (0, 0)])
                mse = np.column_stack([np.interp(distance, knots, each) for each in errors.T])
                share = np.sqrt(mse / np.maximum(mse, target.spread**2 / 4 + 1e-300))
                cautious = extension @ self.basis.to_outer(self.coef)[:, columns]
                values[:, columns] += share * (cautious - values[:, columns])
        return values

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        """At located rows. With `blank_far`, NaN stands where there is no data to go on."""
        points, is_guarded = batch.X, self.targets[0].gaps is not None
        field, remoteness = self.field(points), self.basis.space.remoteness(points)
        seen = remoteness
        if self.footprint and (is_guarded or blank_far):
            seen = self.footprint.remoteness(points)
        remoteness = seen if is_guarded else remoteness
        std, noise = np.empty((2, *field.shape)) if with_std else (None, None)
        far, blind = remoteness > 1, np.zeros(len(points), dtype=bool)
        for target in self.targets:
            own, unseen = field[:, list(target.columns)], np.zeros_like(blind)
            deep, *gaps = self._in_gaps(target, points, remoteness)
            unknown = remoteness
            if target.gaps and target.bridge:  # a hole is known as deep as blocks have tested it
                unknown = np.minimum(unknown, target.span.off_site(points) / target.gaps.knots[-1])
            fade = np.clip((self.faded - unknown[:, None]) / (self.faded - 1), 0, 1)
            if target.gaps:
                own[deep] = target.gaps.bounded(own[deep], *gaps)
                far[deep] |= target.gaps.beyond(*gaps) > 0.5
            if target.blind is not None:
                blind |= (unseen := target.blind[target.span.nearest_site(points)])
            field[:, list(target.columns)] = own = np.where(unseen[:, None], 0.0, own * fade)
            if std is not None and noise is not None:
                variance, own_noise, in_hole = self._variance(
                    target, points, unknown, own, deep, gaps
                )
                variance[unseen] = np.maximum(target.spread**2, target.noise)
                noise[:, list(target.columns)] = np.minimum(own_noise, variance)
                std[:, list(target.columns)], far = np.sqrt(variance), far | in_hole
        values = field + self._from_covariates(batch)
        if blank_far:
            values[(far := seen > self.blank) | blind] = np.nan
            std = None if std is None else np.where(np.isnan(values), np.nan, std)
        return Prediction(values, std, far & ~blind, blind, noise=noise)

    def _in_gaps(self, target: TargetFit, points: np.ndarray, remoteness: np.ndarray) -> list[Any]:
        """The points that lie further from a label than the labels' spacing; and those two."""
        if not target.gaps:
            return [np.empty(0, dtype=int)]
        gap, spacing = remoteness, np.full(len(points), self.blank)
        if target.gaps.gap is not None and target.gaps.spacing is not None:
            site = target.span.nearest_site(points)
            gap = target.gaps.gap[site] + target.span.off_site(points)
            spacing = target.gaps.spacing[site]
        deep = np.flatnonzero((gap > spacing) & (gap < np.inf))
        return [deep, gap[deep], spacing[deep]]

    def _variance(
        self,
        target: TargetFit,
        points: np.ndarray,
        remoteness: np.ndarray,
        field: np.ndarray,
        deep: np.ndarray,
        gaps: list[np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of a new measurement, and of its noise; and where the fit is less sure than the mean."""
        near, growth, spread = np.zeros(len(points)), 0.0, target.spread**2
        if target.variance is not None:
            near, growth = target.span.variance_at(points, target.variance)
        local = np.ones_like(field)
        if target.local is not None:
            local = target.local[target.span.nearest_site(points)]
        # The squared distance to the prediction from a row that has nothing to do with it.
        most = spread + np.maximum(spread, field**2)
        latent = np.minimum(local * np.outer(near + growth, target.scale), most)
        variance = local * (target.noise + target.floor) + latent
        # With no table of variances, `floor` is all that is known of the field's.
        noise = local * (target.noise + target.floor * (target.variance is not None))
        if target.gaps:
            gap, spacing = gaps
            noise[deep] *= target.gaps.cautious(gap, spacing)
            variance[deep] = target.gaps.variance(
                gap, spacing, variance[deep], local[deep], most[deep]
            )
        ignorance = np.clip(3 * remoteness - 2, 0, 1)
        if target.unreached is not None:  # a prior of short range may hold less than the data's
            lost = np.clip(target.unreached[target.span.nearest_site(points)], 0, 1)
            ignorance = np.maximum(ignorance, lost**2)
        usual = spread + (target.rmse or 0) ** 2 + 1e-20 * self.level[list(target.columns)] ** 2
        in_hole = (np.outer(near, target.scale) > usual).any(axis=1)
        in_hole &= self.basis.space.dim > 0  # a graph's leaves are often so
        variance = np.maximum(variance, np.outer(ignorance, spread))
        noise = np.clip(variance - latent, 0, noise)
        return target.inflation * variance, target.inflation * noise, in_hole

    def _trend(self, batch: Batch, slopes: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        offset = self.level[columns] - np.sum(self.centre[:, columns] * slopes, axis=0)
        return offset + batch.covariates @ slopes if len(slopes) else offset

    def _from_covariates(self, batch: Batch) -> np.ndarray:
        """With the level."""
        values = self._trend(batch, self.slopes)
        for target in self.targets:
            if target.forest:
                centred = batch.covariates - self.centre[:, target.columns[0]]
                sites = target.span.nearest_site(batch.X)
                values[:, list(target.columns)] += target.forest.at(sites, centred)
        return values

    def chances(self, scores: np.ndarray) -> np.ndarray:
        return (self.targets[0].softmax or onto_simplex)(scores)

    def at_rows(self, batch: Batch) -> np.ndarray:
        """The fitted function at located training rows, which need none of `linked`'s guards."""
        return self.field(batch.X) + self._from_covariates(batch)

    def expected_without(self, batch: Batch) -> np.ndarray:
        """`held_out`, on the user's scale."""
        values = self.held_out(batch)
        for target in self.targets:
            own = list(target.columns)
            variance = np.maximum(target.held_out_mse - target.noise, 0)
            values[:, own] = target.likelihood.mean(values[:, own], variance, target.noise)
        return values

    def held_out(self, batch: Batch) -> np.ndarray:
        """For located training rows, the prediction made without each one's site, fold or group."""
        values = np.full((len(batch), len(self.level)), np.nan)
        for target in self.targets:
            if target.held_out is None or target.held_slopes is None:
                continue
            folds, columns = batch.folds(self.seed, len(target.held_out)), list(target.columns)
            for fold, coef in enumerate(target.held_out):
                rows = batch.take(folds == fold)
                field = target.span.synthesize_at(rows.X, _padded(coef, len(target.span)))
                trend = self._trend(rows, target.held_slopes[fold], columns)
                values[np.ix_(folds == fold, columns)] = field + trend
        return values


@dataclass(frozen=True)
class Prediction:
    values: np.ndarray
    std: np.ndarray | None
    far: np.ndarray  # rows far from all data
    blind: np.ndarray  # rows in a component with no label
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    noise: np.ndarray | None = None  # on the link's scale: its part of std²

    @property
    def field_variance(self) -> np.ndarray:
        assert self.std is not None
        return np.maximum(self.std**2 - self.noise, 0)

    @classmethod
    def joined(cls, parts: list[Prediction]) -> Prediction:
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return cls(*(join(each.name) for each in fields(cls)))


def doubts(far: int, blind: int) -> list[str]:
    """The warnings that go with so many doubtful predictions."""
    found = []
    if blind:
        found.append(
            f"{blind:,} nodes or points lie in components with no label: they get the mean "
            "of all the labels, which is only a guess"
        )
    if far:
        points = "1 point lies" if far == 1 else f"{far:,} points lie"
        found.append(f"{points} far from all data, where predictions are unsure")
    return found


def _padded(coef: np.ndarray, size: int) -> np.ndarray:
    return np.pad(coef, [(0, size - len(coef)), (0, 0)])


def _is_head(small: Span, large: Span) -> bool:
    if small is large or small.space is not large.space or type(small) is not type(large):
        return small is large
    last = np.eye(len(small), 1, 1 - len(small))
    theirs = large.to_outer(_padded(last, len(large)))
    return np.array_equal(_padded(small.to_outer(last), len(theirs)), theirs)
