"""What a covariate adds to the predictor."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from graphfh.base.errors import InputError
from graphfh.base.wording import listing
from graphfh.estimators import columns_by_term, rows_at, terms_at
from graphfh.plot._rows import target_column
from graphfh.plot._style import BLUE, FAINT, INK, dress, page

_WIDTH = ndtri(0.95)
_MOST_POINTS = 2000


def effect(model: Any, X: Any, covariate: str | int = 0, *, target: int | str = 0) -> Figure:
    """Draw a covariate's effect at the rows of `X`, with its 90 % interval.

    It is the covariate's part of `predict_terms`: a curve for a number, with the rows marked below
    it, and a point for each level of a category.

    Parameters
    ----------
    model : fitted FHRegressor
    X : what `model.predict` takes
    covariate : str or int
        Its name, or its place among the covariates.
    target : int or str
        The number or name of the column of `y`.

    Examples
    --------
    >>> import graphfh as fh
    >>> X = np.random.default_rng(0).random((200, 3))
    >>> model = fh.FHRegressor(covariates=[2]).fit(X, X[:, 0] + np.sin(5 * X[:, 2]))
    >>> effect(model, X).axes[0].get_xlabel()
    'column 2'
    """
    column, layout = target_column(model, target), model.layout_
    if layout.classes is not None or not layout.covariates:
        raise InputError("an effect needs a fit of numbers with covariates")
    column //= layout.repeats
    owners = columns_by_term(model)
    names = list(dict.fromkeys(owners[: len(layout.covariate_names)]))
    if covariate not in (*names, *range(len(names))):
        raise InputError(f"{covariate!r} is no covariate of the model: use one of {listing(names)}")
    name = covariate if isinstance(covariate, str) else names[covariate]
    levels, first = layout.levels[names.index(name)], owners.index(name)
    z = rows_at(model, X).covariates[:, first : first + max(len(levels) - 1, 1)]
    x, rows = np.unique(z @ np.arange(1, z.shape[1] + 1), return_index=True)
    x, rows = (each[:: 1 + len(x) // _MOST_POINTS] for each in (x, rows))
    values, errors = (part[layout.repeats * rows, column] for part in terms_at(model, X)[name])

    figure = page(6.0, 4.0, note="with its 90 % interval")
    ax, link = figure.subplots(), model.posterior_.targets[column].likelihood.link
    dress(ax, f"Effect of {name}", name, f"added to the {link or 'prediction'}")
    ax.axhline(0, color=INK, lw=0.6)
    if levels:
        ax.errorbar(x, values, _WIDTH * errors, fmt="o", color=BLUE)
        ax.set_xticks(x, [levels[int(at)] for at in x], parse_math=False)
        ax.margins(x=0.15)
    else:
        ax.fill_between(x, values - _WIDTH * errors, values + _WIDTH * errors, fc=BLUE, alpha=0.2)
        ax.plot(x, values, color=BLUE)
        ax.plot(x, 0 * x, "|", color=FAINT, ms=10, transform=ax.get_xaxis_transform())
    return figure
