"""`graphfh merge`."""

from typing import Any

from graphfh.cli._estimator import fitted_columns, settings_of
from graphfh.cli._files import check_outputs
from graphfh.cli._options import Options
from graphfh.errors import InputError
from graphfh.fitting._tally import Tally
from graphfh.progress import progress
from graphfh.store import archive as _codec
from graphfh.store.models import rebuild, save
from graphfh.stored import fingerprint
from graphfh.team import Team


def run(options: Options, team: Team) -> dict[str, Any]:
    check_outputs([options.output], options.parts)
    first, seen, rows = options.parts[0], dict[bytes, str](), 0
    with progress("adding", len(options.parts), "files") as advance:
        for number, path in enumerate(options.parts):
            part, tally, count = _read(path)
            if not number:
                model, total = part, tally
            elif part._columns != model._columns:
                raise InputError(f"{path} and {first} were made from different columns or classes")
            else:
                try:
                    total += tally
                except InputError as error:
                    advice = "make them all --like one model"
                    raise InputError(f"{path} and {first}: {error}; {advice}") from None
            if any(moments.count for moments in tally.moments):
                if (key := fingerprint(tally)) in seen:
                    raise InputError(f"{path} and {seen[key]} hold the same rows: leave one out")
                seen[key] = path
            rows += count
            advance(1)
    columns = fitted_columns(model, first)
    model._fit_sums(model.space, lambda: total, settings_of(model, columns), team)
    facts = {"files": len(options.parts), "rows": rows, "columns": columns.points}
    model.report_ = facts | model.report_
    save(model, options.output)
    return model.report_ | {"written": [options.output]}


def _read(path: str) -> tuple[Any, Tally, int]:
    content = _codec.read(path, "moments")
    try:
        return rebuild(content["model"]), content["tally"], content["rows"]
    except Exception as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error
