"""From moments to a tuned fit with calibrated error bars."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.errors import InputError
from graphfh.filters import Matern
from graphfh.fitting._fit import Fit, Part, blind_nodes
from graphfh.fitting._problem import Problem
from graphfh.fitting._search import Search
from graphfh.fitting._settings import Settings
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._tally import Tally
from graphfh.fitting._validation import ALL, Solution
from graphfh.progress import progress

# With fewer labelled rows than this, a validation error is mostly luck.
_FEW_ROWS = 10


def fit_tally(tally: Tally, settings: Settings) -> list[tuple[Choice, Fit]]:
    """Tune and fit each target on its own. Targets with the same gaps share their solves."""
    fits = []
    with progress("tuning", unit="fits") as advance:
        for targets, moments in zip(tally.targets, tally.moments, strict=True):
            if not moments.count:
                raise InputError(
                    f"{settings.name(targets[0])} has no labelled rows with a weight above zero"
                )
            problem = Problem(moments, settings.choice(moments.basis.space))
            _check_covariates(problem, settings.covariate_names)
            together = list(range(len(targets)))
            chosen: dict[Choice, list[Search]] = {}
            for columns in [together] if settings.together else [[column] for column in together]:
                search = Search(problem, columns, settings, advance)
                chosen.setdefault(search.run(), []).append(search)
            for choice, searches in chosen.items():
                fits += _finish(problem, choice, searches, targets)
    return fits


def bare_fit(problem: Problem, solution: Solution, columns: list[int]) -> Fit:
    """The function alone, with no parts."""
    shift, first = problem.moments._shift, 1 + problem.moments._n_covariates
    centre = np.repeat(shift[1:first, None], len(columns), axis=1)
    coef, slopes = solution.coef[:, columns], solution.slopes[:, columns]
    return Fit(
        solution.smoother.basis,
        coef,
        shift[first:][columns],
        slopes,
        centre,
        [],
        problem.moments._seed,
    )


def _finish(
    problem: Problem, choice: Choice, searches: list[Search], targets: tuple[int, ...]
) -> list[tuple[Choice, Fit]]:
    moments = problem.moments
    try:
        solution = problem.solve(choice)
        validation = problem.validate(choice, solution) if problem.can_validate else None
    except np.linalg.LinAlgError:
        filter, given = choice.filter, searches[0].settings
        is_tuned = given.filter is None and "alpha" not in given.fixed
        if is_tuned and isinstance(filter, Matern) and filter.alpha > 1:
            # It was at the edge of what the digits allow, where the fit is all but flat anyway.
            weaker = replace(choice, filter=replace(filter, alpha=filter.alpha / 10))
            return _finish(problem, weaker, searches, targets)
        raise InputError(
            f"{choice.filter} is too stiff to solve here: lower alpha or smoothness"
        ) from None
    posterior = solution.smoother.posterior() if validation else None
    unsolved = solution.smoother.residual
    load = problem.gram.of(ALL).diagonal() if problem.nodes else np.empty(0)
    basis = solution.smoother.basis
    means = basis._constant  # ∫φ dμ
    if problem.nodes:
        means = basis._from_frame(problem.nodes.space._laplacian.measure)
    of_integral = abs(means @ solution.smoother.solve(means[:, None], False)[:, 0])
    fits = []
    for search in searches:
        columns, variance = search.columns, problem.variance[search.columns]
        scale = validation.noise[columns] if validation else variance / moments.count
        summary: dict[str, Any] = {
            "labelled_rows": moments.count,
            "settings": choice.settings(),
            "modes": len(solution.smoother.basis),
            "validation": _method(problem),
            "validation_rmse": float(np.sqrt(validation.mse[columns].mean()))
            if validation
            else None,
            "mean_rmse": float(
                np.sqrt(variance.mean() * moments.count / max(moments.count - 1, 1))
            ),
            "warnings": _warnings(search, choice, unsolved),
        }
        if names := search.settings.covariate_names:
            errors = np.sqrt(scale[0] * solution.slope_covariance.diagonal())
            summary["covariates"] = [
                {"name": name, "coefficient": float(slope), "standard_error": float(error)}
                for name, slope, error in zip(
                    names, solution.slopes[:, columns[0]], errors, strict=True
                )
            ]
        curve = [
            tried.settings() | {"rmse": float(np.sqrt(problem.scores[tried][1][columns].mean()))}
            for tried, score in search.tried.items()
            if validation and np.isfinite(score)
        ]
        part = Part(
            targets=tuple(targets[column] for column in columns),
            space=basis.space,
            filter=choice.filter,
            spread=np.sqrt(variance),
            noise=scale * moments.count,
            floor=0 * scale,
            scale=scale,
            posterior=posterior,
            blind=blind_nodes(problem.space_for(choice.laplacian), load),
            held_out=validation.held_out[..., columns] if validation else None,
            held_slopes=validation.held_slopes[..., columns] if validation else None,
            integral_variance=scale * of_integral,
            summary=summary,
            curve=curve,
            unreached=solution.smoother.unreached,
        )
        fits.append((choice, replace(bare_fit(problem, solution, columns), parts=[part])))
    return fits


def _method(problem: Problem) -> str:
    if not problem.can_validate:
        return "none"
    if problem.leaves_one_out:
        return "leave-one-out"
    return f"{len(problem.folds)} folds of {'groups' if problem.moments._grouped else 'points'}"


def _warnings(search: Search, choice: Choice, unsolved: float) -> list[str]:
    problem, found = search.problem, []
    rows = problem.moments.count
    if not problem.can_validate:
        found.append("too few distinct points or groups to validate on: the error bars are a guess")
    elif rows < _FEW_ROWS:
        found.append(f"only {rows} labelled rows: the validation error and error bars are rough")
    if unsolved > 1e-6:
        found.append(
            f"the iterative solve stopped at a residual of {unsolved:.0e}: "
            "lower the degree or the smoothness"
        )
    tuned_size = choice.on_modes and not search.settings.on_modes
    at_limit = choice.n_modes == search.most_modes < len(problem.nodes or range(2 * rows))
    wants_more = not isinstance(choice.filter, Matern) or choice.filter(2.0) > 0.5
    if tuned_size and at_limit and wants_more:
        found.append(
            f"validation chose the most modes on offer, {choice.n_modes:,}: "
            "a higher degree or n_modes may fit better"
        )
    nodes = len(problem.nodes or ())
    on_landmarks = 0 < 1.5 * nodes < rows and not (problem.gram.is_diagonal or choice.on_modes)
    # H(1) is what survives of a wave one node long.
    if on_landmarks and search.tried and choice.filter(1.0) > 0.5:
        found.append(
            f"validation chose the finest detail that {nodes:,} nodes offer: "
            "more landmarks (--landmarks N) may fit better"
        )
    return found


def _check_covariates(problem: Problem, names: tuple[str, ...]) -> None:
    """Refuse covariates whose slopes the data cannot tell apart."""
    if not names:
        return
    moments = problem.moments
    span = slice(1, 1 + len(names))
    products = moments._products.sum(axis=0)[span, span] / moments.weight
    spread = np.sqrt(np.maximum(products.diagonal(), 0))
    if (constant := spread <= 1e-13 * abs(moments._shift[span])).any():
        listed = ", ".join(repr(name) for name, bad in zip(names, constant, strict=True) if bad)
        raise InputError(f"the covariate {listed} is constant on the labelled rows: leave it out")
    values, vectors = np.linalg.eigh(products / np.outer(spread, spread))
    if values[0] < 1e-10:
        involved = abs(vectors[:, values < 1e-10]).max(axis=1) > 1e-4
        listed = ", ".join(repr(name) for name, bad in zip(names, involved, strict=True) if bad)
        raise InputError(f"the covariates {listed} are collinear: leave one out")
