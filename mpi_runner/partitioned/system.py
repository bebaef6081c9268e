"""K = G + Q on PETSc: conjugate gradients, with a preconditioner that splits the prior's order.

For Q = αM(κ² + T)ˢ and a smoothed density of labels d, K is near M(B)ˢ with
B = α^(1/s)(κ² + T) + d^(1/s). So s cycles of multigrid on MB stand for K⁻¹, and Tˢ is never formed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.engines import SparsePrecision
from mpi_runner.partitioned.exchange import hashed, total
from mpi_runner.partitioned.memory import release_memory
from mpi_runner.partitioned.petsc import library, matrix, multigrid, with_defaults
from mpi_runner.partitioned.piece import Piece

# The relative error of a fit, and that of a solve for a variance.
FINE, ROUGH = 1e-10, 1e-2
_MOST_STEPS = 1000
_BLOCK_ROWS = 2**16


class NotConverged(InputError):
    """A solve that ended without the fit."""


class PencilInParts:
    """A rank's rows of T = M⁻¹L, scaled as `graphfh.engines.Pencil` is."""

    def __init__(self, piece: Piece, mass: np.ndarray) -> None:
        self.piece, team = piece, piece.team
        self.measure = mass / total(team, mass)
        self.unit = 1 / (total(team, piece.degrees) or 1.0)  # takes L to MT

    def open(self) -> None:
        self.matrix = matrix(self.piece.spread, self.piece.rows(), -self.piece.degrees)
        self.matrix.scale(-self.unit)
        self.vectors, self._extra = self.matrix.createVecs(), np.zeros(1)

    def shift(self, extra: np.ndarray) -> None:
        """Make `matrix` MT plus a diagonal. A copy would add a tenth to a fit's memory."""
        work, self._extra = self.vectors[0], extra
        work.array[:] = self.unit * self.piece.degrees + extra
        self.matrix.setDiagonal(work)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        """MT·x."""
        given, image = self.vectors
        given.array[:] = x
        self.matrix.mult(given, image)
        return image.array_r - self._extra * x

    @cached_property
    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        """Of T and T²."""
        piece, once = self.piece, self.unit * self.piece.degrees / self.measure
        squares = piece.weights.power(2) @ piece.with_ghosts(self.unit**2 / self.measure)
        return once, once**2 + squares / self.measure

    def close(self) -> None:
        for each in (self.matrix, *self.vectors):
            each.destroy()
        self._extra = np.zeros(1)


