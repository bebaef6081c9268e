"""What can be read off a fitted function: its integral, Laplacian, bands and spectrum.

These use the Laplacian of the space as the user gave it, whichever one the fit was tuned to.
"""

import numpy as np

from graphfh.errors import InputError
from graphfh.filters import FlatTop
from graphfh.fitting._fit import Fit
from graphfh.spaces.base import Basis, Space
from graphfh.spaces.chebyshev import filter_signal

# Modes of a spectrum when the fit itself used none.
_SPECTRUM_MODES = 100


def _node_values(fit: Fit) -> np.ndarray:
    values = fit.basis._to_frame(fit.coef).copy()
    for part in fit.parts:
        if part.blind is not None:
            values[np.ix_(part.blind, np.array(part.targets))] = 0.0
    return values


def _basis(fit: Fit) -> Basis:
    assert isinstance(fit.basis, Basis)
    return fit.basis


def integral(fit: Fit, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """∫f dμ and its standard error."""
    nodes = space._nodes
    field = nodes.space._laplacian.measure @ _node_values(fit) if nodes else fit.coef[0]
    return fit.level + field, np.sqrt(fit.by_target("integral_variance"))


def laplacian(fit: Fit, space: Space, points: np.ndarray) -> np.ndarray:
    """Δf = −Σ λ² c φ."""
    if nodes := space._nodes:
        pair = nodes.space._laplacian
        return nodes._synthesize(points, -(pair.stiffness @ _node_values(fit)) / pair.mass[:, None])
    return fit.basis._synthesize(points, -_basis(fit).eigenvalues[:, None] * fit.coef)


def bands(fit: Fit, space: Space, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Degrees n_j that double, and the differences V_{n_j} f − V_{n_{j−1}} f, which sum to f."""
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"n_bands must be a whole number ≥ 1, not {count!r}")
    nodes = space._nodes
    has_own_modes = (
        isinstance(fit.basis, Basis) and fit.space._fingerprint() == space._fingerprint()
    )
    top = (
        2 * nodes.space._laplacian.scale
        if nodes and not has_own_modes
        else _basis(fit).frequencies[-1]
    )
    degrees = (top or 1.0) / 2.0 ** np.arange(count)[::-1]

    def below(n: float) -> np.ndarray:
        if nodes and not has_own_modes:
            return nodes._synthesize(
                points, filter_signal(nodes.space._laplacian, _node_values(fit), n, FlatTop())
            )
        return fit.basis._synthesize(
            points, FlatTop()(_basis(fit).frequencies / n)[:, None] * fit.coef
        )

    partial = np.stack([*map(below, degrees[:-1]), fit.field(points, fit.coef)], axis=1)
    return degrees, np.diff(partial + fit.level, axis=1, prepend=0)


def spectrum(fit: Fit, space: Space, n_modes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the coefficients ⟨f, φ⟩."""
    if nodes := space._nodes:
        own = len(fit.basis) if isinstance(fit.basis, Basis) else _SPECTRUM_MODES
        basis = space.basis(n_modes=n_modes or own)
        coef = basis._from_frame(nodes.space._laplacian.measure[:, None] * _node_values(fit))
    else:
        basis = _basis(fit).head(n_modes or len(fit.basis))
        coef = fit.coef[: len(basis)]
    return basis.frequencies, coef + np.outer(basis._constant, fit.level)
