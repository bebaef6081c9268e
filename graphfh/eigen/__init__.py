"""The lowest eigenpairs of a sparse (stiffness, mass) pair. It needs nothing else from graphfh.

Each component takes one of four routes, by its size, its fill and the range of its diagonal:

- Dense: LAPACK, for up to 400 nodes or a sixth of all pairs.
- Factoring: block Lanczos on SuperLU's inverse, for small surfaces, paths, trees and roads.
- Filtering: Chebyshev-filtered subspace iteration from coarse graphs, for large surfaces, volumes
  and hubs. The hubs' rows are scaled down in a way that leaves each eigenvector unchanged.
- Descent: conjugate gradients on the Rayleigh quotients, for very uneven masses or degrees.

If filtering or descent stalls, factoring is tried. That no eigenvalue is missed rests on random
vectors, as in any iterative solver. No value is more accurate than about 1e-14 of the largest, and
a group of equal values is returned whole, however large. Lump a mass matrix first.
"""

from graphfh.eigen._aggregation import aggregate
from graphfh.eigen._lowest import lowest
from graphfh.eigen._pairs import ConvergenceError, Eigenpairs

__all__ = ["ConvergenceError", "Eigenpairs", "lowest"]
