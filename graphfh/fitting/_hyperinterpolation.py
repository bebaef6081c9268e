"""The paper's estimator, c = H(λ/n) Σ wᵢ yᵢ φ(xᵢ), on one server or many."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.filters import FlatTop
from graphfh.fitting._fit import Fit, Part, blind_nodes
from graphfh.fitting._modal import basis_for, degree_of, filter_values
from graphfh.fitting._rows import Batch
from graphfh.fitting._settings import Settings
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._weighing import Weighing, weigh
from graphfh.progress import progress
from graphfh.spaces.base import Basis, Space
from graphfh.team import Team

# A rule that reproduces Π_n worse than this is not exact enough.
_EXACT = 1e-6
# The search for a cut-off multiplies the modes by this, and gives up after so many misses.
_MODE_GROWTH = 1.4
_PATIENCE = 5


@dataclass(frozen=True)
class _Trial:
    """The estimator at one cut-off, with what is known of its error."""

    choice: Choice
    basis: Basis
    weighing: Weighing
    coef: np.ndarray  # less the level
    level: np.ndarray
    variance: np.ndarray  # of y
    residual: np.ndarray  # mean square, on the rows
    inexactness: float
    rows: float
    kept: float  # ΣH/N, the mean leverage
    kept_twice: float  # ΣH²/N
    sum_of_squares: float  # Σw²

    @property
    def mse(self) -> np.ndarray:
        """Generalised cross-validation."""
        return self.residual / max(1 - self.kept, 1 / self.rows) ** 2


def hyperinterpolate(
    space: Space, batch: Batch, shards: list[np.ndarray] | None, targets: tuple[int, ...],
    settings: Settings, team: Team,
) -> list[Fit]:  # fmt: skip
    """Fit located rows with no gaps. `shards` holds the row numbers of this member's shards."""
    space = settings.space(space)
    rows = int(team.sum(np.array([float(len(batch))]))[0])
    if not rows:
        raise InputError(
            f"{settings.name(targets[0])} has no labelled rows with a weight above zero"
        )
    first = Choice(
        settings.filter or FlatTop(), settings.laplacian, settings.degree, settings.n_modes
    )
    together = list(range(len(targets)))
    if first.on_modes:
        trials = [_try(space, batch, shards, first, team)]
    else:
        trials, count, most = [], 1.0, space._affordable_modes(rows)
        with progress("choosing the cut-off", unit="fits") as advance:
            while count <= most and not _is_past_best(trials):
                trials.append(_try(space, batch, shards, replace(first, n_modes=int(count)), team))
                count = _MODE_GROWTH * max(count, len(trials[-1].basis)) + 1
                advance(1)
    blind = None
    if nodes := space._nodes:
        blind = blind_nodes(
            space, team.sum(nodes._analyze(batch.X, np.ones((len(batch), 1))))[:, 0]
        )
    fits = []
    for columns in [together] if settings.together else [[column] for column in together]:
        scores = [
            trial.mse[columns].sum() + 1e-20 * trial.variance[columns].sum() for trial in trials
        ]
        best = trials[int(np.argmax(scores <= 1.001 * np.min(scores)))]
        curve = [
            t.choice.settings() | {"rmse": float(np.sqrt(t.mse[columns].mean()))} for t in trials
        ]
        part = _part(best, columns, tuple(targets[column] for column in columns), curve, blind)
        if team.size > 1:
            frame = best.basis._frame
            team.record(
                **frame._quality(frame._analyze(batch.X, best.weighing.weights[:, None])[:, 0])
            )
        none = np.empty((0, len(columns)))
        fits.append(
            Fit(
                best.basis,
                best.coef[:, columns],
                best.level[columns],
                none,
                none,
                [part],
                settings.seed,
            )
        )
    return fits


