"""The whole method: rows → moments → prior → solver → posterior.

Arrays, files and MPI ranks all come this way. Every member of a team gets the same result.
"""

from collections.abc import Callable, Iterable
from functools import partial

from graphfh.base.progress import progress
from graphfh.base.team import Team
from graphfh.fitting.calibration import guarded
from graphfh.fitting.crew import led
from graphfh.fitting.empty import with_empty
from graphfh.fitting.hyperinterpolation import Hyperinterpolation
from graphfh.fitting.networks.method import check_features, on_network
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.probabilities import with_probabilities
from graphfh.fitting.regression import Regression
from graphfh.fitting.rows import Batch, Rows, located
from graphfh.fitting.settings import Settings
from graphfh.fitting.shards import averaged, shard_moments
from graphfh.fitting.table_moments import TableMoments, span_for
from graphfh.fitting.tuning import Method, Tuner
from graphfh.priors import Prior, Request
from graphfh.spaces import Space

Sums = Callable[[Request], TableMoments]


def fit(space: Space, rows: Rows, settings: Settings, team: Team, sums: Sums | None) -> Posterior:
    """`sums` gives this member's moments in place of its rows, if they are formed elsewhere."""
    request = team.share(lambda: settings.request(space))
    space = space.under(request.geometry)
    check_features(space, settings)

    if settings.method == "quadrature":  # c = Hb
        sample = Batch.joined(list(located(space, rows, team)))
        methods = Hyperinterpolation.for_targets(space, sample, settings, team)
        fits = [fitted for _, fitted in _tuned(methods, request, settings)]
        return Posterior.joined(with_empty(fits, settings))

    # c = (G + Q)⁻¹b, from sums that add over batches and ranks
    if sums:
        mine = sums(request)
    else:
        span = span_for(space, rows, request, team)
        mine = TableMoments.of(span, located(space, rows, team), settings.seed)
    moments = mine.reduced(team).labelled()

    regressions = partial(Regression.for_targets, moments, request, settings)

    def solved(methods: Iterable[Method]) -> list[tuple[Prior, Posterior]]:
        return _tuned(methods, request, settings)

    def whole(fits: list[Posterior]) -> Posterior:
        return guarded(with_empty(fits, settings), moments.footprint)

    if settings.has_shards:
        shards = shard_moments(mine, located(space, rows, team), settings)
        fits = averaged(led(team, regressions, solved), moments, shards, team)
        posterior = team.share(lambda: whole(fits))
    else:
        posterior = led(team, regressions, lambda methods: whole([f for _, f in solved(methods)]))
    if not settings.calibrates_classes:
        return posterior
    return with_probabilities(posterior, moments.moments[0], located(space, rows, team), team)


def _tuned(
    methods: Iterable[Method], request: Request, settings: Settings
) -> list[tuple[Prior, Posterior]]:
    """Each target's prior and posterior. Targets with the same gaps share a method's solves."""
    fits = []
    with progress("tuning", unit="fits") as advance:
        for method in methods:
            every = list(range(len(method.targets)))
            parts = [every] if settings.together else [[column] for column in every]
            tuners = [Tuner(method, columns, advance) for columns in parts]
            fits += on_network(method, request, settings, tuners, partial(_fields, method, request))
    return fits


def _fields(
    method: Method, request: Request, tuners: list[Tuner]
) -> dict[Tuner, tuple[Prior, Posterior]]:
    chosen: dict[Prior, list[Tuner]] = {}
    for tuner in tuners:
        chosen.setdefault(tuner.choose(request), []).append(tuner)
    return {
        tuner: fit
        for prior, alike in chosen.items()
        for tuner, fit in zip(alike, method.posteriors(prior, alike), strict=True)
    }
