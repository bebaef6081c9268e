"""Solvers of a fit's linear system: `Solver.factor(K)` gives K⁻¹ as a `Factor`."""

from graphfh.engines.automatic import FINAL, RANKING, AutomaticSolver
from graphfh.engines.chains import Chains, bridge, drawn
from graphfh.engines.kronecker import Kronecker
from graphfh.engines.local import SMOOTH, Covariance, Kriged, Stencils
from graphfh.engines.precision import (
    ModalPrecision,
    Pencil,
    PencilSlope,
    Precision,
    SparsePrecision,
)
from graphfh.engines.solver import Factor, Solver
