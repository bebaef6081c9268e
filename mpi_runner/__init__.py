"""Fit graphfh's estimators on rows that are spread over MPI ranks."""

from typing import Any

__all__ = ["fit"]


def fit(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: Any = None,
    groups: Any = None,
    exposure: Any = None,
    below: Any = None,
    combine: str = "exact",
    comm: Any = None,
) -> Any:
    """Fit on the rows of all ranks. Every rank calls it, and gets the same fitted model.

    If any rank fails, every rank raises: that rank its own error, the others one that names it.

    Parameters
    ----------
    model : FHRegressor, FHClassifier or LaplacianEigenmap
        The same on every rank. With no space, a cloud is learnt from all ranks' rows.
    X, y, sample_weight, groups, exposure, below
        This rank's rows, as for `model.fit`. There may be none.
    combine : 'exact' or 'average'
        'exact' adds the ranks' moments and solves once, so the split does not matter. 'average'
        is the paper's estimator: it is sound only if every rank's rows cover the space.
    comm : mpi4py communicator, optional
        By default all ranks.

    Returns
    -------
    `model`, fitted. `report_["ranks"]` tells of each rank's work.

    Examples
    --------
    >>> import numpy as np, graphfh as fh
    >>> x = np.linspace(0, 6, 40)  # under mpirun, each rank has its own
    >>> fit(fh.FHRegressor(fh.Torus(1), degree=2), x, np.sin(x)).predict([np.pi / 2]).round(6)
    array([1.])
    """
    # Imported here, so that `graphfh-mpi --help` needs neither MPI nor NumPy.
    from mpi_runner._arrays import fit_on_ranks

    columns = {
        "sample_weight": sample_weight,
        "groups": groups,
        "exposure": exposure,
        "below": below,
    }
    return fit_on_ranks(model, X, y, columns, combine, comm)
