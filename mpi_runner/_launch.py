"""Finding MPI, and noticing a launcher that belongs to another MPI than the library."""

import os
import re
import warnings
from typing import Any

from graphfh.base.errors import InputError

# What launchers tell the processes that they start.
_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "JSM_NAMESPACE_SIZE",
    "FLUX_JOB_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANKS = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
    "JSM_NAMESPACE_RANK",
    "FLUX_TASK_RANK",
    "PMI_ID",
    "SLURM_PROCID",
)
_HOST_SIZES = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
    "JSM_NAMESPACE_LOCAL_SIZE",
    "SLURM_STEP_TASKS_PER_NODE",  # such as 8(x3),7
)


def _told(names: tuple[str, ...], otherwise: int) -> int:
    values = (re.match("[0-9]+", os.environ.get(name, "")) for name in names)
    return next((int(value[0]) for value in values if value), otherwise)


def launched_size() -> int:
    return _told(_SIZES, 1)


def launched_rank() -> int:
    return _told(_RANKS, 0)


def launched_on_host() -> int:
    """The job's processes on this host, in whatever communicators."""
    return _told(_HOST_SIZES, 1)


def world() -> Any:
    """COMM_WORLD, if it holds all the processes that were launched."""
    MPI = _library()
    vendor = MPI.get_vendor()[0]
    # Under Open MPI's launcher MPICH would abort as it starts, so that is ruled out first.
    is_foreign = "OMPI_COMM_WORLD_SIZE" in os.environ and "MPICH" in vendor
    if not is_foreign and not MPI.Is_initialized():
        MPI.Init_thread()
    # Some launchers tell a process its rank, but not the size.
    has_company = max(launched_size(), launched_on_host(), launched_rank() + 1) > 1
    if is_foreign or (MPI.COMM_WORLD.size == 1 and has_company):
        raise InputError(
            f"the launcher does not belong to the {vendor} library that mpi4py loaded, so each of "
            "its processes would believe that it is rank 0 of 1. Use that library's own mpirun, or "
            "give srun its protocol, as in `srun --mpi=pmix` or `--mpi=pmi2`; or, to use the "
            "launcher's MPI, run `pip uninstall mpich` or set MPI4PY_LIBMPI to its libmpi.so"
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
            "module; on Windows install Microsoft MPI; elsewhere run `pip install mpich`, "
            "which also gives mpirun"
        ) from None
    return MPI
