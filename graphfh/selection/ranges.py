"""How far a target stays correlated with itself, and in which direction, for the report."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from graphfh.base.indices import shuffled
from graphfh.model import Model
from graphfh.posterior import Posterior
from graphfh.selection.folds import Folds
from graphfh.spaces import Axes, Stretch

# The pairs of so many labels tell a range of a hundredth of the survey's width.
_LABELS = 800
# A correlation rests on at least so many pairs.
_FEWEST_PAIRS = 40
_FADED = 0.1


def range_facts(fit: Posterior, model: Model, folds: Folds) -> dict[str, Any]:
    """The range of a fit of one target on a cloud, with any direction or the columns' own."""
    axes, (target,) = fit.basis.space.axes, fit.targets
    if not axes or len(fit.level) > 1:
        return {}
    sites, stretch = folds.sites, model.field.metric
    y = sites.means[:, -1] - sites.means[:, 1:-1] @ fit.slopes[:, 0]
    return _range(axes, stretch, sites.seen, y, target.noise[0] * len(y) / target.rows)


def _range(
    axes: Axes, stretch: Stretch | None, sites: np.ndarray, y: np.ndarray, noise: float
) -> dict[str, Any]:
    """The distance at which the labels' covariance falls to a tenth of the field's variance."""
    some = shuffled(axes.points[sites])[:_LABELS]
    points, y = axes.points[sites[some]], y[some] - y[some].mean()
    apart = pdist(points @ axes.nearest_map(stretch) if stretch else points)
    if len(apart) < 4 * _FEWEST_PAIRS or (variance := y.var() - noise) <= _FADED * y.var():
        return {}
    order, products = np.argsort(apart), np.outer(y, y)[np.triu_indices(len(y), 1)]
    starts = np.r_[0, np.geomspace(_FEWEST_PAIRS, len(apart), 16)[:-1].astype(int)]
    starts = starts[np.diff(starts, prepend=-_FEWEST_PAIRS) >= _FEWEST_PAIRS / 2]
    counts = np.diff(np.r_[starts, len(apart)])
    lengths, shared = (np.add.reduceat(each[order], starts) / counts for each in (apart, products))
    lengths, shared = np.r_[0, lengths], np.minimum.accumulate(np.r_[1, shared / variance])
    last = int(np.argmax(shared <= _FADED)) or len(shared) - 1
    length = np.interp(_FADED, shared[[last, last - 1]], lengths[[last, last - 1]])
    return axes.in_users_units(float(length), stretch)
