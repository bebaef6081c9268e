"""Tuning on the whole graph, where no patch can stand for it.

Every solve is dear there, so the evidence tunes the field's strength alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from graphfh.base.progress import progress
from graphfh.filters import Matern
from graphfh.model import Field, Model, Request, open_in
from graphfh.selection import ascend
from graphfh.spaces import Geometry
from mpi_runner.partitioned.exchange import hashed, total
from mpi_runner.partitioned.solution import LeastSquares
from mpi_runner.partitioned.system import NotConverged, PencilInParts
from mpi_runner.partitioned.validation import RANKING, Folds

# In log evidence for each label: a gain that no prediction would show.
_TOLERANCE = 1e-3
# The probes of a trace times the labels; and the most probes.
_PROBED, _MOST_PROBES = 2000, 8


def tuned(
    folds: Folds, request: Request, geometries: tuple[Geometry, ...]
) -> tuple[Field, list[dict[str, Any]]]:
    """The field of the least held-out error, by Laplacian and then by order; and all tried."""
    filter: Any = request.filter or Matern()
    free, errors = open_in(filter, request.held), dict[Field, float]()

    def best_of(fields: list[Field]) -> Field:
        for field in fields:
            field = _by_evidence(folds.fits, _started(folds.fits, field))
            errors[field] = folds.error(field)
            advance(1)
        return min(errors, key=errors.__getitem__)

    own = free - {"smoothness"} - ({"kappa"} if type(filter) is Matern else set())
    with progress("tuning", unit="fits") as advance:
        best = best_of([Field(filter, geometry, own) for geometry in geometries])
        if "smoothness" in free:
            best = best_of([replace(best, filter=replace(filter, smoothness=1))])
    known = {field: error for field, error in errors.items() if error < np.inf}
    return best, [Model(field).settings() | {"rmse": error**0.5} for field, error in known.items()]


def _started(fits: LeastSquares, field: Field) -> Field:
    """As `Field.started` in one process."""
    piece, data = fits.space.piece, fits.data
    pencil = PencilInParts(piece, fits.space.mass(field.geometry))
    seen = data.seen[piece.degrees[data.seen] > 0]
    measure, labels = pencil.measure[seen], max(total(piece.team, len(seen)), 1)
    logs = np.log([pencil.unit * piece.degrees[seen] / measure, measure * piece.spread.size])
    roughness, usual = np.exp(piece.team.sum(logs.sum(axis=1)) / labels)
    return field.reaching(np.sqrt(roughness * labels / piece.spread.size), data.evenness / usual)


def _by_evidence(fits: LeastSquares, field: Field) -> Field:
    """With α at the maximum of the evidence, as `graphfh.selection.evidence` finds it."""
    data, team = fits.data, fits.space.piece.team
    labels, root = total(team, len(data.seen)), np.sqrt(data.load)
    bits = (
        hashed(fits.space.keys, fits.seed + n)
        for n in range(min(1 + int(_PROBED // labels), _MOST_PROBES))
    )
    probes = [np.where(each >> np.uint64(63), root, -root) for each in bits]
    strength = replace(field, free=field.free & {"alpha"})

    def slopes(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            with fits.system(strength.at({"alpha": theta[0]})) as system:
                u = fits.coef(system, RANKING)[0]
                weighed = data.load * u
                left = total(team, weighed * (u - system.solve(weighed, RANKING)))
                trace = np.mean([total(team, z * system.solve(z, RANKING)) for z in probes]) - 1
        except NotConverged as error:
            raise np.linalg.LinAlgError from error
        penalty = total(team, u * (data.sums - weighed))
        misfit = max(data.squared_error(u) + penalty, 1e-300)
        noise = misfit / (data.rows - 1)
        information = max(left - penalty**2 / misfit, 0) / (2 * noise)
        return np.array([(trace - penalty / noise) / 2]), np.array([[information]])

    if strength.free:
        (alpha,) = ascend(strength.parameters(), slopes, 0.05 + _TOLERANCE * labels)
        field = replace(strength.at({"alpha": alpha}), free=field.free)
    return field.rounded()
