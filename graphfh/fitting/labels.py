"""The rows' labels as a likelihood takes them: checked, for each unit of exposure, and linked."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.inputs import refuse
from graphfh.model import Batch, Likelihood, Rows, Settings, Totals, as_likelihood, is_fraction


def linked_rows(rows: Rows, settings: Settings) -> Rows:
    """The rows as a first pass fits them. A value that the likelihood cannot hold is refused."""
    likelihood = as_likelihood(settings.likelihood)

    def linked() -> Iterator[Batch]:
        for batch in map(Batch.counted, rows()):
            with batch.naming_rows():
                check_labels(batch, likelihood, settings)
            y = batch.y
            if batch.exposure is not None:  # a row with none tells nothing
                y = y / np.where(batch.exposure > 0, batch.exposure, np.nan)[:, None]
            yield replace(batch, y=likelihood.linked(y))

    return rows if likelihood.name == "gaussian" else linked


def check_labels(batch: Batch, likelihood: Likelihood, settings: Settings) -> None:
    if batch.exposure is not None and not likelihood.takes_exposure:
        raise InputError(
            f"the likelihood {likelihood.name!r} takes no exposure: choose 'poisson', 'negbin', "
            "'binomial' or 'tweedie', or divide by it yourself"
        )
    for column, y in enumerate(batch.y.T):
        name = name_of(settings, column)
        likelihood.check(y, name)
        if batch.below is not None and likelihood.name not in ("gaussian", "lognormal", "auto"):
            problem = f"{name} is below a detection limit, which {likelihood.name!r} cannot take"
            refuse(batch.below[:, column], f"{problem}: choose 'gaussian' or 'lognormal'")
        is_known = ~np.isnan(y)
        if batch.exposure is not None:
            problem = f"{name} is not 0, but its exposure is: mend or leave out the row"
            refuse((batch.exposure == 0) & is_known & (y != 0), problem)
            likelihood.check_counts(y, batch.exposure * is_known, name)
        elif likelihood.is_whole and not likelihood.takes_any_rate:
            exposure = is_known * (1.0 if batch.weights is None else batch.weights)
            likelihood.check_counts(y * exposure, exposure, name)


def of_target(column: int, rows: Rows, team: Team) -> Rows:
    """Those that have a label in it, and a weight."""

    def own() -> Iterator[Batch]:
        for batch in rows():
            team.poll()
            yield batch.of_targets([column]).counted().labelled()

    return own


def name_of(settings: Settings, column: int) -> str:
    return repr(settings.target_names[column]) if settings.target_names else "y"


def exposure_of(batch: Batch) -> np.ndarray:
    """With none given, y is a rate or a mean, and its weight is what that is over."""
    given = batch.weights if batch.exposure is None else batch.exposure
    return np.ones(len(batch)) if given is None else given


def totals_of(rows: Rows, team: Team) -> Totals:
    """Of the linked and labelled rows of one target."""
    sums = np.zeros(9)
    for batch in rows():
        y, weights = batch.y[:, 0], exposure_of(batch)
        sums[:5] += len(y), weights.sum(), np.log(weights).sum(), weights @ y, weights @ y**2
        kinds = y, is_fraction(y * weights), batch.below, batch.exposure
        sums[5:] += np.array([0 if each is None else np.count_nonzero(each) for each in kinds])
    count, weight, logs, *rest, exposed = team.sum(sums).tolist()
    means = weight / max(count, 1), float(np.exp(logs / max(count, 1)))
    total, squares, nonzero, fractions, below = rest
    return Totals(count, *means, total, squares, nonzero, fractions, below, bool(exposed))


class Tally:
    """Counts each target's negative labels, zeros and detection limits, as the rows pass."""

    def __init__(self, rows: Rows) -> None:
        self.source = rows
        self.counts = np.zeros((3, 1))

    def __call__(self) -> Iterator[Batch]:
        self.counts = np.zeros((3, 1))
        for batch in self.source():
            own = batch.counted()
            kinds = own.y < 0, own.y == 0, own.y[:0] if own.below is None else own.below
            self.counts = self.counts + [np.count_nonzero(each, axis=0) for each in kinds]
            yield batch
