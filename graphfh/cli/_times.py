"""The column of times: how its cells are read, which all the members' rows decide together."""

from contextlib import suppress

import numpy as np

from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.errors import InputError
from graphfh.inputs import NUMBER, as_times, choose_clock, read_text, survey_numbers, survey_text
from graphfh.io.tables import Block

_ADVICE = "add --dates dmy or --dates mdy"


def find_clock(tables: Tables, name: str, options: Options, fitted: str = "") -> str:
    """`fitted` is the clock of the model that is to predict."""
    surveys = []
    for _, block in tables.blocks("reading the times", [name]):
        numbers = block.loose_numbers(name)
        labels, codes = block.labels(name)
        cells = labels[np.unique(codes[np.isnan(numbers) & ~block.is_missing(name)])]
        surveys += [survey_numbers(numbers), survey_text(cells.tolist())]
    everyone = [survey for theirs in tables.team.gather(surveys) for survey in theirs]
    where = f"{tables.first.path}, column {name!r}"
    if options.dates and (against := [s for s in everyone if f"not {options.dates}" in s]):
        cell = against[0][f"not {options.dates}"]
        raise InputError(f"{where}: {cell!r} is no date under --dates {options.dates}")
    return choose_clock(
        everyone, where, _ADVICE, fitted if fitted == NUMBER else options.dates or fitted
    )


def read_times(block: Block, name: str, clock: str) -> np.ndarray:
    """With NaN for a cell that is missing, or is no time."""
    if clock == NUMBER:
        return block.numbers(name, on_bad=len)
    labels, codes = block.labels(name)
    return read_text(labels.tolist(), clock)[codes]


def time_at(options: Options, clock: str) -> float:
    """That of --at. It alone cannot settle the order of a day and a month, so the fit's serves."""
    with suppress(InputError):
        known = clock if clock == NUMBER else options.dates or clock
        return float(as_times(np.array([options.at]), "--at", known)[0][0])
    wanted = "a number" if clock == NUMBER else "a date, such as 2024-01-31T18:30"
    raise InputError(f"cannot read --at {options.at!r}: give {wanted}, as the model's times are")
