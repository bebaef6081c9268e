"""Each function brings a file's records and content to the next format version, in place."""

import re
from typing import Any

import numpy as np

from graphfh.posterior import ErrorBars
from graphfh.store.schema import Record, built
from graphfh.store.time_models import restate_time

_RENAMED = {"_Tabulated": "Tabulated", "Tally": "TableMoments", "Fit": "Posterior"}
_RENAMED["AmbientNodes"] = "CloudNodes"  # only a target's own span extends by the kernel
_UNSTATED_COLUMNS: dict[str, Any] = {"crs": None, "levels": {}, "time": None, "clock": ""}
_UNSTATED_COLUMNS["exposure"] = None
_RETIRED_FIELDS = {
    "Geometry": ["is_bridged"],
    "Moments": ["n_features"],
    "Posterior": ["across", "inner"],
}
_CHECKPOINT_OPTIONS = (
    "target", "classify", "weights", "groups", "covariates", "coords", "node", "space", "bounds",
    "edge_weight", "edge_length", "standardize", "neighbors", "landmarks", "seed", "degree",
    "modes", "laplacian", "missing", "skip_bad_rows",
)  # fmt: skip


def _from_version_1(records: list[Record], content: dict[str, Any]) -> None:
    """It had the code's names, the kernel among the Laplacians, and results inside the report."""
    widths: dict[Record, int] = {}
    for record in records:
        if "." in record.kind:  # a user's class
            continue
        record.kind = _RENAMED.get(record.kind, record.kind)
        fields = record.fields = {key.lstrip("_"): item for key, item in record.fields.items()}
        if "choice" in fields and (width := _read_choice(record)):
            widths[record] = width
        if record.kind == "PointCloud":
            fields.update(site_radius=0.0, strands=None)
        elif record.kind == "Moments":
            targets = len(fields["shift"]) - 1 - fields["n_covariates"]
            fields["unweighted"] = np.full((3, targets), np.nan)
        elif record.kind == "Mesh":
            fields["reach"] = 3.0
        elif record.kind == "Posterior":
            fields["targets"], spans = fields.pop("parts"), dict[Record, Any]()
            for part in fields["targets"]:
                if (space := part.fields["space"]) not in spans:
                    spans[space] = _outer_span(space, fields["basis"], widths)
                _read_part(part, spans[space])
            points = fields.get("footprint")
            fields["footprint"] = (
                None if points is None else Record("Footprint", {"points": points})
            )
            fields.update(faded=4.0, blank=0.5)
    if model := content if "fitted" in content else content.get("model"):
        model["fitted"] = fitted = {key.strip("_"): item for key, item in model["fitted"].items()}
        if "covariate_columns" in fitted:
            layout = {"is_flat": fitted.get("is_flat", False), "table": fitted.get("columns")}
            layout |= {
                "covariates": (*fitted["covariate_columns"],),
                "classes": fitted.get("classes"),
            }
            fitted["layout"] = Record("Layout", layout)
            records.append(fitted["layout"])
        if "fit" in fitted:
            fitted["posterior"] = fitted["fit"]


def _read_choice(space: Record) -> int | None:
    """Text such as 'knn10+rough' as a geometry. Returns the width, if it named the kernel."""
    fields, width = space.fields, None
    name, _, extension = fields.pop("choice").partition("+")
    if name.startswith("ambient"):  # the cloud then keeps its own Laplacian
        k, width = fields["neighbours"].shape[1] - 1, int(name.removeprefix("ambient"))
        name = "volume" if fields["dim"] <= 4 else f"knn{min(k, 10)}"
    count = re.fullmatch(r"knn(\d+)", name)
    parts = {"laplacian": "knn", "neighbours": int(count[1])} if count else {"laplacian": name}
    fields["geometry"] = Record("Geometry", parts | {"extension": extension})
    if space.kind == "PointCloud":
        shape = {"": 1.5, "rough": 0.06, "linear": 100.0}[extension]
        fields["kriging"] = Record("Kriging", {"shape": shape, "nugget": 1e-9, "bound": np.inf})
    return width


def _outer_span(space: Record, basis: Record, widths: dict[Record, int]) -> Record:
    if space in widths:
        width = 4 * 2 ** (-widths[space] / 2)
        modes = (
            basis if basis.kind == "AmbientBasis" else built(space).kernel_modes("gaussian", width)
        )
        return Record("AmbientNodes", {"space": space, "basis": modes})
    kind = {"PointCloud": "CloudNodes", "Graph": "Nodes", "Mesh": "Nodes"}.get(space.kind)
    return Record(kind, {"space": space}) if kind else basis


