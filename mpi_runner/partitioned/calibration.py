"""Error bars in parts: the whole's variance and noise, and the patches' errors in gaps."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.model import Field, Model
from graphfh.posterior import BY_BLOCKS, ErrorBars, TargetFit, untested
from graphfh.selection import inflation, noise_factors
from mpi_runner.partitioned.directory import ordinals
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.gaps import Gaps
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.solution import Solution
from mpi_runner.partitioned.space import SpaceInParts
from mpi_runner.partitioned.validation import Validation

# With fewer labels that have a neighbour, the noise is the same everywhere.
_FEWEST_LABELS = 30

Arrays = dict[str, np.ndarray]


def calibrated(
    data: Measurements, term: Field, solution: Solution, validation: Validation, is_tuned: bool
) -> TargetFit:
    """What does not differ from node to node."""
    one, noise = np.ones(1), validation.scale * data.rows
    return TargetFit(
        columns=(0,),
        span=None,  # type: ignore[arg-type]
        filter=term.filter,
        settings=Model(term).settings(),
        rows=data.rows,
        modes=data.spread.size,
        spread=one * np.sqrt(data.variance),
        noise=one * noise,
        # A new measurement is like a usual row, which may weigh far less than the mean.
        floor=one * min(noise * (1 / data.evenness - 1), data.variance),
        inflation=inflation(data.rows, is_tuned),
        scale=one * validation.scale,
        integral_variance=one * validation.scale * solution.integral,
        slope_std=np.empty((0, 1)),
        blind=None,
        validation=validation.scheme,
        mse=one * validation.mse,
        near_mse=one * validation.mse,
        held_slopes=np.empty((1, 0, 1)),
        warnings=[],
        is_tuned=is_tuned,
    )


def with_gaps(
    target: TargetFit,
    space: SpaceInParts,
    data: Measurements,
    gaps: Gaps,
    validation: Validation,
    tested: TargetFit | None,
    seed: int,
) -> tuple[TargetFit, Arrays]:
    """With error bars that follow the gap and the noise from place to place.

    `tested` is the patches' fit, whose blocks showed how the error grows.
    """
    team, arrays = space.piece.team, {"gap": gaps.gap, "spacing": gaps.spacing}
    if validation.surprise is not None and gaps.neighboured >= _FEWEST_LABELS:
        numbers = ordinals(team, space.ordinals[data.seen])
        factors = noise_factors(validation.surprise[:, None], gaps, seed, team, numbers)
        if total(team, factors != 1):
            arrays["local"] = gaps.at_nodes(factors)
    elsewhere: Any = None  # the arrays on the nodes
    none = np.empty((0, 1))
    bars = ErrorBars(elsewhere, elsewhere, gaps.usual, none[:, 0], none, none)
    if not (tested and tested.bars and len(tested.bars.knots)):
        return replace(target, bars=bars), arrays
    # The noise of the patches gives way to the whole's. What a gap adds to it stays.
    near, mse = tested.held_out_mse.clip(1e-300), tested.bars.mse
    mse = mse + (validation.mse / near - 1) * np.minimum(mse, near)
    target = replace(target, bars=(bars := replace(tested.bars, usual=gaps.usual, mse=mse)))
    if tested.validation != BY_BLOCKS:
        return target, arrays
    blanks = gaps.gap[gaps.is_blank]
    mean = total(team, bars.error_at(blanks)) / total(team, gaps.is_blank)
    warnings = untested(total(team, bars.beyond(blanks, 0) > 0.5))
    return replace(target, mse=np.array([mean]), validation=BY_BLOCKS, warnings=warnings), arrays
