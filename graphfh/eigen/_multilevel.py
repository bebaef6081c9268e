"""A starting block from the same problem on coarser and coarser graphs."""

import numpy as np
import scipy.sparse as sp

from graphfh.base.machine import in_threads, slices
from graphfh.eigen._aggregation import aggregate
from graphfh.eigen._block import ROWS, include, random_block, rayleigh_ritz
from graphfh.eigen._chebyshev import depth, smooth
from graphfh.eigen._operator import Operator, aligned_zeros
from graphfh.eigen._pairs import Request

# A coarse graph with fewer nodes than this for each column cannot draw the last eigenvectors.
NODES_PER_COLUMN = 4
# Coarsening must shrink the graph at least this much to be worth a level.
MIN_SHRINKAGE = 2
# The weight of the Jacobi step that smooths the aggregates: 4/(3ρ), where ρ(D⁻¹A) is about 1.5.
DAMPING = 0.9
# Jacobi sweeps that turn a constant into a stand-in for an unknown null vector.
GUESS_SWEEPS = 20
# The length of the noise in the spare columns: it holds what the coarse graph cannot see.
NOISE_LENGTH = 0.5
# Smoothing of a random block ends when a pass lowers its last value by less than this share,
SETTLED = 0.1
# or after this many passes; each lowers it about fivefold until it is near the truth.
MAX_SETTLING = 12


class TooDeep(Exception):
    """The filter's `depth` would pass the limit beyond which another route costs less."""


def starting_block(operator: Operator, request: Request, coarsen: bool, limit: float) -> np.ndarray:
    """A float32 block near the lowest eigenvectors, the known ones first; not yet orthonormal."""
    known = request.known
    guess = operator.null if operator.null is not None or not coarsen else _guess(operator)
    block, cut = _rough(operator, guess if coarsen else None, request, limit)
    if depth(operator, cut) > limit:
        raise TooDeep
    if known.shape[1] > operator.exact:
        include(block, known)
    spare = block[:, request.k :]
    spare += NOISE_LENGTH * random_block(len(block), spare.shape[1], np.float32, request.rng)
    smooth(operator, block, cut, skip=known.shape[1])
    return block


def _rough(
    operator: Operator, guess: np.ndarray | None, request: Request, limit: float
) -> tuple[np.ndarray, float]:
    """An unsmoothed block and an estimate of its last eigenvalue; from a coarse graph if it can."""
    level = None if guess is None else _coarsen(operator, guess, request.width)
    if level is None:
        return _settle(operator, request, limit)
    prolong, coarse, guess = level
    small, cut = _rough(coarse, guess, request, limit)
    if depth(operator, cut) > limit:
        raise TooDeep
    smooth(coarse, small, cut)
    cut = rayleigh_ritz(coarse, small, request.rng).values[-1]
    request.advance(1)
    block = aligned_zeros((operator.size, request.width), np.float32)
    in_threads(lambda rows: np.copyto(block[rows], prolong[rows] @ small), slices(len(block), ROWS))
    return block, cut


def _settle(operator: Operator, request: Request, limit: float) -> tuple[np.ndarray, float]:
    """Smooth a random block until its values stop falling quickly."""
    block = random_block(operator.size, request.width, np.float32, request.rng)
    cut = float(operator.diagonal.mean())
    for _ in range(MAX_SETTLING):
        smooth(operator, block, cut)
        cut, previous = rayleigh_ritz(operator, block, request.rng).values[-1], cut
        request.advance(1)
        if cut > (1 - SETTLED) * previous or depth(operator, cut) > limit:
            break
    return block, cut


def _guess(operator: Operator) -> np.ndarray:
    guess = np.ones(operator.size)
    for _ in range(GUESS_SWEEPS):
        guess -= operator.matrix @ guess / (2 * operator.diagonal)
    return abs(guess).clip(min=1e-6)


def _coarsen(
    operator: Operator, guess: np.ndarray, width: int
) -> tuple[sp.csr_array, Operator, np.ndarray] | None:
    """Smoothed aggregation: the prolongation P, the operator PᵀAP, and `guess` on its nodes.

    Before smoothing P is orthonormal, so the identity serves as the coarse graph's lumped mass.
    """
    matrix, n = operator.matrix, operator.size
    if n < MIN_SHRINKAGE * NODES_PER_COLUMN * width:
        return None
    labels = aggregate(matrix, operator.compiled)
    size = int(labels.max()) + 1
    if not NODES_PER_COLUMN * width <= size <= n / MIN_SHRINKAGE:
        return None
    lengths = np.sqrt(np.bincount(labels, guess**2))
    pointers = np.arange(n + 1, dtype=labels.dtype)
    rigid = sp.csr_array((guess / lengths[labels], labels, pointers), shape=(n, size))
    prolong = sp.csr_array(rigid - sp.diags_array(DAMPING / operator.diagonal) @ (matrix @ rigid))
    coarse = sp.csr_array(prolong.T.tocsr() @ (matrix @ prolong))
    coarse = sp.csr_array((coarse + coarse.T) / 2)
    null = None if operator.null is None else lengths
    return prolong.astype(np.float32), Operator(coarse, null, operator.compiled), lengths
