"""`graphfh predict --mean-by`: one row for each region, with its mean and that mean's error."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._files import RANK
from graphfh.cli._options import Options
from graphfh.estimators import FHRegressor
from graphfh.io.tables import check_suffix, write_table
from graphfh.posterior import RegionMeans


def check_mean_by(options: Options, model: Any) -> None:
    if not isinstance(model, FHRegressor):
        raise InputError(f"--mean-by is for numbers, and {options.model} predicts classes")
    for name in ("grid", "fill", "samples", "no_std", "quantiles", "above"):
        if getattr(options, name) is not None and getattr(options, name) is not False:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"--mean-by writes a table's means and errors: leave out {flag}")
    if RANK in options.output:
        raise InputError(f"the means are one table: take {RANK} out of {options.output}")
    check_suffix(options.output)


def write_means(options: Options, reader: Reader, answers: Answers) -> list[str]:
    """Returns the warnings that go with the means."""
    tables, team, model = reader.tables, reader.tables.team, answers.model
    name, targets = tables.first.find(options.mean_by), model.report_["targets"]
    tables.require([name])
    kinds = ["mean", "standard_error", *["lower", "upper"] * bool(options.interval)]
    kinds += ["total", "total_standard_error"] * bool(reader.columns.exposure)
    added = [f"{t['name'].strip()}_" * (len(targets) > 1) + kind for t in targets for kind in kinds]
    if name in ["rows", *added]:
        raise InputError(f"the output has a column {name!r} of its own: rename that of --mean-by")

    regions = _regions(reader, name)
    numbers = {region: number for number, region in enumerate(regions)}
    means, counts = RegionMeans(model.posterior_, len(regions)), np.zeros(len(regions) + 1)
    exposures = np.zeros(len(regions))
    for share, block in tables.blocks(
        "averaging", list(dict.fromkeys([*reader.columns.used, name]))
    ):
        batch, is_bad, _ = reader.convert(block)
        if is_bad.any():
            tables.skip(share, int(is_bad.sum()))
        labels, codes = block.labels(name)
        region = np.array([numbers.get(label, -1) for label in labels], int)[codes]
        counts += np.bincount(region[~is_bad] + 1, minlength=len(counts))
        if (wanted := ~is_bad & (region >= 0)).any():
            rows = replace(batch, weights=batch.exposure).take(wanted).located(model.space_)
            model.posterior_.check_exposure(rows)
            answers.count(means.add(rows, region[wanted]))
            exposures += np.bincount(region[wanted], rows.exposure, len(regions))
    outside, *sizes = team.sum(counts).astype(int)
    if not sum(sizes):
        raise InputError(f"no row of {tables.first.path} has both a point and a region in {name!r}")
    if outside:
        tables.notes.append(f"{outside:,} rows have no region in {name!r}, and count in no mean")
    values, errors = means.result(team)
    arrays = [values, errors]
    if options.interval:
        arrays += model.posterior_.targets[0].likelihood.around(values, errors, options.interval)
    if reader.columns.exposure:
        exposures = team.sum(exposures)
        arrays += [exposures[:, None] * values, exposures[:, None] * errors]
    columns = (array[:, number] for number in range(len(targets)) for array in arrays)
    table = {name: np.array(regions, object), "rows": np.array(sizes)}

    def write() -> None:
        with write_table(options.output) as writer:
            writer.write(None, table | dict(zip(added, columns, strict=True)))

    team.share(write)
    return answers.warnings(team)


def _regions(reader: Reader, name: str) -> list[str]:
    """In the order of their numbers or names. Only an empty or a declared cell is no region."""
    mine: set[str] = set()
    for _, block in reader.tables.blocks("finding the regions", [name]):
        labels, codes = block.labels(name)
        mine.update(labels[np.unique(codes[~block.is_declared(name)])])
    regions = sorted(set().union(*reader.tables.team.gather(mine)) - {""})
    return sorted(regions, key=len) if all(map(str.isdigit, regions)) else regions
