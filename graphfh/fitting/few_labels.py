"""Classes from so few labels that none can be held out. The graph then decides.

This is Poisson learning (Calder, Cook, Thorpe and Slepčev, 2020): Lu = Σ (yᵢ − ȳ)δᵢ, which is
c = Hb for H = 1/λ². A fit of the labels' values would be flat but for a spike at each.
"""

from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.engines import AutomaticSolver, SparsePrecision
from graphfh.filters import Matern
from graphfh.model import Field, FoldSums, Model, Request, Settings
from graphfh.posterior import FEW_ROWS, Posterior, Softmax, TargetFit
from graphfh.spaces import Geometry, NodeSpan, Space

# From so many labels in the usual class on, a tuned fit is as accurate.
_ENOUGH = 5
# The Laplacians that follow clusters, of a cloud and of a graph.
_BY_CLUSTERS = "knn10", "degree"
_NOTE = "the classes have too few labels to hold out, so the graph decided, by Poisson learning"


def graph_decides(data: FoldSums, request: Request, settings: Settings) -> bool:
    """Whether it was asked for; or else whether classes have few labels, and nothing was named."""
    space = data.whole.span.space
    has_others = settings.covariate_names or request.terms[1:]
    is_filled = request.geometry and request.geometry.is_filled
    is_possible = not (request.needs_modes(space) or has_others or is_filled or settings.has_shards)
    if settings.correction == "poisson":
        if not is_possible or getattr(request.filter, "smoothness", 1) != 1:
            raise InputError(
                "correction='poisson' needs a graph, cloud or mesh under a Laplacian of its own, "
                "with no covariates, terms, degree or n_modes, and no filter but as in settings_"
            )
        return True
    is_open = settings.filter == "auto" and settings.correction in ("auto", "off")
    if not (is_possible and is_open):
        return False
    # With no blanks the graph knows no more than the labels, so any validation is the better.
    can_validate = FEW_ROWS <= data.whole.labels >= data.whole.span.whole_size / 2
    return _labels_a_class(data) < (2 if can_validate else _ENOUGH)


def _labels_a_class(data: FoldSums) -> float:
    """In the usual one. Weights do not count, nor do further rows at one site."""
    sums = data.whole
    shares = (sums.means[:, 1:] + data.means).clip(0, 1)
    shares = sums.total(shares.sum(axis=0)) / sums.labels
    return float(np.median(np.round(shares * min(sums.rows, sums.labels))))


def by_poisson_learning(data: FoldSums, request: Request, is_named: bool) -> Posterior:
    """The classes' indicators, with probabilities that are as sure as the labels' number allows."""
    sums, space = data.whole, data.whole.span.space
    geometry = request.geometry or _by_clusters(space)
    span = space.nodes_under(geometry)
    # A range of √nodes links spans a surface, and keeps weakly joined parts from swamping the rest.
    filter: Any = request.filter or Matern(1, 1.0, float(f"{span.whole_size**-0.5:.2g}"))
    load, level = sums.cross[:, 0], data.means
    indicators = _indicators(span, load, sums.cross[:, 1:] + np.outer(load, level), filter.kappa)
    if sums.on_sites:
        indicators[sums.seen] = sums.means[:, 1:] + level
    blind, none = span.blind(lambda: load), np.empty((0, len(level)))
    target = TargetFit(
        columns=(*range(len(level)),),
        span=span,
        filter=filter,
        settings=Model(Field(filter, geometry)).settings() | {"correction": "poisson"},
        rows=int(sums.rows),
        modes=span.whole_size,
        spread=np.sqrt(data.variance),
        noise=data.variance,
        floor=0 * level,
        scale=0 * level,
        integral_variance=data.variance / sums.rows,
        slope_std=none,
        blind=blind,
        validation="none",
        mse=None,
        warnings=[],
        facts={"notes": [] if is_named else [_NOTE]},
        # No class is ruled out: the uniform distribution keeps a share, which more labels shrink.
        softmax=Softmax(1e-6, 1.0, 1 / (1 + _labels_a_class(data)) ** 2),
    )
    return Posterior(span, indicators - level, level, none, none, [target], data.seed)


def _by_clusters(space: Space) -> Geometry:
    offered = space.geometries
    return next((each for each in offered if str(each) in _BY_CLUSTERS), offered[0])


def _indicators(span: NodeSpan, load: np.ndarray, votes: np.ndarray, kappa: float) -> np.ndarray:
    """On the nodes, from the labels' weight there, and each class's part of that.

    Each component stands alone. Its classes start level, and u moves them toward a corner of the
    simplex: all the way where u is at least of its usual size.
    """
    pencil = span.pencil
    totals = pencil.by_component(votes)
    shares = totals / totals.sum(axis=1, keepdims=True).clip(1e-300)
    mass = sparse.diags_array(max(kappa**2, 1e-11) * pencil.measure, format="csr")
    factor = AutomaticSolver().factor(SparsePrecision(pencil, 1.0, (0.0,)).plus(mass))
    u = factor.solve(votes - load[:, None] * shares)
    squares = np.vecdot(u, u)
    size = np.sqrt(np.maximum(squares, pencil.component_means(squares[:, None])[:, 0]))
    is_present = shares > 1e-9
    count = is_present.sum(axis=1).clip(1)
    return is_present / count[:, None] + u * (np.sqrt(1 - 1 / count) / size.clip(1e-300))[:, None]
