"""Polynomial filters, which damp everything above a block's last Ritz value."""

from math import ceil, log, sqrt

import numpy as np

from graphfh.base.machine import in_threads, slices
from graphfh.eigen._accuracy import CLEARANCE, Ritz, Verdict
from graphfh.eigen._block import converted
from graphfh.eigen._operator import PANEL, Operator, aligned_zeros
from graphfh.eigen._pairs import ConvergenceError

# A rough start errs at all frequencies alike. The Jacobi polynomial with this α falls off towards
# the high ones, where Chebyshev's (α = −½) stays level, and so leaves far smaller residuals.
SMOOTHING_ALPHA = 1.5
# Its degree, in units of `depth`: 2.3 puts its first zero at twice the cut.
SMOOTHING_DEGREE = 2.3
# Residuals are aimed this far below their targets: a few more steps cost less than another pass.
OVERSHOOT = 2.0
# The most that a pass may favour one direction over another; float32 has seven digits to lose.
MAX_GROWTH = 1e6
# A column whose angle to its eigenvector is below this can be projected out during a pass: what
# that leaves behind, the angle squared, stays small even after MAX_GROWTH.
LOCKED_ANGLE = 1e-4
# The least residual that filtering in float32 reaches, as a share of the matrix entries.
SINGLE_FLOOR = 4e-7
# Passes that were expected to be the last and were not, before float32 is suspected and dropped.
SINGLE_MISSES = 3
# An eigenvector absent from the start has a share of about √(spare columns / n) in the noise of
# the spare columns. They are filtered until that would have grown to this, and so be noticed.
EXPOSURE = 1.0
# The highest degree of one pass, and of all together: beyond that, factorising is cheaper.
MAX_DEGREE, DEGREE_BUDGET = 1000, 12000


def depth(operator: Operator, cut: float) -> float:
    """The degree at which a polynomial begins to tell `cut` from 0: the unit of filtering work."""
    return sqrt(operator.ceiling / max(cut, np.finfo(float).eps * operator.ceiling))


def smooth(operator: Operator, block: np.ndarray, cut: float, skip: int = 0) -> None:
    """Damp the frequencies well above `cut` in a rough block, but for its first `skip` columns."""
    degree = min(MAX_DEGREE, ceil(SMOOTHING_DEGREE * depth(operator, cut)))
    steps = _steps(degree, SMOOTHING_ALPHA, cut, _top(operator, cut)).astype(block.dtype)
    panels = range(skip // PANEL, block.shape[1] // PANEL)
    in_threads(lambda index: _filter(operator, block, index, steps, skip, MAX_DEGREE), panels)


class ChebyshevFilter:
    """Improves each panel of a block by the degree that its residuals call for."""

    def __init__(self, operator: Operator, growth: float = MAX_GROWTH) -> None:
        self.operator, self.growth = operator, growth
        self.thorough = False
        self._exposure = 0.0  # the logarithm of the gain that the spare columns have had
        self._spent = self._finishes = 0

    def __call__(self, block: np.ndarray, ritz: Ritz, verdict: Verdict) -> np.ndarray:
        values, residuals, count = ritz.values, ritz.residuals, verdict.count
        # The first pair left out may share its value with the block's last, and must still gain.
        beyond = values[count] + CLEARANCE * (values[count] - values[count - 1])
        cut = max(values[-1], beyond, np.finfo(float).eps * self.operator.ceiling)
        top = _top(self.operator, cut)
        # A step multiplies each column by e^rate, against everything above the cut.
        rates = 2 * np.arcsinh(np.sqrt((cut - values) / (top - cut))).clip(min=1e-9)

        behind = residuals > verdict.targets
        excess = np.where(behind, OVERSHOOT * residuals / verdict.targets, 1)
        wanted = np.arccosh(excess) / rates
        owed = log(2 * EXPOSURE * sqrt(len(block) / (len(values) - count))) - self._exposure
        wanted[count:] = max(*wanted[count - 1 : count + 1], owed / rates[count - 1])

        accurate = residuals <= LOCKED_ANGLE * (cut - values)
        accurate[: self.operator.exact] = True
        locked = int(np.argmin(accurate & ~behind & (np.arange(len(values)) < count)))
        limit = max(1, min(MAX_DEGREE, int(log(self.growth) / rates[locked])))
        stretch = max(1, int(log(self.growth) / rates[0]))
        degrees = np.ceil(wanted.reshape(-1, PANEL).max(axis=1).clip(max=limit)).astype(int)

        gains = np.cosh(np.minimum(np.repeat(degrees, PANEL) * rates, log(MAX_GROWTH)))
        reached = np.maximum(verdict.targets, residuals / gains)
        double = (reached < SINGLE_FLOOR * ritz.scales) | (self._finishes >= SINGLE_MISSES)
        if double.any():
            block = converted(block, np.float64)

        def run(index: int) -> None:
            dtype = np.float64 if double.reshape(-1, PANEL)[index].any() else np.float32
            steps = _steps(degrees[index], -0.5, cut, top).astype(dtype)
            _filter(self.operator, block, index, steps, locked, stretch, values)

        self._spent += degrees.max()
        if self._spent > DEGREE_BUDGET:
            raise ConvergenceError(
                "the lowest eigenvalues are too small beside the largest for a polynomial filter"
            )
        in_threads(run, [i for i in np.argsort(-degrees) if degrees[i]])  # longest first
        self._exposure += degrees[-1] * rates[count - 1]
        self.thorough = bool(degrees[-1] * rates[count - 1] >= owed)
        if wanted.max() > limit:
            return block
        self._finishes += 1
        return converted(block, np.float64)


def _top(operator: Operator, cut: float) -> float:
    """The upper end of the interval to damp, which must not be empty."""
    return max(operator.ceiling, 1.25 * cut)


def _steps(degree: int, alpha: float, cut: float, top: float) -> np.ndarray:
    """The recurrence of the Jacobi polynomials P^(α, −½), with [cut, top] mapped to [1, −1]."""
    beta = -0.5
    n = np.arange(2, degree + 1)
    s = 2 * n + alpha + beta
    divisor = 2 * n * (n + alpha + beta) * (s - 2)
    slope = np.r_[(alpha + beta + 2) / 2, (s - 1) * s * (s - 2) / divisor]
    offset = np.r_[(alpha - beta) / 2, (s - 1) * (alpha**2 - beta**2) / divisor]
    memory = np.r_[0, -2 * (n + alpha - 1) * (n + beta - 1) * s / divisor]
    half = (top - cut) / 2
    return np.column_stack([-slope / half, slope * (top - half) / half + offset, memory])


def _filter(
    operator: Operator, block: np.ndarray, index: int, steps: np.ndarray, locked: int, stretch: int,
    values: np.ndarray | None = None,
) -> None:  # fmt: skip
    """Filter one panel in place, in the precision of `steps`. The first `locked` columns stay.

    Left alone for more than `stretch` steps, their traces would outgrow everything else.
    """
    panel, dtype = slice(index * PANEL, (index + 1) * PANEL), steps.dtype
    x, y = (aligned_zeros((len(block), PANEL), dtype) for _ in range(2))
    x[:] = block[:, panel]
    for run in slices(len(steps), stretch):
        x, y = operator.recur(x, y, steps[run], None if values is None else values[panel])
        if locked and len(steps) > stretch:
            basis = block[:, :locked].astype(dtype, copy=False)
            x -= basis @ (basis.T @ x)
            y -= basis @ (basis.T @ y)
    skip = max(0, locked - panel.start)
    block[:, panel][:, skip:] = x[:, skip:]
