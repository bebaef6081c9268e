"""The correlations of the errors in space and time.

A draw from the prior, less its kriging from the nearby readings, is a draw of the error (Matheron).
The prior is written as a sum of waves with normal amplitudes, so a draw is a function of any rows.
"""

import numpy as np
from scipy import sparse, special

from graphfh.base.hashing import hash_rows
from graphfh.engines import Covariance, Stencils
from graphfh.model import Batch
from graphfh.posterior.time.part import InTime, Sources

# Cosines and sines in all. With so many, a region's standard error is good to about a tenth.
WAVES = 3072
# The waves are from this share of a term's range long to so many times it, evenly in the logarithm.
_SHORTEST, _LONGEST = 2e-3, 5.0


def joint_errors(part: InTime, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's error as weights on unit normals: on the waves' amplitudes; and the hashes of the
    readings whose noise it holds, with the weights on those."""
    found, sources = np.zeros((len(batch), WAVES), np.float32), part.sources(batch)
    width = WAVES // sum(len(each.prior.smooth) for each in sources)
    start, weights = 0, [_kriging(each) for each in sources]
    for each, own in zip(sources, weights, strict=True):
        entries = own.astype(np.float32).ravel(), each.near.ravel()
        shape = len(own), len(each.readings)
        kriging = sparse.csr_array((*entries, own.shape[1] * np.arange(len(own) + 1)), shape)
        for term in range(len(each.prior.smooth)):
            here, there = (
                _waves(each.prior, term, places, width, start)
                for places in (each.places, each.readings)
            )
            found[each.rows, start : start + width] = here - kriging @ there
            start += width
    first = sources[0]
    noise = weights[0] * np.sqrt(first.prior.noise / first.weights)[first.near]
    return found, hash_rows(first.readings, 0)[first.near], noise


def _kriging(sources: Sources) -> np.ndarray:
    offsets = sources.readings[sources.near] - sources.places[:, None]
    weights = sources.weights[sources.near]
    stencils = Stencils(offsets[..., :-1], offsets[..., -1], 0 * weights, weights)
    return stencils.predict(sources.prior).weights


def _waves(prior: Covariance, term: int, places: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A Matérn term's spectrum is Student's: that of a normal vector over the root of a χ²."""
    variance, length, memory, stretch = prior.terms[:, term]
    edges = np.geomspace(_SHORTEST, _LONGEST, count // 2 + 1)
    shares = np.diff(special.chdtr(3 if prior.smooth[term] else 1, np.r_[0, edges[1:]] ** 2))
    scales = np.r_[np.full(places.shape[1] - 2, length), length / stretch, memory]
    normal = np.random.default_rng(seed).standard_normal((len(scales), count // 2))
    turns = places @ (normal / np.outer(2 * np.pi * scales, np.sqrt(edges[1:] * edges[:-1])))
    turns -= np.rint(turns)
    phases = turns.astype(np.float32) * np.float32(2 * np.pi)
    sizes = np.sqrt(variance * shares).astype(np.float32)
    return np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)])
