"""A target with no labels, among others that have some, is left empty."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.model import Settings
from graphfh.posterior import Posterior

_WARNING = "no row has a label with a weight above zero, so its predictions are left empty"


def with_empty(fits: list[Posterior], settings: Settings) -> list[Posterior]:
    """The fits, and for each other target one whose answers are all NaN."""
    fitted = {column for fit in fits for column in fit.targets[0].columns}
    others = [column for column in range(len(settings.target_names)) if column not in fitted]
    return [*fits, *(_empty(fits[0], column) for column in others)]


def _empty(like: Posterior, column: int) -> Posterior:
    (target,), unknown = like.targets, np.full(1, np.nan)
    names = "spread", "noise", "floor", "scale", "integral_variance"
    arrays: dict[str, Any] = dict.fromkeys(names, unknown)
    target = replace(target, **arrays, slope_std=target.slope_std * np.nan, columns=(column,))
    target = replace(target, rows=0, validation="none", mse=None, near_mse=None)
    target = replace(target, held_out=None, held_slopes=None)
    target = replace(
        target,
        blind=None,
        forest=None,
        sites=None,
        is_at_limit=False,
        warnings=[_WARNING],
        curve=[],
        facts={},
    )
    return replace(
        like, coef=0 * like.coef, level=unknown, slopes=like.slopes * np.nan, targets=[target]
    )
