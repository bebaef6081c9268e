"""The extension of a cloud's own geometry to the points between its nodes.

Rows on nodes say nothing of it, so it is tested on held-out nodes that are taken out of the cloud.
"""

from dataclasses import replace

import numpy as np

from graphfh.model import Field, Model
from graphfh.selection.folds import Folds
from graphfh.selection.validation import RANKING_ROWS

# With fewer labelled nodes the test is a toss of a coin.
_FEWEST_NODES = 30
# The other extensions each suit one kind of data only, so they must win clearly.
_MARGIN = 0.01


def with_extension(model: Model, folds: Folds) -> Model:
    """The model with the extension of the least held-out squared error."""
    whole, geometry = folds.data.whole, model.field.geometry
    space = whole.span.space
    if not (isinstance(model.field, Field) and geometry and not geometry.is_filled):
        return model
    offers = space.extensions_of(geometry)
    if (
        len(offers) == 1
        or not (whole.on_sites and folds.numbers)
        or whole.labels < _FEWEST_NODES
        or folds.patches
    ):
        return model
    if space.axes and space.axes.on_strands:  # held-out nodes show nothing of the way across them
        return replace(
            model, field=replace(model.field, geometry=replace(geometry, extension="rough"))
        )
    errors = np.zeros(len(offers))
    for number in folds.numbers[: 1 + (len(whole.seen) < 5 * RANKING_ROWS)]:
        held = folds.data.folds[number]
        try:
            solution = folds.without(model, number)
        except np.linalg.LinAlgError:
            return model
        some = slice(None, None, 1 + len(held.seen) // RANKING_ROWS)
        linear, y = np.split(held.means[some, 1:], [solution.n_covariates], axis=1)
        y = y - linear @ solution.slopes[: solution.n_covariates]
        values = space.from_other_nodes(
            held.seen, solution.outer_coef, some, [each.extension for each in offers]
        )
        errors += np.square(values - y).sum(axis=2) @ held.load[some]
    errors[1:] = errors[1:] * (1 + _MARGIN) + 1e-14 * folds.data.variance.sum()
    return replace(model, field=replace(model.field, geometry=offers[errors.argmin()]))
