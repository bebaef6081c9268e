"""The column of times: how its cells are read, which all the members' rows decide together."""

from contextlib import suppress

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.inputs import (
    DATE,
    DURATION,
    NUMBER,
    choose_clock,
    read_text,
    read_typed,
    survey_numbers,
    survey_text,
    unreadable,
)
from graphfh.io.tables import Block

_ADVICE = "add --dates {} or --dates {}"


def find_clock(tables: Tables, name: str, options: Options, fitted: str = "") -> str:
    """`fitted` is the clock of the model that is to predict."""
    blocks = (block for _, block in tables.blocks("reading the times", [name]))
    mine = [survey for block in blocks for survey in _surveys(block, name)]
    everyone = [survey for theirs in tables.team.gather(mine) for survey in theirs]
    where = f"{tables.first.path}, column {name!r},"
    return choose_clock(everyone, where, _ADVICE, fitted, options.dates or "")


def _surveys(block: Block, name: str) -> list[dict[str, str]]:
    if (typed := _typed(block, name)) is not None:
        return [{DATE if typed.dtype.kind == "M" else DURATION: ""}]
    if calendar := block.table.calendars.get(block.table.find(name)):
        return [{calendar: ""}]
    numbers = block.loose_numbers(name)
    labels, codes = block.labels(name)
    cells = labels[np.unique(codes[np.isnan(numbers) & ~block.is_missing(name)])]
    return [survey_numbers(numbers), survey_text(cells.tolist())]


def _typed(block: Block, name: str) -> np.ndarray | None:
    """The cells as NumPy's dates or durations, if the file says that they are those."""
    if unit := block.table.time_unit(name):
        return np.round(block.numbers(name) * unit).astype("m8[us]")
    return block.instants(name)


def read_times(block: Block, name: str, clock: str) -> np.ndarray:
    """With NaN for a cell that is missing, or is no time."""
    if clock == NUMBER and block.instants(name) is None:
        return block.numbers(name, on_bad=len)
    if (typed := _typed(block, name)) is not None:
        return read_typed(typed, clock)
    labels, codes = block.labels(name)
    return read_text(labels.tolist(), clock)[codes]


def time_at(options: Options, fitted: str) -> float:
    """That of --at. It alone cannot settle the order of a day and a month, so the fit's serves."""
    text = options.at.strip()
    with suppress(ValueError):
        if fitted == NUMBER and np.isfinite(time := float(text)):
            return time
    try:
        clock = choose_clock([survey_text([text])], "it", _ADVICE, fitted, options.dates or "")
    except InputError as error:
        raise InputError(f"cannot read --at: {error}") from None
    if fitted == NUMBER or np.isnan(time := read_text([text], clock)[0]):
        raise InputError(f"cannot read --at {options.at!r}, which {unreadable(text, clock)}")
    return float(time)
