"""`laplacians._wall_ends` as a compiled loop, for large clouds."""

import numpy as np

from graphfh.base.compiled import compiled


@compiled
def wall_ends(x: np.ndarray, y: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, ...]:
    upper, lower = np.full(x.shape, np.inf), np.full(x.shape, -np.inf)
    hidden = np.zeros(x.shape, np.bool_)
    for n in range(len(x)):
        for third in range(x.shape[1]):
            u, v, far = x[n, third], y[n, third], apart[n, third]
            for j in range(x.shape[1]):
                across = x[n, j] * v - y[n, j] * u
                room = (far - apart[n, j] * (x[n, j] * u + y[n, j] * v)) / 2
                cut = room / across
                upper[n, j] = cut if (across >= 1e-9) & (cut < upper[n, j]) else upper[n, j]
                lower[n, j] = cut if (across <= -1e-9) & (cut > lower[n, j]) else lower[n, j]
                hidden[n, j] |= (abs(across) < 1e-9) & (room < -1e-9 * apart[n, j])
    return upper, lower, hidden
