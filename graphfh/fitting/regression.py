"""The default method: least squares, validated on held-out rows and calibrated by them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from graphfh.errors import InputError
from graphfh.fitting.blocks import Blocks
from graphfh.fitting.calibration import calibrated, with_gaps
from graphfh.fitting.inputs import check_covariates
from graphfh.fitting.least_squares import LeastSquares, Solution
from graphfh.fitting.moments import UNEVEN, Moments
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.ranges import range_facts
from graphfh.fitting.rows import ALL
from graphfh.fitting.settings import Settings
from graphfh.fitting.table_moments import TableMoments
from graphfh.fitting.tuning import Method, Tuner
from graphfh.fitting.validation import Validation, cross_validate, extension_errors, leave_one_out
from graphfh.linalg import AutomaticSolver
from graphfh.machine import serial_blas
from graphfh.priors import Design, Prior, Request, openings, pilots

# This many held-out rows rank candidates well enough; further folds would only cost time.
_TUNING_ROWS = 4000
# About 30 ms for a fit and its leave-one-out errors.
_CHEAP_FLOPS, _CHEAP_SIZE = 1.5e8, 15_000
# With fewer labelled nodes the test of the extension is a toss of a coin.
_EXTENSION_NODES = 30
# The other extensions each suit one kind of data only, so they must win clearly.
_EXTENSION_MARGIN = 0.01


class Regression(Method):
    def __init__(
        self, targets: tuple[int, ...], moments: Moments, request: Request, solver: AutomaticSolver
    ) -> None:
        self.targets, self.fits = targets, LeastSquares(moments._centred(), solver)
        self.moments = moments = self.fits.moments
        self.variance, space, seen = moments._variance, self.fits.space, moments._seen
        has_sites = moments.basis.outer_span.links is not None and not moments._grouped
        self.blocks = Blocks(self.fits, solver) if has_sites else None
        self.by_blocks = self.blocks is not None and self.blocks.gaps.exceed_left_out
        most = moments.basis.outer_span.most_modes(len(seen))
        rest = self.fits.on_sites, moments._grouped or self.by_blocks, moments._evenness
        self.design = Design(space, moments.count, most, seen, *rest, moments._grouped)
        # Exact leave-one-out errors need rows on sites, and a factorisation.
        are_sites = self.fits.on_sites and not moments._grouped
        self.leaves_one_out = are_sites and self._factors(openings(request, self.design)[0])
        self.folds = tuple(fold for fold in ALL if 0 < moments._counts[fold] < moments.count)
        # A fold with a row that outweighs all the others would show the error at that row alone.
        usual = moments._evenness / UNEVEN * moments._counts / moments.count
        even = tuple(f for f in self.folds if moments._mean_products((f,))[0, 0] <= usual[f])
        self.even_folds = even if even and moments._evenness < UNEVEN else self.folds
        enough = np.searchsorted(np.cumsum(moments._counts[list(self.even_folds)]), _TUNING_ROWS)
        # Groups may be few, however many rows they have.
        self.tuning_folds = self.even_folds[: None if moments._grouped else enough + 1]
        self.can_validate = len(seen) > 1 if self.leaves_one_out else bool(self.folds)
        self._validations: dict[Prior, Validation | None] = {}
        self._doubts: dict[Prior, float] = {}

    @classmethod
    def for_targets(
        cls, table: TableMoments, request: Request, settings: Settings
    ) -> Iterator[Self]:
        solver = AutomaticSolver()
        for targets, moments in zip(table.targets, table.moments, strict=True):
            settings.require_rows(moments.count, targets[0])
            method = cls(targets, moments, request, solver)
            span = slice(1, 1 + len(settings.covariate_names))
            products = method.moments._mean_products(ALL)[span, span]
            check_covariates(settings.covariate_names, method.moments._shift[span], products)
            yield method

    @cached_property
    def _labels(self) -> Blocks | None:
        """The sites' means, also where groups rule out blocks."""
        has_axes = self.design.space.axes is not None
        return self.blocks or (Blocks(self.fits, self.fits.solver) if has_axes else None)

    def design_for(self, columns: list[int]) -> Design:
        axes, blocks = self.design.space.axes, self._labels
        if not (axes and blocks):
            return self.design
        terms, y = np.split(blocks.means, [1 + self.moments._n_covariates], axis=1)
        found = partial(pilots, axes, blocks.gaps.labelled, terms, y[:, columns], blocks.load)
        return replace(self.design, pilots=cache(found))

    @property
    def evidence(self) -> float:
        return self.blocks.evidence if self.blocks and self.by_blocks else self.design.rows

    def _flops(self, prior: Prior) -> float:
        return self.fits.solver.flops(prior.penalty(prior.span(self.fits.space)))

    def _factors(self, prior: Prior) -> bool:
        return self._flops(prior) < np.inf

    def is_costly(self, prior: Prior) -> bool:
        return len(prior.span(self.fits.space)) > _CHEAP_SIZE or self._flops(prior) > _CHEAP_FLOPS

    def errors(self, prior: Prior) -> np.ndarray:
        if prior not in self._validations:
            found = self._validate(prior) if self.can_validate else None
            self._validations[prior] = found and replace(found, surprise=None)
        if (found := self._validations[prior]) is None:
            return np.full((3, len(self.targets)), np.inf)
        noise = found.noise * self.moments.count * self.leaves_one_out  # folds cannot tell it
        return np.array([found.score, found.mse, noise])

    def _validate(self, prior: Prior) -> Validation | None:
        span = prior.span(self.fits.space)  # an eigensolver wants all the threads
        try:
            with serial_blas():
                if self.blocks and self.by_blocks:
                    mse = self.blocks.error_at_blanks(prior)
                    return Validation(mse, mse, 0 * mse, np.empty(0), np.empty(0))
                if not self.leaves_one_out:
                    return cross_validate(self.fits, prior, self.tuning_folds)
                return (
                    leave_one_out(self.fits.solve(prior, span=span))
                    if self._factors(prior)
                    else None
                )
        except np.linalg.LinAlgError:
            return None  # too stiff for the digits that we have

    def coef(self, prior: Prior, columns: list[int]) -> np.ndarray:
        with serial_blas():
            return self.fits.solve(prior).coef[:, columns]

    def doubt(self, prior: Prior) -> np.ndarray:
        if (validation := self._validations[prior]) is None or self.by_blocks:
            return 0 * self.variance
        if prior not in self._doubts:
            with serial_blas():
                solution = self.fits.solve(prior)
                self._doubts[prior] = solution.span.squared_norms @ (solution.root**2).sum(axis=1)
        return self._doubts[prior] * validation.noise

    def refined(self, prior: Prior, columns: list[int]) -> Prior:
        """Rows on nodes say nothing of the extension between them, so it has a test of its own."""
        if "geometry" in prior.fixed or prior.geometry is None:
            return prior
        geometry = replace(prior.geometry, is_bridged=bool(self.blocks and len(self.blocks.holes)))
        prior, offers = replace(prior, geometry=geometry), self.fits.space.extensions_of(geometry)
        can_tell = self.fits.on_sites and self.folds and len(self.design.seen) >= _EXTENSION_NODES
        if len(offers) == 1 or not can_tell:
            return prior
        try:
            with serial_blas():
                errors = extension_errors(self.fits, prior, self.folds[:2], _TUNING_ROWS)
        except np.linalg.LinAlgError:
            return prior
        errors = errors[:, columns].sum(axis=1)
        errors[1:] = errors[1:] * (1 + _EXTENSION_MARGIN) + 1e-14 * self.variance[columns].sum()
        return replace(prior, geometry=offers[errors.argmin()])

    def posteriors(self, prior: Prior, tuners: list[Tuner]) -> list[tuple[Prior, Posterior]]:
        span = prior.span(self.fits.space)
        try:
            with serial_blas():
                solution = self.fits.solve(prior, precise=True, span=span)
                validation = self._final_validation(prior, solution) if self.can_validate else None
        except np.linalg.LinAlgError:
            if "alpha" in prior.fixed or (alpha := getattr(prior.filter, "alpha", 0)) <= 1:
                problem = f"{prior.filter} is too stiff to solve here: lower alpha or smoothness"
                raise InputError(problem) from None
            # It was at the edge of what the digits allow, where the fit is all but flat anyway.
            return self.posteriors(prior.moved("alpha", alpha / 10, self.design), tuners)
        kind = "groups" if self.moments._grouped else "points"
        scheme = "leave-one-out" if self.leaves_one_out else f"{len(self.folds)} folds of {kind}"
        whole = calibrated(solution, validation, scheme, prior, self.design)
        if validation and self.blocks:
            alone = [t.columns[0] for t in tuners if len(t.columns) == 1]  # classes have no std
            with serial_blas():
                whole = with_gaps(whole, self.blocks, prior, solution, validation, alone)
        fits = [whole.only(t.columns, self.targets, t.curve) for t in tuners]
        return [
            (prior, self._with_range(f, t, prior, solution))
            for f, t in zip(fits, tuners, strict=True)
        ]

    def _with_range(
        self, fit: Posterior, tuner: Tuner, prior: Prior, solution: Solution
    ) -> Posterior:
        (target,), axes, labels = fit.targets, self.design.space.axes, self._labels
        if not (axes and labels) or len(tuner.columns) > 1:
            return fit
        y = labels.means @ solution.contrast[:, tuner.columns[0]]
        noise = target.noise[0] * len(y) / target.rows
        facts = range_facts(axes, prior.value("stretch"), labels.gaps.labelled, y, noise)
        return replace(fit, targets=[replace(target, facts=target.facts | facts)])

    def _final_validation(self, prior: Prior, solution: Solution) -> Validation:
        if self.leaves_one_out:
            return leave_one_out(solution, is_final=True)
        result = cross_validate(self.fits, prior, self.even_folds, self.tuning_folds)
        # One held-out row of huge variance can claim all the error. The residuals still stand.
        least = solution.squared_error(ALL) / self.moments.count
        return replace(result, noise=np.maximum(result.noise, least))
