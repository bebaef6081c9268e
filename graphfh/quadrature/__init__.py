"""Quadrature rules on a user's own points, on any space."""

from graphfh.quadrature._compress import compress
from graphfh.quadrature._kernel import kernel_weights
from graphfh.quadrature._place import place
from graphfh.quadrature._solved import NoRuleError, best_weights, from_measure, solve
from graphfh.quadrature._spline import spline_weights
from graphfh.spaces import Rule

__all__ = ["NoRuleError", "Rule", "compress", "from_measure", "kernel_weights", "place", "solve"]
