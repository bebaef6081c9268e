"""The metrics that are Euclidean after a change of each row, and a check for the one that is not.

Between rows of length 1 the squared distance is twice the cosine distance, and between centred
ones twice the correlation distance. So the neighbours are those of these metrics.
"""

from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.inputs import refuse

METRICS = ("euclidean", "cosine", "correlation", "precomputed")
# Directions are rounded to this step, so that the multiples of a row are exactly one point.
_STEP = 2.0**-36
# Fewer rows may have a diagonal of zeros by chance.
_FEWEST_ROWS = 6


def check_metric(metric: Any, **others: Any) -> None:
    """`others` are the options that only the Euclidean metric takes."""
    if not isinstance(metric, str) or metric not in METRICS:
        raise InputError(
            f"metric must be one of {', '.join(METRICS)}, not {metric!r}: for another, "
            "pass its distances with metric='precomputed'"
        )
    if metric != "euclidean" and (given := [name for name, is_set in others.items() if is_set]):
        raise InputError(f"{given[0]} does not go with the {metric} metric: leave one of them out")


def directions(points: np.ndarray, metric: str) -> np.ndarray:
    """Rows whose Euclidean distances are the metric's. Given again, they come out the same."""
    if metric == "euclidean":
        return points
    top = abs(points).max(axis=1, keepdims=True, initial=0)
    rows = points / np.where(top > 0, top, 1.0)
    if metric == "correlation":
        rows -= rows.mean(axis=1, keepdims=True)
    rows /= require_directions(np.linalg.norm(rows, axis=1), metric)[:, None]
    is_done = abs(rows - points) < 100 * _STEP
    return np.round(np.where(is_done.all(axis=1, keepdims=True), points, rows) / _STEP) * _STEP


def per_entry(slopes: np.ndarray, points: np.ndarray, metric: str) -> np.ndarray:
    """From gradients in the `directions` to those in the points: (rows, columns, targets)."""
    if metric == "correlation":
        slopes, points = (a - a.mean(axis=1, keepdims=True) for a in (slopes, points))
    lengths = np.linalg.norm(points, axis=1)[:, None, None]
    unit = points[..., None] / lengths
    return (slopes - unit * (unit.mT @ slopes)) / lengths


def require_directions(lengths: np.ndarray, metric: str) -> np.ndarray:
    """Of rows whose largest entry was 1."""
    flat, kind = lengths < 1e-12, "all zeros" if metric == "cosine" else "constant"
    refuse(flat, f"it is {kind}, and has no {metric} ({flat.sum():,} such rows): drop them")
    return lengths


def refuse_distances(X: Any) -> None:
    """As coordinates, each point would be the list of its distances: a plausible, wrong answer."""
    if X.shape[0] != X.shape[1] or X.shape[0] < _FEWEST_ROWS:
        return
    values = X.data if sparse.issparse(X) else X
    slack = 1e-4 * values.max(initial=0)
    if slack and values.min() >= -slack and X.diagonal().max() <= slack:
        raise InputError(
            "X is square, with zeros on its diagonal and nothing negative, like a matrix of "
            "distances: use PointCloud(X, metric='precomputed') or --metric precomputed. If its "
            "rows are coordinates, add a column of zeros"
        )