@dataclass
class System:
    """Use it in a `with` block: PETSc frees the multigrid's memory only when all ranks ask."""

    pencil: PencilInParts
    alpha: float
    shifts: tuple[float, ...]
    load: np.ndarray  # the diagonal of G
    is_blind: np.ndarray  # the nodes of components with no label
    is_tangled: bool  # whether Jacobi's iteration serves, where multigrid's levels would fill in
    steps: int = 0  # of the last solve

    def __post_init__(self) -> None:
        pencil: Any = self.pencil
        self.penalty = SparsePrecision(pencil, self.alpha, self.shifts)
        # With no range, nothing else would fix the level of such a component.
        self.held = self.load + self.alpha * pencil.measure * (self.is_blind & (0 in self.shifts))
        self._made: list[Any] = []
        # On hubs, under a prior that weighs less than the rows, K's own diagonal does far better.
        team, self._plain = pencil.piece.team, None
        if self.is_tangled and total(team, self.penalty.penalty_diagonal) < total(team, self.load):
            self._plain = self.diagonal

    def __enter__(self) -> Self:
        petsc, pencil, order = library(), self.pencil, len(self.shifts)
        release_memory()
        pencil.open()
        strength, density = self.alpha ** (1 / order), self.held / pencil.measure
        if order > 1:
            smoother = self._cycle(pencil.measure / strength, "smooth_", ksp_type="cg")
            density = self._solved(smoother, self.held / strength).clip(0)
            self._free()
            release_memory()
        # The least density keeps B regular in a component that the smoothing left at 0.
        diagonal = strength * min(self.shifts) + np.maximum(density, 1e-12) ** (1 / order)
        self._split = self._cycle(pencil.measure * diagonal / strength, "split_")
        self._work = pencil.matrix.createVecRight()
        comm = pencil.matrix.comm
        operator = petsc.Mat().createPython(pencil.matrix.getSizes(), self, comm)
        self._solver = solver = petsc.KSP().create(comm)
        solver.setOperators(operator.setUp())
        solver.pc.setType("python")
        solver.pc.setPythonContext(_Split(self))
        self._made += [solver, operator, self._work]
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: Any) -> None:
        if error is None or isinstance(error, NotConverged):  # then all ranks are here
            self._free()
            self.pencil.close()
            release_memory()

    def _free(self) -> None:
        while self._made:
            self._made.pop().destroy()

    def _cycle(self, diagonal: np.ndarray, prefix: str, **more: str) -> Any:
        """A rough solver of MT + diagonal."""
        self.pencil.shift(diagonal)
        solver = library().KSP().create(self.pencil.matrix.comm)
        solver.setOperators(self.pencil.matrix)
        self._made.append(solver)
        method = {"ksp_type": "preonly"} | multigrid()
        method = {"ksp_type": "cg", "pc_type": "jacobi"} if self.is_tangled else method
        return with_defaults(solver, prefix, method | {"ksp_rtol": 1e-2} | more)

    def _solved(self, solver: Any, right: np.ndarray) -> np.ndarray:
        given, found = self.pencil.matrix.createVecs()
        given.array[:] = right
        self.pencil.piece.team.communicator()
        solver.solve(given, found)
        solution = found.array_r.copy()
        given.destroy(), found.destroy()
        return solution

    def mult(self, operator: Any, x: Any, image: Any) -> None:
        """K·x, for PETSc."""
        rough, measure = x.array_r, self.pencil.measure
        for shift in self.shifts:
            rough = shift * rough + (self.pencil @ rough) / measure
        image.array[:] = self.held * x.array_r + self.alpha * measure * rough

    def precondition(self, residual: Any, step: Any) -> None:
        """Up to a factor, which conjugate gradients do not notice."""
        if self._plain is not None:
            step.array[:] = residual.array_r / self._plain
            return
        self._split.solve(residual, step)
        for _ in self.shifts[1:]:
            self._work.array[:] = self.pencil.measure * step.array_r
            self._split.solve(self._work, step)

    def solve(self, right: np.ndarray, tolerance: float = FINE) -> np.ndarray:
        """K⁻¹·right."""
        kind = "fcg" if self.is_tangled else "cg"  # an inner iteration is no fixed operator
        options = {"ksp_type": kind, "ksp_rtol": tolerance, "ksp_max_it": _MOST_STEPS}
        options |= {"ksp_fcg_mmax": 1} if self.is_tangled else {}
        solver = with_defaults(self._solver, "", options)
        solution = self._solved(solver, right)
        self.steps = solver.getIterationNumber()
        if (reason := solver.getConvergedReason()) < 0:
            if self._plain is not None:  # it is slow across large gaps
                self._plain = None
                return self.solve(right, tolerance)
            names = {value: name for name, value in vars(library().KSP.ConvergedReason).items()}
            raise NotConverged(
                f"the solve did not converge in {self.steps:,} iterations ({names[reason]}): lower "
                "the filter's alpha or smoothness, or raise -ksp_max_it in PETSC_OPTIONS"
            )
        return solution

    @property
    def diagonal(self) -> np.ndarray:
        return self.held + self.penalty.penalty_diagonal

    def disturbance(self, keys: np.ndarray, seed: int) -> np.ndarray:
        """A random r with the covariance K, so that K⁻¹r has K⁻¹. The nodes' keys decide it."""
        pencil, coefficients = self.pencil, self.penalty.coefficients
        seed *= len(coefficients) + 1
        found = np.sqrt(self.held) * _signs(hashed(keys, seed))
        for power in np.flatnonzero(coefficients).tolist():
            bits = hashed(keys, seed + 1 + power)
            term = self._flows(bits) if power % 2 else np.sqrt(pencil.measure) * _signs(bits)
            for _ in range(power // 2):
                term = pencil @ (term / pencil.measure)
            found += np.sqrt(coefficients[power]) * term
        return found

    def _flows(self, bits: np.ndarray) -> np.ndarray:
        """The divergence of random flows along the edges, whose covariance is MT."""
        piece, bits = self.pencil.piece, self.pencil.piece.with_ghosts(bits | np.uint64(1))
        divergence = np.empty(piece.spread.count)
        for rows in slices(len(divergence), _BLOCK_ROWS):
            edges = piece.weights[rows]
            here, there = np.repeat(bits[rows], np.diff(edges.indptr)), bits[edges.indices]
            signs = _signs(here * there) * np.where(here < there, 1, -1)
            edges.data = signs * np.sqrt(self.pencil.unit * edges.data)
            divergence[rows] = edges.sum(axis=1)
        return divergence


@dataclass
class _Split:
    system: System

    def apply(self, preconditioner: Any, residual: Any, step: Any) -> None:
        self.system.precondition(residual, step)


def _signs(bits: np.ndarray) -> np.ndarray:
    return np.where(bits.view(np.int64) < 0, -1.0, 1.0)
