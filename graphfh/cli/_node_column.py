"""Which column of a table names the nodes."""

import re
from collections.abc import Callable, Iterable

from graphfh.base.errors import InputError
from graphfh.io import listing, name_key
from graphfh.io.tables import Table

_NODE = ("node", "vertex")
# What pandas and R call the row labels that they write beside the data.
_ROW_LABELS = r"|index|level_0|unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?names"
# Behind row labels, the nodes are looked for in so many columns.
_MOST_TRIED = 50


def node_column(
    table: Table,
    given: str | None,
    taken: list[str | None],
    nodes: Callable[[], Iterable[object]] | None = None,
) -> str:
    """The column given, or else the first, unless an index or a column `node` could be it too.

    Those are told apart by the ids that `nodes` gives. With none, the nodes are whole numbers.
    """
    if given is not None:
        return table.find(given)
    first, free = table.columns[0], [name for name in table.columns if name not in taken]
    is_plain = first in free and not is_row_label(first)
    usual = [table.find(name) for name in (*_NODE, *["id"] * (not is_plain)) if table.has(name)]
    if usual and usual[0] in free and (not is_plain or usual[0] in (first, *table.index)):
        return usual[0]
    candidates = [first] if is_plain else free[:_MOST_TRIED] if first in free else []
    candidates = [
        name for name in dict.fromkeys([*candidates, *table.index, *usual]) if name in free
    ]
    if len(candidates) > 1:
        candidates = _naming_nodes(table, candidates, nodes) or [min(candidates, key=is_row_label)]
    if len(candidates) != 1:
        doubt = f"{listing(candidates)} could each be it" if candidates else table.listing()
        raise InputError(f"name the column of nodes in {table.path} with --node; {doubt}")
    return candidates[0]


def vertex_column(table: Table) -> str | None:
    return next(filter(table.has, _NODE), None)


def is_row_label(name: str) -> bool:
    return re.fullmatch(_ROW_LABELS, name_key(name)) is not None


def _naming_nodes(
    table: Table, names: list[str], nodes: Callable[[], Iterable[object]] | None
) -> list[str]:
    """Those whose first rows hold mostly nodes, or all the nodes. Equal columns count once."""
    block = next(table.blocks(columns=names, on_bad_row=len), table.empty_block())
    known = set(map(str, nodes())) if nodes else set()
    fitting: dict[tuple[str, ...], str] = {}
    for name in sorted(names, key=is_row_label):
        ids = set(cells := tuple(block.text(name)))
        found = len(ids & known) if nodes else sum(map(str.isdigit, ids))
        if 2 * found >= len(ids) or 0 < found == len(known):
            fitting.setdefault(cells, name)
    # Row labels fit any graph of numbered nodes, so they yield to a column that repeats no node.
    named = [(name, cells) for cells, name in fitting.items() if not is_row_label(name)]
    unique = [name for name, cells in named if len(set(cells)) == len(cells)]
    is_clear = (
        named and unique == [named[0][0]] and not any(name_key(n) in _NODE for n, _ in named[1:])
    )
    return unique if is_clear else list(fitting.values())
