"""`--mean-by`: one row for each region, with its mean and that mean's error."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._answers import Answers
from graphfh.cli._batches import Reader
from graphfh.cli._columns import listed
from graphfh.cli._files import RANK
from graphfh.cli._options import Options
from graphfh.estimators import FHRegressor
from graphfh.inputs import NUMBER, read_text
from graphfh.io import FEATURE_SUFFIXES
from graphfh.io.tables import Block, check_suffix, write_table
from graphfh.model import Batch
from graphfh.posterior import RegionMeans


def is_by_areas(options: Options) -> bool:
    """Whether `--mean-by` names a file, and no columns."""
    path = Path(options.mean_by or "")
    return path.suffix.lower() in FEATURE_SUFFIXES or bool(path.suffix and path.exists())


def check_mean_by(options: Options, model: Any) -> None:
    path = vars(options).get("predictions") or options.output
    if not isinstance(model, FHRegressor):
        raise InputError("--mean-by is for numbers, and the model predicts classes")
    for name in (
        *["grid"] * (not is_by_areas(options)),
        "region",
        "fill",
        "samples",
        "no_std",
        "quantiles",
        "above",
    ):
        if vars(options).get(name) is not None and getattr(options, name) is not False:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"--mean-by writes a table's means and errors: leave out {flag}")
    if RANK in path:
        raise InputError(f"the means are one table: take {RANK} out of {path}")
    if not is_by_areas(options):
        check_suffix(path)


class Means:
    """The sums over so many regions. Rows with an exposure weigh that much, and give totals."""

    def __init__(self, answers: Answers, count: int, has_exposure: bool) -> None:
        self.answers, self.has_exposure = answers, has_exposure
        self.stack = None if answers.is_long else answers.model.layout_.stack
        self.repeats = len(self.stack) if self.stack else 1
        self.sums = RegionMeans(answers.model.posterior_, count * self.repeats)
        self.counts, self.exposures = np.zeros((2, count))

    @staticmethod
    def names(answers: Answers, targets: list[str], has_exposure: bool) -> list[str]:
        kinds = ["mean", "standard_error", *["lower", "upper"] * bool(answers.coverage)]
        kinds += ["total", "total_standard_error"] * has_exposure
        return [
            f"{name.strip()}_" * (len(targets) > 1) + kind for name in targets for kind in kinds
        ]

    def add(self, rows: Batch, region: np.ndarray) -> None:
        if not len(rows):
            return
        model = self.answers.model
        rows = replace(rows, weights=rows.exposure) if self.has_exposure else rows
        model.posterior_.check_exposure(rows)
        cells = np.add.outer(self.repeats * region, range(self.repeats)).ravel()
        for long in model.layout_.in_batches(rows, model.space_):
            own, cells = np.split(cells, [len(long)])
            self.answers.count(self.sums.add(long, own))
        self.counts += np.bincount(region, minlength=len(self.counts))
        self.exposures += np.bincount(region, rows.exposure, len(self.counts))

    def columns(self, team: Team) -> dict[str, np.ndarray]:
        answers, stack = self.answers, self.stack
        values, errors = (stack.stacked(each) if stack else each for each in self.sums.result(team))
        arrays, likelihood = [values, errors], answers.model.posterior_.targets[0].likelihood
        if answers.coverage:
            arrays += likelihood.around(values, errors, answers.coverage)
        if self.has_exposure:
            exposures = team.sum(self.exposures)
            arrays += [exposures[:, None] * values, exposures[:, None] * errors]
        columns = (array[:, number] for number in range(len(answers.targets)) for array in arrays)
        names = self.names(answers, answers.targets, self.has_exposure)
        return dict(zip(names, columns, strict=True))


def write_means(options: Options, reader: Reader, answers: Answers) -> list[str]:
    """By the values of some columns. Returns the warnings that go with the means."""
    tables, team, has_exposure = reader.tables, reader.tables.team, bool(reader.columns.exposure)
    names = listed(tables.first, options.mean_by)
    tables.require(names)
    if clash := {*names} & {"rows", *Means.names(answers, answers.targets, has_exposure)}:
        raise InputError(
            f"the output has a column {min(clash)!r} of its own: rename that of --mean-by"
        )
    regions, name = _regions(reader, names), ",".join(names)
    numbers = {region: number for number, region in enumerate(regions)}
    means, outside = Means(answers, len(regions), has_exposure), 0
    for share, block in tables.blocks(
        "averaging", list(dict.fromkeys([*reader.columns.used, *names]))
    ):
        batch, is_bad, _ = reader.convert(block)
        if is_bad.any():
            tables.skip(share, int(is_bad.sum()))
        labels, codes = _labels(block, names)
        region = np.array([numbers.get(label, -1) for label in labels], int)[codes]
        outside += int(np.count_nonzero(~is_bad & (region < 0)))
        wanted = ~is_bad & (region >= 0) & reader.wanted(batch)
        means.add(batch.take(wanted), region[wanted])
    outside, *sizes = team.sum(np.r_[outside, means.counts]).astype(int)
    if not sum(sizes):
        raise InputError(f"no row of {tables.first.path} has both a point and a region in {name!r}")
    if outside:
        tables.notes.append(f"{outside:,} rows have no region in {name!r}, and count in no mean")
    table = dict(zip(names, np.array(regions, object).T, strict=True)) | {"rows": np.array(sizes)}
    table |= means.columns(team)

    def write() -> None:
        with write_table(options.output) as writer:
            writer.write(None, table)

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
