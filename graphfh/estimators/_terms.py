"""A fitted model's predictor, taken apart."""

from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.estimators._entry import own_terms, rows_at
from graphfh.inputs import term_names
from graphfh.model import Batch


def terms_at(model: Any, X: Any) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name, each part and what its coefficients' errors add to it, as (rows, targets)."""
    fit, layout = model.posterior_, model.layout_
    if layout.terms != layout.covariate_names:
        raise InputError(
            "the terms of a cube's covariates need a table with a row for each reading"
        )
    rows = Batch.joined(list(layout.in_batches(rows_at(model, X), model.space_)))
    whole = np.vstack([fit.linked(batch, False).values for batch in rows.in_batches()])
    owners, z, found = np.array(columns_by_term(model), object), fit.linear_columns(rows), {}
    for name in dict.fromkeys(owners):
        values, errors = np.zeros((2, *whole.shape))
        for target in fit.targets:
            (column,), size = target.columns, len(target.slope_std)
            own = np.flatnonzero(owners[:size] == name)
            centred = z[:, own] - fit.centre[own, column]
            values[:, column] = centred @ fit.slopes[own, column]
            if target.slope_root is not None:
                spread = np.linalg.norm(centred @ target.slope_root[own], axis=1)
                errors[:, column] = spread * np.sqrt(target.inflation * target.scale[0])
        found[name] = values, errors
    if fit.time_columns:
        cycles = [t.in_time.at(rows, fit.centred(rows, t)).cycle for t in fit.targets]
        found["cycle"] = np.column_stack(cycles), np.zeros_like(whole)
    level, none = fit.level + 0 * whole, np.zeros_like(whole)
    field = whole - level - sum(values for values, _ in found.values())
    return {"level": (level, none), "field": (field, none)} | found


def columns_by_term(model: Any) -> list[str]:
    """For each linear column, the name of the covariate or the term that it belongs to."""
    layout, names = model.layout_, list[str]()
    for levels in layout.levels:
        first = layout.covariate_names[len(names)]
        name = first.removesuffix(term_names("", levels)[0])
        if name in (
            "level",
            "field",
            *("trend", "cycle", "features") * bool(layout.clock),
        ):  # which are the model's own
            name = f"covariate {name}"
        names += [name] * max(len(levels) - 1, 1)
    for term in own_terms(model):
        name = type(term).__name__
        names += [f"{name} {len(names)}" if name in names else name] * term.size
    names += [names[bend.column] for bend in model.posterior_.bends for _ in range(bend.size)]
    own = model.posterior_.time_columns
    return [*names, *["features"] * len(own.bands), "trend"] if own else names
