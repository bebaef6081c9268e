"""`graphfh moments`: a site's rows as sums, which `graphfh merge` combines."""

from dataclasses import replace
from typing import Any

from graphfh import store
from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._batches import Reader
from graphfh.cli._columns import with_crs
from graphfh.cli._estimator import fitted_columns
from graphfh.cli._options import Options
from graphfh.cli._paths import check_outputs
from graphfh.cli._tables import Tables
from graphfh.diagnostics import screened
from graphfh.estimators import settings_of
from graphfh.fitting import linked_rows
from graphfh.model import TableMoments, located
from graphfh.store import describe, load


def run(options: Options, team: Team) -> dict[str, Any]:
    model = load(options.like)
    columns = fitted_columns(model, options.like)
    tables = Tables(options, team, targets=columns.targets)
    check_outputs(options, team, tables)
    if columns.clock:
        raise InputError(f"{options.like} is a fit with a time, which needs the rows, not sums")
    if model.method != "lstsq" or model.n_shards > 1:
        raise InputError(f"{options.like} must be a fit by --method lstsq, with no --shards")
    tables.require(with_crs(columns, tables).used)
    space = model.space_
    settings = settings_of(model, model.layout_)
    settings.require_one_pass("`moments` and `merge`")
    geometry = settings.request(space).geometry
    span = space.under(geometry).span_of_sums(lambda: model.basis_)
    reader = screened(Reader(tables, columns, options.skip_bad_rows), settings, team)
    rows = located(space, linked_rows(reader, settings), team)
    # The footprint is a sample of the points, and only sums may leave the site.
    sums = replace(TableMoments.of(span, rows, model.posterior_.seed), footprint=None)
    facts = tables.facts()
    content = {"model": describe(model, "layout"), "tally": sums, "rows": facts["rows"]}
    store.write(options.output, "moments", content)
    return facts | {"notes": tables.notes, "written": [options.output]}
