"""Saving and loading fitted estimators."""

from os import PathLike
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from graphfh.errors import InputError
from graphfh.estimators._classifier import FHClassifier
from graphfh.estimators._eigenmap import LaplacianEigenmap
from graphfh.estimators._regressor import FHRegressor
from graphfh.filters import _FAMILIES
from graphfh.fitting._rows import Batch
from graphfh.store import archive as _codec

_ESTIMATORS = {cls.__name__: cls for cls in (FHRegressor, FHClassifier, LaplacianEigenmap)}
_FITTED = {
    "_fit", "_is_flat", "_covariate_columns", "_columns", "space_", "report_", "classes_",
    "basis_", "n_features_in_", "feature_names_in_",
}  # fmt: skip


def save(model: Any, path: str | PathLike[str]) -> None:
    """Write a fitted estimator to exactly `path`. The file appears whole or not at all.

    Examples
    --------
    >>> import tempfile, networkx as nx, graphfh as fh
    >>> model = fh.LaplacianEigenmap(fh.Graph(nx.path_graph(5))).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fh.save(model, f"{folder}/model.npz")
    ...     fh.load(f"{folder}/model.npz").eigenvalues_.round(3)
    array([0.382, 1.382])
    """
    if type(model) not in _ESTIMATORS.values():
        raise InputError(
            f"save takes one of {', '.join(_ESTIMATORS)}, not a {type(model).__name__}"
        )
    check_is_fitted(model)
    _codec.write(path, "model", describe(model, _FITTED))


def describe(model: Any, attributes: set[str]) -> dict[str, Any]:
    """An estimator's class, its parameters and some of its attributes, as a file holds them."""
    parameters = model.get_params(deep=False)
    if callable(given := parameters.get("filter")) and type(given) not in _FAMILIES.values():
        parameters["filter"] = model._fit.parts[0].filter
    if isinstance(parameters["random_state"], np.random.RandomState | np.random.Generator):
        parameters["random_state"] = None
    if np.ndim(parameters.get("covariates")):
        parameters["covariates"] = list(parameters["covariates"])
    fitted = {name: value for name, value in vars(model).items() if name in attributes}
    return {"estimator": type(model).__name__, "parameters": parameters, "fitted": fitted}


def rebuild(content: dict[str, Any]) -> Any:
    """The estimator that `describe` was given."""
    model: Any = _ESTIMATORS[content["estimator"]](**content["parameters"])
    vars(model).update({name: content["fitted"][name] for name in _FITTED & set(content["fitted"])})
    return model


def load(path: str | PathLike[str]) -> Any:
    """Read an estimator that `save` or `graphfh fit` wrote. No code in the file is ever run.

    Examples
    --------
    >>> load("absent.npz")
    Traceback (most recent call last):
    graphfh.errors.InputError: cannot read absent.npz: No such file or directory
    """
    content = _codec.read(path, "model")
    try:
        model = rebuild(content)
        with np.errstate(all="ignore"):
            _try_out(model)
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error
    return model


def _try_out(model: Any) -> None:
    """Evaluate the model once, so that arrays which disagree fail here and not in later use."""
    space = model.space_
    if nodes := space._nodes:
        points = space.locate(nodes.space._node_inputs()[-1:])
    else:
        try:
            points = space.locate(space.sample(1, 0))
        except NotImplementedError:
            return
    if isinstance(model, LaplacianEigenmap):
        model.basis_.evaluate(points)
    else:
        model._fit.predict(
            Batch(points, np.empty((1, 0)), np.zeros((1, len(model._fit.slopes)))), True
        )
