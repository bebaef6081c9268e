"""The lowest eigenpairs of a sparse (stiffness, mass) pair."""

from graphfh.eigen._aggregation import aggregate
from graphfh.eigen._lowest import lowest
from graphfh.eigen._pairs import ConvergenceError, Eigenpairs

__all__ = ["ConvergenceError", "Eigenpairs", "lowest"]
