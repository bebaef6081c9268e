"""A posterior's report, as the plain values that `graphfh fit --json` prints."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from graphfh.base.team import Team
from graphfh.model import Settings
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.target import TargetFit
from graphfh.spaces import Basis, Space

# With fewer labelled rows than this, a validation error is mostly luck.
FEW_ROWS = 10
BY_BLOCKS = "blocks like the gaps"


def report(posterior: Posterior, space: Space, settings: Settings, team: Team) -> dict[str, Any]:
    facts = dict(team.share(space.report_facts))
    if settings.clock and facts.get("edges") == 0:
        facts = {"name": f"{facts['nodes']:,} stations with no geometry"}
    if isinstance(posterior.basis, Basis) and (top := posterior.basis.top_frequency):
        facts |= space.resolution_facts(top)
    warnings, notes, targets = list(facts.pop("warnings", [])), facts.pop("notes", []), []
    if all("scales(" in target.settings.get("laplacian", "") for target in posterior.targets):
        warnings = [text for text in warnings if text not in space.unit_advice]
    shown = posterior.targets[: 1 if settings.together else None]
    for target in shown:
        name = settings.target_names[target.columns[0]] if settings.target_names else "y"
        prefix = f"{name}: " * (len(shown) > 1)
        warnings += [prefix + text for text in (*target.warnings, *_advice(target))]
        if not target.rows:
            targets.append({"name": name, "labelled_rows": 0, "validation_rmse": None})
            continue
        targets.append({"name": name, **_summary(target, settings.method)})
        notes = [*notes, *(note for note in target.facts.get("notes", ()) if note not in notes)]
        if below := target.facts.get("below_limit"):
            taken = "as known only to lie below their detection limit, as <0.5 does"
            notes = [*notes, f"{prefix}{below:,} of the values were taken {taken}"]
        if names := settings.covariate_names:
            terms = zip(
                names, posterior.slopes[:, target.columns[0]], target.slope_std, strict=False
            )
            targets[-1]["covariates"] = [
                {"name": term, "coefficient": float(slope), "standard_error": float(std[0])}
                for term, slope, std in terms
            ]
    if isinstance(posterior.basis, Basis) and not settings.clock:
        rows = max(target.rows for target in posterior.targets)
        is_tuned = settings.degree is None and settings.n_modes is None
        summed = space.affordable_modes(rows) if is_tuned else len(posterior.basis)
        notes = [*notes, *space.speed_advice(rows, summed)]
    found = {"space": facts, "targets": targets, "notes": notes, "warnings": warnings}
    return {"method": settings.method, **found}


def _advice(target: TargetFit) -> Iterator[str]:
    """What a user should know before trusting a fit."""
    if target.validation == "none" and target.rows and not target.softmax:
        yield "too few distinct points or groups to validate on: the fit's error is a guess"
    elif 0 < target.rows < FEW_ROWS and target.can_hold_out:
        yield f"only {target.rows} labelled rows: the fit's error is only roughly known"
    if target.is_at_limit and "n_modes" in target.settings:
        yield (
            f"validation chose the most modes on offer, {target.settings['n_modes']:,}: "
            "a higher degree or n_modes may fit better"
        )
    elif target.is_at_limit:
        yield (
            f"tuning chose the finest detail that {target.modes:,} nodes offer: "
            "more landmarks (--landmarks N) may fit better"
        )
    bars = target.bars
    if bars and target.validation == BY_BLOCKS:
        beyond = bars.beyond(bars.gap[bars.gap < np.inf], 0) > 0.5
        if count := target.span.holders.sum(np.count_nonzero(beyond)):
            yield (
                f"{count:,.0f} unlabelled sites lie further from any label than validation could "
                "test: their predictions are unsure"
            )


def _summary(target: TargetFit, method: str) -> dict[str, Any]:
    unbiased = target.rows / max(target.rows - 1, 1) if method == "lstsq" else 1
    return {
        "labelled_rows": target.rows,
        "settings": {name: value for name, value in target.settings.items() if name != "terms"},
        "modes": target.modes,
        "validation": target.validation,
        "validation_rmse": target.rmse,
        "mean_rmse": float(np.sqrt(np.mean(target.spread**2) * unbiased)),
        **{name: fact for name, fact in target.facts.items() if name != "notes"},
        **target.likelihood.facts(),
        **_by_gap(target),
        "noise_std": float(np.sqrt(target.noise.mean())),
    }


def _by_gap(target: TargetFit) -> dict[str, float]:
    """The error next to the labels, and in the largest gaps that blocks tested."""
    if target.near_mse is None or not target.bars or not len(target.bars.knots):
        return {}
    near, far = np.sqrt([target.near_mse.mean(), target.bars.mse[-1].mean()]).tolist()
    return {"near_rmse": near, "gap_rmse": far}
