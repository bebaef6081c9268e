"""The paper's estimator, c = H(λ/n) Σ wᵢ yᵢ φ(xᵢ), on one server or many."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.model import Batch, Model, Modes, Request, Settings, common_partition
from graphfh.paper.rules import Weights, weigh
from graphfh.paper.shards import shard_rows
from graphfh.posterior import Posterior, TargetFit
from graphfh.selection import best_count
from graphfh.spaces import Basis, Space

# A rule that reproduces Π_n worse than this is not exact enough.
_EXACT = 1e-6


def hyperinterpolate(
    basis: Basis, H: np.ndarray, points: np.ndarray, w: np.ndarray, y: np.ndarray, team: Team
) -> np.ndarray:
    """c = Hb, with b = ΦᵀWy summed over the team's rows."""
    return H[:, None] * team.sum(basis.analyze_at(points, w[:, None] * y))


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
        self.shards = shard_rows(rows, settings) if settings.has_shards else None
        count, *sums = team.sum(np.r_[float(len(rows)), rows.y.sum(axis=0)])
        settings.require_rows(count, targets[0])
        self.count = int(count)
        self.level = np.array(sums) / count
        self.centred = rows.y - self.level  # so that a large offset costs no digits
        self.variance = self._mean_square(self.centred)
        self._are_exact: list[bool] = []  # each rule so far
        self._fits: dict[Modes, Posterior] = {}
        self._qualities: dict[Modes, dict[str, float]] = {}  # of this member's share of the rule

    def best(self, request: Request, columns: list[int]) -> Posterior:
        """The fit of some of the targets, at the degree that was named or that validates best."""
        modes: Any = request.model(self.space, np.empty(0, int)).field
        most, errors = self.space.affordable_modes(self.count), dict[Modes, float]()

        def rmse(term: Modes) -> float:
            errors[term] = float(np.sqrt(self._fitted(term).by_target("mse")[columns].mean()))
            return errors[term]

        if is_tuned := "n_modes" not in request.held:
            with progress("tuning", unit="fits"):
                rounding = 1e-7 * np.sqrt(self.variance[columns].mean())
                count = best_count(
                    most, lambda count: rmse(replace(modes, n_modes=count)), rounding, self._is_dear
                )
            modes = replace(modes, n_modes=count)
        rmse(modes)
        self.team.record(**self._qualities.get(modes, {}))
        fit = self._fitted(modes).only(columns, list(self.targets))
        curve = [Model(term).settings() | {"rmse": error} for term, error in errors.items()]
        is_at_limit = is_tuned and modes.n_modes == most < min(
            2 * self.count, self.space.mode_limit
        )
        target = replace(fit.targets[0], curve=curve, is_tuned=is_tuned, is_at_limit=is_at_limit)
        return replace(fit, targets=[target])

    def _is_dear(self) -> bool:
        """Once a rule has fallen short, so will those of higher degrees."""
        return not all(self._are_exact)

    def _mean_square(self, values: np.ndarray) -> np.ndarray:
        return self.team.sum(np.einsum("nt,nt->t", values, values)) / self.count

    def _fitted(self, term: Modes) -> Posterior:
        if term not in self._fits:
            self._fits[term] = self._fit(term)
        return self._fits[term]

    def _fit(self, term: Modes) -> Posterior:
        basis, points = self.team.share(lambda: term.span(self.space)), self.rows.X
        n, H = term.cut_off(basis), term.damping(basis)
        rule = weigh(basis, n, self.rows, self.shards, self.team)
        y, of_one, inexactness = self.centred, H * basis.constant_coef, 0.0
        if not rule.is_exact:
            # The rule's honest certificate: how well it returns a random member of Π_n.
            probe = np.random.default_rng(0).standard_normal(len(basis)) * (basis.frequencies <= n)
            y = np.column_stack([y, np.ones(len(y)), basis.synthesize_at(points, probe[:, None])])
        coef = hyperinterpolate(basis, H, points, rule.weights, y, self.team)
        if not rule.is_exact:
            coef, of_one, returned = coef[:, :-2], coef[:, -2], coef[:, -1]
            inexactness = float(np.linalg.norm(returned - H * probe) / np.linalg.norm(probe))
        coef = coef + np.outer(of_one - basis.constant_coef, self.level)
        residual = self._mean_square(self.centred - basis.synthesize_at(points, coef))
        self._are_exact.append(inexactness <= _EXACT and not rule.warnings)
        target = self._calibrated(term, basis, H, rule, residual, inexactness)
        none = np.empty((0, len(self.level)))
        return Posterior(basis, coef, self.level, none, none, [target], self.seed)

    def _calibrated(
        self, term: Modes, basis: Basis, H: np.ndarray, rule: Weights, residual: Any, error: float
    ) -> TargetFit:
        rows, span, warnings = self.count, basis.outer_span, list(rule.warnings)
        squares = float(self.team.sum(np.array([rule.weights @ rule.weights]))[0])
        if self.team.size > 1:
            load = span.analyze_at(self.rows.X, rule.weights[:, None])[:, 0]
            self._qualities[term] = span.rule_quality(load)
        if error > _EXACT:
            warnings.append(
                f"the weights ({rule.source}) are not exact enough for this degree: they "
                f"return a member of Π_n with a relative error of {error:.1e}. "
                "Lower the degree, or use method='lstsq'"
            )

        def counts() -> np.ndarray:
            return self.team.sum(span.analyze_at(self.rows.X, np.ones((len(self.rows), 1))))[:, 0]

        # E(residual²) = σ²(1 − 2ΣH/N + ΣH²/N), and the fit's own variance is σ²·Σw²·ΣH².
        noise = residual / max(1 - 2 * H.sum() / rows + H @ H / rows, 1 / rows)
        return TargetFit(
            columns=(),
            span=span,
            filter=term.filter,
            settings=Model(term).settings(),
            rows=rows,
            modes=len(basis),
            spread=np.sqrt(self.variance),
            noise=noise,
            floor=noise * squares * (H @ H),
            scale=0 * noise,
            integral_variance=noise * squares,
            slope_std=np.empty((0, len(noise))),
            blind=span.blind(counts),
            validation="generalised cross-validation",
            mse=residual / max(1 - H.sum() / rows, 1 / rows) ** 2,
            facts={"weights": rule.source, "reproduction_error": error, "n_sum_w2": rows * squares},
            warnings=warnings,
        )
