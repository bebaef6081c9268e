"""When Ritz pairs are accurate enough, and where a group of equal eigenvalues ends."""

from dataclasses import dataclass

import numpy as np

from graphfh.base.errors import InputError

# Eigenvalues this close, relatively, are copies. It is wide enough for a symmetric shape stored in
# float32, and narrow enough that a dense spectrum does not chain into one group.
EQUAL = 1e-6
# Rounding moves an eigenvalue by up to this share of the matrix entries that its vector meets.
NOISE = 1e-14
# The least residual that float64 reliably reaches, as a share of those same entries.
FLOOR = 2e-13
# The block's last value lies above the eigenvalue that it stands for, so only this share of the
# distance to it is counted on.
GAP_SHARE = 0.6
# The first pair left out must be known to this share of its distance from the last pair kept,
CLEARANCE = 0.25
# and at least to this relative accuracy, without which its error estimate would mean little.
NEXT_TOL = 1e-2
# An eigenvalue below minus this share of the largest diagonal is no rounding, even of float32.
NEGATIVE = 1e-5


@dataclass(frozen=True, eq=False)
class Ritz:
    """What is known of the columns of an orthonormal block."""

    values: np.ndarray
    residuals: np.ndarray
    scales: np.ndarray  # the size of the matrix entries that each column meets


@dataclass(frozen=True, eq=False)
class Verdict:
    """How far a block is from answering a request."""

    count: int  # k, taken on to the end of its group
    errors: np.ndarray  # estimates for the values
    targets: np.ndarray  # the residual that each column must reach; infinite for a spare one
    done: bool


def group_end(values: np.ndarray, k: int, errors: np.ndarray) -> int:
    """The least count, from k on, that parts no value from one that may be its copy."""
    slack = EQUAL * values[k:] + np.maximum(errors[k:], errors[k - 1 : -1])
    apart = np.flatnonzero(np.diff(values[k - 1 :]) > slack)
    return k + int(apart[0]) if len(apart) else len(values)


def judge(ritz: Ritz, k: int, tol: float, exact: int) -> Verdict:
    """Compare the residuals with what `tol` needs. The first `exact` columns need nothing.

    A residual r is orthogonal to the block, so it lies among eigenvectors beyond the block's last
    value, a distance `gap` away. The value is then off by at most r²/gap, and in any case by r.
    """
    values, residuals = ritz.values, ritz.residuals
    noise = NOISE * ritz.scales
    count = group_end(values, k, noise)
    gaps = np.maximum(GAP_SHARE * (values[-1] - values), noise)
    allowed = tol * np.maximum(values, noise)
    if count < len(values):
        step = values[count] - values[count - 1]
        allowed[count] = min(CLEARANCE * step, NEXT_TOL * max(values[count], noise[count]))
    targets = np.maximum(np.maximum(allowed, np.sqrt(allowed * gaps)), FLOOR * ritz.scales)
    targets[:exact] = targets[count + 1 :] = np.inf
    errors = np.minimum(residuals, residuals**2 / gaps) + noise
    errors[:exact] = 0
    return Verdict(count, errors, targets, count < len(values) and all(residuals <= targets))


def require_semidefinite(values: np.ndarray) -> None:
    """Refuse a matrix in standard form that has shown a negative eigenvalue."""
    if values.min() < -NEGATIVE:
        raise InputError(
            "the stiffness has a negative eigenvalue: pass a positive semi-definite matrix"
        )
