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
from graphfh.base.team import Team
from graphfh.engines import Pencil, SparsePrecision
from mpi_runner.partitioned.exchange import hashed, signs, total
from mpi_runner.partitioned.memory import release_memory
from mpi_runner.partitioned.petsc import library, matrix, multigrid, with_defaults
from mpi_runner.partitioned.piece import Piece

_MOST_STEPS = 1000
_BLOCK_ROWS = 2**16


class NotConverged(InputError, np.linalg.LinAlgError):
    """A solve that ended without the fit. A candidate that meets one is passed over."""


class Stiffness:
    """A rank's rows of MT. They are in PETSc's hands only from `open` to `close`."""

    def __init__(self, piece: Piece) -> None:
        self.piece = piece
        self.unit = 1 / (total(piece.team, piece.degrees) or 1.0)  # takes L to MT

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

    def close(self) -> None:
        for each in (self.matrix, *self.vectors):
            each.destroy()
        self._extra = np.zeros(1)


@dataclass(frozen=True, eq=False)
class PencilInParts(Pencil):
    """On the rank's own nodes."""

    stiffness: Stiffness
    engine: Any

    @property
    def holders(self) -> Team:
        return self.stiffness.piece.team

    @property
    def solver(self) -> Any:
        return self.engine

    @cached_property
    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        piece, unit = self.stiffness.piece, self.stiffness.unit
        once = unit * piece.degrees / self.measure
        squares = piece.weights.power(2) @ piece.with_ghosts(unit**2 / self.measure)
        return once, once**2 + squares / self.measure

    def by_component(self, values: np.ndarray) -> np.ndarray:
        return self.stiffness.piece.by_component(values)


