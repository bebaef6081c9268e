"""A field on a horseshoe, whose arms lie close together and differ, beside Gaussian processes.

    python tests/benchmarks/horseshoe.py [--small]

Errors are against the true field at the unlabelled cells, in the mean of five samples of labels.
"""

import numpy as np
import sets
import shapely
from gaps import rms
from measure import print_table, run_sections
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

import graphfh as fh

NOISE = 0.1
# The width of the land between the arms, the side of a cell, and the number of labels.
CASES = [(0.2, 0.04, 100), (0.2, 0.04, 300), (0.1, 0.02, 60), (0.1, 0.02, 100), (0.1, 0.04, 100)]


def water(land, cell):
    """The cells of a lake with two arms, and a field that rises along it."""
    x, y = (axis.ravel() for axis in np.mgrid[-1:3:cell, -1 + cell / 2 : 1 : cell])
    across = np.where(x > 0, abs(y), np.hypot(x, y)) - 0.5
    along = np.where(x > 0, np.sign(y) * (np.pi / 4 + x), np.arctan2(y, -x) / 2)
    is_wet = abs(across) < 0.5 - land / 2
    return np.column_stack([x, y])[is_wet], (along + across**2)[is_wet]


def outline(land):
    """The polygon of that water."""
    middle = shapely.LineString([(0, 0), (4, 0)])
    lake = middle.buffer(1 - land / 2, 32).difference(middle.buffer(land / 2))
    return lake.intersection(shapely.box(-1, -1, 3, 1))


def process(X, y, lengths, orders):
    """The Matérn process of the greatest likelihood."""
    kernels = (1.0 * Matern(lengths, nu=nu) + WhiteKernel(0.01) for nu in orders)
    fits = [GaussianProcessRegressor(kernel, normalize_y=True).fit(X, y) for kernel in kernels]
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)


def errors(cloud, lake, X, field, labels, seed):
    rng = np.random.default_rng(seed)
    known, rest = np.split(rng.permutation(len(X)), [labels])
    rows = X[known], field[known] + NOISE * rng.standard_normal(labels)
    fits = [
        process(*rows, 1.0, [1.5]),
        process(*rows, [1.0, 1.0], [0.5, 1.5, 2.5, np.inf]),
        fh.FHRegressor(cloud).fit(*rows),
        fh.FHRegressor(fh.PointCloud(X[known], region=lake)).fit(*rows),
    ]
    return [rms(fit.predict(X[rest]) - field[rest]) for fit in fits]


def horseshoe(small):
    rows = []
    for land, cell, labels in CASES[: 1 if small else None]:
        X, field = water(land, cell)
        given = fh.PointCloud(X), outline(land), X, field, labels
        mean = np.mean([errors(*given, seed) for seed in sets.seeds(small)], axis=0)
        rows.append([land, cell, labels, *(f"{each:.3f}" for each in mean)])
    methods = ["Plain process", "Best process", "graphfh, cells", "graphfh, polygon"]
    print_table(["Land", "Cell", "Labels", *methods], rows)


if __name__ == "__main__":
    run_sections(__doc__, [horseshoe], real=[])
