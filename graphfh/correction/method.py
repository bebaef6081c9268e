"""After a graph's model: the columns that its features missed, and then the trees."""

from dataclasses import replace
from functools import partial
from typing import Any

from graphfh.base.errors import InputError
from graphfh.correction.cells import Cells
from graphfh.correction.error_bars import recalibrated
from graphfh.correction.forests import with_trees
from graphfh.correction.wide import with_all_columns
from graphfh.model import Settings
from graphfh.posterior import Posterior
from graphfh.selection import Folds
from graphfh.spaces import Space


def check_features(space: Space, settings: Settings) -> None:
    if not settings.is_pooled and space.network and space.network.features:
        raise InputError("features need method='lstsq', with no shards or average of ranks")


def corrected(
    first: Posterior, folds: Folds, settings: Settings, without: float | None
) -> Posterior:
    """With the models that learn a fit's held-out residuals, each as far as it validates.

    `without` is the error of the field alone, if features were tried beside it.
    """
    network = first.basis.space.network
    if not (network and folds.can_validate):
        return first
    fit, cells_of = first, partial(Cells.of, folds.data)
    is_whole = folds.patches is None  # these models need all the nodes in one process
    if network.features:
        fit = with_all_columns(fit, network, cells_of) if is_whole else fit
        (target,), joint = fit.targets, first.targets[0].facts.get("features", {})
        has_all = fit is not first or joint.get("all_columns", False)
        facts: dict[str, Any] = {"used": has_all or bool(joint)}
        if facts["used"]:
            facts |= joint | {"all_columns": has_all}
            facts |= {"rmse_without": without or first.targets[0].rmse, "rmse_with": target.rmse}
        fit = replace(fit, targets=[replace(target, facts=target.facts | {"features": facts})])
    if settings.corrects and is_whole:
        fit = with_trees(fit, network, cells_of(fit), settings.seed)
    if fit.coef is first.coef:
        return fit
    return recalibrated(fit, network, cells_of(fit), folds.blocks.gaps if folds.blocks else None)
