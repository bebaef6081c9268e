"""The way in from Python, for ranks that each hold some edges or points."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.estimators import FHRegressor, Layout
from graphfh.inputs import as_coordinates, as_numbers, refuse
from graphfh.model import Batch, Settings, as_batch, central
from graphfh.posterior import Prediction, doubts
from graphfh.spaces import check_count
from mpi_runner._arrays import comparable
from mpi_runner._launch import world
from mpi_runner._team import RankTeam
from mpi_runner.partitioned import engine
from mpi_runner.partitioned.directory import as_nodes
from mpi_runner.partitioned.modes import Modes

# The estimator's parameters that need the whole space, with the values that ask for nothing.
_UNSERVED: dict[str, tuple[Any, ...]] = dict.fromkeys(["space", "covariates", "time"], (None,))
_UNSERVED |= {"likelihood": ("gaussian",), "correction": ("auto", "off"), "n_shards": (1,)}
_CLOUD = {"lonlat": False, "metric": "euclidean", "standardize": False, "n_neighbors": None}


class Model:
    """A fit whose nodes are spread over the ranks. Every rank makes each call, with its own rows.

    Attributes
    ----------
    settings_, report_ : dict
        As those of `FHRegressor`.
    """

    def __init__(self, fitted: engine.Fitted) -> None:
        self._fitted, self._team = fitted, fitted.posterior_.spread.team
        self.report_ = fitted.report_
        self.settings_ = dict(self.report_["targets"][0]["settings"])

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The fit at this rank's `X`, and if asked the spread of a new measurement there."""
        found = self._at(X, return_std)
        return found.values[:, 0] if found.std is None else (found.values[:, 0], found.std[:, 0])

    def predict_interval(self, X: Any, coverage: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the central interval for a new measurement at `X`."""
        lower, upper = self._at(X, False, central(coverage)).quantiles[:, 0].T
        return lower, upper

    def save(self, folder: Any) -> None:
        """Write the folder that `load`, `graphfh.load` and the commands read."""
        with self._team:
            if self._fitted.space is None:
                raise InputError("this model was read from a folder, without its edges: copy that")
            self._fitted.write(folder)

    def _at(self, X: Any, with_std: bool, levels: tuple[float, ...] = ()) -> Prediction:
        with self._team as team:
            posterior = self._fitted.posterior_
            points = as_nodes(X, "X") if "label" in posterior.point_forms else _points(X, team)
            found = posterior.predict(Batch.unlabelled(points), with_std, levels=levels)
            far, blind = team.sum(np.array([found.far.sum(), found.blind.sum()]))
        engine.warn(doubts(int(far), int(blind)), team, depth=4)
        return found


def fit(
    model: FHRegressor,
    X: Any,
    y: Any,
    *,
    edges: Any = None,
    sample_weight: Any = None,
    comm: Any = None,
    **cloud: Any,
) -> Model:
    """Fit on a graph or a cloud that is spread over the ranks. If one fails, all raise.

    Parameters
    ----------
    model : FHRegressor
        With no space. It gives the settings, and what it leaves out is tuned.
    X, y, sample_weight
        This rank's rows, of which there may be none. `y` is one column, with NaN for a row that
        has no label. On a graph `X` holds nodes; otherwise all ranks' rows are the cloud.
    edges : (source, target) or (source, target, weight), optional
        This rank's edges, as arrays. Any rank may hold any edge. Nodes are integers or text.
    comm : mpi4py communicator, optional
        By default all ranks.
    **cloud
        `lonlat`, `metric`, `standardize` and `n_neighbors`, as `PointCloud` takes them.
    """
    with _team(comm) as team:
        if type(model) is not FHRegressor:
            raise InputError(f"a fit in parts takes an FHRegressor, not {model!r}")
        parameters = model.get_params(deep=False)
        for name, plain in _UNSERVED.items():
            if not isinstance(value := parameters[name], str | int | None) or value not in plain:
                raise InputError(f"a fit in parts cannot serve {name}={value!r} yet: leave it out")
        if not isinstance(model.filter, str):
            raise InputError("a fit in parts takes its filter as text, such as str(filter)")
        team.agree({name: comparable(value) for name, value in parameters.items()})
        points, geometry = _geometry(X, edges, cloud, team)
        if (y := as_numbers([] if y is None else y, "y", len(points))).shape[1:] not in ((), (1,)):
            raise InputError("a fit in parts cannot serve several targets yet: pass one column")
        if any(team.gather(sample_weight is not None)) and sample_weight is None:
            sample_weight = np.ones(len(points))
        signed = model.method == "quadrature"
        rows = as_batch(points, y.reshape(-1, 1), sample_weight, signed_weights=signed)
        fitted = engine.fit_rows(model, Layout(is_flat=True), rows.in_batches, team, **geometry)
        team.record(rows=len(rows))
        fitted.report_ |= team.report()
    engine.warn(fitted.report_["warnings"], team, depth=3)
    return Model(fitted)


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
        points, geometry = _geometry(X, edges, cloud, team)
        settings, rows = Settings(laplacian=laplacian), Batch.unlabelled(points).in_batches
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


def _geometry(X: Any, edges: Any, cloud: dict[str, Any], team: RankTeam) -> tuple[Any, Any]:
    """The rows' points, and the engine's arguments that describe the space."""
    if unknown := [name for name in cloud if edges is not None or name not in _CLOUD]:
        raise InputError(f"{unknown[0]} is no option of a {'cloud' if edges is None else 'graph'}")
    team.agree({"whether there are edges": edges is not None, **cloud})
    if edges is None:
        return _points(X, team), _CLOUD | cloud
    if not isinstance(edges, tuple | list) or len(edges) not in (2, 3):
        raise InputError("edges must be the arrays (source, target) or (source, target, weight)")
    a, b = as_nodes(edges[0], "source"), as_nodes(edges[1], "target")
    if len(a) != len(b):
        raise InputError(f"the edges have {len(a):,} sources, but {len(b):,} targets")
    weights = as_numbers(edges[2], "weight", len(a)) if len(edges) == 3 else np.ones(len(a))
    refuse(~(weights >= 0), "the edge's weight is missing or negative")
    weighting = "weights as given" if any(team.gather(len(edges) == 3)) else "unweighted"
    return as_nodes(X, "X"), {"edges": [(a, b, weights)], "weighting": weighting}


def _points(X: Any, team: RankTeam) -> np.ndarray:
    """A rank with none takes the others' width."""
    points = as_coordinates(X) if X is not None and len(X) else None
    team.agree(None if points is None else {"the columns of X": points.shape[1]})
    width = max(team.gather(0 if points is None else points.shape[1]))
    return np.empty((0, width)) if points is None else points
