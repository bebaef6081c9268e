"""The whole method: rows → moments → candidates → the best → its posterior.

Arrays, files and MPI ranks all come this way. Every member of a team gets the same result.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from graphfh.base.progress import Advance, progress
from graphfh.base.team import Team
from graphfh.correction import check_features, corrected, with_probabilities
from graphfh.engines import AutomaticSolver
from graphfh.fitting.empty import with_empty
from graphfh.fitting.few_labels import by_poisson_learning, graph_decides
from graphfh.fitting.many_targets import are_many, shared_fits
from graphfh.fitting.time import fit_in_time
from graphfh.model import (
    Batch,
    Bend,
    FoldSums,
    Model,
    Request,
    Rows,
    Settings,
    TableMoments,
    check_covariates,
    located,
    span_for,
)
from graphfh.paper import averaged, hyperinterpolated, shard_moments
from graphfh.posterior import Posterior
from graphfh.selection import Folds, calibrated, choose_with_bends, range_facts
from graphfh.spaces import Footprint, Space

# What gives a member's moments in place of its rows, if they are formed elsewhere.
Summed = Callable[[Request], TableMoments]


def fit(
    space: Space, rows: Rows, settings: Settings, team: Team, summed: Summed | None
) -> Posterior:
    """The posterior of every target, from the rows of a whole team."""
    if settings.clock:
        posterior = fit_in_time(space, rows, settings, team)
        if not settings.calibrates_classes:
            return posterior
        return with_probabilities(posterior, None, located(space, rows, team), team)
    request = team.share(lambda: settings.request(space))
    space = space.under(request.geometry)
    check_features(space, settings)

    if settings.method == "quadrature":  # c = Hb
        sample = Batch.joined(list(located(space, rows, team)))
        return Posterior.joined(
            with_empty(hyperinterpolated(space, sample, request, settings, team), settings)
        )

    # c = (G + Q)⁻¹b, from sums that add over batches and ranks
    with team.phase("sums"):
        if summed:
            mine = summed(request)
        else:
            span = span_for(space, rows, request, team)
            mine = TableMoments.of(span, located(space, rows, team), settings.seed)
    with team.phase("combining"):
        moments = mine.reduced(team).labelled()

    def joined(fits: list[Posterior]) -> Posterior:
        points = moments.footprint.points if moments.footprint else None
        footprint = None if points is None else Footprint(points, period=space.coordinate_period)
        return Posterior.joined(with_empty(fits, settings), footprint)

    def by_graph() -> Posterior | None:
        settings.require_rows(moments.moments[0].count, 0)
        data = FoldSums.of(moments.moments[0])
        if not graph_decides(data, request, settings):
            return None
        return joined([by_poisson_learning(data, request, settings.correction == "poisson")])

    if settings.together and (found := team.share(by_graph)):
        return found
    if settings.has_shards:
        pooled = team.share(lambda: list(_fits(moments, request, settings)))
        fits = averaged(
            pooled, moments, shard_moments(mine, located(space, rows, team), settings), team
        )
        posterior = team.share(lambda: joined(fits))
    else:
        del mine
        posterior = team.share(
            lambda: joined([fit for _, fit in _fits(moments, request, settings)])
        )
    if not settings.calibrates_classes:
        return posterior
    return with_probabilities(posterior, moments.moments[0], located(space, rows, team), team)


def _fits(
    table: TableMoments, request: Request, settings: Settings
) -> Iterator[tuple[Model, Posterior]]:
    """Each target's model and posterior. Targets with the same gaps share their folds."""
    engine = AutomaticSolver()
    with progress("tuning", unit="fits") as advance:
        for targets, moments in zip(table.targets, table.moments, strict=True):
            settings.require_rows(moments.count, targets[0])
            data = FoldSums.of(moments)
            if settings.knows_noise:
                data = replace(data, least_noise=1 / moments.weight)
            check_covariates(settings.covariate_names, data.means, data.whole.products[1:, 1:])
            folds = Folds(data, engine)
            # A model that was named in full is the same for every target, and one solve serves all.
            network = data.whole.span.space.network
            is_own = settings.bends or (network and (network.features or settings.corrects))
            is_shared = settings.is_complete and not is_own
            if not (settings.together or is_shared) and are_many(folds, settings):
                for model, whole, columns in shared_fits(folds, request, settings, advance):
                    numbers = [targets[at] for at in columns]
                    for at in range(len(columns)):
                        yield model, _with_own_curve(whole.only([at], numbers))
                continue
            every = list(range(len(targets)))
            for columns in [every] if settings.together or is_shared else [[at] for at in every]:
                model, whole = _fit(folds.of_targets(columns), request, settings, advance)
                numbers = [targets[at] for at in columns]
                for own in [every] if settings.together else [[at] for at in range(len(columns))]:
                    yield model, whole.only(own, numbers)


def _fit(
    folds: Folds, request: Request, settings: Settings, advance: Advance
) -> tuple[Model, Posterior]:
    """One target's model and posterior, or those of several that share one model."""
    # The sums' weights add up to 1, and a named penalty stands beside the likelihood's own total.
    unit = settings.weight_unit * folds.data.least_noise if settings.weight_unit else 1
    request = request if unit == 1 else request.scaled(unit)
    contest, (model, is_at_limit, rmse_alone) = choose_with_bends(
        folds, request, settings.bends, advance
    )
    fit = calibrated(model, folds := contest.folds, settings)
    (target,) = fit.targets
    target = replace(target, settings=model.scaled(1 / unit).settings())
    alone = [] if target.mse is None else [target.settings | {"rmse": target.rmse}]
    curve = contest.curve(1 / unit) or alone
    facts = target.facts | range_facts(fit, model, folds)
    fit = replace(fit, targets=[replace(target, curve=curve, facts=facts, is_at_limit=is_at_limit)])
    fit = corrected(fit, folds, settings, rmse_alone)
    return model, _with_bends(fit, model, settings.covariate_names)


def _with_own_curve(fit: Posterior) -> Posterior:
    (target,) = fit.targets
    return replace(fit, targets=[replace(target, curve=[target.settings | {"rmse": target.rmse}])])


def _with_bends(fit: Posterior, model: Model, names: tuple[str, ...]) -> Posterior:
    """The fit with the model's bends: it needs them to predict, and its settings name them."""
    (target,), bends = fit.targets, [term for term in model.terms if isinstance(term, Bend)]
    if not bends:
        return fit
    words = [*filter(None, [target.settings.get("correction")]), "bends"]
    facts = {"bends": [names[bend.column] for bend in bends if bend.is_kept]}
    named = target.settings | {"correction": "+".join(words)}
    return replace(
        fit, bends=(*bends,), targets=[replace(target, settings=named, facts=target.facts | facts)]
    )
