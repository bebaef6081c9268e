"""The distinct values of a column of categories, in all the members' rows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from graphfh.cli._tables import Tables
from graphfh.inputs import MOST_LEVELS, as_level
from graphfh.io import name_key, quoted


def count_levels(
    tables: Tables, name: str, targets: Sequence[str] = (), classes: Sequence[str] = ()
) -> Counter[str]:
    """The rows at each level, or at enough levels to show that they are too many.

    `None` is a level. So are `NA` and the like where the column marks its gaps by empty cells.
    With `targets`, only the rows that have one of them count.
    """
    levels, words = Counter[str](), Counter[str]()
    for _, block in tables.blocks("finding the categories", [name, *targets]):
        cells, missing = block.text(name), block.is_missing(name)
        counts = np.any([~block.is_missing(t, classes) for t in targets] or [cells != ""], axis=0)
        counts &= ~block.is_withheld
        levels.update(cells[counts & ~missing].tolist())
        words.update(cells[counts & missing & ~block.is_declared(name) | (cells == "")].tolist())
        if len(levels) > MOST_LEVELS:
            break
    levels, words = (sum(tables.team.gather(mine), Counter()) for mine in (levels, words))
    has_empty = words.pop("", 0) or "" in tables.first.missing
    for word, rows in sorted(words.items()):
        if has_empty or word == "None":
            levels[word] = rows
            how = f"a category; --missing {quoted(word)} makes it a gap"
        else:
            how = "a gap, as no cell is empty; --missing '' makes it a category"
        tables.notes.append(f"{quoted(word)} in {name!r} was taken for {how}.")
    spellings: dict[str, str] = {}
    for level in sorted(set(map(as_level, levels)) if targets else levels):
        if (twin := spellings.setdefault(name_key(level).rstrip("."), level)) != level:
            tables.notes.append(f"{quoted(twin)} and {quoted(level)} in {name!r} count as two.")
            break
    return levels


def is_text(tables: Tables, name: str, has_limits: bool = False) -> bool | None:
    """Whether a column holds more words than numbers; None if all its cells are gaps."""
    (excess,) = excess_of_words(tables, [name], has_limits)
    return None if np.isnan(excess) else bool(excess > 0)


def excess_of_words(tables: Tables, names: list[str], has_limits: bool = False) -> np.ndarray:
    """For each column, its words less its numbers, or NaN if it has neither.

    A member stops at the first block by which it has seen a value in every column. That settles
    a column of one kind. A mixed one is refused whichever way it is taken: for a word among its
    numbers, or for the numbers among its levels. With `has_limits`, <0.5 is a number.
    """
    counts = np.zeros((len(names), 2))
    for _, block in tables.blocks("reading", names) if names else ():
        for count, name in zip(counts, names, strict=True):
            plain = block.without_limits(name)[0] if has_limits else block
            numbers = np.count_nonzero(plain.is_number(name))
            count += np.count_nonzero(~block.is_missing(name)) - numbers, numbers
        if counts.any(axis=1).all():
            break
    words, numbers = tables.team.sum(counts).T
    return np.where(words + numbers, words - numbers, np.nan)
