"""Coordinates from the lowest modes of a space in parts, without its small components."""

from dataclasses import dataclass

import numpy as np

from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.modes import Modes
from mpi_runner.partitioned.space import SpaceInParts

# A component with under this share of the largest one's nodes is small, as in one process.
_SMALL = 0.1


@dataclass(frozen=True, eq=False)
class Embedding:
    eigenvalues: np.ndarray
    coordinates: np.ndarray  # of the rank's own nodes
    warnings: list[str]

    @classmethod
    def of(cls, space: SpaceInParts, count: int, diffusion_time: float | None) -> "Embedding":
        piece, team = space.piece, space.piece.team
        sizes = piece.by_component(np.ones(piece.spread.count))
        is_main = sizes >= _SMALL * max(team.gather(sizes.max(initial=0)))
        modes = Modes.lowest(space, count + 1, is_main)
        values, warnings = modes.eigenvalues[1 : count + 1], []
        if small := total(team, ~is_main):
            warnings.append(
                f"{small:,.0f} of the {piece.spread.size:,} nodes are in small components, which "
                "do not shape the embedding: they lie at the origin"
            )
        decay = np.exp(-(diffusion_time or 0) * values)
        return cls(values, modes.vectors[:, 1 : count + 1] * decay, warnings)
