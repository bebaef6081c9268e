"""What the eigensolver is asked, and what it returns and raises."""

from dataclasses import dataclass

import numpy as np

from graphfh.base.progress import Advance


class ConvergenceError(RuntimeError):
    """The eigenpairs did not reach the accuracy asked for.

    Examples
    --------
    >>> from graphfh.eigen import ConvergenceError
    >>> issubclass(ConvergenceError, RuntimeError)
    True
    """


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Solutions of L u = λ M u, as `lowest` returns them.

    Attributes
    ----------
    values : ndarray of shape (k,)
        The eigenvalues λ, ascending.
    vectors : ndarray of shape (n, k)
        The eigenvectors U, with UᵀMU = I. Each is zero outside one connected component.
    residuals : ndarray of shape (k,)
        The norms of M^(-1/2) (L u − λ M u). Each value is within its residual of a true
        eigenvalue, and as a rule far closer: the error is of second order in the residual.

    Examples
    --------
    >>> from graphfh.eigen import lowest
    >>> pairs = lowest([[1, -1], [-1, 1]], k=2)
    >>> pairs.values.round(12), pairs.vectors.shape
    (array([0., 2.]), (2, 2))
    """

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Request:
    """The k lowest pairs, to the relative accuracy `tol`."""

    k: int
    tol: float
    known: np.ndarray  # the first few eigenvectors, as columns
    rng: np.random.Generator
    advance: Advance
    width: int = 0  # of the block that seeks them, once that is chosen


@dataclass(frozen=True, eq=False)
class Part:
    """The lowest pairs of one connected component, in the standard form."""

    nodes: np.ndarray  # the node that each row of `vectors` belongs to
    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray  # how far above the truth each value may lie
    beyond: float  # the component's other eigenvalues are at least this
