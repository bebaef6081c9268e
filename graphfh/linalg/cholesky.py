"""Multifrontal Cholesky with the diagonal of the inverse.

That diagonal gives leave-one-out errors and error bars. SciPy's sparse solvers lack it, and the
libraries that have it need a compiler or are GPL.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from graphfh.linalg.elimination import Elimination

# From this many entries in the fronts' updates on, a search repays loading the compiler.
_COMPILED_ENTRIES = 5e6


def _extend_add(
    parent: np.ndarray, places: np.ndarray, child: np.ndarray, product: np.ndarray
) -> None:
    """Add a child's Schur complement to its parent's front."""
    own = len(child) - len(places)
    update = np.subtract(child[own:, own:], product, out=product)
    np.add.at(parent.ravel(), (len(parent) * places[:, None] + places).ravel(), update.ravel())


class Cholesky:
    """K = LLᵀ, kept for each front as L₁₁⁻¹ and L₂₁. Raises LinAlgError unless K is definite."""

    def __init__(self, plan: Elimination, aligned: np.ndarray) -> None:
        self.plan, extend_add = plan, _extend_add
        if plan.update_entries > _COMPILED_ENTRIES:
            from graphfh.linalg.front_kernel import extend_add
        blocks: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        updates: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        def factor(number: int) -> None:
            front = plan.fronts[number]
            own = front.stop - front.start
            dense = np.zeros((own + len(front.border),) * 2)  # only its lower triangle is right
            dense.ravel()[front.spots] = aligned[front.entries]
            for child, places in zip(front.children, front.places, strict=True):
                extend_add(dense, places, *updates.pop(child))
            lower, failed = dpotrf(dense[:own, :own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("the system is not positive definite")
            inverse = dtrtri(lower, lower=True, overwrite_c=True)[0]
            below = dense[own:, :own] @ inverse.T
            blocks[number] = inverse, below
            updates[number] = dense, below @ below.T

        plan.visit(factor, upward=True)
        self.blocks = [blocks[number] for number in range(len(blocks))]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """K⁻¹ times an array of shape (unknowns, columns)."""
        x = right[self.plan.order]
        steps = list(zip(self.plan.fronts, self.blocks, strict=True))
        for front, (inverse, below) in steps:
            x[front.start : front.stop] = own = inverse @ x[front.start : front.stop]
            x[front.border] -= below @ own
        for front, (inverse, below) in reversed(steps):
            own = x[front.start : front.stop] - below.T @ x[front.border]
            x[front.start : front.stop] = inverse.T @ own
        return x[self.plan.rank]

    def inverse_diagonal(self) -> np.ndarray:
        """diag(K⁻¹), by Takahashi's recurrence from the root down."""
        diagonal = np.empty(len(self.plan.order))
        waiting: dict[int, np.ndarray] = {}

        def invert(number: int) -> None:
            front, (inverse, below) = self.plan.fronts[number], self.blocks[number]
            on_border = waiting.pop(number, np.empty((0, 0)))
            coupling = below @ inverse
            side = on_border @ coupling
            if not front.children:
                own = np.einsum("ij,ij->j", inverse, inverse) + np.einsum(
                    "ij,ij->j", coupling, side
                )
                diagonal[front.start : front.stop] = own
                return
            split = len(inverse)
            dense = np.empty((split + len(side),) * 2)
            dense[:split, :split] = inverse.T @ inverse + coupling.T @ side
            dense[split:, :split], dense[split:, split:] = -side, on_border
            dense[:split, split:] = dense[split:, :split].T
            diagonal[front.start : front.stop] = dense.diagonal()[:split]
            for child, places in zip(front.children, front.places, strict=True):
                waiting[child] = dense.take(places, axis=0).take(places, axis=1)

        self.plan.visit(invert, upward=False)
        return diagonal[self.plan.rank]
