"""The data's variogram beside the model's."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.linalg import orth
from scipy.spatial.distance import pdist

from graphfh.base.errors import InputError
from graphfh.engines import AutomaticSolver
from graphfh.estimators import matched, rows_at, with_exposure
from graphfh.model import Batch, Settings
from graphfh.plot._rows import target_column, target_values
from graphfh.plot._style import BLUE, INK, dress, legend, page
from graphfh.spaces import lonlat_to_xyz

_ROWS, _SURVEYS, _BINS = 1500, 200, 14
_EARTH_KM = 6371.0
# Rows of this weight leave the prior as it is, but fix the level that it leaves free.
_FAINT = 1e-7


def variogram(
    model: Any,
    X: Any,
    y: Any,
    *,
    target: int | str = 0,
    title: str | None = None,
    exposure: Any = None,
) -> Figure:
    """Draw the labels' semivariance by distance, beside what the model expects of it.

    The model's is the mean of 200 surveys drawn from its prior at the same points, with a band that
    holds 90 % of them. Covariates, and any trend of the model, are first regressed out of each
    survey and of the labels alike. Distances are straight, in km on the globe.

    Parameters
    ----------
    model : fitted FHRegressor
        On coordinates, with no time.
    X, y, target, title, exposure
        As in `fit`. Counts are drawn for each unit of their exposure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import graphfh as fh
    >>> X = np.random.default_rng(0).random((80, 2))
    >>> y = np.sin(6 * X[:, 0]) + X[:, 1]
    >>> variogram(fh.FHRegressor().fit(X, y), X, y).axes[0].get_ylabel()
    'semivariance'
    """
    column, forms = target_column(model, target), model.space_.point_forms
    if hasattr(model, "classes_") or model.layout_.clock or {"label", "vertex"} & set(forms):
        raise InputError("a variogram needs numbers at coordinates, with no time, graph or mesh")
    fitted = model.posterior_.targets[column]
    if fitted.likelihood.name == "circular" or fitted.variance is None:
        raise InputError(
            "a variogram needs a fit by least squares of values that are no directions"
        )
    rows = with_exposure(model, X, rows_at(model, X), exposure)
    if model.layout_.has_exposure and exposure is None:
        raise InputError("the model was fitted with an exposure: pass that of y")
    values = target_values(model, rows, matched(model, X, y=y)["y"], column)
    unit = np.ones(len(rows)) if rows.exposure is None else rows.exposure
    rng, known = np.random.default_rng(0), np.flatnonzero(~np.isnan(values) & (unit > 0))
    some = np.sort(rng.permutation(known)[:_ROWS])
    if len(some) < 10:
        raise InputError(f"a variogram needs at least 10 labels, and there are {len(some)}")
    given, rows = np.asarray(rows.X[some], float), rows.take(some).located(model.space_)
    is_globe = "lonlat" in forms and given.shape[1] == 2
    places = _EARTH_KM * lonlat_to_xyz(given) if is_globe else given.reshape(len(some), -1)

    values, surveys = _surveys(model.posterior_, fitted, rows, values[some] / unit[some], rng)
    has_trend = "trend" in fitted.settings.get("laplacian", "")
    fixed = np.column_stack([model.posterior_.linear_columns(rows), *[places] * has_trend])
    fixed = fixed - fixed.mean(axis=0)
    fixed = orth(np.c_[np.ones(len(fixed)), fixed / np.ptp(fixed, axis=0).clip(1e-300)], 1e-3)
    both = np.column_stack([values, surveys])
    apart = pdist(places)
    if is_globe:
        apart = 2 * _EARTH_KM * np.arcsin((apart / (2 * _EARTH_KM)).clip(0, 1))
    lengths, pairs, found = _semivariances(apart, both - fixed @ (fixed.T @ both))

    removed = ["the covariates"] * bool(model.layout_.covariates) + ["a trend"] * has_trend
    notes = [f"less {' and '.join(removed)}"] * bool(removed)
    notes += ["of the logarithm"] * (fitted.likelihood.name == "lognormal")
    notes += ["for each unit of exposure"] * model.layout_.has_exposure
    figure = page(6, 4, title, "; ".join([*notes, "a dot's area shows its number of pairs"]))
    ax, name = figure.add_subplot(), model.report_["targets"][column]["name"]
    heading = "Variogram" if name == "y" else f"Variogram of {name}"
    dress(ax, heading, "distance (km)" if is_globe else "distance", "semivariance")
    low, high = np.quantile(found[:, 1:], [0.05, 0.95], axis=1)
    dots = ax.scatter(lengths, found[:, 0], 6 + 40 * pairs / pairs.max(), INK, lw=0, zorder=3)
    (line,) = ax.plot(lengths, found[:, 1:].mean(axis=1), color=BLUE, lw=1.5)
    band = ax.fill_between(lengths, low, high, color=BLUE, alpha=0.15, lw=0)
    legend(ax, [dots, line, band], ["data", "model", "90 % of the model's surveys"])
    ax.set(xlim=(0, None), ylim=(0, None))
    return figure


def _surveys(
    fit: Any, target: Any, rows: Batch, values: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The labels and some like them from the prior, (rows, surveys), on the scale that is drawn."""
    space, likelihood = target.span.space, target.likelihood
    labelled = np.empty(0, int) if target.gram is None else np.flatnonzero(target.gram.diagonal())
    request = Settings(seed=fit.seed, **target.refit).request(space)
    prior = request.model(space, labelled)
    span = prior.field.span(space)
    weights = np.full(len(rows), _FAINT / len(rows))
    K = prior.precision(span).plus(span.gram_matrix(span.gram_sums(rows.X, weights), len(span)))
    field = span.synthesize_at(rows.X, AutomaticSolver().factor(K).draw(rng, _SURVEYS))
    if target.sites:
        site = np.unique(rows.X, axis=0, return_inverse=True)[1].ravel()
        field += np.sqrt(target.sites.variance) * rng.standard_normal(field.shape)[site]
    field = np.sqrt(target.scale[0]) * (field - field.mean(axis=0))
    if not likelihood.knows_noise:
        noise = np.sqrt(target.noise[0] + target.floor[0])
        return likelihood.linked(values), field + noise * rng.standard_normal(field.shape)
    # Counts scatter as their likelihood has it, about a field of the fit's own level.
    (column,), fitted = target.columns, fit.linked(rows, with_std=False).values
    beside = fit.beside_field(rows)[:, column]
    field += (beside + np.mean(fitted[:, column] - beside))[:, None]
    own = likelihood if rows.exposure is None else likelihood.at(rows.exposure)
    none = np.zeros(len(rows))
    means = np.column_stack([own.mean(each, none, none) for each in field.T])
    spreads = np.column_stack([own.std(each, none, none) for each in field.T])
    return values, means + spreads * rng.standard_normal(field.shape)


def _semivariances(apart: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each class of distances: its mean, its pairs, and each column's semivariance.

    The classes reach half the greatest distance, and are narrower where the curve bends.
    """
    size = len(values)
    (a, b), classes = np.triu_indices(size, 1), np.floor(_BINS * (2 * apart / apart.max()) ** 0.7)
    found = []
    for number in np.unique(classes[classes < _BINS]):
        own = classes == number
        links = sparse.csr_array((np.ones(own.sum()), (a[own], b[own])), (size, size))
        squares = (links.sum(axis=0) + links.sum(axis=1)) @ values**2
        halves = squares / 2 - np.sum(values * (links @ values), axis=0)
        found.append((apart[own].mean(), own.sum(), halves / own.sum()))
    return (*map(np.array, zip(*found, strict=True)),)
