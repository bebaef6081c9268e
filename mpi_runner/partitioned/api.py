"""The way in from Python, for ranks that each hold some edges or points."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import partial, wraps
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.estimators import FHClassifier, FHRegressor, fit_arrays
from graphfh.inputs import Column, as_level, as_numbers, as_table, is_gap, refuse
from graphfh.model import Batch, Settings
from graphfh.spaces import check_count
from graphfh.store import node_labels
from mpi_runner._arrays import comparable, like_the_others
from mpi_runner._launch import world
from mpi_runner._team import RankTeam
from mpi_runner.partitioned import engine
from mpi_runner.partitioned.directory import as_nodes
from mpi_runner.partitioned.modes import Modes
from mpi_runner.partitioned.posterior import Unlocated

# The estimator's parameters that need the whole space, with the values that ask for nothing.
_UNSERVED = {"space": None, "time": None, "n_shards": 1}
_CLOUD = {"lonlat": False, "metric": "euclidean", "standardize": False, "n_neighbors": None}
_METHODS = [
    "predict",
    "predict_interval",
    "predict_quantiles",
    "predict_above",
    "predict_proba",
    "decision_function",
    "sample_y",
    "mean_over",
    "cv_residual",
]
_ATTRIBUTES = [
    "settings_",
    "report_",
    "classes_",
    "covariate_coef_",
    "covariate_std_",
    "noise_std_",
    "filter_",
    "validation_curve_",
    "transduction_",
]


class Model:
    """A fit whose nodes are spread over the ranks. Every rank makes each call, with its own rows.

    It has the estimator's `predict`, `predict_interval`, `predict_quantiles`, `predict_above`,
    `predict_proba`, `decision_function` and `cv_residual`. The draws of `sample_y` are joint over
    all ranks' rows, and `mean_over` averages them all.

    Attributes
    ----------
    settings_, report_, classes_, covariate_coef_, covariate_std_, noise_std_
        As the estimator's. So is `transduction_`, for this rank's rows.
    """

    def __init__(self, fitted: Any) -> None:
        self._fitted, self._team = fitted, fitted.posterior_.spread.team

    def __getattr__(self, name: str) -> Any:
        if name not in (*_METHODS, *_ATTRIBUTES):
            raise AttributeError(f"a model in parts has no {name}: graphfh.load reads it whole")
        found = getattr(self._fitted, name)

        def together(X: Any, *arguments: Any, **options: Any) -> Any:
            with self._team as team:
                return found(like_the_others(team, X, None, {})[0], *arguments, **options)

        return wraps(found)(together) if name in _METHODS else found

    def save(self, folder: Any) -> None:
        """Write the folder that `load`, `graphfh.load` and the commands read."""
        with self._team:
            engine.write_model(self._fitted, folder)


def fit(
    model: FHRegressor | FHClassifier,
    X: Any,
    y: Any,
    *,
    edges: Any = None,
    features: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    exposure: Any = None,
    below: Any = None,
    comm: Any = None,
    **cloud: Any,
) -> Model:
    """Fit on a graph or a cloud that is spread over the ranks. If one fails, all raise.

    Parameters
    ----------
    model : FHRegressor or FHClassifier
        With no space. It gives the settings, and what it leaves out is tuned.
    X, y, sample_weight, groups, exposure, below
        This rank's rows, of which there may be none, as the estimator's `fit` takes them. On a
        graph `X` holds nodes; otherwise all ranks' rows are the cloud, labelled or not.
    edges : (source, target) or (source, target, weight), optional
        This rank's edges, as arrays. Any rank may hold any edge. Nodes are integers or text.
    features : (nodes, table), optional
        This rank's rows of a graph's features: an array or a frame, with a row for each of `nodes`.
    comm : mpi4py communicator, optional
        By default all ranks.
    **cloud
        `lonlat`, `metric`, `standardize` and `n_neighbors`, as `PointCloud` takes them.
    """
    with _team(comm) as team:
        if type(model) not in (FHRegressor, FHClassifier):
            raise InputError(f"a fit in parts takes an FHRegressor or FHClassifier, not {model!r}")
        parameters = model.get_params(deep=False)
        for name, plain in _UNSERVED.items():
            if (value := parameters[name]) is not plain and not (plain and value == plain):
                raise InputError(f"a fit in parts cannot serve {name}={value!r}: leave it out")
        if "trees" in str(model.correction):
            raise InputError("a fit in parts cannot serve correction='trees': leave it out")
        if not isinstance(model.filter, str):
            raise InputError("a fit in parts takes its filter as text, such as str(filter)")
        team.agree({name: comparable(value) for name, value in parameters.items()})
        own = {name: parameters[name] for name in ("metric", "n_neighbors")}
        cloud = {name: value for name, value in own.items() if value != _CLOUD[name]} | cloud
        geometry = _geometry(edges, cloud, team) | _features(features, edges, team)
        if any(team.gather(sample_weight is not None)) and sample_weight is None and X is not None:
            sample_weight = np.ones(len(X))
        columns = {
            "sample_weight": sample_weight,
            "groups": groups,
            "exposure": exposure,
            "below": below,
        }
        X, y, *others = like_the_others(team, X, y, columns)
        columns = dict(zip(columns, others, strict=True))
        space = Unlocated("coordinates" if edges is None else "label")
        model = copy(model).set_params(space=space, metric="euclidean", n_neighbors=None)
        fit_arrays(model, X, y, team, in_parts=partial(engine.fit_rows, **geometry), **columns)
        team.record(rows=len(as_table(y, "y")))
        model.report_ |= team.report()
    engine.warn(model.report_["warnings"], team, depth=3)
    return Model(model)


def load(folder: Any, comm: Any = None) -> Model:
    """Read a model's folder on any number of ranks, each of which keeps an equal share."""
    with _team(comm, needs_petsc=False) as team:
        return Model(engine.read_model(folder, team))


