"""`graphfh predict --mean-by`: one row for each region, with its mean and that mean's error."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._columns import listed
from graphfh.cli._files import RANK
from graphfh.cli._options import Options
from graphfh.estimators import FHRegressor
from graphfh.inputs import NUMBER, read_text
from graphfh.io.tables import Block, check_suffix, write_table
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
    names, layout = listed(tables.first, options.mean_by), model.layout_
    tables.require(names)
    stack = None if answers.is_long else layout.stack
    targets, repeats = answers.targets, len(stack) if stack else 1
    kinds = ["mean", "standard_error", *["lower", "upper"] * bool(options.interval)]
    kinds += ["total", "total_standard_error"] * bool(reader.columns.exposure)
    added = [f"{name.strip()}_" * (len(targets) > 1) + kind for name in targets for kind in kinds]
    if clash := {*names} & {"rows", *added}:
        raise InputError(
            f"the output has a column {min(clash)!r} of its own: rename that of --mean-by"
        )
    regions, name = _regions(reader, names), ",".join(names)
    numbers = {region: number for number, region in enumerate(regions)}
    means, counts = (
        RegionMeans(model.posterior_, len(regions) * repeats),
        np.zeros(len(regions) + 1),
    )
    exposures = np.zeros(len(regions))
    for share, block in tables.blocks(
        "averaging", list(dict.fromkeys([*reader.columns.used, *names]))
    ):
        batch, is_bad, _ = reader.convert(block)
        if is_bad.any():
            tables.skip(share, int(is_bad.sum()))
        labels, codes = _labels(block, names)
        region = np.array([numbers.get(label, -1) for label in labels], int)[codes]
        counts += np.bincount(region[~is_bad] + 1, minlength=len(counts))
        if (wanted := ~is_bad & (region >= 0)).any():
            rows = replace(batch, weights=batch.exposure).take(wanted)
            model.posterior_.check_exposure(rows)
            cells = np.add.outer(repeats * region[wanted], range(repeats)).ravel()
            for long in layout.in_batches(rows, model.space_):
                own, cells = np.split(cells, [len(long)])
                answers.count(means.add(long, own))
            exposures += np.bincount(region[wanted], rows.exposure, len(regions))
    outside, *sizes = team.sum(counts).astype(int)
    if not sum(sizes):
        raise InputError(f"no row of {tables.first.path} has both a point and a region in {name!r}")
    if outside:
        tables.notes.append(f"{outside:,} rows have no region in {name!r}, and count in no mean")
    values, errors = (stack.stacked(each) if stack else each for each in means.result(team))
    arrays = [values, errors]
    if options.interval:
        arrays += model.posterior_.targets[0].likelihood.around(values, errors, options.interval)
    if reader.columns.exposure:
        exposures = team.sum(exposures)
        arrays += [exposures[:, None] * values, exposures[:, None] * errors]
    columns = (array[:, number] for number in range(len(targets)) for array in arrays)
    table = dict(zip(names, np.array(regions, object).T, strict=True)) | {"rows": np.array(sizes)}

    def write() -> None:
        with write_table(options.output) as writer:
            writer.write(None, table | dict(zip(added, columns, strict=True)))

    team.share(write)
    return answers.warnings(team)


def _labels(block: Block, names: list[str]) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """The distinct cells of some columns together, and each row's place among them.

    A cell that is declared missing counts as empty.
    """
    labels, codes = zip(*map(block.labels, names), strict=True)
    marked = [np.where(block.is_declared(n), -1, own) for n, own in zip(names, codes, strict=True)]
    distinct, which = np.unique(np.column_stack(marked), axis=0, return_inverse=True)
    cells = ([*own, ""] for own in labels)
    columns = ([own[code] for code in codes] for own, codes in zip(cells, distinct.T, strict=True))
    return list(zip(*columns, strict=True)), which


def _regions(reader: Reader, names: list[str]) -> list[tuple[str, ...]]:
    """In the order of their times, numbers or names. Only an empty cell is no region."""
    mine: set[tuple[str, ...]] = set()
    for _, block in reader.tables.blocks("finding the regions", names):
        mine.update(_labels(block, names)[0])
    regions = sorted(each for each in set().union(*reader.tables.team.gather(mine)) if all(each))
    keys: list[Any] = []
    for name, cells in zip(names, zip(*regions, strict=True), strict=False):
        if name == reader.columns.time and reader.columns.clock != NUMBER:
            keys.append(read_text(list(cells), reader.columns.clock))
        else:
            is_whole = all(map(str.isdigit, cells))
            keys.append([(len(cell) * is_whole, cell) for cell in cells])
    return [each[-1] for each in sorted(zip(*keys, regions, strict=True))]
