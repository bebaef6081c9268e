"""`graphfh moments`: a site's rows as sums, which `graphfh merge` combines."""

from dataclasses import replace
from typing import Any

from graphfh.cli._batches import Reader
from graphfh.cli._columns import with_crs
from graphfh.cli._estimator import fitted_columns
from graphfh.cli._files import check_outputs
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.errors import InputError
from graphfh.fitting._pipeline import located
from graphfh.fitting._tally import Tally
from graphfh.store import archive as _codec
from graphfh.store.models import describe, load
from graphfh.team import Team

# What the merged model takes over from the one that the sums were made like.
_INHERITED = {"_is_flat", "_covariate_columns", "_columns", "classes_"}


def run(options: Options, team: Team) -> dict[str, Any]:
    model, tables = load(options.like), Tables(options, team)
    check_outputs([options.output], [options.like, *tables.paths])
    columns = fitted_columns(model, options.like)
    if model.method != "lstsq" or model.n_shards > 1:
        raise InputError(f"{options.like} must be a fit by --method lstsq, with no --shards")
    tables.require(with_crs(columns, tables).used)
    space = model.space_
    frame = space._nodes.space._using(model.laplacian)._nodes if space._nodes else model.basis_
    rows = located(space, Reader(tables, columns, options.skip_bad_rows), team)
    # The footprint is a sample of the points, and only sums may leave the site.
    tally = replace(Tally.of(frame, rows, model._fit.seed), footprint=None)
    facts = tables.facts()
    content = {"model": describe(model, _INHERITED), "tally": tally, "rows": facts["rows"]}
    _codec.write(options.output, "moments", content)
    return facts | {"notes": tables.notes, "written": [options.output]}