def lowest(
    k: int,
    X: Any = None,
    *,
    edges: Any = None,
    laplacian: str | None = None,
    comm: Any = None,
    **cloud: Any,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `k` lowest eigenpairs Lφ = λ²Mφ of the ranks' `edges`, or of the cloud of their `X`.

    `laplacian` names M and L, as `settings_` does. The other arguments are those of `fit`.

    Returns
    -------
    eigenvalues : array of shape (k,)
    nodes : array
        The labels, or the points, of the nodes that this rank has come to own.
    vectors : array of shape (nodes, k)
        Orthonormal under the measure M/ΣM, with φ₀ = 1.
    """
    with _team(comm) as team:
        team.agree({"k": check_count("k", k, least=1), "laplacian": laplacian})
        geometry, X = _geometry(edges, cloud, team), like_the_others(team, X, None, {})[0]
        settings = Settings(laplacian=laplacian)
        rows = Batch.unlabelled(np.arange(0) if X is None else np.asarray(X)).in_batches
        space = engine.space_of(rows, team, settings, **geometry)[0]
        modes = Modes.lowest(space.under(settings.request(space).geometry), k)
        arrays = space.saved()[1]
    nodes = arrays["inputs"] if edges is None else arrays["key"]
    if edges is not None and arrays["name"].any():
        nodes = np.array(node_labels(arrays["key"], arrays["name"]), object)
    return modes.eigenvalues[:k], nodes, modes.vectors[:, :k]


@contextmanager
def _team(comm: Any, needs_petsc: bool = True) -> Iterator[RankTeam]:
    with RankTeam(world() if comm is None else comm) as team:
        if needs_petsc:
            engine.start(team)
        yield team


def _geometry(edges: Any, cloud: dict[str, Any], team: RankTeam) -> dict[str, Any]:
    """The engine's arguments that describe the space."""
    if unknown := [name for name in cloud if edges is not None or name not in _CLOUD]:
        raise InputError(f"{unknown[0]} is no option of a {'cloud' if edges is None else 'graph'}")
    team.agree({"whether there are edges": edges is not None, **cloud})
    if edges is None:
        return _CLOUD | cloud
    if not isinstance(edges, tuple | list) or len(edges) not in (2, 3):
        raise InputError("edges must be the arrays (source, target) or (source, target, weight)")
    a, b = as_nodes(edges[0], "source"), as_nodes(edges[1], "target")
    if len(a) != len(b):
        raise InputError(f"the edges have {len(a):,} sources, but {len(b):,} targets")
    weights = as_numbers(edges[2], "weight", len(a)) if len(edges) == 3 else np.ones(len(a))
    refuse(~(weights >= 0), "the edge's weight is missing or negative")
    weighting = "weights as given" if any(team.gather(len(edges) == 3)) else "unweighted"
    return {"edges": [(a, b, weights)], "weighting": weighting}


def _features(features: Any, edges: Any, team: RankTeam) -> dict[str, Any]:
    if not any(team.gather(features is not None)):
        return {}
    if edges is None or not isinstance(features, tuple | None) or len(features or "ab") != 2:
        raise InputError("features must be the pair (nodes, table), and need edges")
    nodes, table = features or (None, None)
    nodes, table = like_the_others(team, nodes, table, {})
    nodes, columns = as_nodes(nodes, "the features' nodes"), []
    for at, column in enumerate(as_table(table, "features").columns):
        name, cells = str(column.name or f"column {at}"), column.cells
        if column.categories is not None or cells.dtype.kind in "OUST":
            cells = np.array([np.nan if is_gap(c) else as_level(c) for c in cells.tolist()], object)
        else:
            cells = as_numbers(cells, f"the feature {name!r}", len(nodes))
        columns.append(Column(cells, name))
    return {"features": (nodes, columns)}
