"""The engine for stations by times. The precision is applied by its factors, and never formed."""

import numpy as np

from graphfh.engines.chains import Chains

_MOST_STEPS = 200
# With more cells, the products with the modes are most of the work.
_LARGE = 200_000


def _in_single_precision(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Twice as quick. A step of an iteration needs no more digits: it is a small change."""
    units = [max(each.max(), -each.min(), 1e-150) for each in (matrix, x)]
    a, b = (
        np.multiply(each, 1 / unit, out=np.empty(each.shape, np.float32))
        for each, unit in zip((matrix, x), units, strict=True)
    )
    return np.multiply(a @ b, units[0] * units[1], dtype=float)


class Kronecker:
    """K = Q + W on arrays of shape (stations, times), for a level at each station plus a field.

    The field's modes, modesᵀ·x, are independent chains of variance 1 that fade at the `rates`. The
    levels have the precision matrix `levels`, which may be singular, and are integrated out.
    """

    def __init__(
        self,
        modes: np.ndarray,
        rates: np.ndarray,
        times: np.ndarray,
        weights: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        self.modes = modes
        self.weights = weights
        self.chains = Chains.of(rates, times)
        self._own = self.chains.mixed(modes**2, weights)
        self._pull = self.chains.apply(np.ones_like(weights))
        loadings = np.linalg.inv(modes.T)
        self._prior = loadings.T @ levels
        self._of_levels = np.linalg.inv(np.diag(self._pull.sum(axis=1)) + self._prior @ loadings)

    def penalise(
        self, x: np.ndarray, centre: np.ndarray | None = None, is_step: bool = False
    ) -> np.ndarray:
        """Q·x, which is the gradient of the penalty; with the levels' prior about a `centre`."""
        times = _in_single_precision if is_step and x.size > _LARGE else np.matmul
        z = times(self.modes.T, x)
        pulled = np.vecdot(self._pull, z) - (0 if centre is None else self._prior @ centre)
        z -= (self._of_levels @ pulled)[:, None]
        return times(self.modes, self.chains.apply(z))

    def smooth(
        self, y: np.ndarray, start: np.ndarray, tolerance: float, centre: np.ndarray | None = None
    ) -> np.ndarray:
        """The posterior mean: conjugate gradients, preconditioned by each station's own chain."""
        x, residual = start.copy(), self.weights * (y - start) - self.penalise(start, centre)
        direction = self._own.solve(residual)
        energy = np.vdot(residual, direction)
        for _ in range(_MOST_STEPS):
            if energy <= tolerance**2 * x.size:
                break
            image = self.penalise(direction, is_step=True)
            image += self.weights * direction
            length = energy / np.vdot(direction, image)
            x += length * direction
            image *= length
            residual -= image
            image, before = self._own.solve(residual), energy
            energy = np.vdot(residual, image)
            direction *= energy / before
            direction += image
            del image
        return x

    def products(self, columns: list[np.ndarray], tolerance: float) -> np.ndarray:
        """VᵀΣ⁻¹V, for the covariance Σ of the readings. The columns are filled in their gaps.

        Each entry is a misfit plus a penalty, whose error is of second order in that of the solves.
        """
        fits = []
        for column in columns:
            misfit, penalty = (
                np.vdot(self.weights, column**2),
                np.vdot(column, self.penalise(column)),
            )
            unit = np.sqrt(max(min(misfit, penalty), 0) / column.size)
            fits.append(self.smooth(column, column * (penalty < misfit), unit * tolerance))
        fitted = np.reshape(fits, (len(fits), -1))
        left = (np.reshape(columns, fitted.shape) - fitted) * np.sqrt(self.weights).ravel()
        found = left @ left.T + [fitted @ self.penalise(fit).ravel() for fit in fits]
        return (found + found.T) / 2
