"""`graphfh info`."""

from typing import Any

from graphfh.base.team import Team
from graphfh.cli._options import Options
from graphfh.store import load


def run(options: Options, team: Team) -> dict[str, Any]:
    model = load(options.model)
    report = getattr(model, "report_", None) or {"space": model.space_.report_facts()}
    return {"estimator": type(model).__name__} | report
