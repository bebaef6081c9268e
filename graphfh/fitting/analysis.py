"""What can be read off a fitted function: its integral, Laplacian, bands and spectrum.

These use the Laplacian of the space as the user gave it, whichever one the fit was tuned to.
"""

import numpy as np

from graphfh.fitting.posterior import Posterior
from graphfh.spaces import Basis, Space, Span, check_count

# Modes of a spectrum when the fit itself used none.
_SPECTRUM_MODES = 100


def _on_own_span(fit: Posterior, space: Space) -> tuple[Span, np.ndarray]:
    """The fit less its level, as functions of the space's own Laplacian."""
    coef = fit.basis.to_outer(fit.coef).copy()
    for target in fit.targets:
        if target.blind is not None:
            coef[np.ix_(target.blind, np.array(target.columns))] = 0.0
    return space.span_of_sums(lambda: fit.basis), coef


def integral(fit: Posterior, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """∫f dμ and its standard error."""
    span, coef = _on_own_span(fit, space)
    return fit.level + span.integrals @ coef, np.sqrt(fit.by_target("integral_variance"))


def laplacian(fit: Posterior, space: Space, points: np.ndarray) -> np.ndarray:
    span, coef = _on_own_span(fit, space)
    return span.synthesize_at(points, span.laplacian_of(coef))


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
