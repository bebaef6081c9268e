"""Preconditioned conjugate gradients on the Rayleigh quotients, for spectra too wide to filter."""

import numpy as np

from graphfh.base.machine import in_threads, slices
from graphfh.eigen._accuracy import Ritz, Verdict
from graphfh.eigen._lanczos import Solve, factorise
from graphfh.eigen._operator import PANEL, Operator

# Steps in a pass. The first passes are short, because a random block changes too fast for old
# directions to help; they then double up to these limits. Exact solves need far fewer.
FIRST_STEPS, DIAGONAL_STEPS, FACTORED_STEPS = 3, 24, 6
# The preconditioner inverts A plus this share of the block's last value, so that it does not
# blow up the directions that the block holds already.
SHIFT = 0.1
# The matrix is factorised again when that shift has fallen by this factor.
STALE = 30
# A column stops when its squared length has grown to this, before it can merge with the others.
MAX_GROWTH = 100


class Descent:
    """Lowers each column's Rayleigh quotient along directions orthogonal to the block.

    The preconditioner is the `factored` matrix, or else its diagonal, which evens out hubs and
    uneven masses.
    """

    thorough = True  # it starts from random vectors, or from a Krylov space of them

    def __init__(self, operator: Operator, factored: bool) -> None:
        self.operator, self.factored = operator, factored
        self._steps, self._shift = FIRST_STEPS, np.inf
        self._solve: Solve

    def __call__(self, block: np.ndarray, ritz: Ritz, verdict: Verdict) -> np.ndarray:
        shift = SHIFT * ritz.values[-1]
        if not self.factored:
            weights = 1 / (self.operator.diagonal + shift)[:, None]
            self._solve = lambda misfit: weights * misfit
        elif shift * STALE < self._shift:
            self._solve, self._shift = factorise(self.operator, shift), shift

        active = ritz.residuals > verdict.targets
        active[verdict.count :] = True
        panels = [panel for panel in slices(len(active), PANEL) if active[panel].any()]
        if self.factored:  # SuperLU does not promise that one factor can serve two threads
            better = [self._descend(block, panel) for panel in panels]
        else:
            better = in_threads(lambda panel: self._descend(block, panel), panels)
        for panel, columns in zip(panels, better, strict=True):
            block[:, panel] = columns
        self._steps = min(2 * self._steps, FACTORED_STEPS if self.factored else DIAGONAL_STEPS)
        return block

    def _descend(self, block: np.ndarray, panel: slice) -> np.ndarray:
        x = block[:, panel].copy()
        image, direction = self.operator.product(x), np.zeros_like(x)
        previous = np.full(PANEL, np.inf)
        for _ in range(self._steps):
            xx = _dots(x, x)
            value = _dots(x, image) / xx
            gradient = image - value * x
            gradient -= block @ (block.T @ gradient)
            downhill = self._solve(gradient)
            downhill -= block @ (block.T @ downhill)
            slope = _dots(gradient, downhill)
            direction *= slope / previous
            direction -= downhill
            previous = np.where(slope > 0, slope, np.inf)

            # Along x + t·direction the least is where b·xx + c·xx·t + (c·xd − b·dd)·t² = 0.
            turned = self.operator.product(direction)
            xd, dd = _dots(x, direction), _dots(direction, direction)
            b, c = _dots(gradient, direction), _dots(direction, turned) - value * dd
            root = np.sqrt(np.maximum((c * xx) ** 2 - 4 * b * xx * (c * xd - b * dd), 0))
            divisor = np.maximum(c * xx + root, abs(b) * np.sqrt(xx * dd))  # at most 2|x| a step
            moving = (divisor > 0) & (xx < MAX_GROWTH)
            t = np.divide(-2 * b * xx, divisor, out=np.zeros(PANEL), where=moving)
            x += t * direction
            image += t * turned
        return x


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
