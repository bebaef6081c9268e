"""Each function brings a file's records and content to the next format version, in place."""

import re
from typing import Any

import numpy as np

from graphfh.store.schema import Record, built

_RENAMED = {"_Tabulated": "Tabulated", "Tally": "TableMoments", "Fit": "Posterior"}
_RENAMED["AmbientNodes"] = "CloudNodes"  # only a target's own span extends by the kernel
_UNSTATED_COLUMNS: dict[str, Any] = {"crs": None, "levels": {}, "time": None, "clock": ""}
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
        if record.kind == "AmbientBasis":
            fields["furthest"] = 0.75
        elif record.kind == "PointCloud":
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
    """It left out whatever had its default, and held a checkpoint's input by position."""
    for layout in (record.fields for record in records if record.kind == "Layout"):
        layout["levels"] = layout.get("levels") or ((),) * len(layout["covariates"])
        if layout["table"]:
            layout["table"] = _UNSTATED_COLUMNS | layout["table"]
    if "input" in content:
        content["columns"] = _UNSTATED_COLUMNS | content["columns"]
        content["input"] = _named_input(*content["input"])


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
