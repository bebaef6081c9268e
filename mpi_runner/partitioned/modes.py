"""The lowest modes of a space in parts, by SLEPc."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.spaces import SAME_FREQUENCY
from mpi_runner.partitioned.exchange import distinct, hashed, signs, total
from mpi_runner.partitioned.petsc import library, matrix, multigrid, with_defaults
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.system import NotConverged

# Beyond so many nodes a rank, or in all, MUMPS's factor would outgrow the rest of a fit.
_FACTORED_EACH, _FACTORED = 1_500_000, 20_000_000
# Modes beyond those asked for, which show where a group of equal eigenvalues ends.
_SPARE = 4
# So many times the mean eigenvalue lifts a component's modes above any that are asked for.
_LIFT = 4.0


@dataclass(frozen=True, eq=False)
class Modes:
    """Lφ = λ²Mφ, with φ₀ = 1 and the others orthonormal under the measure."""

    eigenvalues: np.ndarray
    vectors: np.ndarray  # on the rank's own nodes
    flat: int  # those of frequency 0, one for each component

    @classmethod
    def lowest(cls, space: Any, count: int, is_main: Any = True, beside_flat: bool = False) -> Self:
        """At least `count`, with the flat modes or beside them. They are 0 outside `is_main`."""
        piece, team, mass = space.piece, space.piece.team, space.mass(space.geometry)
        is_main = np.broadcast_to(is_main, mass.shape)
        measure = mass / total(team, mass[is_main])
        components = int(total(team, is_main & (piece.components == piece.spread.own)))
        count = count if beside_flat else max(count - components, 1)
        if 3 * (components + count + 2 * _SPARE) > (size := total(team, is_main)):
            raise InputError(
                f"{components + count:,} modes, one for each component included, are too many of "
                f"{size:,.0f} nodes for --partition: ask for fewer, or leave it out"
            )
        what = f"{components + count:,} modes on {len(mass):,} nodes a rank"
        require_memory(32.0 * len(mass) * (components + count), what, "ask for fewer")
        flat = _flat_modes(piece, measure, is_main)
        null = flat * np.sqrt(measure)[:, None]
        values, vectors = _eigenpairs(space, mass, null, count, space.is_tangled, is_main)
        vectors *= (is_main / np.sqrt(measure))[:, None]
        # A sign that does not depend on the ranks.
        vectors *= np.where(team.sum(signs(hashed(space.keys, 0)) @ vectors) < 0, -1, 1)
        return cls(np.r_[np.zeros(components), values], np.hstack([flat, vectors]), components)

    @classmethod
    def up_to(cls, space: Any, degree: float | None, n_modes: int | None, known: Any) -> Self:
        """Up to a frequency or a count, with the rest of the last one's group, and one more."""
        asked, modes = n_modes or 32, known
        if not modes or len(modes.eigenvalues) < modes.flat + asked:
            modes = cls.lowest(space, asked + _SPARE, beside_flat=True)
        while True:
            values = modes.eigenvalues
            top = values[modes.flat + asked - 2] if degree is None else degree**2
            if values[-1] > top * (1 + SAME_FREQUENCY) ** 2:
                return modes
            # On a surface the count grows with the eigenvalue (Weyl's law).
            growth = np.clip(1.2 * top / values[-1], 1.5, 8)
            modes = cls.lowest(space, int(growth * (len(values) - modes.flat)), beside_flat=True)


def _flat_modes(piece: Piece, measure: np.ndarray, is_main: np.ndarray) -> np.ndarray:
    """1, and then contrasts between the components."""
    firsts = distinct(np.concatenate(piece.team.gather(distinct(piece.components[is_main]))))
    component = np.searchsorted(firsts, piece.components) * is_main
    root = np.sqrt(piece.team.sum(np.bincount(component, measure * is_main, len(firsts))))
    turned = np.linalg.qr(np.column_stack([root, np.eye(len(root))[:, 1:]]))[0]
    return (turned * np.sign(turned[0, 0]) / root[:, None])[component] * is_main[:, None]


