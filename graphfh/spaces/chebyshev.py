"""Filtering a fully observed signal by Chebyshev polynomials of the Laplacian."""

import warnings

import numpy as np
from scipy import fft, sparse

from graphfh.base.errors import InputError, TrustWarning
from graphfh.filters import FilterLike, as_filter
from graphfh.spaces.laplacian import Laplacian

_TOLERANCE = 1e-8
# Enough for a smooth filter whose n is a hundredth of the highest frequency.
_MOST_TERMS = 2**14


def filter_signal(
    laplacian: Laplacian,
    signal: np.ndarray,
    degree: float,
    given: FilterLike,
    tolerance: float = _TOLERANCE,
) -> np.ndarray:
    """H(√(M⁻¹L) / n) f."""
    if not 0 < degree < np.inf:
        raise InputError(f"degree must be a number > 0, not {degree!r}")
    operator, top = _operator(laplacian)
    terms = _coefficients(given, np.sqrt(top) / degree, tolerance)
    doubled = sparse.csr_array(4 / top * operator - 2 * sparse.eye_array(len(signal)))
    before, current = signal, doubled @ signal / 2
    result = terms[0] * signal
    for term in terms[1:]:
        result += term * current
        before, current = current, doubled @ current - before
    return result


def can_filter(laplacian: Laplacian, degree: float, given: FilterLike, tolerance: float) -> bool:
    """Whether a polynomial of a bearable degree follows H so closely."""
    terms = _series(given, np.sqrt(_operator(laplacian)[1]) / degree)
    # A filter so narrow that it falls between the samples has a series of zeros.
    return bool(terms.any() and abs(terms[_MOST_TERMS:]).sum() < tolerance)


def _operator(laplacian: Laplacian) -> tuple[sparse.csr_array, float]:
    """M⁻¹L, and Gershgorin's bound on its eigenvalues."""
    operator = sparse.diags_array(1 / laplacian.mass) @ laplacian.stiffness
    return operator, abs(operator).sum(axis=1).max() or 1.0


def _series(given: FilterLike, top: float) -> np.ndarray:
    """The Chebyshev series of H as a function of t², on 0 ≤ t ≤ top."""
    angles = np.pi * (np.arange(2 * _MOST_TERMS) + 0.5) / (2 * _MOST_TERMS)
    t = top * np.cos(angles / 2)
    terms = fft.dct(as_filter(given, t)(t)) / len(t)
    terms[0] /= 2
    return terms


def _coefficients(given: FilterLike, top: float, tolerance: float) -> np.ndarray:
    """As much of the series as the tolerance needs."""
    terms = _series(given, top)
    tail = np.cumsum(abs(terms[::-1]))[::-1]
    if tail[_MOST_TERMS] > 1e4 * _TOLERANCE:
        problem = "the filter is too sharp, or its degree too low, for a polynomial"
        advice = "fit on modes with FHRegressor instead"
        # The series is then wrong near a jump of H. If that jump is beside 0, so is the mean.
        at_zero = terms[:_MOST_TERMS] @ (-1.0) ** np.arange(_MOST_TERMS)
        if abs(at_zero - as_filter(given, np.zeros(1))(np.zeros(1))[0]) > 1e-2:
            raise InputError(f"{problem}: {advice}")
        warnings.warn(f"{problem} near its cut: {advice}", TrustWarning, stacklevel=4)
    return terms[: np.clip(np.count_nonzero(tail > tolerance), 1, _MOST_TERMS)]
