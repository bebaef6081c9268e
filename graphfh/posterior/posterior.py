"""What a fit ends with: a function for each target, and its error bars."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh.base.stored import Stored
from graphfh.model import Batch, Bend, TimeColumns
from graphfh.posterior.prediction import Prediction, Predictor
from graphfh.posterior.softmax import onto_simplex
from graphfh.posterior.target import TargetFit
from graphfh.spaces import Basis, Footprint, Span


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
    # A map ends at this remoteness. Random points leave so wide a hole in two cells of a million.
    blank: float = 0.5
    # Between nodes, draws vary over so many times the distance to the nearest one. With this, the
    # errors of simulated processes' means are about those of exact kriging.
    between: float = 1.5
    bends: tuple[Bend, ...] = ()  # whose columns follow the covariates' and the terms' in z
    time_columns: TimeColumns | None = None  # and then these, if the fit has a time

    def only(self, columns: list[int], numbers: list[int]) -> Posterior:
        """Some columns of a fit with one model. `numbers` gives each column's place in y."""
        target = replace(self.targets[0].only(columns), columns=(*(numbers[at] for at in columns),))
        names = "coef", "level", "slopes", "centre"
        arrays: dict[str, Any] = {name: getattr(self, name)[..., columns] for name in names}
        return replace(self, **arrays, targets=[target])

    def alone(self, column: int) -> Posterior:
        """The fit of one of several targets, whose answers then cost none of the others'."""
        if len(self.targets) == 1:
            return self
        target = replace(self.targets[column], columns=(0,))
        names = "coef", "level", "slopes", "centre"
        arrays: dict[str, Any] = {name: getattr(self, name)[..., [column]] for name in names}
        if any(other.span is not target.span for other in self.targets):  # as `field` has it
            arrays |= {"basis": target.span, "coef": arrays["coef"][: len(target.span)]}
        return replace(self, **arrays, targets=[target])

    def with_targets(self, targets: list[TargetFit]) -> Posterior:
        return replace(self, targets=targets)

    def with_sites_on_nodes(self) -> Posterior:
        """On a graph every point is a site, so their levels become part of the one function."""
        (target,) = self.targets
        if not target.sites or self.basis.space.dim or target.variance is None:
            return self
        variance = target.variance.copy()
        variance[:, 0] = target.sites.added_to(variance[:, 0], target.sites.shares)
        coef = self.coef + target.sites.effects
        return replace(self, coef=coef, targets=[replace(target, variance=variance, sites=None)])

    @classmethod
    def joined(cls, fits: list[Posterior], footprint: Footprint | None = None) -> Posterior:
        """Fits of different targets, on one basis that holds them all."""
        fits = sorted(fits, key=lambda fit: fit.targets[0].columns)
        basis, targets = max((fit.basis for fit in fits), key=len), [f.targets[0] for f in fits]
        if all(_is_head(own, basis) for own in {id(f.basis): f.basis for f in fits}.values()):
            coefs = [fit.coef for fit in fits]
            targets = [replace(target, span=basis.outer_span) for target in targets]
        else:
            basis = max((fit.basis.outer_span for fit in fits), key=len)
            coefs = _on_outer(basis, fits)
        coef = np.hstack([_padded(coef, len(basis)) for coef in coefs])
        widest = max(fits, key=lambda fit: len(fit.slopes))
        level = np.concatenate([fit.level for fit in fits])
        slopes = np.hstack([_padded(fit.slopes, len(widest.slopes)) for fit in fits])
        centre = np.hstack([_padded(fit.centre, len(widest.slopes)) for fit in fits])
        derived: dict[str, Any] = {"bends": widest.bends, "time_columns": widest.time_columns}
        return cls(basis, coef, level, slopes, centre, targets, fits[0].seed, footprint, **derived)

    def by_target(self, name: str) -> np.ndarray:
        """One of the targets' arrays, for all the columns."""
        return np.concatenate([getattr(target, name) for target in self.targets], axis=-1)

    def field(self, points: np.ndarray) -> np.ndarray:
        """Φ·coef. Each target goes through the extension that it chose."""
        alike: dict[int, tuple[Span, list[int]]] = {}
        for target in self.targets:
            alike.setdefault(id(target.span), (target.span, []))[1].extend(target.columns)
        if len(alike) == 1:
            return self.basis.synthesize_at(points, self.coef)
        values = np.empty((len(points), len(self.level)))
        for span, columns in alike.values():
            values[:, columns] = span.synthesize_at(points, self.coef[: len(span), columns])
        return values

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        """At located rows. With `blank_far`, NaN stands where there is no data to go on."""
        points = batch.X
        field = self.field(points)
        remoteness = (self.footprint or self.basis.space).remoteness(points)
        std, noise, of_slopes = np.empty((3, *field.shape)) if with_std else (None,) * 3
        far, blind = remoteness > 1, np.zeros(len(points), dtype=bool)
        model, modelled = None, None
        for target in sorted(self.targets, key=_model_of):
            if target.in_time:
                field[:, target.columns[0]], *parts = self._in_time(batch, target)
                if std is not None and noise is not None and of_slopes is not None:
                    for array, part in zip((std, noise, of_slopes), parts, strict=True):
                        array[:, target.columns[0]] = part
                continue
            columns, unseen = list(target.columns), np.zeros_like(blind)
            if target.blind is not None:
                (unseen,) = target.span.at_nearest(points, target.blind)
                field[:, columns] = np.where(unseen[:, None], 0.0, field[:, columns])
            blind |= unseen
            far |= target.is_untested(points)
            if std is not None and noise is not None and of_slopes is not None:
                if model != _model_of(target):
                    model, modelled = _model_of(target), target.modelled_at(points)
                variance = target.variance_at(points, field[:, columns], modelled)
                variance.total[unseen] = np.maximum(target.spread**2, target.noise)
                root = self.by_slopes(batch, target)
                of_slopes[:, columns] = np.vecdot(root, root)[:, None]
                std[:, columns] = np.sqrt(variance.total + of_slopes[:, columns])
                noise[:, columns] = np.minimum(variance.noise, variance.total)
                far |= variance.is_unsure
        values = field + self.beside_field(batch)
        if blank_far:
            far = remoteness > self.blank
            values[far | blind] = np.nan
            std = None if std is None else np.where(np.isnan(values), np.nan, std)
        return Prediction(values, std, far & ~blind, blind, noise=noise, of_slopes=of_slopes)

    def _in_time(self, batch: Batch, target: TargetFit) -> list[np.ndarray]:
        """The term's mean; a new reading's std; and the noise's and the slopes' parts of std²."""
        assert target.in_time
        found = target.in_time.at(batch, self.centred(batch, target))
        root = found.left @ target.slope_root * np.sqrt(target.scale)
        # A likelihood has the last word on the noise.
        noise, of_slopes = found.noise * (target.noise / target.scale), np.vecdot(root, root)
        total = (found.variance - found.noise).clip(0) + noise + of_slopes
        return [found.mean, np.sqrt(total), noise, of_slopes]

    def linear_columns(self, batch: Batch) -> np.ndarray:
        """z: the rows' covariates and terms, and the columns that are made of those."""
        if batch.covariates.shape[1] == len(self.slopes):
            return batch.covariates
        made = [bend.design(batch.X, batch.covariates) for bend in self.bends]
        made += [self.time_columns.design(batch.X, batch.times)] if self.time_columns else []
        return np.hstack([batch.covariates, *made])

    def _trend(self, batch: Batch, slopes: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        slopes = _padded(slopes, len(self.slopes))
        offset = self.level[columns] - np.sum(self.centre[:, columns] * slopes, axis=0)
        return offset + self.linear_columns(batch) @ slopes if len(slopes) else offset

    def centred(self, batch: Batch, target: TargetFit) -> np.ndarray:
        """The columns of z that a target has, less their means."""
        centred = self.linear_columns(batch) - self.centre[:, target.columns[0]]
        return centred[:, : len(target.slope_std)]

    def by_slopes(self, batch: Batch, target: TargetFit) -> np.ndarray:
        """A root of the covariance that the errors of the slopes give to located rows.

        The field makes up for the part of a covariate that it can follow.
        """
        if target.in_time:
            left = target.in_time.at(batch, self.centred(batch, target)).left
            return left @ target.slope_root * np.sqrt(target.scale[0])
        if target.slope_root is None or target.smoothed_terms is None:
            return np.empty((len(batch), 0))
        followed = target.span.synthesize_at(
            batch.X, _padded(target.smoothed_terms, len(target.span))
        )
        left = self.centred(batch, target) - followed
        return left @ target.slope_root * np.sqrt(target.inflation * target.scale[0])

    def gradient(self, space: Any, rows: Batch) -> np.ndarray:
        """That of η, at rows that are not located."""
        return space.gradient(self.field, rows.X, self.basis.top_frequency)

    def beside_field(self, batch: Batch) -> np.ndarray:
        """The level, the covariates' terms and the sites' own levels."""
        values = self._trend(batch, self.slopes) + np.zeros((len(batch), 1))
        for target in self.targets:
            if target.sites:
                values[:, list(target.columns)] += target.sites_at(batch.X) @ target.sites.effects
            if target.forest:
                sites, centred = target.span.nearest_site(batch.X), self.centred(batch, target)
                values[:, list(target.columns)] += target.forest.at(sites, centred)
        return values

    def chances(self, scores: np.ndarray) -> np.ndarray:
        target = self.targets[0]
        chances = (target.softmax or onto_simplex)(scores)
        if target.class_weights is None:
            return chances
        chances = chances.clip(1e-100) * (target.class_weights / target.class_weights.max())
        return chances / chances.sum(axis=1, keepdims=True)

    def at_rows(self, batch: Batch) -> np.ndarray:
        """The fitted function at located rows."""
        if self.time_columns:
            return self.linked(batch, with_std=False).values
        return self.field(batch.X) + self.beside_field(batch)

    def residuals(self, batch: Batch) -> np.ndarray:
        """For located training rows, y less the mean that `held_out` stands for."""
        values, y = np.broadcast_arrays(self.held_out(batch), batch.y)
        exposure = 1.0 if batch.exposure is None else batch.exposure[:, None]
        has_rates = any(target.likelihood.knows_noise for target in self.targets)
        linked = self.linked(batch, with_std=True) if has_rates else None
        residuals = np.empty(values.shape)
        for target in self.targets:
            own, likelihood = list(target.columns), target.likelihood
            variance = np.maximum(target.held_out_mse - target.noise, 0)
            if linked and likelihood.knows_noise:  # whose rows' noise is too uneven for that
                variance = linked.field_variance[:, own]
            mean = exposure * likelihood.mean(values[:, own], variance, target.noise)
            residuals[:, own] = likelihood.residual(y[:, own], mean)
        return residuals

    def held_out(self, batch: Batch) -> np.ndarray:
        """For located training rows, the prediction made without each one's site, fold or group."""
        values = np.full((len(batch), len(self.level)), np.nan)
        for target in self.targets:
            if target.in_time:
                (column,), centred = target.columns, self.centred(batch, target)
                values[:, column] = self.level[column] + centred @ self.slopes[:, column]
                values[:, column] += target.in_time.held_out(batch, centred)
            if target.held_out is None or target.held_slopes is None:
                continue
            folds, columns = batch.folds(self.seed, len(target.held_out)), list(target.columns)
            for fold, coef in enumerate(target.held_out):
                rows = batch.take(folds == fold)
                field = target.span.synthesize_at(rows.X, _padded(coef, len(target.span)))
                trend = self._trend(rows, target.held_slopes[fold], columns)
                values[np.ix_(folds == fold, columns)] = field + trend
        return values


def _model_of(target: TargetFit) -> tuple[int, int]:
    """The same for the targets that one solve served."""
    return id(target.span), id(target.variance)


def _on_outer(basis: Span, fits: list[Posterior]) -> list[np.ndarray]:
    """The coefficients of each fit on an outer span. Those of one basis are carried together."""
    alike: dict[int, list[int]] = {}
    for number, fit in enumerate(fits):
        alike.setdefault(id(fit.basis), []).append(number)
    found: dict[int, np.ndarray] = {}
    for numbers in alike.values():
        own, coefs = fits[numbers[0]].basis, [fits[number].coef for number in numbers]
        whole = basis.from_other(own.outer_span, own.to_outer(np.hstack(coefs)))
        ends = np.cumsum([coef.shape[1] for coef in coefs])[:-1]
        found.update(zip(numbers, np.hsplit(whole, ends), strict=True))
    return [found[number] for number in range(len(fits))]


def _padded(coef: np.ndarray, size: int) -> np.ndarray:
    return np.pad(coef, [(0, size - len(coef)), (0, 0)])


def _is_head(small: Span, large: Span) -> bool:
    is_alike = small.space is large.space and type(small) is type(large)
    if small is large or not (is_alike and isinstance(small, Basis)):  # only modes are nested
        return small is large
    last = np.eye(len(small), 1, 1 - len(small))
    theirs = large.to_outer(_padded(last, len(large)))
    return np.array_equal(_padded(small.to_outer(last), len(theirs)), theirs)