def _read_part(part: Record, span: Record) -> None:
    part.kind, fields = "TargetFit", part.fields
    summary, _ = fields.pop("summary"), fields.pop("space")
    fields.update(columns=fields.pop("targets"), variance=fields.pop("posterior"), span=span)
    fields.update({key: summary[key] for key in ("settings", "modes", "validation", "warnings")})
    rmse, each = summary["validation_rmse"], np.ones(len(fields["columns"]))
    errors = [term["standard_error"] for term in summary.get("covariates", [])]
    fields.update(rows=summary["labelled_rows"], is_grouped="groups" in summary["validation"])
    fields.update(mse=None if rmse is None else rmse**2 * each, slope_std=np.outer(errors, each))


def _from_version_2(records: list[Record], content: dict[str, Any]) -> None:
    """It guarded its predictions, left out defaults, and held a checkpoint's input in a row."""
    _with_guards(records)
    restate_time(records)
    for layout in (record.fields for record in records if record.kind == "Layout"):
        layout["levels"] = layout.get("levels") or ((),) * len(layout["covariates"])
        if layout["table"]:
            layout["table"] = _UNSTATED_COLUMNS | layout["table"]
    model = content if "fitted" in content else content.get("model")
    if model and "layout" in model["fitted"]:
        layout = model["fitted"]["layout"].fields
        layout.setdefault("covariate_names", (*(f"column {at}" for at in layout["covariates"]),))
    if "input" in content:
        content["columns"] = _UNSTATED_COLUMNS | content["columns"]
        content["input"] = _named_input(*content["input"])


def _with_guards(records: list[Record]) -> None:
    """Gather each posterior's guards from the records that held them."""
    furthest = {
        record: record.fields.pop("furthest", 0.75)
        for record in records
        if record.kind == "AmbientBasis"
    }
    cautious = {
        record: record.fields.pop("kriging") for record in records if record.kind == "Strands"
    }
    for record in records:
        for name in _RETIRED_FIELDS.get(record.kind, ()):
            record.fields.pop(name, None)
        if record.kind == "Poisson":
            record.kind = "QuasiPoisson"
        if record.kind == "Posterior":
            record.kind = "GuardedPosterior"
            record.fields["guards"] = (
                *(_guards(each, furthest, cautious) for each in record.fields["targets"]),
            )
    records[:] = [record for record in records if record.kind not in ("Bridge", "GapErrors")]


def _guards(
    target: Record, furthest: dict[Record, float], cautious: dict[Record, Record]
) -> Record:
    """Take them out of a target's record, which gets error bars in their place."""
    fields, span = target.fields, target.fields["span"]  # a model in parts has no span
    gaps, bridge, local, unreached = (
        fields.pop(name, None) for name in ("gaps", "bridge", "local", "unreached")
    )
    fields["is_tuned"] = len(fields.get("curve", ())) > 1
    if gaps and (gaps.fields["gap"] is not None or span is None):
        kept = {name: gaps.fields[name] for name in ("gap", "spacing", "usual", "knots", "mse")}
        fields["bars"] = Record(
            "ErrorBars", kept | {"factors": 1 + 0 * kept["mse"], "local": local}
        )
    elif local is not None:
        fields["bars"] = ErrorBars.by_place_alone(local)
    cloud = span.fields.get("space") if span else None
    if bridge and cloud:
        bridge = bridge.fields | {
            "spacing": cloud.fields["spacing"],
            "metric": cloud.fields.get("own_metric"),
        }
        del bridge["cloud"]
    if strands := cloud and cloud.fields.get("strands"):
        plain = Record(
            cloud.kind, cloud.fields | {"kriging": cautious[strands], "own_metric": None}
        )
        strands = {"strands": strands, "span": Record("CloudNodes", {"space": plain})}
    margins = gaps and {
        name: gaps.fields[name] for name in ("bounds", "overshoot", "unknown", "caution")
    }
    modes = span and span.fields.get("basis")
    parts = {"gaps": margins, "bridge": bridge, "strands": strands, "unreached": unreached}
    return Record("Guards", parts | {"furthest": furthest.get(modes, 0.75) if modes else np.inf})


def _named_input(tables: list[str], geometry: str | None, options: list[Any]) -> dict[str, Any]:
    """The options that were given only at times stood after the tables' digests, or the others."""
    named = dict(zip(_CHECKPOINT_OPTIONS, options, strict=False))
    named["classify"] = named["classify"] or None
    tables, more = list(tables), options[len(named) :]
    named["decimal"] = tables.pop() if tables[-1] in ("point", "comma") else None
    named["encoding"] = None if re.fullmatch("[0-9a-f]{32}", tables[-1]) else tables.pop()
    named["likelihood"] = more.pop(0) if more[:1] == ["lognormal"] else "gaussian"
    return named | {"tables": tables, "geometry": geometry, "features": more[0] if more else None}


MIGRATIONS = [_from_version_1, _from_version_2]
