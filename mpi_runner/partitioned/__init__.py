"""Graphs and clouds that no one rank holds, on PETSc and SLEPc."""

from mpi_runner.partitioned.api import Model, fit, load, lowest

__all__ = ["Model", "fit", "load", "lowest"]
