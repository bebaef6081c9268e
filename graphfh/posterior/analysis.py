"""What can be read off a fitted function: its integral, Laplacian, bands and spectrum.

These use the Laplacian of the space as the user gave it, whichever one the fit was tuned to.
"""

from dataclasses import replace

import numpy as np

from graphfh.model import Batch
from graphfh.posterior.joint import RegionMeans
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.prediction import Prediction
from graphfh.spaces import Basis, Space, Span, check_count

# Modes of a spectrum when the fit itself used none.
_SPECTRUM_MODES = 100
# Points of an exact space at which the exponential of a fit is averaged.
_SAMPLE = 2**16


def _on_own_span(fit: Posterior, space: Space) -> tuple[Span, np.ndarray]:
    """The fit less its level, as functions of the space's own Laplacian."""
    span = space.span_of_sums(lambda: fit.basis)
    coef = fit.basis.to_outer(fit.coef)[: len(span)].copy()
    for target in fit.targets:
        if target.blind is not None:
            coef[np.ix_(target.blind, np.array(target.columns))] = 0.0
    return span, coef


def integral(fit: Posterior, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """∫f dμ and its standard error."""
    span, coef = _on_own_span(fit, space)
    value, variance = fit.level + span.integrals @ coef, fit.by_target("integral_variance")
    is_linear = all(target.likelihood.is_linear for target in fit.targets)
    # Only on nodes do the error bars know more than the posterior: the gaps, and the local noise.
    if is_linear and any(target.gram is None for target in fit.targets):
        return value, np.sqrt(variance)
    rule, means = space.representatives(_SAMPLE, 0), RegionMeans(fit, 1)
    rows = Batch.unlabelled(rule.points, np.tile(fit.centre.mean(axis=1), (len(rule.weights), 1)))
    rows = replace(rows, weights=rule.weights).located(space)
    means.add(rows, np.zeros(len(rows), int))
    (mean,), (error,) = means.result()
    if rule.degree is None:  # a sample, with an error of its own
        error = np.hypot(error, fit.predict(rows, False).values.std(axis=0) / np.sqrt(len(rows)))
    return mean, error


def laplacian(fit: Posterior, space: Space, points: np.ndarray) -> np.ndarray:
    span, coef = _on_own_span(fit, space)
    return span.synthesize_at(points, span.laplacian_of(coef))


def gradient(fit: Posterior, space: Space, rows: Batch) -> tuple[np.ndarray, Prediction]:
    """On the user's scale, of shape (rows, columns, targets); and the prediction there."""
    found = fit.linked(rows.located(space), any(t.likelihood.link for t in fit.targets))
    return fit.gradient(space, rows) * fit.by_likelihood("slope", found)[:, None], found


def bands(fit: Posterior, space: Space, points: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Degrees n_j that double, and the differences V_{n_j} f − V_{n_{j−1}} f, which sum to f."""
    span, coef = (
        (fit.basis, fit.coef) if fit.basis.has_modes_of(space) else _on_own_span(fit, space)
    )
    halvings = np.arange(check_count("n_bands", count, least=1))[::-1]
    degrees = (span.top_frequency or 1.0) / 2.0**halvings
    below = [span.synthesize_at(points, span.low_pass(coef, n)) for n in degrees[:-1]]
    partial = np.stack([*below, fit.field(points)], axis=1)
    return degrees, np.diff(partial + fit.level, axis=1, prepend=0)


def spectrum(fit: Posterior, space: Space, n_modes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the coefficients ⟨f, φ⟩."""
    span, coef = _on_own_span(fit, space)
    own = len(fit.basis) if isinstance(fit.basis, Basis) else _SPECTRUM_MODES
    basis, coef = span.spectrum_of(coef, n_modes or own)
    return basis.frequencies, coef + np.outer(basis.constant_coef, fit.level)
