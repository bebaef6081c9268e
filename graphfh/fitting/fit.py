"""The whole method: rows → moments → prior → solver → posterior.

Arrays, files and MPI ranks all come this way. Every member of a team gets the same result.
"""

from collections.abc import Callable, Iterable

from graphfh.fitting.calibration import guarded
from graphfh.fitting.hyperinterpolation import Hyperinterpolation
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.regression import Regression
from graphfh.fitting.rows import Batch, Rows, located
from graphfh.fitting.settings import Settings
from graphfh.fitting.shards import averaged, shard_moments
from graphfh.fitting.table_moments import TableMoments, span_for
from graphfh.fitting.tuning import Method, Tuner
from graphfh.priors import Prior, Request
from graphfh.progress import progress
from graphfh.spaces import Space
from graphfh.team import Team

Sums = Callable[[Request], TableMoments]


def fit(space: Space, rows: Rows, settings: Settings, team: Team, sums: Sums | None) -> Posterior:
    """`sums` gives this member's moments in place of its rows, if they are formed elsewhere."""
    request = team.share(lambda: settings.request(space))
    space = space.under(request.geometry)

    if settings.method == "quadrature":  # c = Hb
        sample = Batch.joined(list(located(space, rows, team)))
        methods = Hyperinterpolation.for_targets(space, sample, settings, team)
        return Posterior.joined([fitted for _, fitted in _tuned(methods, request, settings)])

    # c = (G + Q)⁻¹b, from sums that add over batches and ranks
    if sums:
        mine = sums(request)
    else:
        span = span_for(space, rows, request, team)
        mine = TableMoments.of(span, located(space, rows, team), settings.seed)
    moments = mine.reduced(team)

    def solved() -> list[tuple[Prior, Posterior]]:
        return _tuned(Regression.for_targets(moments, request, settings), request, settings)

    if not settings.has_shards:
        return team.share(lambda: guarded([f for _, f in solved()], moments.footprint))
    shards = shard_moments(mine, located(space, rows, team), settings)
    fits = averaged(team.share(solved), moments, shards, team)
    return team.share(lambda: guarded(fits, moments.footprint))


def _tuned(
    methods: Iterable[Method], request: Request, settings: Settings
) -> list[tuple[Prior, Posterior]]:
    """Each target's prior and posterior. Targets with the same gaps share a method's solves."""
    fits = []
    with progress("tuning", unit="fits") as advance:
        for method in methods:
            chosen: dict[Prior, list[Tuner]] = {}
            every = list(range(len(method.targets)))
            for columns in [every] if settings.together else [[column] for column in every]:
                tuner = Tuner(method, columns, advance)
                chosen.setdefault(tuner.choose(request), []).append(tuner)
            for prior, tuners in chosen.items():
                fits += method.posteriors(prior, tuners)
    return fits
