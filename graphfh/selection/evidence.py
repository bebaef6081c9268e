"""A model's weights at the maximum of its restricted marginal likelihood, from sums alone.

For a parameter θ of the penalty let D = Q⁻¹∂Q/∂θ, and let σ² be the noise. Then

    2 ∂(log evidence)/∂θ = tr(DK⁻¹G) − uᵀQDu/σ²,

which is the equation that the Fellner–Schall update solves. It takes solves and no determinant.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from graphfh.base.machine import serial_blas
from graphfh.base.progress import Advance
from graphfh.engines import AutomaticSolver
from graphfh.model import Levels, Linear, Model, Solution, Sums, solve
from graphfh.selection.ascent import MOST_STEPS, ascend, tolerance_for

# Estimating the traces from n probes multiplies a parameter's variance by about 1 + 1/n.
_FEWEST_PROBES, _MOST_PROBES, _PROBED_ENTRIES = 4, 64, 25_000
# A fit that leaves this share of the targets' variance is exact, and the rest is rounding.
_EXACT = 1e-13

# Du for one parameter, on the field and on the linear terms; and tr(DK⁻¹G).
Change = tuple[np.ndarray, np.ndarray, float]


def maximise_evidence(
    model: Model,
    sums: Sums,
    engines: tuple[AutomaticSolver, AutomaticSolver],
    advance: Advance,
    steps: int = MOST_STEPS,
    least_noise: float = 0.0,
    guess: Model | None = None,
) -> Model:
    """The model with its open parameters tuned. The second engine is for systems with no rows.

    The ascent starts from the parameters of a `guess`, and still ends at the model's own summit.
    """
    if not (parameters := model.parameters()):
        return model

    def slopes(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        advance(1)
        solution = solve(model.at(theta), sums, engines[0])
        with serial_blas():
            return evidence_slopes(solution, sums, engines[1], least_noise)

    guessed = {(at, each.name): each.value for at, each in enumerate((guess or model).parameters())}
    start = [
        np.clip(guessed.get((at, each.name), each.value), each.low, each.high)
        for at, each in enumerate(parameters)
    ]
    theta = ascend(parameters, slopes, tolerance_for(sums.labels), np.array(start), steps)
    return model.at(theta).rounded()


def evidence_slopes(
    solution: Solution, sums: Sums, engine: AutomaticSolver, least_noise: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the log evidence in the model's parameters, and its average information.

    The noise stands at its best value from the least on, and all the targets of the sums share it.
    """
    count, targets = len(solution.model.parameters()), solution.coef.shape[1]
    misfit = solution.misfit.sum()
    if misfit <= _EXACT * sums.products.diagonal()[sums.first :].sum():
        return np.zeros(count), np.eye(count)
    rows = sums.labels + sums.revisits if sums.on_sites else sums.rows
    unpenalised = 1 + np.count_nonzero(solution.model.linear_precision.diagonal() == 0)
    noise = max(misfit / (targets * max(rows - unpenalised, 1)), least_noise)

    on_field, on_slopes, traces = zip(*_changes(solution, engine), strict=True)
    changes = np.hstack(on_field), np.hstack(on_slopes)
    # What the model leaves of each change, if it takes that as a target.
    left = map(np.subtract, changes, solution.fit_to(*changes))

    def products(pattern: str, first: Any, second: Any) -> np.ndarray:
        """Of two pairs of arrays, on the field and on the linear terms."""
        shaped = (
            [a.reshape(len(a), a.shape[1] // targets, targets) for a in pair]
            for pair in zip(first, second, strict=True)
        )
        of_field, of_slopes = (np.einsum(pattern, *pair) for pair in shaped)
        return solution.total(of_field) + of_slopes

    information = products("nit,njt->ij", solution.weighed(*changes), left)
    pulls = products("nit,njt->i", changes, _residuals(solution))
    information = (information + information.T) / 2 - (noise > least_noise) * np.outer(
        pulls, pulls
    ) / misfit
    values, vectors = np.linalg.eigh(information / (2 * noise))
    gradient = (targets * np.array(traces) - pulls / noise) / 2
    return gradient, (vectors * values.clip(0)) @ vectors.T


def _residuals(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """AᵀW(y − Au), which equals Qu: on the field, and on the linear terms."""
    first, contrast = solution.sums.first, solution.contrast
    on_field = solution.cross @ contrast - solution.K.gram @ solution.coef
    return on_field, solution.model.linear_precision @ -contrast[1:first]


def _changes(solution: Solution, engine: AutomaticSolver) -> Iterator[Change]:
    """For each of the model's parameters, in their order."""
    model, targets = solution.model, solution.coef.shape[1]
    probes, readers = _probes(solution)
    coef, slopes = solution.fit_to(probes, np.zeros((len(solution.slopes), probes.shape[1])))
    both = np.hstack([solution.coef, coef])

    def probed(change: np.ndarray) -> Change:
        return (
            change[:, :targets],
            0 * solution.slopes,
            float(solution.total(np.vdot(readers, change[:, targets:]))),
        )

    of_field = model.field.slopes(solution.K, solution.span, both, engine)
    yield from (probed(of_field[each.name]) for each in model.field.parameters())
    for term in (term for term in model.terms if term.parameters()):
        if isinstance(term, Linear):
            yield from _of_linear(solution, term)
        elif isinstance(term, Levels) and term.name == "sites":
            left = solution.weighed(probes - coef, -slopes)[0]
            yield probed(np.hstack([_residuals(solution)[0], left]) / term.weight)
        else:
            pencil = solution.span.pencil  # type: ignore[attr-defined]
            means, count = pencil.component_means(both), solution.total(pencil.shares.sum())
            yield probed(means - solution.total(pencil.shares @ means) / count)


def _of_linear(solution: Solution, term: Linear) -> Iterator[Change]:
    """Their block of K⁻¹ is known, so these traces are exact."""
    linear = solution.model.linear
    start = sum(each.size for each in linear[: [each is term for each in linear].index(True)])
    own = slice(start, start + term.size)
    smoother = np.eye(term.size) - solution.slope_covariance[own, own] @ term.precision
    for D in term.slopes():
        change = np.zeros_like(solution.slopes)
        change[own] = D @ solution.slopes[own]
        yield 0 * solution.coef, change, float(np.vdot(D.T, smoother))


def _probes(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Z and R on the field, for which Σ R∘(XZ) estimates the trace of X.

    They are the same in every run, and with few labels the estimate is exact.
    """
    scale = solution.model.field.probe_scale(solution.K)
    used, span = np.flatnonzero(scale), solution.span
    count = int(np.clip(_PROBED_ENTRIES // span.whole_size, _FEWEST_PROBES, _MOST_PROBES))
    sizes = span.holders.gather(len(used))
    if sum(sizes) <= count:
        signs = np.eye(len(used), sum(sizes), sum(sizes[: span.holders.rank]))
    else:
        signs = span.signs(used, count) / np.sqrt(count)
    probes, readers = np.zeros((2, len(scale), signs.shape[1]))
    probes[used] = signs / scale[used, None]
    readers[used] = signs * scale[used, None]
    # The level is free, so a constant in XZ would add only noise.
    load = solution.cross[:, :1]
    on_constant = solution.total(span.constant_coef @ readers)
    return probes, readers - load * on_constant / solution.sums.weight
