"""Saving and loading fitted estimators."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from graphfh.base.errors import InputError
from graphfh.estimators import LaplacianEigenmap
from graphfh.filters import FAMILIES
from graphfh.model import Batch
from graphfh.store.archive import read, write
from graphfh.store.parts import MANIFEST, joined
from graphfh.store.schema import ESTIMATORS, FITTED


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
    if type(model) not in ESTIMATORS.values():
        raise InputError(f"save takes one of {', '.join(ESTIMATORS)}, not a {type(model).__name__}")
    check_is_fitted(model)
    write(path, "model", describe(model, *FITTED))


def describe(model: Any, *attributes: str) -> dict[str, Any]:
    """An estimator's class, its parameters and some of its attributes, as a file holds them."""
    parameters = model.get_params(deep=False)
    if callable(given := parameters.get("filter")) and type(given) not in FAMILIES.values():
        parameters["filter"] = model.posterior_.targets[0].filter
    if isinstance(parameters["random_state"], np.random.RandomState | np.random.Generator):
        parameters["random_state"] = None
    if np.ndim(parameters.get("covariates")):
        parameters["covariates"] = list(parameters["covariates"])
    if isinstance(weights := parameters.get("class_weight"), Mapping):  # whose keys are no text
        parameters["class_weight"] = list(weights.items())
    fitted = {name: vars(model)[FITTED[name]] for name in attributes if FITTED[name] in vars(model)}
    kind = next(kind for kind, cls in ESTIMATORS.items() if cls is type(model))
    return {"estimator": kind, "parameters": parameters, "fitted": fitted}


def rebuild(content: dict[str, Any]) -> Any:
    """The estimator that `describe` was given."""
    model, fitted = ESTIMATORS[content["estimator"]](**content["parameters"]), content["fitted"]
    if isinstance(getattr(model, "class_weight", None), list):
        model.class_weight = dict(model.class_weight)
    vars(model).update({FITTED[name]: fitted[name] for name in FITTED if name in fitted})
    return model


def load(path: str | PathLike[str]) -> Any:
    """Read an estimator that `save` or `graphfh fit` wrote. No code in the file is ever run.

    `path` may also be the folder of a fit with `--partition`, if that fits in memory.

    Examples
    --------
    >>> load("absent.npz")
    Traceback (most recent call last):
    graphfh.base.errors.InputError: cannot read absent.npz: No such file or directory
    """
    content = joined(path) if Path(path, MANIFEST).exists() else read(path, "model")
    try:
        model = rebuild(content)
        with np.errstate(all="ignore"):
            _try_out(model)
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error
    return model


def _try_out(model: Any) -> None:
    """Evaluate the model once, so that arrays which disagree fail here and not in later use."""
    try:
        points = model.space_.locate(model.space_.representatives(1, 0).points[-1:])
    except NotImplementedError:
        return
    if isinstance(model, LaplacianEigenmap):
        model.basis_.evaluate(points)
    else:
        covariates = np.zeros((1, len(model.posterior_.slopes)))
        model.posterior_.predict(Batch.unlabelled(points, covariates, np.zeros(1)), with_std=True)
