"""A quadrature rule. It lives here because spaces hand out their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Rule:
    """Points and weights that stand for a space's measure: ∫f dμ ≈ Σ wᵢ f(xᵢ)."""

    points: Any
    weights: np.ndarray
    degree: float | None = None
    residual: float = 0.0

    def integrate(self, values: ArrayLike) -> Any:
        """Σ wᵢ vᵢ, for values of shape (rows,) or (rows, columns)."""
        return self.weights @ np.asarray(values, dtype=float)
