"""For `--dry-run`: what a graph or a cloud would take in parts, from the sizes of its files."""

from dataclasses import dataclass
from typing import Any

from graphfh.base.errors import InputError
from graphfh.base.team import Team
from graphfh.cli._edge_files import EdgeFiles
from graphfh.cli._options import Options

# Peak bytes, rounded up from surfaces: the libraries with the patches or a tile; and for each
# node, edge, row, and node and mode. A cloud's node also has its neighbours, and three edges.
_FIXED, _NODE, _EDGE, _ROW, _MODE, _CLOUD_NODE = 550e6, 320, 180, 60, 40, 1000
# For each node and each doubling of them, the factor of an eigensolver.
_FACTOR = 70
# Planar graphs have at most so many edges a node, and most others have more.
_EDGES_A_NODE = 3


@dataclass(frozen=True)
class Size:
    nodes: int
    edges: int
    rows: int
    is_cloud: bool

    @classmethod
    def of(cls, options: Options, rows: int, team: Team) -> "Size":
        """No file tells a graph's nodes before it is read, so they are guessed from its edges."""
        if not options.graph:
            return cls(rows, _EDGES_A_NODE * rows, rows, True)
        edges = EdgeFiles.of(options, team).estimate
        return cls(min(max(rows, edges // _EDGES_A_NODE), 2 * edges + rows), edges, rows, False)

    @classmethod
    def if_known(cls, options: Options, rows: int, team: Team) -> "Size | None":
        """None for a space that --partition does not read."""
        try:
            return None if options.mesh or options.space else cls.of(options, rows, team)
        except InputError:
            return None

    def plan(self, ranks: int, modes: int | None) -> dict[str, Any]:
        node = _NODE + _CLOUD_NODE * self.is_cloud
        node += _MODE * modes + _FACTOR * self.nodes.bit_length() if modes else 0
        each = _FIXED + (node * self.nodes + _EDGE * self.edges + _ROW * self.rows) / ranks
        return {"nodes": self.nodes, "edges": self.edges, "rank_bytes": int(each)}

    @property
    def warnings(self) -> list[str]:
        if 2 * self.edges + self.nodes < 2**31:
            return []
        return ["a graph of this size needs a PETSc configured with --with-64-bit-indices"]
