"""Finding MPI, and noticing a launcher that belongs to another MPI than the library."""

import os
import warnings
from typing import Any

from graphfh.errors import InputError

# What launchers tell the processes that they start.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")


def _told(names: tuple[str, ...], otherwise: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), otherwise)


def launched_size() -> int:
    return _told(_SIZES, 1)


def launched_rank() -> int:
    return _told(_RANKS, 0)


def world() -> Any:
    """COMM_WORLD, if it holds all the processes that were launched."""
    MPI = _library()
    vendor = MPI.get_vendor()[0]
    # Under Open MPI's launcher MPICH would abort as it starts, so that is ruled out first.
    is_foreign = "OMPI_COMM_WORLD_SIZE" in os.environ and "MPICH" in vendor
    if not is_foreign and not MPI.Is_initialized():
        MPI.Init_thread()
    if is_foreign or (MPI.COMM_WORLD.size == 1 and launched_size() > 1):
        raise InputError(
            f"the launcher does not belong to the {vendor} library that mpi4py loaded, so each of "
            f"the {launched_size()} processes would believe that it is rank 0 of 1. Use that "
            "library's own mpirun; or, to use the launcher's MPI, run `pip uninstall mpich` or "
            "set MPI4PY_LIBMPI to its libmpi.so"
        )
    return MPI.COMM_WORLD


def _library() -> Any:
    """mpi4py's MPI, not yet started unless the caller has imported it before."""
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI")  # every rank would say it
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library was found ({str(error).splitlines()[0]}): on a cluster load its MPI "
            "module; elsewhere run `pip install mpich`, which also gives mpirun"
        ) from None
    return MPI
