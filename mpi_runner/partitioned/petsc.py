"""The door to PETSc and SLEPc, which come from conda-forge or from a site's modules."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from mpi_runner._team import RankTeam
from mpi_runner.partitioned.exchange import Spread


def start(team: RankTeam) -> None:
    """Start PETSc, or refuse a missing one before any file is read.

    All the ranks that it is started on must take part. Its objects live on the team's own.
    """
    from mpi4py import MPI

    with _needing("petsc4py"):
        is_whole = team.size == MPI.COMM_WORLD.size
        # It reads PETSC_OPTIONS, and none of our arguments.
        import_module("petsc4py").init([], comm=None if is_whole else MPI.COMM_SELF)
    library()


@contextmanager
def _needing(package: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"--partition needs {package} ({error}): load your site's module, or in graphfh's "
            "source folder run `conda env create -f environment.yml`, activate it, and "
            "`pip install .`"
        ) from None


@cache
def library(name: str = "PETSc") -> Any:
    """`PETSc` or `SLEPc`, after `start`."""
    with _needing(package := f"{name.lower()}4py"):
        import_module(package).init([])
        module = import_module(f"{package}.{name}")
    if name == "PETSc":
        module.Sys.popSignalHandler()  # every rank would report the signal that ends a job
        if module.ScalarType is not np.float64:
            raise InputError("--partition needs a PETSc with real numbers in double precision")
    return module


def require_indices(nodes: float, entries: float) -> None:
    """Refuse what PETSc's integers cannot count: all the nodes, or one rank's entries."""
    bits = np.iinfo(library().IntType).bits
    other = "one configured with --with-64-bit-indices"
    for count, what, advice in [
        (nodes, "nodes", f"use {other}"),
        (entries, "entries of the Laplacian on one rank", f"use more ranks, or {other}"),
    ]:
        if count >= 2 ** (bits - 1):
            raise InputError(
                f"this PETSc has {bits}-bit indices, too few for {count:,.0f} {what}: {advice}"
            )


def matrix(spread: Spread, rows: sparse.csr_array, diagonal: np.ndarray | None = None) -> Any:
    """PETSc's copy of the ranks' rows, to which a diagonal may be added."""
    petsc, size = library(), (spread.count, spread.size)
    require_indices(spread.size, rows.nnz + spread.count)
    if diagonal is not None:  # SciPy's sum of unsorted rows would take memory for each column
        ends = rows.indptr + np.arange(spread.count + 1)
        at = rows.indptr[:-1]
        arrays = ends, np.insert(rows.indices, at, spread.own), np.insert(rows.data, at, diagonal)
    else:
        arrays = rows.indptr, rows.indices, rows.data
    indices = [each.astype(petsc.IntType, copy=False) for each in arrays[:2]]
    comm = spread.team.communicator()
    return petsc.Mat().createAIJ((size, size), csr=(*indices, arrays[2]), comm=comm)


def with_defaults(solver: Any, prefix: str, defaults: dict[str, Any]) -> Any:
    """Set a solver up from PETSc's options. Those that the user gave take precedence."""
    options = library().Options(prefix or None)
    ours = [name for name in defaults if not options.hasName(name)]
    for name in ours:
        options[name] = defaults[name]
    solver.setOptionsPrefix(prefix or None)
    solver.setFromOptions()
    for name in ours:
        del options[name]
    return solver


def multigrid() -> dict[str, Any]:
    """The options of one cycle: BoomerAMG's, or GAMG's in a PETSc without hypre."""
    if not library().Sys.hasExternalPackage("hypre"):
        return {"pc_type": "gamg", "pc_gamg_aggressive_coarsening": 0}
    # Sweeps in the nodes' own order take half as long as those over coarse and fine nodes in turn.
    own = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 3, "no_CF": True}
    return {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{k}": v for k, v in own.items()}
