"""`graphfh merge`."""

from typing import Any

from graphfh import store
from graphfh.base.errors import InputError
from graphfh.base.progress import progress
from graphfh.base.stored import fingerprint
from graphfh.base.team import Team
from graphfh.cli._estimator import fitted_columns, layout_of
from graphfh.cli._options import Options
from graphfh.cli._paths import check_outputs
from graphfh.estimators import fit_rows
from graphfh.model import TableMoments
from graphfh.store import rebuild, save


def run(options: Options, team: Team) -> dict[str, Any]:
    check_outputs(options, team)
    first, seen, rows = options.parts[0], dict[bytes, str](), 0
    with progress("adding", len(options.parts), "files") as advance:
        for number, path in enumerate(options.parts):
            part, sums, count = _read(path)
            if not number:
                model, total = part, sums
            elif fitted_columns(part, path) != fitted_columns(model, first):
                raise InputError(f"{path} and {first} were made from different columns or classes")
            elif getattr(part, "likelihood", "") != getattr(model, "likelihood", ""):
                raise InputError(f"{path} and {first} were made for different likelihoods")
            else:
                try:
                    total += sums
                except InputError as error:
                    advice = "make them all --like one model"
                    raise InputError(f"{path} and {first}: {error}; {advice}") from None
            if any(moments.count for moments in sums.moments):
                if (key := fingerprint(sums)) in seen:
                    raise InputError(f"{path} and {seen[key]} hold the same rows: leave one out")
                seen[key] = path
            rows += count
            advance(1)
    columns = fitted_columns(model, first)
    fit_rows(model, layout_of(columns), list, team, lambda _: total)
    facts = {"files": len(options.parts), "rows": rows, "columns": columns.points}
    model.report_ = facts | model.report_
    save(model, options.output)
    return model.report_ | {"written": [options.output]}


def _read(path: str) -> tuple[Any, TableMoments, int]:
    content = store.read(path, "moments")
    try:
        return rebuild(content["model"]), content["tally"], content["rows"]
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error
