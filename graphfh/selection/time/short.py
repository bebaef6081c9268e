"""A station that has seen only a part of a cycle takes the rest of it from its neighbours."""

from dataclasses import replace

import numpy as np

from graphfh.model import Cycle, Grid
from graphfh.selection.time.cycles import strongest_columns

# A record is short if it tells some shape this many times less well than a full one would.
_SHORT = 8.0


def first_filling(grid: Grid, cycles: Cycle, nearest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The filled series; and in each cell, the variance that a short record's shape leaves."""
    filled, none = grid.sketch(), np.zeros((len(grid.y), 1))
    if not cycles.frequencies or len(filled) < 2:
        return filled, none
    design, seen = cycles.design(grid.times), grid.seen
    coef = cycles.fit(filled, design)
    own = strongest_columns(coef)
    pairs = (design[own, None] * design[own]).reshape(len(own) ** 2, -1)
    grams = (seen @ pairs.T).reshape(-1, len(own), len(own))
    told = np.linalg.eigvalsh(grams)[:, 0].clip(0)
    is_short = _SHORT * told < told.max()
    if not is_short.any():
        return filled, none

    borrowed, spread = _from_neighbours(coef, is_short, nearest)
    coef = np.where(is_short[:, None], borrowed, coef)
    coef[:, 0] = 0
    rest = _less(grid, coef @ design)
    missed = seen * (rest.y - rest.guesses()[2])
    doubt = np.zeros_like(filled)
    for station in np.flatnonzero(is_short):
        noise = _lasting_noise(missed[station, seen[station]], design[own][:, seen[station]])
        prior = np.diag(np.r_[0, 1 / (spread[own[1:]] + 1e-12 * noise)])
        covariance = np.linalg.inv(grams[station] / noise + prior)
        coef[station, own] += covariance @ (design[own] @ missed[station]) / noise
        doubt[station] = np.sum(design[own] * (covariance @ design[own]), axis=0)
    return _less(grid, coef @ design).sketch() + coef @ design, doubt


def _less(grid: Grid, values: np.ndarray) -> Grid:
    return replace(grid, y=grid.seen * (grid.y - values))


def _from_neighbours(
    coef: np.ndarray, is_short: np.ndarray, nearest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each station's coefficients by the others with long records; and their squared errors.

    The weights fall with the rank in distance, as steeply as suits the long records themselves.
    """
    rank, tried = np.argsort(nearest, axis=1), []
    for power in (0.0, 1.0, 2.0, 4.0):
        weights = (rank > 0) * (~is_short + 1e-12) / rank.clip(1) ** power
        borrowed = weights @ coef / weights.sum(axis=1, keepdims=True)
        tried.append((borrowed, np.mean((borrowed - coef)[~is_short] ** 2, axis=0)))
    borrowed, errors = min(tried, key=lambda each: each[1][1:].sum())
    # A cosine and its sine are as sure as each other.
    return borrowed, np.r_[0, np.tile(errors[1:].reshape(2, -1).mean(axis=0), 2)]


def _lasting_noise(missed: np.ndarray, design: np.ndarray) -> float:
    """The variance of independent errors that would tell as little of a slow shape as these do."""
    if len(missed) > 2 * len(design):
        missed = missed - np.linalg.lstsq(design.T, missed)[0] @ design
    variance = float(np.mean(missed**2)) + 1e-100
    memory = float(np.clip(missed[1:] @ missed[:-1] / len(missed) / variance, 0, 0.99))
    return variance * (1 + memory) / (1 - memory)
