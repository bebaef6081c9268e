"""Error bars in parts: the whole's variance and noise, and the patches' errors in gaps."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.fitting import GapErrors, TargetFit, inflation, noise_factors
from graphfh.priors import Prior
from mpi_runner.partitioned.directory import ordinals
from mpi_runner.partitioned.exchange import total
from mpi_runner.partitioned.gaps import Gaps
from mpi_runner.partitioned.measurements import Measurements
from mpi_runner.partitioned.solution import Solution
from mpi_runner.partitioned.space import SpaceInParts
from mpi_runner.partitioned.validation import Validation

# With fewer labels that have a neighbour, the noise is the same everywhere.
_FEWEST_LABELS = 30
_BY_BLOCKS = "blocks like the gaps"

Arrays = dict[str, np.ndarray]


def calibrated(
    data: Measurements, prior: Prior, solution: Solution, validation: Validation, is_tuned: bool
) -> TargetFit:
    """What does not differ from node to node."""
    one, noise = np.ones(1), validation.scale * data.rows
    return TargetFit(
        columns=(0,),
        span=None,  # type: ignore[arg-type]
        filter=prior.filter,
        settings=prior.settings(),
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
    local = np.ones((len(gaps.gap), 1))
    if validation.surprise is not None and gaps.neighboured >= _FEWEST_LABELS:
        numbers = ordinals(team, space.ordinals[data.seen])
        factors = noise_factors(validation.surprise[:, None], gaps, seed, team, numbers)
        if total(team, factors != 1):
            local = arrays["local"] = gaps.at_nodes(factors)
    ends = team.gather((data.means.min(initial=np.inf), data.means.max(initial=-np.inf)))
    bounds = np.array([[min(low for low, _ in ends)], [max(high for _, high in ends)]])
    errors = GapErrors(bounds, np.empty(0), np.empty((0, 1)), usual=gaps.usual)
    if not (tested and tested.gaps and len(tested.gaps.knots)):
        return replace(target, gaps=errors), arrays
    # The noise of the patches gives way to the whole's. What a gap adds to it stays.
    near, mse = tested.held_out_mse.clip(1e-300), tested.gaps.mse
    mse = mse + (validation.mse / near - 1) * np.minimum(mse, near)
    errors = replace(errors, knots=tested.gaps.knots, mse=mse)
    more: dict[str, Any] = {}
    is_blank = gaps.is_blank
    if tested.validation == _BY_BLOCKS:  # then blocks speak for the rim of a hole too
        arrays["spacing"] = np.where(is_blank, gaps.spacing.clip(max=gaps.usual / 2), gaps.spacing)
        expected = errors.expected(gaps.gap[is_blank], 0, 0, local[is_blank], target.spread**2)
        mean = np.array([total(team, expected) / total(team, is_blank)])
        more = {"mse": mean, "validation": _BY_BLOCKS, "shared": tested.shared}
        if untested := total(team, errors.beyond(gaps.gap[is_blank], 0) > 0.5):
            more["warnings"] = [
                f"{untested:,.0f} unlabelled sites lie further from any label than validation "
                "could test: their predictions are unsure"
            ]
    return replace(target, gaps=errors, **more), arrays
