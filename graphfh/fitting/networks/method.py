"""A graph's fit: the field, then its features, then the correction, each where it validates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.fitting.networks.cells import Cells
from graphfh.fitting.networks.correction import corrected
from graphfh.fitting.networks.error_bars import recalibrated
from graphfh.fitting.networks.features import with_features
from graphfh.fitting.networks.wide import with_all_columns
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.regression import Regression
from graphfh.fitting.settings import Settings
from graphfh.fitting.tuning import Method, Tuner
from graphfh.priors import Prior, Request
from graphfh.spaces import Network, Space

Fields = Callable[[list[Tuner]], dict[Tuner, tuple[Prior, Posterior]]]


def check_features(space: Space, settings: Settings) -> None:
    if not settings.is_pooled and space.network and space.network.features:
        raise InputError("features need method='lstsq', with no shards or average of ranks")


def on_network(
    method: Method, request: Request, settings: Settings, tuners: list[Tuner], fields: Fields
) -> list[tuple[Prior, Posterior]]:
    """The tuners' fits. `fields` gives those of a field alone, which is all but on a graph."""
    network = method.design.space.network
    if not (network and isinstance(method, Regression) and method.can_validate):
        return list(fields(tuners).values())
    fits: dict[Tuner, tuple[Prior, Posterior]] = {}
    for tuner in tuners if network.features else ():
        if joint := with_features(method, network, request, tuner):
            fits[tuner] = joint
    fits |= fields([tuner for tuner in tuners if tuner not in fits])
    for tuner, (prior, fit) in fits.items() if network.features or settings.corrects else ():
        errors = [mse for _, mse, _ in tuner.tried.values()] or [
            np.mean(fit.targets[0].held_out_mse)
        ]
        without = float(np.sqrt(min(errors)))
        fits[tuner] = prior, _on_residuals(fit, method, network, settings, tuner.columns, without)
    return list(fits.values())


def _on_residuals(
    first: Posterior,
    method: Regression,
    network: Network,
    settings: Settings,
    columns: list[int],
    without: float,
) -> Posterior:
    """With the models that learn a fit's held-out residuals. `without` is the field's own error."""
    fit, cells_of = first, partial(Cells.of, method.moments._targets(columns))
    if network.features:
        fit = with_all_columns(fit, network, cells_of)
        (target,), joint = fit.targets, first.targets[0].facts.get("features", {})
        has_all = fit is not first or joint.get("all_columns", False)
        facts: dict[str, Any] = {"used": has_all or bool(joint)}
        if facts["used"]:
            facts |= joint | {"all_columns": has_all}
            facts |= {"rmse_without": without, "rmse_with": target.rmse}
        fit = replace(fit, targets=[replace(target, facts=target.facts | {"features": facts})])
    if settings.corrects:
        fit = corrected(fit, network, cells_of(fit), settings.seed)
    if fit.coef is first.coef:
        return fit
    return recalibrated(fit, network, cells_of(fit), method.blocks.gaps if method.blocks else None)