def _eigenpairs(
    space: Any,
    mass: np.ndarray,
    null: np.ndarray,
    count: int,
    is_tangled: bool,
    is_main: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Of M^-½ L M^-½ beside its null space, by Krylov–Schur on a factor or else by LOBPCG."""
    piece, team, petsc = space.piece, space.piece.team, library()
    mean = total(team, piece.degrees) / total(team, mass) or 1.0
    shift = 1e-3 / piece.spread.size  # keeps the matrix regular, far below a surface's first mode
    lifted = np.where(is_main, shift, _LIFT) * mean * mass
    operator = matrix(piece.spread, piece.rows(), -piece.degrees - lifted)
    work = operator.createVecRight()
    work.array[:] = (mean * mass) ** -0.5
    operator.diagonalScale(work, work)
    operator.scale(-1.0)
    operator.setOption(petsc.Mat.Option.SPD, True)
    size = piece.spread.size
    fits = size <= min(_FACTORED_EACH * team.size, _FACTORED) and not is_tangled
    options: dict[str, Any] = {"eps_type": "lobpcg", "eps_smallest_real": None, "eps_tol": 1e-7}
    # PETSc 3.25's multigrids fail on LOBPCG's blocks, so an iteration hands them single vectors.
    inner = {"ksp_type": "cg", "ksp_max_it": 2, "ksp_convergence_test": "skip"}
    inner |= {"pc_type": "jacobi"} if is_tangled else multigrid()
    options |= {"eps_max_it": 20_000} | {f"st_{name}": value for name, value in inner.items()}
    wanted = petsc.Options().getString("eps_type", "krylovschur" if fits else "lobpcg")
    if wanted != "lobpcg" and petsc.Sys.hasExternalPackage("mumps"):
        options = {"eps_target": 0, "eps_target_magnitude": None, "st_type": "sinvert"}
        options |= {"st_pc_type": "cholesky", "st_pc_factor_mat_solver_type": "mumps"}
        options |= {"st_ksp_type": "preonly", "eps_tol": 1e-10}
    transform = library("SLEPc").ST().create(operator.comm)
    seeds = itertools.count()

    def solved(count: int, *known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        solver = library("SLEPc").EPS().create(operator.comm)
        solver.setST(transform)
        solver.setOperators(operator)
        solver.setProblemType(solver.ProblemType.HEP)
        solver.setDimensions(count)
        work.array[:] = hashed(space.keys, next(seeds)).view(np.int64) / 2.0**63
        solver.setInitialSpace([work])
        return _solved(with_defaults(solver, "", options), count, known, work, team)

    values, vectors = solved(count, null)
    # One Krylov space may hold too few copies of a repeated eigenvalue. A new one shows the others.
    while "st_type" in options:
        more, others = solved(_SPARE, null, vectors)
        if more.min() >= values[-1] * (1 - SAME_FREQUENCY):
            break
        order = np.argsort(np.r_[values, more])[:count]
        values, vectors = np.r_[values, more][order], np.hstack([vectors, others])[:, order]
    for each in (transform, operator, work):
        each.destroy()
    return mean * (values - shift).clip(0), vectors


def _solved(
    solver: Any, count: int, known: Any, work: Any, team: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest pairs that are orthogonal to the columns of `known`."""
    space = []
    for column in (column for block in known for column in block.T):
        space.append(work.duplicate())
        space[-1].array[:] = column
    team.communicator()
    solver.setDeflationSpace(space)
    solver.solve()
    if (found := solver.getConverged()) < count:
        raise NotConverged(
            f"only {found:,} of {count:,} modes converged in {solver.getIterationNumber():,} "
            "iterations: ask for fewer, or raise -eps_max_it in PETSC_OPTIONS"
        )
    values, vectors = np.empty(count), np.empty((len(known[0]), count))
    for number in range(count):
        values[number] = solver.getEigenpair(number, work).real
        vectors[:, number] = work.array_r
    for each in (solver, *space):
        each.destroy()
    return values, vectors
