"""Many targets on the same rows, for about the cost of a few.

A few pilots are tuned in full. Every target takes the pilot's model that suits it, and then a
strength of its own from a ladder. Each rung is one factorisation, for all the targets on it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from graphfh.base.machine import slices
from graphfh.base.progress import Advance
from graphfh.model import Model, Modes, Request, Settings
from graphfh.posterior import Posterior
from graphfh.selection import Folds, calibrated, choose_with_bends

# Up to so many targets are each tuned alone.
_FEW = 8
# After the first, the pilots stand at these quantiles of the share of variance that is left.
_PILOTS = 0.0, 0.1, 0.4, 0.8
# A rung multiplies the penalty by this. A target moves if it gains this share of its error.
_RUNG, _MOST_RUNGS, _GAIN = 4.0, 8, 1e-3
# A cut-off's ladder goes up to so many modes, or three octaves above the pilot's.
_CHEAP_MODES = 300
# Beyond so many, error bars by place would cost more than the fits. Large gaps get them anyway.
_BY_PLACE = 100
# A solve's small products grow as the square of its targets.
_BLOCK = 256


def are_many(folds: Folds, settings: Settings) -> bool:
    """Features belong to one target, and so do the trees and bends, if they were asked for."""
    network = folds.data.whole.span.space.network
    is_own = (network and network.features) or settings.correction not in ("auto", "off")
    return len(folds.data.variance) > _FEW and folds.can_validate and not is_own


def shared_fits(
    folds: Folds, request: Request, settings: Settings, advance: Advance
) -> Iterator[tuple[Model, Posterior, list[int]]]:
    """Each model that some targets share, with their posterior and their columns."""
    if bent := sum(bend.size for bend in settings.bends):
        folds = folds.with_columns(folds.data.without_last_terms(bent))
    variance = folds.data.variance
    every = np.arange(len(variance))
    if len(every) > _BY_PLACE and not folds.by_blocks:
        settings = replace(settings, is_draft=True)

    def tuned(column: int) -> tuple[Model, bool]:
        return choose_with_bends(folds.of_targets([column]), request, (), advance)[1][:2]

    pilots = [tuned(first := int(variance.argmax()))]
    errors = [_errors(pilots[0][0], folds, every, advance)]
    varied = np.flatnonzero(variance > 0)
    ranked = varied[np.argsort(errors[0][varied] / variance[varied], kind="stable")]
    others = {int(ranked[round(q * (len(ranked) - 1))]) for q in _PILOTS if len(ranked)} - {first}
    for column in sorted(others):
        pilots.append(tuned(column))
        errors.append(_errors(pilots[-1][0], folds, every, advance))

    for number, (pilot, is_at_limit) in enumerate(pilots):
        own = np.flatnonzero(np.argmin(errors, axis=0) == number)
        rungs = _climbed(pilot, folds, own, errors[number][own], request, advance)
        for rung in np.unique(rungs).tolist():
            model, columns = _on_rung(pilot, rung, folds, request) or pilot, own[rungs == rung]
            for block in (columns[part].tolist() for part in slices(len(columns), _BLOCK)):
                fit = calibrated(model, folds.of_targets(block), settings)
                target = replace(fit.targets[0], is_at_limit=is_at_limit and rung <= 0)
                yield model, replace(fit, targets=[target]), block


def _climbed(
    pilot: Model,
    folds: Folds,
    columns: np.ndarray,
    errors: np.ndarray,
    request: Request,
    advance: Advance,
) -> np.ndarray:
    """The rung of each of some targets, which have these errors under the pilot's own model."""
    rungs, errors = np.zeros(len(columns), int), errors.copy()
    for step in (1, -1):
        moving, rung = np.arange(len(columns)), step
        while len(moving) and (model := _on_rung(pilot, rung, folds, request)):
            found = _errors(model, folds, columns[moving], advance)
            gains = found < (1 - _GAIN) * errors[moving]
            rungs[moving[gains]], errors[moving[gains]] = rung, found[gains]
            # Short waves look like noise until a rung is weak enough, so all of those are tried.
            moving, rung = moving[gains | (step < 0)], rung + step
    return rungs


def _on_rung(pilot: Model, rung: int, folds: Folds, request: Request) -> Model | None:
    """With a stronger penalty, or else fewer modes; None past the ladder's ends."""
    field, sums = pilot.field, folds.data.whole
    if "alpha" in field.free:
        moved = field.scaled(_RUNG**rung).rounded()
        return replace(pilot, field=moved) if abs(rung) <= _MOST_RUNGS else None
    if type(field) is not Modes or "n_modes" in request.held or not field.n_modes:
        return None
    count = round(field.n_modes / 2 ** (rung / 2))
    most = min(sums.span.most_modes(sums.labels), max(_CHEAP_MODES, 8 * field.n_modes))
    return replace(pilot, field=replace(field, n_modes=count)) if 1 <= count <= most else None


def _errors(model: Model, folds: Folds, columns: np.ndarray, advance: Advance) -> np.ndarray:
    """The held-out squared error of some targets; infinite if the model is too stiff to solve."""
    advance(1)
    blocks = (folds.of_targets(columns[part].tolist()) for part in slices(len(columns), _BLOCK))
    try:
        return np.concatenate([own.validation(own.solve(model)).mse for own in blocks])
    except np.linalg.LinAlgError:
        return np.full(len(columns), np.inf)
