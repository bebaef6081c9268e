"""The lowest modes of a graph in parts, by SLEPc, and the ordinary fits on their values."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphfh import fitting
from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory, slices
from graphfh.base.team import Team
from graphfh.model import Batch, Settings
from graphfh.posterior import TargetFit
from graphfh.spaces import SAME_FREQUENCY, Basis, Space
from mpi_runner.partitioned.exchange import distinct, hashed, total
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.petsc import library, matrix, multigrid, with_defaults
from mpi_runner.partitioned.piece import Piece
from mpi_runner.partitioned.solution import Solution
from mpi_runner.partitioned.space import SpaceInParts
from mpi_runner.partitioned.system import NotConverged

# Beyond so many nodes a rank, or in all, MUMPS's factor would outgrow the rest of a fit.
_FACTORED_EACH, _FACTORED = 1_500_000, 20_000_000
# Modes beyond those asked for, which show where a group of equal eigenvalues ends.
_SPARE = 4
# Where the user gives no size: as many as a one-process search on a large graph tries.
_SEARCHED = 100
_ENTRIES = 2**22
# So many times the mean eigenvalue lifts a component's modes above any that are asked for.
_LIFT = 4.0


@dataclass(frozen=True, eq=False)
class Modes:
    """Lφ = λ²Mφ, with φ₀ = 1 and the others orthonormal under the measure."""

    eigenvalues: np.ndarray
    vectors: np.ndarray  # on the rank's own nodes
    flat: int  # those of frequency 0, one for each component

    @classmethod
    def lowest(
        cls,
        space: SpaceInParts,
        mass: np.ndarray,
        count: int,
        is_tangled: bool,
        is_main: Any = True,
        beside_flat: bool = False,
    ) -> Self:
        """At least `count`, with the flat modes or beside them. They are 0 outside `is_main`."""
        piece, team = space.piece, space.piece.team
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
        values, vectors = _eigenpairs(space, mass, null, count, is_tangled, is_main)
        vectors *= (is_main / np.sqrt(measure))[:, None]
        # A sign that does not depend on the ranks.
        signs = np.where(hashed(space.keys, 0).view(np.int64) < 0, -1.0, 1.0)
        vectors *= np.where(team.sum(signs @ vectors) < 0, -1, 1)
        return cls(np.r_[np.zeros(components), values], np.hstack([flat, vectors]), components)

    @classmethod
    def for_fit(
        cls, space: SpaceInParts, mass: np.ndarray, size: Settings, is_tangled: bool
    ) -> Self:
        """All that a degree or a count asks for, with the rest of the last one's group."""
        asked = size.n_modes or min(_SEARCHED, space.piece.spread.size // 8 + 1)
        count = asked + _SPARE if size.degree is None else 32
        while True:
            modes = cls.lowest(space, mass, count, is_tangled, beside_flat=True)
            values = modes.eigenvalues
            top = values[modes.flat + asked - 2] if size.degree is None else 4 * size.degree**2
            if values[-1] > top * (1 + SAME_FREQUENCY) ** 2:
                return modes
            # On a surface the count grows with the eigenvalue (Weyl's law).
            count = int(count * np.clip(1.2 * top / values[-1], 1.5, 8))


def _flat_modes(piece: Piece, measure: np.ndarray, is_main: np.ndarray) -> np.ndarray:
    """1, and then contrasts between the components."""
    firsts = distinct(np.concatenate(piece.team.gather(distinct(piece.components[is_main]))))
    component = np.searchsorted(firsts, piece.components) * is_main
    root = np.sqrt(piece.team.sum(np.bincount(component, measure * is_main, len(firsts))))
    turned = np.linalg.qr(np.column_stack([root, np.eye(len(root))[:, 1:]]))[0]
    return (turned * np.sign(turned[0, 0]) / root[:, None])[component] * is_main[:, None]


def _eigenpairs(
    space: SpaceInParts,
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


@dataclass(frozen=True, eq=False)
class _ModeValues(Space):
    """A space whose points are a row's weight in the node measure, and then its values of φ."""

    eigenvalues: np.ndarray
    flat: int
    dim = 0

    def locate(self, X: Any) -> np.ndarray:
        return X

    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        return _Columns(self, self.eigenvalues)

    def mode_count(self, n_modes: int) -> int:
        return n_modes + self.flat - 1

    def affordable_modes(self, n_rows: int) -> int:
        return max(min(2 * n_rows + 16, len(self.eigenvalues) - self.flat - _SPARE), 1)

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        return (
            (points[:, 0], np.inf) if abs(team.sum(points[:, :1].sum(axis=0)) - 1) < 1e-12 else None
        )

    @property
    def closed_under_products(self) -> bool:
        return False

    @property
    def needs_footprint(self) -> bool:
        return False


@dataclass(frozen=True, eq=False, repr=False)
class _Columns(Basis):
    space: _ModeValues
    eigenvalues: np.ndarray

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        return points[:, 1 : 1 + len(self)]

    def head(self, size: int) -> Basis:
        return _Columns(self.space, self.eigenvalues[:size])


def fit_on_modes(
    space: SpaceInParts, data: Measurements, mass: np.ndarray, settings: Settings, is_tangled: bool
) -> tuple[Solution, TargetFit]:
    """The rows' sums on a few modes are small, so the ordinary fit takes them from here."""
    modes = Modes.for_fit(space, mass, settings, is_tangled)
    team, counts = space.piece.team, data.by_node(np.ones(len(data.y)))
    shares = mass / total(team, mass) / counts.clip(1)
    step = _ENTRIES // len(modes.eigenvalues)

    def batch(rows: slice) -> Batch:
        nodes, weights = data.nodes[rows], None if data.weights is None else data.weights[rows]
        points = np.column_stack([shares[nodes], modes.vectors[nodes]])
        groups = space.ordinals[nodes] + 0.0  # so that folds come from the nodes, not from φ
        return Batch(points, data.y[rows, None], points[:, :0], weights, groups)

    cuts, values = (
        slices(len(data.y), step) or [slice(0)],
        _ModeValues(modes.eigenvalues, modes.flat),
    )
    fit = fitting.fit(
        values, lambda: map(batch, cuts), replace(settings, laplacian=None), team, None
    )
    (target,), variance = fit.targets, np.zeros(len(mass))
    coef = modes.vectors[:, : len(fit.coef)] @ fit.coef[:, 0] + fit.level[0] - data.level
    if (root := target.variance) is not None:
        for rows in slices(len(mass), step):
            variance[rows] = np.square(modes.vectors[rows, : len(root)] @ root).sum(axis=1)
    # One spacing from a node, the fit is as unsure as it would be there without its rows.
    leverage = variance * data.load
    growth = np.maximum(leverage / np.maximum(1 - leverage, 1e-9), 1 / 16)
    integral = float(target.integral_variance[0] / max(target.scale[0], 1e-300))
    return Solution(coef, variance, variance, growth * variance, 99, integral), target
