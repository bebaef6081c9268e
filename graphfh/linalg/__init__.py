"""Solvers of a fit's linear system: `Solver.factor(K)` gives K⁻¹ as a `Factor`."""

from graphfh.linalg.automatic import FINAL, RANKING, AutomaticSolver
from graphfh.linalg.precision import ModalPrecision, Pencil, Precision, SparsePrecision
from graphfh.linalg.solver import Factor, Solver
