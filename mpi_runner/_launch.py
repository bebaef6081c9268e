"""Finding MPI, and noticing a launcher that belongs to another MPI than the library."""

import os
from typing import Any

from graphfh._errors import InputError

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
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library was found ({str(error).splitlines()[0]}): on a cluster load its MPI "
            "module; elsewhere run `pip install mpich`, which also gives mpirun"
        ) from None
    if MPI.COMM_WORLD.size == 1 and launched_size() > 1:
        raise InputError(
            f"{launched_size()} processes were launched, but each believes that it is rank 0 of 1: "
            f"the launcher does not belong to the {MPI.get_vendor()[0]} library that mpi4py "
            "loaded. Use that library's own mpirun; or, to use the launcher's MPI, run "
            "`pip uninstall mpich` or set MPI4PY_LIBMPI to its libmpi.so"
        )
    return MPI.COMM_WORLD
