"""The paper's estimator, c = H(λ/n) Σ wᵢ yᵢ φ(xᵢ), on one server or many."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.posterior import Posterior, TargetFit
from graphfh.fitting.rows import Batch
from graphfh.fitting.rules import Weights, weigh
from graphfh.fitting.settings import Settings
from graphfh.fitting.shards import shard_rows
from graphfh.fitting.table_moments import common_partition
from graphfh.fitting.tuning import Method, Tuner
from graphfh.priors import Design, Prior, Spectral
from graphfh.spaces import Basis, Space

# A rule that reproduces Π_n worse than this is not exact enough.
_EXACT = 1e-6
# Beyond so many modes, solving for a rule takes seconds.
_CHEAP_MODES = 300


def hyperinterpolate(
    basis: Basis, H: np.ndarray, points: np.ndarray, w: np.ndarray, y: np.ndarray, team: Team
) -> np.ndarray:
    """c = Hb, with b = ΦᵀWy summed over the team's rows."""
    return H[:, None] * team.sum(basis.analyze_at(points, w[:, None] * y))


class Hyperinterpolation(Method):
    """For located rows with no gaps. The error is that of generalised cross-validation."""

    def __init__(
        self, targets: tuple[int, ...], space: Space, rows: Batch, settings: Settings, team: Team
    ) -> None:
        self.targets, self.rows, self.seed, self.team = targets, rows, settings.seed, team
        self.shards = shard_rows(rows, settings) if settings.has_shards else None
        count, *sums = team.sum(np.r_[float(len(rows)), rows.y.sum(axis=0)])
        settings.require_rows(count, targets[0])
        self.design = Design(space, int(count), space.affordable_modes(int(count)))
        self.level = np.array(sums) / count
        self.centred = rows.y - self.level  # so that a large offset costs no digits
        self.variance = self._mean_square(self.centred)
        self._fits: dict[Prior, Posterior] = {}
        self._qualities: dict[Prior, dict[str, float]] = {}  # of this member's share of the rule

    @classmethod
    def for_targets(
        cls, space: Space, rows: Batch, settings: Settings, team: Team
    ) -> Iterator[Self]:
        counts = team.sum(np.sum(~np.isnan(rows.y), axis=0, dtype=float))
        for targets in common_partition(team.gather([targets for targets, _ in rows.by_gaps()])):
            if counts.any() and not counts[targets[0]]:
                continue
            own = rows if len(targets) == rows.y.shape[1] else replace(rows, y=rows.y[:, targets])
            yield cls(targets, space, own.labelled(), settings, team)

    def errors(self, prior: Prior) -> np.ndarray:
        (target,) = self._fitted(prior).targets
        return np.array([target.mse, target.mse, target.noise])

    def is_costly(self, prior: Prior) -> bool:
        """Once a rule has fallen short, so will those of higher degrees."""
        has_failed = any(fitted.targets[0].warnings for fitted in self._fits.values())
        return has_failed or prior.value("n_modes") > _CHEAP_MODES

    def coef(self, prior: Prior, columns: list[int]) -> np.ndarray:
        return self._fitted(prior).coef[:, columns]

    def posteriors(self, prior: Prior, tuners: list[Tuner]) -> list[tuple[Prior, Posterior]]:
        whole = self._fitted(prior)
        self.team.record(**self._qualities.get(prior, {}))
        return [(prior, whole.only(t.columns, self.targets, t.curve)) for t in tuners]

    def _mean_square(self, values: np.ndarray) -> np.ndarray:
        return self.team.sum(np.einsum("nt,nt->t", values, values)) / self.design.rows

    def _fitted(self, prior: Prior) -> Posterior:
        if prior not in self._fits:
            assert isinstance(prior, Spectral)
            self._fits[prior] = self._fit(prior)
        return self._fits[prior]

    def _fit(self, prior: Spectral) -> Posterior:
        basis, points = self.team.share(lambda: prior.span(self.design.space)), self.rows.X
        n, H = prior.cut_off(basis), prior.damping(basis)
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
        target = self._calibrated(prior, basis, H, rule, residual, inexactness)
        none = np.empty((0, len(self.level)))
        return Posterior(basis, coef, self.level, none, none, [target], self.seed)

    def _calibrated(
        self, prior: Prior, basis: Basis, H: np.ndarray, rule: Weights, residual: Any, error: float
    ) -> TargetFit:
        rows, span, warnings = self.design.rows, basis.outer_span, list(rule.warnings)
        squares = float(self.team.sum(np.array([rule.weights @ rule.weights]))[0])
        if self.team.size > 1:
            load = span.analyze_at(self.rows.X, rule.weights[:, None])[:, 0]
            self._qualities[prior] = span.rule_quality(load)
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
            filter=prior.filter,
            settings=prior.settings(),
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
