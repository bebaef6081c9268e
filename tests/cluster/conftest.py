"""The tests of --partition. `make test-cluster` runs them, in an environment that has PETSc."""

import pytest

from tests.mpi.conftest import launcher, mpirun  # noqa: F401


@pytest.fixture(autouse=True, scope="session")
def _ranks_yield_their_cores():
    """There may be more ranks than cores, and one that spins would hold up the others."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
        patch.setenv("OMPI_MCA_mpi_yield_when_idle", "1")
        yield
