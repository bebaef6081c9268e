"""An edge list block by block, for graphs that are never whole in one process."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from graphfh.base.errors import InputError
from graphfh.io.graphs.graph_file import _READERS, _unused, _values, _weight_name
from graphfh.io.graphs.network import Network
from graphfh.io.graphs.networkx_list import separator_in
from graphfh.io.source import MESH_SUFFIXES, first_bytes, suffix_of
from graphfh.io.text import decode

if TYPE_CHECKING:  # Arrow loads only when a table is read
    from graphfh.io.tables import Block, Table

# A label that is spelled as Python would print its number, which fits in 63 bits.
WHOLE_NUMBER = "^(0|[1-9][0-9]{0,17})$"


def require_edge_table(path: Path) -> None:
    """Refuse the graph formats that can only be read whole."""
    is_other = suffix_of(path) in (*_READERS, *MESH_SUFFIXES)
    if is_other or (path.is_file() and separator_in(decode(first_bytes(path, 4096)))):
        raise InputError(
            f"{path} can only be read whole: give --partition the edges as tables, in CSV or "
            "Parquet with the columns source,target"
        )


@dataclass(frozen=True)
class EdgeColumns:
    """Those of one table, found by the rules of `read_graph`."""

    ends: list[int]
    values: int | None
    noun: str  # what those are: 'weight' or 'length'
    weighting: str
    notes: list[str]

    @classmethod
    def of(cls, table: Table, weight: str | None, length: str | None) -> Self:
        from graphfh.io.graphs.edge_list import (
            _first_ends,
            _holds_numbers,
            _is_unnamed,
            _named_ends,
        )

        if weight is not None and length is not None:
            raise InputError("give the edges either a weight or a length, not both")
        ends = (named := _named_ends(table)) or _first_ends(table)
        if not named and table.has_header and table.may_lack_header:
            raise InputError(
                f"{table.path}: the first row could be a header or an edge: "
                "start each file with the header source,target"
            )
        others = [i for i in range(len(table.columns)) if i not in ends]
        columns = {table.columns[i].strip() or str(i + 1): i for i in others}
        has_third = 2 in others and _is_unnamed(table, bool(named)) and _holds_numbers(table, [2])
        third = next((name for name, i in columns.items() if i == 2 and has_third), None)
        none = np.empty(0)
        network = Network(none, none, none, list(columns), lambda name: none, third)
        name = _weight_name(table.path, network, weight if length is None else length)
        noun, origin = "length" if length else "weight", "the third column" if name == third else ""
        weighting = f"{'1/length' if length else 'weights'} from {origin or repr(name)}"
        notes = [] if weight or length else _unused([other for other in columns if other != name])
        if name is None:
            return cls(ends, None, noun, "unweighted", notes)
        return cls(ends, columns[name], noun, weighting, notes)

    @property
    def used(self) -> list[int]:
        return self.ends if self.values is None else [*self.ends, self.values]

    def read(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The ends, as integers or as text; and the weights or the lengths."""
        a, b = (_ids(block, end) for end in self.ends)
        if (position := self.values) is None:
            return a, b, None
        values, rows = block.numbers(position), np.arange(len(block))
        ends = np.concatenate([a, b], dtype=a.dtype if a.dtype == b.dtype else object)
        network = Network(ends, rows, len(a) + rows, [], lambda _: values, where=block.where)
        return a, b, _values(block.table.path, network, "", self.noun)


def _ids(block: Block, position: int) -> np.ndarray:
    import pyarrow as pa

    from graphfh.io.arrow import matches

    cells = block.raw(position)
    if not cells.null_count and pa.types.is_integer(cells.type):
        return cells.to_numpy()
    if not cells.null_count and matches(cells := block.cells(position), WHOLE_NUMBER).all():
        return cells.cast(pa.int64()).to_numpy()
    if (is_missing := (ids := block.text(position)) == "").any():
        raise InputError(f"{block.where(int(is_missing.argmax()))}: the edge lacks a node")
    return ids
