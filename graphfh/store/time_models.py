"""Format version 2 kept a fit with a time apart from all others. Its parts are terms now."""

from typing import Any

import numpy as np

from graphfh.store.schema import Record


def restate_time(records: list[Record]) -> None:
    """In place. Such a fit had no linear terms, so it gets a trend of slope 0."""
    for record in records:
        fields = record.fields
        if record.kind == "StationPatch":
            fields.update(means=np.zeros((len(fields["members"]), 0)), traits=np.zeros((0, 0)))
        elif record.kind == "StationSeries":
            # It kept no readings. They lay where its variance is least.
            least = np.quantile(fields["variance"], 0.1, axis=1, keepdims=True)
            fields.update(weights=fields["variance"] <= 2 * least, readings=None)
        elif record.kind == "Stations":
            fields["unfollowed"] = np.ones(1)
        elif record.kind == "Platforms":
            fields.update(columns=np.zeros((len(fields["y"]), 1)), groups=None)
            fields["followed"] = np.zeros((len(fields["coef"]), 1))
        elif record.kind == "TimePosterior":
            if (stations := fields["stations"]) is not None:
                (layout,) = (each for each in records if each.kind == "Layout")
                layout.fields["stack"] = Record("Stack", {"points": stations})
            _as_posterior(record)


def _as_posterior(record: Record) -> None:
    where, targets, blank = (record.fields[name] for name in ("where", "targets", "blank"))
    basis, none = Record("Constant", {"space": where.fields["space"]}), np.zeros((1, len(targets)))
    for column, target in enumerate(targets):
        target.fields["model"].fields["where"] = where
        target.kind, target.fields = "TargetFit", _target(target.fields, column, basis)
    record.kind = "Posterior"
    record.fields = dict.fromkeys(["coef", "slopes", "centre"], none) | {
        "basis": basis,
        "level": none[0],
        "targets": targets,
        "seed": 0,
        "blank": blank,
        "time_columns": Record("TimeColumns", {}),
    }


def _target(old: dict[str, Any], column: int, span: Record) -> dict[str, Any]:
    noise, kept = (
        old["noise"][:1] + 1e-200,
        {name: old[name] for name in ("likelihood", "settings", "curve")},
    )
    kept |= dict.fromkeys(["noise", "scale", "spread"], noise)
    kept |= dict.fromkeys(["slope_std", "slope_root", "variance"], np.zeros((1, 1)))
    kept |= dict.fromkeys(["floor", "integral_variance"], np.zeros(1))
    kept |= {"columns": (column,), "span": span, "filter": old["settings"]["filter"], "modes": 1}
    kept |= {"rows": 1, "blind": None, "validation": "hiding readings", "mse": None}
    return kept | {"warnings": [], "in_time": old["model"]}
