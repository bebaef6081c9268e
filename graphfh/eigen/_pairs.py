"""What the eigensolver returns and raises."""

from dataclasses import dataclass

import numpy as np


class ConvergenceError(RuntimeError):
    """The eigenpairs did not reach the accuracy asked for."""


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Solutions of L u = λ M u."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
