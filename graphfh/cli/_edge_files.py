"""A graph's edges in many files, of which each member of a team reads its share."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.io.graphs import EdgeColumns, require_edge_table


@dataclass(frozen=True)
class EdgeFiles:
    """Iterating reads this rank's share of the edges."""

    tables: Tables
    columns: dict[Path, EdgeColumns]

    @classmethod
    def of(cls, options: Options, team: Team) -> "EdgeFiles":
        require_edge_table(Path(options.graph))
        given = copy(options)
        # An edge that is skipped would change the graph, and the rows' fill values are no ids.
        vars(given).update(tables=[options.graph], skip_bad_rows=False, missing=[], fill=False)
        tables, columns = Tables(given, team), {}
        for table in {share.table.path: share.table for share in tables.mine}.values():
            require_edge_table(table.path)
            columns[table.path] = EdgeColumns.of(table, options.edge_weight, options.edge_length)
        kinds = {each.weighting: str(path) for path, each in columns.items()}
        kinds = {kind: path for theirs in team.gather(kinds) for kind, path in theirs.items()}
        if len(kinds) > 1:
            (a, first), (b, second), *_ = kinds.items()
            raise InputError(
                f"{first} is {a} and {second} has {b}: give all files the same columns"
            )
        return cls(tables, columns)

    @property
    def estimate(self) -> int:
        """Of the number of edges."""
        return int(sum(self.tables.team.gather(sum(share.rows for share in self.tables.mine))))

    def __iter__(self) -> Iterator[Any]:
        for share in self.tables.mine:
            columns = self.columns[share.table.path]
            for _, block in self.tables.blocks("reading edges", columns.used, [share]):  # type: ignore[arg-type]
                yield columns.read(block)

    def facts(self) -> dict[str, Any]:
        """As the engine takes them."""
        mine = next(iter(self.columns.values()), None)
        first = next(filter(None, self.tables.team.gather(mine)), None)
        if first is None:
            raise InputError(f"{self.tables.first.path} has no edges")
        notes = [f"{self.tables.first.path}: {note}." for note in first.notes]
        facts = {"are_lengths": first.noun == "length", "weighting": first.weighting}
        return facts | {"notes": notes, "isolated_last": True}