class System:
    """Use it in a `with` block: PETSc frees the multigrid's memory only when all ranks ask.

    Where the space `is_tangled`, multigrid's levels would fill in, and Jacobi's iteration serves.
    """

    def __init__(self, K: SparsePrecision, is_tangled: bool) -> None:
        self.K, self.is_tangled = K, is_tangled
        self.stiffness: Stiffness = K.pencil.stiffness
        self.measure, self.team = K.pencil.measure, self.stiffness.piece.team
        self.held = K.gram.diagonal() + K.pin
        self.steps = 0  # of the last solve
        self._made: list[Any] = []
        # On hubs, under a prior that weighs less than the rows, K's own diagonal does far better.
        self._is_plain = is_tangled and total(self.team, K.penalty_diagonal - self.held) < 0

    def __enter__(self) -> Self:
        petsc, stiffness, K = library(), self.stiffness, self.K
        order = len(K.shifts)
        release_memory()
        stiffness.open()
        strength, density = K.alpha ** (1 / order), self.held / self.measure
        if order > 1:
            smoother = self._cycle(self.measure / strength, "smooth_", ksp_type="cg")
            density = self._solved(smoother, self.held / strength).clip(0)
            self._free()
            release_memory()
        # The least density keeps B regular in a component that the smoothing left at 0.
        diagonal = strength * min(K.shifts) + np.maximum(density, 1e-12) ** (1 / order)
        self._split = self._cycle(self.measure * diagonal / strength, "split_")
        self._work = stiffness.matrix.createVecRight()
        comm = stiffness.matrix.comm
        operator = petsc.Mat().createPython(stiffness.matrix.getSizes(), self, comm)
        self._solver = solver = petsc.KSP().create(comm)
        solver.setOperators(operator.setUp())
        solver.pc.setType("python")
        solver.pc.setPythonContext(_Split(self))
        self._made += [solver, operator, self._work]
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: Any) -> None:
        if error is None or isinstance(error, NotConverged):  # then all ranks are here
            self._free()
            self.stiffness.close()
            release_memory()

    def _free(self) -> None:
        while self._made:
            self._made.pop().destroy()

    def _cycle(self, diagonal: np.ndarray, prefix: str, **more: str) -> Any:
        """A rough solver of MT + diagonal."""
        self.stiffness.shift(diagonal)
        solver = library().KSP().create(self.stiffness.matrix.comm)
        solver.setOperators(self.stiffness.matrix)
        self._made.append(solver)
        method = {"ksp_type": "preonly"} | multigrid()
        method = {"ksp_type": "cg", "pc_type": "jacobi"} if self.is_tangled else method
        return with_defaults(solver, prefix, method | {"ksp_rtol": 1e-2} | more)

    def _solved(self, solver: Any, right: np.ndarray) -> np.ndarray:
        given, found = self.stiffness.matrix.createVecs()
        given.array[:] = right
        self.team.communicator()
        solver.solve(given, found)
        solution = found.array_r.copy()
        given.destroy(), found.destroy()
        return solution

    def mult(self, operator: Any, x: Any, image: Any) -> None:
        """K·x, for PETSc."""
        rough, measure = x.array_r, self.measure
        for shift in self.K.shifts:
            rough = shift * rough + (self.stiffness @ rough) / measure
        image.array[:] = self.held * x.array_r + self.K.alpha * measure * rough

    def precondition(self, residual: Any, step: Any) -> None:
        """Up to a factor, which conjugate gradients do not notice."""
        if self._is_plain:
            step.array[:] = residual.array_r / self.K.diagonal
            return
        self._split.solve(residual, step)
        for _ in self.K.shifts[1:]:
            self._work.array[:] = self.measure * step.array_r
            self._split.solve(self._work, step)

    def solve(self, right: np.ndarray, tolerance: float) -> np.ndarray:
        """K⁻¹·right."""
        kind = "fcg" if self.is_tangled else "cg"  # an inner iteration is no fixed operator
        options = {"ksp_type": kind, "ksp_rtol": tolerance, "ksp_max_it": _MOST_STEPS}
        options |= {"ksp_fcg_mmax": 1} if self.is_tangled else {}
        solver = with_defaults(self._solver, "", options)
        solution = self._solved(solver, right)
        self.steps = solver.getIterationNumber()
        if (reason := solver.getConvergedReason()) < 0:
            if self._is_plain:  # it is slow across large gaps
                self._is_plain = False
                return self.solve(right, tolerance)
            names = {value: name for name, value in vars(library().KSP.ConvergedReason).items()}
            raise NotConverged(
                f"the solve did not converge in {self.steps:,} iterations ({names[reason]}): lower "
                "the filter's alpha or smoothness, or raise -ksp_max_it in PETSC_OPTIONS"
            )
        return solution

    def disturbance(self, keys: np.ndarray, seed: int) -> np.ndarray:
        """A random r with the covariance K, so that K⁻¹r has K⁻¹. The nodes' keys decide it."""
        coefficients = self.K.coefficients
        seed *= len(coefficients) + 1
        found = np.sqrt(self.held) * signs(hashed(keys, seed))
        for power in np.flatnonzero(coefficients).tolist():
            bits = hashed(keys, seed + 1 + power)
            term = self._flows(bits) if power % 2 else np.sqrt(self.measure) * signs(bits)
            for _ in range(power // 2):
                term = self.stiffness @ (term / self.measure)
            found += np.sqrt(coefficients[power]) * term
        return found

    def _flows(self, bits: np.ndarray) -> np.ndarray:
        """The divergence of random flows along the edges, whose covariance is MT."""
        piece, bits = self.stiffness.piece, self.stiffness.piece.with_ghosts(bits | np.uint64(1))
        divergence = np.empty(piece.spread.count)
        for rows in slices(len(divergence), _BLOCK_ROWS):
            edges = piece.weights[rows]
            here, there = np.repeat(bits[rows], np.diff(edges.indptr)), bits[edges.indices]
            turns = signs(here * there) * np.where(here < there, 1, -1)
            edges.data = turns * np.sqrt(self.stiffness.unit * edges.data)
            divergence[rows] = edges.sum(axis=1)
        return divergence


@dataclass
class _Split:
    system: System

    def apply(self, preconditioner: Any, residual: Any, step: Any) -> None:
        self.system.precondition(residual, step)
