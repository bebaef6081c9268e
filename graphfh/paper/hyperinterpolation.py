"""The paper's estimator, c = H(λ/n) Σ wᵢ yᵢ φ(xᵢ), on one server or many."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.model import Batch, Model, Modes, Request, Settings, common_partition
from graphfh.paper.degrees import best_degree
from graphfh.paper.filtering import Filtering, filtering
from graphfh.paper.rules import GIVEN, Rules, Weights
from graphfh.posterior import Posterior, TargetFit
from graphfh.spaces import Space

# A rule that reproduces Π_n worse than this is not exact enough.
_EXACT = 1e-6
# A rule that leaves out more than this share of the space gets a warning.
_HOLES = 0.05


def hyperinterpolated(
    space: Space, rows: Batch, request: Request, settings: Settings, team: Team
) -> list[Posterior]:
    """The fit of each target of some located rows. Those with the same gaps share their rules."""
    counts, fits = team.sum(np.sum(~np.isnan(rows.y), axis=0, dtype=float)), []
    for targets in common_partition(team.gather([targets for targets, _ in rows.by_gaps()])):
        if counts.any() and not counts[targets[0]]:
            continue
        own = rows if len(targets) == rows.y.shape[1] else replace(rows, y=rows.y[:, targets])
        estimator = _Estimator(targets, space, own.labelled(), settings, team)
        every = list(range(len(targets)))
        for columns in [every] if settings.together else [[column] for column in every]:
            fits.append(estimator.best(request, columns))
    return fits


class _Estimator:
    """For located rows with no gaps. The error is that of generalised cross-validation."""

    def __init__(
        self, targets: tuple[int, ...], space: Space, rows: Batch, settings: Settings, team: Team
    ) -> None:
        self.targets = targets
        self.space = space
        self.rows = rows
        self.seed = settings.seed
        self.team = team
        count, *sums = team.sum(np.r_[float(len(rows)), rows.y.sum(axis=0)])
        settings.require_rows(count, targets[0])
        self.rules = Rules(space, rows, settings, team)
        self.count = int(count)
        self.level = np.array(sums) / count
        self.centred = rows.y - self.level  # so that a large offset costs no digits
        self.variance = self._mean_square(self.centred)
        self._fits: dict[Modes, Posterior] = {}
        self._qualities: dict[Modes, dict[str, float]] = {}  # of this member's share of the rule

    def best(self, request: Request, columns: list[int]) -> Posterior:
        """The fit of some of the targets, at the degree that was named or that validates best."""
        modes: Any = request.model(self.space, np.empty(0, int)).field
        errors, is_at_limit = dict[Modes, float](), False

        def rmse(term: Modes) -> float:
            errors[term] = float(np.sqrt(self._fitted(term).by_target("mse")[columns].mean()))
            return errors[term]

        if is_tuned := "n_modes" not in request.held:
            with progress("tuning", unit="fits"):
                rounding = 1e-7 * np.sqrt(self.variance[columns].mean())
                modes, is_at_limit = best_degree(
                    modes, self.space, self.rules, self.count, rmse, rounding, self.team
                )
        rmse(modes)
        self.team.record(**self._qualities.get(modes, {}))
        fit = self._fitted(modes).only(columns, list(self.targets))
        curve = [Model(term).settings() | {"rmse": error} for term, error in errors.items()]
        target = replace(fit.targets[0], curve=curve, is_tuned=is_tuned, is_at_limit=is_at_limit)
        warnings = [*target.warnings, *_inexactness(target)]
        return replace(fit, targets=[replace(target, warnings=warnings)])

    def _mean_square(self, values: np.ndarray) -> np.ndarray:
        return self.team.sum(np.einsum("nt,nt->t", values, values)) / self.count

    def _fitted(self, term: Modes) -> Posterior:
        if term not in self._fits:
            self._fits[term] = self._fit(term)
        return self._fits[term]

    def _fit(self, term: Modes) -> Posterior:
        H, points = self.team.share(lambda: filtering(term, self.space)), self.rows.X
        span, rule = H.span, self.rules.at(H.span, H.n)
        y = self.centred
        if not rule.is_exact:
            y = np.column_stack([y, np.ones(len(y)), span.synthesize_at(points, H.probe[:, None])])
        b = self.team.sum(span.analyze_at(points, rule.weights[:, None] * y))
        b, errors = np.hsplit(b, [len(self.level)])
        one = span.constant_coef[:, None]
        if not rule.is_exact:
            errors = errors - H.exact_sums(np.column_stack([one, H.probe]))
        coef, errors = np.hsplit(H.of_sums(np.hstack([b, errors])), [len(self.level)])
        # The rule's honest certificate: how well it returns a random function of this degree.
        inexactness = float(np.linalg.norm(errors[:, 1:]) / np.linalg.norm(H.probe))
        # The level passes through H and the rule too. Only a spline's weights never see it.
        coef = coef + (float(term.filter.on_modes(np.zeros(1))[0]) - 1) * one * self.level
        if not (rule.is_exact or rule.is_spline):
            coef = coef + errors[:, :1] * self.level
        residual = self._mean_square(self.centred - span.synthesize_at(points, coef))
        self.rules.fell_short |= inexactness > _EXACT or bool(rule.warnings)
        target = self._calibrated(term, H, rule, residual, inexactness)
        none = np.empty((0, len(self.level)))
        return Posterior(span, coef, self.level, none, none, [target], self.seed)

    def _spline_warnings(self, rule: Weights, modes: float) -> Iterator[str]:
        if (missed := 1 - self.team.sum(rule.weights.sum(keepdims=True))[0]) > _HOLES:
            whose = "the shards" if rule.smallest < self.count else "the rows"
            yield (
                f"{whose} miss about {missed:.0%} of the space, where this fit falls back toward "
                "the mean: use method='lstsq'"
            )
        if rule.smallest < modes:
            yield (
                f"the smallest shard has {rule.smallest:,} rows, fewer than the {modes:,.0f} "
                "modes that the filter passes: use fewer shards, or combine them exactly"
            )

    def _calibrated(
        self, term: Modes, H: Filtering, rule: Weights, residual: Any, error: float
    ) -> TargetFit:
        rows, span, warnings = self.count, H.span.outer_span, list(rule.warnings)
        squares = float(self.team.sum(np.array([rule.weights @ rule.weights]))[0])
        if self.team.size > 1:
            load = span.analyze_at(self.rows.X, rule.weights[:, None])[:, 0]
            self._qualities[term] = span.rule_quality(load)
        if rule.is_spline:
            warnings += self._spline_warnings(rule, H.trace)

        def counts() -> np.ndarray:
            return self.team.sum(span.analyze_at(self.rows.X, np.ones((len(self.rows), 1))))[:, 0]

        # E(residual²) = σ²(1 − 2ΣH/N + ΣH²/N), and the fit's own variance is σ²·Σw²·ΣH².
        noise = residual / max(1 - 2 * H.trace / rows + H.squares / rows, 1 / rows)
        return TargetFit(
            columns=(),
            span=span,
            filter=term.filter,
            settings=Model(term).settings(),
            rows=rows,
            modes=len(H.span),
            spread=np.sqrt(self.variance),
            noise=noise,
            floor=noise * squares * H.squares,
            scale=0 * noise,
            integral_variance=noise * squares,
            slope_std=np.empty((0, len(noise))),
            blind=span.blind(counts),
            validation="generalised cross-validation",
            mse=residual / max(1 - H.trace / rows, 1 / rows) ** 2,
            facts={"weights": rule.source, "reproduction_error": error, "n_sum_w2": rows * squares},
            warnings=warnings,
        )


def _inexactness(target: TargetFit) -> list[str]:
    """Solved weights are the best on offer, and a tuned degree has allowed for their error."""
    source, error = target.facts["weights"], target.facts["reproduction_error"]
    if error <= _EXACT or (target.is_tuned and GIVEN not in source):
        return []
    advice = "Use" if target.is_tuned else "Let the fit choose the degree, or use"
    return [
        f"the weights ({source}) are not exact enough for this degree: they return a member of "
        f"Π_n with a relative error of {error:.1e}. {advice} method='lstsq'"
    ]
