"""The door to PETSc and SLEPc, which come from conda-forge or from a site's modules."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from mpi_runner.partitioned.exchange import Spread


@cache
def library(name: str = "PETSc") -> Any:
    """`PETSc` or `SLEPc`. MPI must have started."""
    package = f"{name.lower()}4py"
    try:
        import_module(package).init([])  # it reads PETSC_OPTIONS, and none of our arguments
        module = import_module(f"{package}.{name}")
    except ImportError as error:
        raise InputError(
            f"--partition needs {package} ({error}): load your site's module, or in graphfh's "
            "source folder run `conda env create -f environment.yml`, activate it, and "
            "`pip install .`"
        ) from None
    if name == "PETSc":
        module.Sys.popSignalHandler()  # every rank would report the signal that ends a job
        if module.ScalarType is not np.float64:
            raise InputError("--partition needs a PETSc with real numbers in double precision")
    return module


def require_indices(entries: float) -> None:
    """Refuse a graph whose Laplacian has more entries than PETSc's integers can count."""
    bits = np.iinfo(library().IntType).bits
    if entries >= 2 ** (bits - 1):
        raise InputError(
            f"this PETSc has {bits}-bit indices, too few for a Laplacian of {entries:,.0f} "
            "entries or more: use one configured with --with-64-bit-indices"
        )


def matrix(spread: Spread, rows: sparse.csr_array, diagonal: np.ndarray | None = None) -> Any:
    """PETSc's copy of the ranks' rows, to which a diagonal may be added."""
    petsc, size = library(), (spread.count, spread.size)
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
    own = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4}
    return {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{k}": v for k, v in own.items()}
