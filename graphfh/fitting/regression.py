"""The default method: least squares, validated on held-out rows and calibrated by them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import serial_blas
from graphfh.engines import AutomaticSolver
from graphfh.fitting.arrays import check_covariates
from graphfh.fitting.blocks import Blocks
from graphfh.fitting.calibration import calibrated, with_gaps
from graphfh.fitting.least_squares import Solution
from graphfh.fitting.moments import Moments
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.ranges import range_facts
from graphfh.fitting.rows import ALL
from graphfh.fitting.scoring import TUNING_ROWS, Scorer
from graphfh.fitting.settings import Settings
from graphfh.fitting.sketch import LeftOut, Sketched
from graphfh.fitting.table_moments import TableMoments
from graphfh.fitting.tuning import Method, Sketch, Tuner
from graphfh.fitting.validation import extension_errors
from graphfh.priors import Design, Prior, Request, openings, pilots

# With fewer labelled nodes the test of the extension is a toss of a coin.
_EXTENSION_NODES = 30
# The other extensions each suit one kind of data only, so they must win clearly.
_EXTENSION_MARGIN = 0.01


class Regression(Scorer, Method):
    def __init__(
        self, targets: tuple[int, ...], moments: Moments, request: Request, solver: AutomaticSolver
    ) -> None:
        super().__init__(moments := moments._centred(), solver)
        self.targets, seen = targets, moments._seen
        most = moments.basis.outer_span.most_modes(len(seen))
        rest = self.fits.on_sites, moments._grouped or self.by_blocks, moments._evenness
        self.design = Design(self.fits.space, moments.count, most, seen, *rest, moments._grouped)
        self._opening = openings(request, self.design)[0]
        self.open_with(self._opening)
        self._named: Scorer = self
        self._doubts: dict[Prior, float] = {}
        self._sketches: dict[tuple[int, ...], Sketched | None] = {}

    @classmethod
    def for_targets(
        cls, table: TableMoments, request: Request, settings: Settings, start: int = 0
    ) -> Iterator[Self]:
        solver = AutomaticSolver()
        for targets, moments in zip(table.targets[start:], table.moments[start:], strict=True):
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

    def sketch_for(self, prior: Prior, columns: list[int]) -> Sketch | None:
        if not prior.is_local and self.are_sites and not (self.leaves_one_out or self.by_blocks):
            return self._left_out
        return self._sketched(prior, columns)

    def scorer(self, key: Any) -> Scorer:
        """This one or a sketch of it, which another member named."""
        if key and (self._named is self or self._named.key != key):
            self._named = Sketched(self, self._opening, *key)
        return self._named if key else self

    @cached_property
    def _left_out(self) -> LeftOut:
        return LeftOut(self)

    def _sketched(self, prior: Prior, columns: list[int]) -> Sketched | None:
        if not (prior.is_local and self.blocks and (self.are_sites or self.by_blocks)):
            return None
        if tuple(columns) not in self._sketches:
            self._sketches = {tuple(columns): Sketched.first(self, self._opening, columns)}
        return self._sketches[tuple(columns)]

    def coef(self, prior: Prior, columns: list[int]) -> np.ndarray:
        with serial_blas():
            return self.fits.solve(prior).coef[:, columns]

    def doubt(self, prior: Prior) -> np.ndarray:
        if (validation := self.validations[prior]) is None or self.by_blocks:
            return 0 * self.variance
        if prior not in self._doubts:
            with serial_blas():
                solution = self.fits.solve(prior)
                root = solution.span.covariance_root(solution.factor, on_average=True)
                self._doubts[prior] = solution.span.squared_norms @ (root**2).sum(axis=1)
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
                errors = extension_errors(self.fits, prior, self.tuning_folds[:2], TUNING_ROWS)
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
                validation, scheme = (None, "")
                if self.can_validate:
                    validation, scheme = self.final(prior, solution)
        except np.linalg.LinAlgError:
            if "alpha" in prior.fixed or (alpha := getattr(prior.filter, "alpha", 0)) <= 1:
                problem = f"{prior.filter} is too stiff to solve here: lower alpha or smoothness"
                raise InputError(problem) from None
            # It was at the edge of what the digits allow, where the fit is all but flat anyway.
            return self.posteriors(prior.moved("alpha", alpha / 10, self.design), tuners)
        whole = calibrated(solution, validation, scheme, prior, self.design)
        alone = [t.columns[0] for t in tuners if len(t.columns) == 1]  # classes have no std

        @cache
        def gauged(by: Blocks | Sketched | None, columns: tuple[int, ...]) -> Posterior:
            if not (validation and self.blocks and by):
                return whole
            with serial_blas():
                found = solution, validation, list(columns)
                return with_gaps(whole, self.blocks, by.curve, prior, *found)

        fits = []
        for tuner in tuners:
            # Where real gaps are large, their error bars are worth solves of the whole.
            sketch = None if self.by_blocks else self._sketched(prior, tuner.columns)
            columns = [column for column in alone if column in tuner.columns or not sketch]
            fit = gauged(sketch or self.blocks, tuple(columns))
            fit = fit.only(tuner.columns, self.targets, tuner.curve)
            fits.append((prior, self._with_range(fit, tuner, prior, solution)))
        self.fits.release()
        return fits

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