def _is_past_best(trials: list[_Trial]) -> bool:
    if len(trials) < 2:
        return False
    best = np.argmin([trial.mse for trial in trials], axis=0).max()
    last, before = trials[-1], trials[-2]
    return (
        last.kept > 0.8
        or len(last.basis) == len(before.basis)
        or (
            len(trials) - 1 - best >= _PATIENCE
            and (last.inexactness > _EXACT or len(last.basis) > 300)
        )
    )


def _try(
    space: Space, batch: Batch, shards: list[np.ndarray] | None, choice: Choice, team: Team
) -> _Trial:
    basis = team.share(lambda: basis_for(space, choice.degree, choice.n_modes))
    n = degree_of(basis, choice.degree)
    H = filter_values(choice.filter, basis, choice.degree)[:, None]
    weighing = weigh(basis, n, batch, shards, team)
    points, weights = batch.X, weighing.weights
    rows, squares, *sums = team.sum(
        np.r_[float(len(batch)), weights @ weights, batch.y.sum(axis=0)]
    )
    level = np.array(sums) / rows
    centred = batch.y - level
    if weighing.is_exact:
        coef, inexactness = H * team.sum(basis._analyze(points, weights[:, None] * centred)), 0.0
        coef[0] += (H[0] - 1) * level
    else:
        # The rule's honest certificate: how well it returns a random member of Π_n.
        probe = np.random.default_rng(0).standard_normal((len(basis), 1))
        probe[basis.frequencies > n] = 0.0
        values = np.column_stack([np.ones(len(batch)), basis._synthesize(points, probe), centred])
        b = team.sum(basis._analyze(points, weights[:, None] * values))
        inexactness = float(np.linalg.norm(H * (b[:, 1:2] - probe)) / np.linalg.norm(probe))
        coef = H * b[:, 2:] + (H * b[:, :1] - basis._constant[:, None]) * level
    left = centred - basis._synthesize(points, coef)
    variance, residual = (
        team.sum(np.array([np.einsum("nt,nt->t", v, v) for v in (centred, left)])) / rows
    )
    kept, kept_twice = H.sum() / rows, np.vdot(H, H) / rows
    return _Trial(
        choice,
        basis,
        weighing,
        coef,
        level,
        variance,
        residual,
        inexactness,
        rows,
        kept,
        kept_twice,
        squares,
    )


def _part(
    trial: _Trial,
    columns: list[int],
    targets: tuple[int, ...],
    curve: list[dict[str, Any]],
    blind: np.ndarray | None,
) -> Part:
    # E(residual²) = σ²(1 − 2ΣH/N + ΣH²/N), and the fit's own variance is σ²·Σw²·ΣH².
    noise = trial.residual[columns] / max(1 - 2 * trial.kept + trial.kept_twice, 1 / trial.rows)
    spread_of_fit = trial.sum_of_squares * trial.kept_twice * trial.rows
    warnings = list(trial.weighing.warnings)
    if trial.inexactness > _EXACT:
        warnings.append(
            f"the weights ({trial.weighing.source}) are not exact enough for this degree: they "
            f"return a member of Π_n with a relative error of {trial.inexactness:.1e}. "
            "Lower the degree, or use method='lstsq'"
        )
    summary = {
        "labelled_rows": int(trial.rows),
        "settings": trial.choice.settings(),
        "modes": len(trial.basis),
        "validation": "generalised cross-validation",
        "validation_rmse": float(np.sqrt(trial.mse[columns].mean())),
        "mean_rmse": float(np.sqrt(trial.variance[columns].mean())),
        "weights": trial.weighing.source,
        "reproduction_error": trial.inexactness,
        "n_sum_w2": float(trial.rows * trial.sum_of_squares),
        "warnings": warnings,
    }
    return Part(
        targets, trial.basis.space, trial.choice.filter, np.sqrt(trial.variance[columns]), noise,
        noise * spread_of_fit, 0 * noise, None, blind,
        None, None, noise * trial.sum_of_squares, summary, curve,
    )  # fmt: skip
