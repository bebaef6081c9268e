"""A fit of the arrays that each rank holds."""

from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored, fingerprint
from graphfh.estimators import FilteredEstimator, LaplacianEigenmap, fit_arrays, fit_embedding
from graphfh.inputs import as_table, names_of
from mpi_runner._launch import world
from mpi_runner._team import RankTeam


def fit_on_ranks(
    model: Any, X: Any, y: Any, columns: dict[str, Any], combine: str, comm: Any
) -> Any:
    if comm is None or comm.Get_name() == "MPI_COMM_WORLD":
        comm = world()
    with RankTeam(comm) as team:
        if not isinstance(model, FilteredEstimator | LaplacianEigenmap):
            raise InputError(f"model must be one of graphfh's estimators, not {model!r}")
        if combine not in ("exact", "average"):
            raise InputError(f"combine must be 'exact' or 'average', not {combine!r}")
        parameters = {name: comparable(v) for name, v in model.get_params(deep=False).items()}
        team.agree({"estimator": type(model).__name__, "combine": combine, **parameters})
        X, y, *others = like_the_others(team, X, y, columns)
        if isinstance(model, LaplacianEigenmap):
            return fit_embedding(model, X, team)
        if model.n_shards != 1:
            raise InputError("the ranks are the shards: use combine='average', not n_shards")
        fit_arrays(
            model, X, y, team, combine == "average", **dict(zip(columns, others, strict=True))
        )
        team.record(rows=len(as_table(y, "y")))
        model.report_ |= team.report()
    return model


def comparable(parameter: Any) -> Any:
    if isinstance(parameter, Stored):
        return f"{parameter!r} ({fingerprint(parameter).hex()[:8]})"
    # The first rank's function, or its random numbers, serve all.
    is_plain = parameter is None or isinstance(
        parameter, str | int | float | list | tuple | np.generic
    )
    return parameter if is_plain else type(parameter).__name__


def like_the_others(team: RankTeam, X: Any, y: Any, columns: dict[str, Any]) -> list[Any]:
    """Check that the ranks' rows are of one kind. A rank with none takes the others' shapes."""
    is_empty = X is None or not len(as_table(X))
    arrays = [*(_in_one_order(team, given, is_empty) for given in (X, y)), *columns.values()]
    names = ("X", "y", *columns)
    kinds = {f"the columns of {n}": _columns(a) for n, a in zip(names, arrays, strict=True)}
    team.agree(None if is_empty else kinds)
    empties = [e for e in team.gather(None if is_empty else list(map(_no_rows, arrays))) if e]
    return empties[0] if is_empty and empties else arrays


def _in_one_order(team: RankTeam, given: Any, is_empty: bool) -> Any:
    """A frame with its columns in the order of the first rank's."""
    names = [] if is_empty else list(names_of(given))
    first = next(filter(None, team.gather(names)), [])
    if names == first or sorted(names) != sorted(set(first)):
        return given
    return as_table(given).select([names.index(name) for name in first])


def _columns(array: Any) -> Any:
    if array is None:
        return None
    shape = getattr(array, "shape", ())
    return list(names_of(array)) or (shape[1:] if len(shape) > 1 else "given")


def _no_rows(array: Any) -> Any:
    return array if array is None or np.isscalar(array) else as_table(array).without_rows()
