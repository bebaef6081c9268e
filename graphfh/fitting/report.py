"""A posterior's report, as the plain values that `graphfh fit --json` prints."""

from typing import Any

import numpy as np

from graphfh.base.team import Team
from graphfh.fitting.posterior import Posterior, TargetFit
from graphfh.fitting.settings import Settings
from graphfh.spaces import Basis, Space


def report(posterior: Posterior, space: Space, settings: Settings, team: Team) -> dict[str, Any]:
    facts = dict(team.share(space.report_facts))
    if isinstance(posterior.basis, Basis) and (top := posterior.basis.top_frequency):
        facts |= space.resolution_facts(top)
    warnings, notes, targets = list(facts.pop("warnings", [])), facts.pop("notes", []), []
    if all("scales(" in target.settings.get("laplacian", "") for target in posterior.targets):
        warnings = [text for text in warnings if "--standardize" not in text]  # they were learnt
    for target in posterior.targets:
        name = settings.target_names[target.columns[0]] if settings.target_names else "y"
        prefix = f"{name}: " * (len(posterior.targets) > 1)
        warnings += [prefix + text for text in target.warnings]
        if not target.rows:
            targets.append({"name": name, "labelled_rows": 0, "validation_rmse": None})
            continue
        targets.append({"name": name, **_summary(target, settings.method)})
        if names := settings.covariate_names:
            terms = zip(
                names, posterior.slopes[:, target.columns[0]], target.slope_std, strict=True
            )
            targets[-1]["covariates"] = [
                {"name": term, "coefficient": float(slope), "standard_error": float(std[0])}
                for term, slope, std in terms
            ]
    if isinstance(posterior.basis, Basis):
        rows = max(target.rows for target in posterior.targets)
        is_tuned = settings.degree is None and settings.n_modes is None
        summed = space.affordable_modes(rows) if is_tuned else len(posterior.basis)
        notes = [*notes, *space.speed_advice(rows, summed)]
    found = {"space": facts, "targets": targets, "notes": notes, "warnings": warnings}
    return {"method": settings.method, **found}


def _summary(target: TargetFit, method: str) -> dict[str, Any]:
    unbiased = target.rows / max(target.rows - 1, 1) if method == "lstsq" else 1
    return {
        "labelled_rows": target.rows,
        "settings": dict(target.settings),
        "modes": target.modes,
        "validation": target.validation,
        "validation_rmse": target.rmse,
        "mean_rmse": float(np.sqrt(np.mean(target.spread**2) * unbiased)),
        **target.facts,
        **target.likelihood.facts(),
        **_by_gap(target),
        "noise_std": float(np.sqrt(target.noise.mean())),
    }


def _by_gap(target: TargetFit) -> dict[str, float]:
    """The error next to the labels, and in the largest gaps that blocks tested."""
    if target.near_mse is None or not target.gaps or not len(target.gaps.knots):
        return {}
    near, far = np.sqrt([target.near_mse.mean(), target.gaps.mse[-1].mean()]).tolist()
    return {"near_rmse": near, "gap_rmse": far}
