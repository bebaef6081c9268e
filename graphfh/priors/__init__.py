"""Priors: each is a filter of a Laplacian, with the settings that a tuner may change."""

from graphfh.priors.kernel import Kernel, Process
from graphfh.priors.names import ALL_POINTS_NAME, nodes_name, read_laplacian, read_nodes
from graphfh.priors.pilot import Pilot, pilots
from graphfh.priors.polynomial import Polynomial
from graphfh.priors.prior import Design, Parameter, Prior, Request
from graphfh.priors.sparse_matern import MORE_LANDMARKS, SparseMatern, is_sparse
from graphfh.priors.spectral import Spectral

# Where a search starts. The first that applies leads, and the others must overtake it.
FAMILIES: list[type[Prior]] = [SparseMatern, Kernel, Process]


def openings(request: Request, design: Design) -> list[Prior]:
    """A filter on modes serves where no other family does."""
    found = [prior for family in FAMILIES for prior in family.openings(request, design)]
    return found or Spectral.openings(request, design)
