"""The variance in each cell of a patch, as a sum of terms that calibration weighs."""

import numpy as np
from scipy import ndimage, optimize

from graphfh.engines import Chains, Kronecker, drawn
from graphfh.model import Grid, Separable

# A station's recent roughness is a mean over about so many steps on each side.
_RECENT = 5
# The factors on `variance_terms` before calibration.
PLAIN = (0.7, 0.3, 0.7, 0.3, 1.0, 1.0)


def variance_terms(
    field: Separable, grid: Grid, y: np.ndarray, doubt: np.ndarray
) -> list[np.ndarray]:
    """The variance of a usual cell in short gaps and in outages, each also times the roughness of
    `y` nearby; what an outage adds where other stations are out too; and a short record's `doubt`.
    """
    known, shared, ignorance, told = _bounds(field, grid)
    known += (field.noise / grid.usual_weights)[:, None]
    roughness = _roughness(grid, y)
    # A station with few readings has an uncertain level too.
    unsure = ignorance * (1 + 4 * ignorance / grid.seen.sum(axis=1, keepdims=True))
    short = (1 - ignorance) * (known + shared)
    long, shared = np.multiply(unsure, known, out=known), np.multiply(unsure, shared, out=shared)
    return [short, short * roughness, long, long * (told @ roughness), shared, ignorance * doubt]


def simulated_terms(
    field: Separable, grid: Grid, engine: Kronecker, doubt: np.ndarray
) -> list[np.ndarray]:
    """The field's variance and the noise's, where that is known.

    The noise then drowns the field's error in held-out readings. So the bounds are weighed by a fit
    to readings that are drawn from the model.
    """
    known, shared, ignorance, _ = _bounds(field, grid)
    rng = np.random.default_rng(0)
    truth = field.loadings @ drawn(field.rates, grid.times, rng)
    noise = rng.standard_normal(truth.shape) / np.sqrt(np.where(grid.seen, engine.weights, 1))
    squares = (engine.smooth(truth + noise, 0 * truth, 2e-3) - truth) ** 2
    parts, unit = np.array([known, shared]), known + shared / 2
    design = (parts / unit).reshape(2, -1)
    ratio = (squares / unit).ravel() - 1 + design[1] / 2  # what the first bound leaves
    factors = np.array([1, 0]) + optimize.nnls(design.T, ratio)[0]
    return [
        np.tensordot(factors, parts, 1) + ignorance * doubt,
        (field.noise / grid.usual_weights)[:, None],
    ]


def _roughness(grid: Grid, y: np.ndarray) -> np.ndarray:
    """The squared changes of the readings near each cell, in units of their station's mean."""
    (first, second), seen = grid.pairs(1), grid.seen
    squares, counts = np.zeros((2, *y.shape))
    middle = (first + second) // 2
    counts[:, middle] = both = seen[:, first] & seen[:, second]
    squares[:, middle] = both * (y[:, second] - y[:, first]) ** 2
    squares *= (counts.sum(axis=1) / (squares.sum(axis=1) + 1e-300))[:, None]
    width = _RECENT * np.median(second - first) / 2
    squares, counts = (
        ndimage.gaussian_filter1d(each, width, mode="constant") for each in (squares, counts)
    )
    leaning = 0.1 * counts.mean() + 1e-9
    return (squares + leaning) / (counts + leaning)


def _bounds(field: Separable, grid: Grid) -> tuple[np.ndarray, ...]:
    """The field's variance with all the other stations known, which is exact; what their gaps add,
    up to the exact variance with none; that over the prior's; and who tells of whom."""
    loadings, weights = field.loadings, grid.weights / field.noise[:, None]
    C = loadings @ loadings.T
    total = C.diagonal()[:, None]
    known = Chains.of(field.rates, grid.times).mixed(field.modes**2, weights).variance()
    fading = loadings**2 @ -np.expm1(-field.rates * grid.step) / total[:, 0]
    chains = Chains.of(-np.log1p(-np.minimum(fading, 0.999)) / grid.step, grid.times)
    ignorance = Chains(chains.diagonal + total * weights, chains.beside).variance()
    # As if the others told of one common signal, each with the precision that it has alone.
    squared = np.minimum(C**2 / (total * total.T), 0.999)
    np.fill_diagonal(squared, 0)
    told = squared / (1 - squared) + 1e-12
    told /= told.sum(axis=1, keepdims=True)
    present = (1 - ignorance) * (told @ grid.seen) + ignorance * (told @ (1 - ignorance))
    strength = total * np.vecdot(field.modes, field.modes)[:, None] - 1
    lost = (1 - present) / (1 + strength * present)
    return known, lost * np.maximum(total * ignorance - known, 0), ignorance, told
