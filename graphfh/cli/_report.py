"""A report as lines that a person reads. With --json the same facts are printed as they are."""

import re
import shlex
import textwrap
from collections.abc import Iterator
from typing import Any

from graphfh.base.wording import listing

Lines = Iterator[tuple[str, str]]

# Longer lists of targets, ranks or warnings are cut short.
_LISTED = 8
_MARGIN, _WIDTH = 12, 100
_FLAGS = {"n_modes": "modes"}


def as_text(report: dict[str, Any]) -> str:
    """Each fact under its heading. Control characters in users' text are spelled out."""
    lines = []
    for heading, text in _lines(report):
        text = re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda mark: repr(mark[0])[1:-1], text)
        width = _MARGIN + len(text) if heading == "Settings" else _WIDTH  # they get pasted
        lines += textwrap.wrap(
            text, width, initial_indent=heading.ljust(_MARGIN), subsequent_indent=" " * _MARGIN,
            break_long_words=False, break_on_hyphens=False,
        )  # fmt: skip
    return "\n".join(lines)


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (number != 1)}"


def _figure(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _size(size: float) -> str:
    return f"{size / 1e6:,.1f} MB" if size < 1e9 else f"{size / 1e9:,.2f} GB"


def _lines(report: dict[str, Any]) -> Lines:
    """First what a user acts on: the errors, any warning, and the files. Then what was read."""
    targets = report.get("targets", [])
    # The columns of a stack share one fit.
    if step := report.get("stacked", len(targets) * report.get("wide", False)):
        ends = zip(targets[::step], targets[step - 1 :: step], strict=True)
        targets = [first | {"name": f"{first['name']} to {last['name']}"} for first, last in ends]
    for target in targets[: _LISTED if len(targets) <= _LISTED else 2]:
        yield from _target(target, report["method"])
    if len(targets) > _LISTED:
        yield "", f"and {len(targets) - 2} more targets, which --json lists"
    yield from _embedding(report["embedding"]) if "embedding" in report else ()
    yield from _rule(report["rule"]) if "rule" in report else ()
    yield from _plan(report["plan"]) if "plan" in report else ()
    yield from _texts("Warning", report.get("warnings", []))
    yield from (("Wrote", path) for path in report.get("written", []))
    yield from _inputs(report)
    yield from _ranks(report.get("ranks", []))
    yield from _texts("Note", report.get("notes", []))


def _texts(heading: str, texts: list[str]) -> Lines:
    yield from ((heading, text) for text in texts[:_LISTED])
    if len(texts) > _LISTED:
        yield heading, f"and {len(texts) - _LISTED} more, which --json lists"


def _inputs(report: dict[str, Any]) -> Lines:
    if "estimator" in report:
        yield "Model", report["estimator"]
    if "rows" in report:
        files = f" in {count(report['files'], 'file')}" if "files" in report else ""
        yield "Rows", f"{'about ' * ('plan' in report)}{report['rows']:,}{files}"
    for file, number in report.get("skipped_rows", {}).items():
        yield "Skipped", f"{count(number, 'bad row')} of {file}"
    if "columns" in report:
        yield "Points", f"from {listing(report['columns'])}"
    if "space" in report:
        yield from _space(report["space"])


def _space(space: dict[str, Any]) -> Lines:
    facts = [space["name"]]
    if "weights" in space:
        facts += [count(space["edges"], "edge"), space["weights"]]
    if "features" in space:
        facts.append(count(space["features"], "feature"))
    if space.get("components", 1) > 1:
        facts.append(count(space["components"], "component"))
    facts += [f"{key} {_figure(space[key])}" for key in ("dimension", "volume") if key in space]
    yield "Space", ", ".join(facts)
    if "cut" in space:
        yield "Pieces", f"{space['cut']:.2%} of the edges join two ranks"
    if "resolution" in space:
        yield "Resolution", f"{space['resolution']:.3g} {space['unit']}"


def _target(target: dict[str, Any], method: str) -> Lines:
    classes = f", {len(target['classes'])} classes" if "classes" in target else ""
    yield "Target", f"{target['name']!r}, {count(target['labelled_rows'], 'labelled row')}{classes}"
    if "time" in target:
        yield "Time", _time(target["time"])
    if not target["labelled_rows"]:
        return
    if target["validation_rmse"] is None:
        yield "Error", "unknown: there is nothing to validate on"
    elif target.get("accuracy") is not None:
        commonest = f"the commonest class gives {target['commonest_share']:.1%}"
        how = "next to labels" if "blocks" in target["validation"] else f"by {target['validation']}"
        yield "Accuracy", f"{target['accuracy']:.1%} {how}; {commonest}"
    else:
        mean = f"predicting the mean gives {_figure(target['mean_rmse'])}"
        yield (
            "Error",
            f"RMSE {_figure(target['validation_rmse'])} by {target['validation']}; {mean}",
        )
    if (errors := target.get("rmse_by_gap")) and "link_rmse" not in target:
        yield "", ", ".join(f"{_figure(error)} in {kind}" for kind, error in errors.items())
    if "gap_rmse" in target and not classes and "link_rmse" not in target:
        near, far = _figure(target["near_rmse"]), _figure(target["gap_rmse"])
        yield "", f"{near} next to labels, and {far} in the largest gaps tested"
    if "calibration_error" in target:
        yield "Chances", f"calibrated; off by {target['calibration_error']:.1%} on held-out labels"
    yield from _network(target)
    if not (classes or "overdispersion" in target or "power" in target):
        yield "Noise", f"{_figure(target['noise_std'])}, the standard deviation of the nugget"
    yield from _likelihood(target)
    if "ranges" in target:
        yield "Range", f"{', '.join(map(_figure, target['ranges']))}, along each coordinate"
    elif "range" in target:
        yield "Range", _range(target)
    for term in target.get("covariates", []):
        slope = f"{_figure(term['coefficient'])} ± {_figure(term['standard_error'], 2)}"
        yield (
            "Covariate",
            f"{term['name']!r}: {slope}"
            + ", and it bends" * (term["name"] in target.get("bends", ())),
        )
    settings = target["settings"] | ({} if method == "lstsq" else {"method": method})
    flags = (f"--{_FLAGS.get(k, k)} {shlex.quote(str(v))}" for k, v in settings.items())
    yield "Settings", " ".join(flags)
    if "iterations" in target:
        yield "Solve", count(target["iterations"], "iteration")
    if "weights" in target:
        yield "Weights", f"{target['weights']}; NΣw² = {target['n_sum_w2']:.3g}"


def _likelihood(target: dict[str, Any]) -> Lines:
    if "scale" in target:
        figures = "any noise, range" if "link_rmse" in target else "the figures above"
        yield "Scale", f"{figures} and coefficients are those of the {target['scale']}"
    if "power" in target:
        yield "Variance", f"{_figure(target['dispersion'])} × mean^{target['power']:.2f}"
    elif target.get("scale") == "log-odds":
        yield "Variance", f"trials in one row have a correlation of {target['overdispersion']:.2f}"
    if "deviance" in target:
        ours, mean = _figure(target["deviance"]), _figure(target["mean_deviance"])
        spread = f"dispersion {target['dispersion']:.2g}"
        yield "Deviance", f"{ours} held out; the mean rate gives {mean}; {spread}"
    if "gross_rows" in target:
        found = count(target["gross_rows"], "gross error")
        yield "Outliers", f"{found} set aside; the figures above are those of the other rows"


def _time(time: dict[str, Any]) -> str:
    is_fixed = time["model"] == "stations"
    model = count(time["places"], "station") if is_fixed else "moving platforms"
    years = dict.fromkeys([360, 365, 365.2425, 366], "a year")
    names = {1: "a day", 7: "a week", **years} if time["unit"] else {}
    periods = [names.get(p, f"{p:.5g}{' days' * bool(time['unit'])}") for p in time["cycles"]]
    cycles = f"cycles of {' and '.join(periods)}" if periods else "no cycle"
    text = f"{model}, from {time['first']} to {time['last']}; {cycles}"
    if not (trend := time.get("trend")):
        return text
    slope = f"{_figure(trend['coefficient'])} ± {_figure(trend['standard_error'], 2)}"
    return f"{text}; a trend of {slope} {'a day' if time['unit'] else 'for each unit of time'}"


def _network(target: dict[str, Any]) -> Lines:
    """What the features and the correction gained, and from what."""

    def gain(before: float, after: float) -> str:
        error = "the indicators' RMSE" if "classes" in target else "RMSE"
        return f"{error} {_figure(before)} → {_figure(after)}"

    def shares(parts: dict[str, float]) -> str:
        return ", ".join(f"{name} {share:.0%}" for name, share in parts.items() if share >= 0.005)

    if (features := target.get("features")) and not features["used"]:
        yield "Features", "left out: they do not lower the validation error"
    elif features and "rmse_with" not in features:
        yield "Features", "used"
    elif features:
        singles = features.get("single_columns", [])
        parts = [listing(singles)] if singles else []
        parts += [count(features["components"], "component")] if features.get("components") else []
        parts += ["all the columns together"] * features["all_columns"]
        how = f" ({shares(features['filters'])})" if "filters" in features else ""
        change = gain(features["rmse_without"], features["rmse_with"])
        yield "Features", f"{change}, from {', '.join(parts)}{how}"
    if trees := target.get("correction"):
        change = gain(trees["rmse_without"], target["validation_rmse"])
        yield "Correction", f"{change}, from {shares(trees['sources'])}"


def _range(target: dict[str, Any]) -> str:
    unit = target.get("range_unit", "in the coordinates' unit")
    text = f"{_figure(target['range'])} {unit}"
    if "ratio" not in target:
        return text
    return (
        f"{text} toward {target['direction']:g}° (clockwise from north), "
        f"which is {target['ratio']:g} times the range across"
    )


def _embedding(embedding: dict[str, Any]) -> Lines:
    values = ", ".join(f"{value:.3g}" for value in embedding["eigenvalues"])
    yield "Modes", f"{len(embedding['modes'])}, with the eigenvalues {values}"
    if list(embedding["modes"]) != list(range(1, len(embedding["modes"]) + 1)):
        yield "", f"their places in the spectrum are {', '.join(map(str, embedding['modes']))}"


def _rule(rule: dict[str, Any]) -> Lines:
    yield "Rule", f"{count(rule['points'], 'point')}, from {rule['source']}"
    exact = "" if rule["degree"] is None else f"exact to degree {rule['degree']:.6g}, "
    yield "Quality", f"{exact}residual {rule['residual']:.1e}, NΣw² = {rule['n_sum_w2']:.3g}"
    if bounds := rule.get("marcinkiewicz_zygmund"):
        extremes = f"{bounds['lower']:.3g} and {bounds['upper']:.3g}"
        yield "", f"Marcinkiewicz–Zygmund constants {extremes} on {count(bounds['modes'], 'mode')}"
    for name, value in rule.get("integrals", {}).items():
        yield "Integral", f"{name!r}: {value:.12g} (the measure has mass 1)"


def _plan(plan: dict[str, Any]) -> Lines:
    if "modes" in plan:
        yield "Modes", f"up to {plan['modes']:,}"
    else:
        yield "Space", f"about {plan['nodes']:,} nodes and {plan['edges']:,} edges, in parts"
    yield "Ranks", f"{plan['ranks']:,}, with at most about {plan['rows_per_rank']:,} rows each"
    first = plan.get("first_rank_bytes")
    more = f", and {_size(first)} on the first, which solves" if first else ""
    yield "Memory", f"about {_size(plan['rank_bytes'])} a rank{more}"


def _ranks(ranks: list[dict[str, Any]]) -> Lines:
    slowest = sorted(ranks, key=lambda rank: -rank["busy_seconds"])[:_LISTED]
    for rank in sorted(slowest, key=lambda rank: rank["rank"]):
        facts = [count(rank["rows"], "row"), f"busy {rank['busy_seconds']:.1f} s"]
        if rank.get("coverage") is not None:
            facts.append(f"reaching {rank['coverage']:.0%} of the nodes")
        if rank.get("rule_error") is not None:
            facts.append(f"rule error {rank['rule_error']:.1e}")
        yield f"Rank {rank['rank']}", ", ".join([*facts, f"sent {_size(rank['bytes_sent'])}"])
    if len(ranks) > _LISTED:
        yield "", f"and {len(ranks) - _LISTED:,} less busy ranks, which --json lists"
