"""Covariates as terms: a number is one, and a category has one for each level but its first.

The command line and the estimators both come here, so a model of either reads the other's rows.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from graphfh.base.errors import InputError, RowError
from graphfh.base.machine import require_memory
from graphfh.base.team import Team
from graphfh.base.wording import listing, quoted
from graphfh.inputs.cells import as_objects, is_gap, refuse
from graphfh.inputs.numbers import as_floats
from graphfh.inputs.table import Column

# Each level, as each class, is a column of every batch.
MOST_LEVELS = 1000
_BOOLEAN = ["false", "true"]
# Text with more distinct values than this is seldom a set of categories.
FEW_LEVELS = 20
# A number with a sign of censoring, a flag or a unit: <0.5, E12, 3.4*, 1.2 J, (7), 12 mg/l.
_FLAGGED = re.compile(
    r"[^\d]{0,4}?(?P<number>[-+−]?(\d+([.,]\d+)?|\.\d+)(e[-+]?\d+)?)[^\d]{0,8}", re.I
)


def as_level(cell: Any) -> str:
    """One spelling for 7 and 7.0, and for the Booleans of Parquet, pandas, R and spreadsheets."""
    text = unicodedata.normalize("NFC", str(cell)).strip()
    return text.lower() if text.lower() in _BOOLEAN else re.sub(r"^(-?\d+)\.0$", r"\1", text)


def term_names(name: str, levels: Sequence[str]) -> list[str]:
    return [f"{name}={level}" for level in levels[1:]] if levels else [name]


def level_numbers(labels: Sequence[Any], levels: Sequence[str]) -> np.ndarray:
    """For each label the number of its level, or −1."""
    numbers = {"0": 0, "1": 1} if list(levels) == _BOOLEAN else {}
    numbers |= {level: number for number, level in enumerate(levels)}
    return np.array([-1 if is_gap(v) else numbers.get(as_level(v), -1) for v in labels], int)


def unseen_level(cell: Any, name: str, levels: Sequence[str]) -> str:
    return f"no labelled row of the fit has {quoted(cell)} in {name!r}, only {listing(levels)}"


def indicators(numbers: np.ndarray, levels: Sequence[str]) -> np.ndarray:
    """The terms of rows at the levels of these numbers."""
    what = f"the terms of {len(levels):,} levels on {len(numbers):,} rows"
    require_memory(16.0 * len(numbers) * len(levels), what, "merge the covariate's rare levels")
    return (numbers[:, None] == np.arange(1, len(levels))).astype(float)


def refuse_measurements(levels: Collection[str], where: str, advice: str) -> None:
    """Refuse to take for categories what are numbers with flags, detection limits or gaps in words.

    Bands such as "<18" and "10 cm" pass, as long as they are few and none is a plain number.
    """
    numbers = [found for level in sorted(levels) if (found := _FLAGGED.fullmatch(level.strip()))]
    plain = [found for found in numbers if found[0] == found["number"]]
    fractions = [found for found in numbers if re.search("[.,]", found["number"])]
    is_flagged = len(numbers) > FEW_LEVELS and not all(found[0][0].isalpha() for found in numbers)
    if 2 * len(numbers) >= len(levels) and (plain or fractions or is_flagged):
        words = set(levels) - {found[0] for found in plain}
        if words:
            raise InputError(
                f"{where} holds numbers, but cells such as {quoted(min(words))} are none: write "
                f"plain numbers, with any flags in a column of their own, or {advice}"
            )


def find_levels(column: Column, name: str, counted: np.ndarray, team: Team) -> tuple[str, ...]:
    """The levels on all the members' counted rows; none if the covariate is a number.

    They are in the order that the column's type gives them, or else sorted.
    """
    cells, is_typed = column.cells[counted], column.categories is not None
    seen, words = Counter[str](), 0
    if is_typed or cells.dtype.kind in "bOUST":
        for cell, rows in Counter(as_objects(cells).tolist()).items():
            words += rows * _is_word(cell)
            seen[as_level(cell)] += rows * (not is_gap(cell))
    facts = team.gather((is_typed, words, len(cells)))
    typed, words, rows = map(sum, zip(*facts, strict=True))
    if not typed and 2 * words <= rows:  # a stray word among numbers is a mistake
        return ()
    found = set().union(*team.gather(set(+seen)))
    if not typed:
        refuse_measurements(found, f"the covariate {name!r}", "give it a type of categories")
    if len(found) > MOST_LEVELS:
        raise InputError(
            f"the covariate {name!r} has {len(found):,} levels, and the most is {MOST_LEVELS:,}: "
            "merge the rare ones"
        )
    if len(found) < 2:
        raise InputError(f"the covariate {name!r} is constant on the labelled rows: leave it out")
    orders = team.gather([as_level(level) for level in column.categories or ()])
    order = next((order for order in orders if found <= set(order)), sorted(found))
    return tuple(level for level in dict.fromkeys(order) if level in found)


def _is_word(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return isinstance(cell, str)
    return isinstance(cell, bool | np.bool)


def as_terms(
    column: Column, name: str, levels: Sequence[str], counted: np.ndarray | bool = True
) -> np.ndarray:
    """Of shape (rows, terms). A row that is not counted may have any level."""
    missing = f"the covariate {name!r} is missing: fill it or drop the row"
    if not levels:
        values = as_floats(column.cells, f"the covariate {name!r}")
        refuse(np.isnan(values), missing)
        refuse(np.isinf(values), f"the covariate {name!r} is infinite")
        return values[:, None]
    cells, codes = as_objects(column.cells).tolist(), dict[Any, int]()
    rows = np.fromiter((codes.setdefault(cell, len(codes)) for cell in cells), int, len(cells))
    numbers = level_numbers(list(codes), levels)[rows]
    if (unseen := (numbers < 0) & counted).any():
        cell = cells[row := int(unseen.argmax())]
        raise RowError(row, missing if is_gap(cell) else unseen_level(cell, name, levels))
    return indicators(numbers, levels)
