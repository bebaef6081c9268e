"""The row of totals that spreadsheets have under their data, and that is no observation."""

import re

import numpy as np

from graphfh.base.errors import InputError
from graphfh.io.tables.table import Table

_LABEL = re.compile(r"\W*(grand )?(totals?|totale|sum|summe|gesamt)\b", re.IGNORECASE)
# Cells are often saved rounded, and their total is not made from the rounded values.
_ROUNDING = 1e-3


def refuse_totals(table: Table, last_row: str) -> None:
    """A node may be called Total, so the label only prompts a look at the sums."""
    if not _LABEL.match(last_row):
        return
    columns = range(len(table.columns))
    sums, sizes, last = np.zeros((3, len(columns)))
    rows = 0
    for block in table.blocks(on_bad_row=lambda message: None):
        values = np.nan_to_num([block.loose_numbers(i) for i in columns], posinf=0, neginf=0)
        with np.errstate(all="ignore"):
            sums, sizes = sums + values.sum(1), sizes + np.abs(values).sum(1)
        last, rows = values[:, -1], rows + len(block)
    with np.errstate(all="ignore"):
        is_sum = (last != 0) & (np.abs(sums - 2 * last) <= _ROUNDING * sizes)
    if rows > 2 and is_sum.any() and any(_LABEL.match(block.text(i)[-1]) for i in columns):
        raise InputError(f"{block.where(len(block) - 1)}: this row holds totals; remove it")
