"""Regression by filtered hyperinterpolation."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.base.stored import fingerprint
from graphfh.base.team import ALONE, Team
from graphfh.estimators._base import FilteredEstimator
from graphfh.estimators._entry import (
    as_in_table,
    as_seed,
    fit_arrays,
    fit_rows,
    matched,
    rows_at,
    warn,
    with_exposure,
)
from graphfh.estimators._layout import Layout, forget_columns
from graphfh.estimators._terms import terms_at
from graphfh.filters import FilterLike
from graphfh.inputs import as_table
from graphfh.model import (
    Batch,
    Moments,
    TableMoments,
    as_batch,
    as_levels,
    as_region_weights,
    central,
)
from graphfh.posterior import Draws, Posterior, Prediction, RegionMeans, analysis
from graphfh.spaces import Space, check_count


class FHRegressor(RegressorMixin, FilteredEstimator):
    """Learn a function on a space from its Laplacian's modes, with error bars and no tuning.

    The fit f = Σ cⱼφⱼ minimises Σ wᵢ(yᵢ − f(xᵢ))² + Σ cⱼ²(1 − Hⱼ)/Hⱼ. The φⱼ are the modes, of
    frequency λⱼ; Hⱼ = H(λⱼ/n) is the filter; and the weights w sum to 1. Whatever is not given is
    tuned for each target alone: weights by their marginal likelihood, and choices by validation.
    More than eight targets on the same rows share a few tuned models, each at its own strength.

    Parameters
    ----------
    space : Space, optional
        By default a `PointCloud` of the training rows: on the globe, if a frame's two columns are
        named as longitude and latitude are.
    degree : float, optional
        n. The fit uses the modes of frequency below 2n, damped by H(λ/n).
    n_modes : int, optional
        Instead of `degree`: 2n is the frequency of this mode.
    filter : str, Filter or callable
        H. 'auto', a family ('flattop', 'smooth', 'sharp', 'matern', 'tension', 'heat'), text
        such as 'matern(smoothness=2)', or any function of t = λ/n with values in [0, 1].
    method : 'lstsq' or 'quadrature'
        'quadrature' is the paper's c = Hb, which needs an exact rule. 'lstsq' is
        c = H^½ (H^½ G H^½ + I − H)⁻¹ H^½ b, the same corrected for an inexact one.
    n_shards : int
        Deal the rows to this many servers, and average their fits.
    covariates : list of int or str, optional
        Columns of `X` that are not part of the point, and enter as unpenalised linear terms.
        A category, a Boolean or text has a term for each level but its first. In an automatic
        fit, a number's effect also bends where the evidence is for that.
    laplacian : str, optional
        Which of a graph's or cloud's Laplacians to use, as `settings_` names it.
    time : str or int, optional
        The column of `X` that holds the time, as numbers or dates. The fit is then of fixed
        stations or of moving platforms, as the rows suggest or as `filter` says: 'stations' or
        'platforms'. If `X` holds no point beside it, each column of `y` is a station.
    likelihood : str
        How measurements scatter: 'gaussian'; 'robust', so that gross errors do no harm;
        'lognormal', by a factor; 'poisson' or 'negbin', as counts; 'binomial', as successes;
        'tweedie', as amounts with zeros; 'circular', as directions in degrees; or 'auto', the best
        of those that the labels admit. With an exposure, 'gaussian' stands for 'auto'. Predictions
        are on y's scale. The field, and so `coef_`, `noise_std_`, the covariates' terms, `bands`,
        `spectrum` and `laplacian_at`, belong to the link's: a logarithm, or the log-odds.
    correction : 'auto' or 'off'
        An automatic fit lets covariates bend. On a graph it also adds trees that learn its held-out
        residuals from each node's structure, neighbours' labels, features and covariates, if they
        validate. 'bends', 'trees' and 'trees+bends' try them beside a filter with all its settings.
    terms : list of graphfh.model.Linear, optional
        Terms of your own, such as a curve in a covariate. Their weights are tuned with the rest.
    n_neighbors : int, optional
        With no `space`, that of the `PointCloud` of the rows.
    metric : 'euclidean', 'cosine', 'correlation' or 'precomputed'
        Likewise.
    random_state : int
        Seeds the folds, the shards and the landmarks.

    Attributes
    ----------
    basis_, coef_
        The fit is `basis_(X) @ coef_`, plus the covariates' terms. When a Matérn filter, or the
        paper's at a high degree, acts on a graph, cloud or mesh, `basis_` has a function a node.
    filter_ : Filter
    noise_std_ : float
        The noise in a row of mean weight.
    covariate_coef_, covariate_std_ : arrays of shape (terms,)
        The linear part of each effect. `report_` names the terms.
    settings_ : dict
        Arguments that refit this model with no tuning.
    validation_curve_ : list of dict
        Each candidate's settings and its validation 'rmse'.
    report_ : dict
        What `graphfh fit --json` prints.
    space_ : Space

    With a 2-D `y`, arrays gain a last axis and the others become lists, one entry a target.

    Examples
    --------
    >>> import networkx as nx, graphfh as fh
    >>> nodes = np.arange(0, 100, 4)
    >>> model = FHRegressor(fh.Graph(nx.cycle_graph(100))).fit(nodes, np.cos(nodes * np.pi / 50))
    >>> model.predict([25, 50]).round(3) + 0
    array([ 0., -1.])
    """

    def __init__(
        self,
        space: Space | None = None,
        *,
        degree: float | None = None,
        n_modes: int | None = None,
        filter: FilterLike = "auto",
        method: str = "lstsq",
        n_shards: int = 1,
        covariates: Any = None,
        laplacian: str | None = None,
        time: str | int | None = None,
        likelihood: str = "gaussian",
        correction: str = "auto",
        terms: Any = None,
        n_neighbors: int | None = None,
        metric: str = "euclidean",
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            space,
            degree=degree,
            n_modes=n_modes,
            filter=filter,
            method=method,
            n_shards=n_shards,
            covariates=covariates,
            laplacian=laplacian,
            correction=correction,
            time=time,
            terms=terms,
            n_neighbors=n_neighbors,
            metric=metric,
            random_state=random_state,
        )
        self.likelihood = likelihood

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        shards: Any = None,
        exposure: Any = None,
        below: Any = None,
    ) -> Self:
        """Fit the rows.

        Parameters
        ----------
        X : points of the space, one a row
        y : array or sparse matrix of shape (rows,) or (rows, targets)
            In the second form NaN, or a mask, is a gap. What a sparse matrix leaves out is 0.
        sample_weight : array of shape (rows,), optional
            Relative precisions under 'lstsq'; the rule itself under 'quadrature'.
        groups : labels, optional
            Validation holds out whole groups. By default it matches the gaps around the labels.
        shards : labels, optional
            Fit each shard alone, and average.
        exposure : number or array of shape (rows,), optional
            What y is a total over: an area, a time, the expected cases, the trials or the effort.
        below : Booleans of y's shape, optional
            Where y is a detection limit, and the value is only known to be lower.
        """
        columns = {"groups": groups, "shards": shards, "exposure": exposure, "below": below}
        return fit_arrays(self, X, y, sample_weight=sample_weight, **columns)

    def _encode(self, y: Any, team: Team) -> tuple[Any, Layout]:
        if sparse.issparse(y):
            require_memory(
                8.0 * np.prod(y.shape), "y as a dense array", "fit fewer targets at once"
            )
            y = y.toarray()
        table = as_table(y, "y")
        if len(table.shape) == 1:
            return np.asarray(table), Layout(is_flat=True)
        labels = enumerate(column.name for column in table.columns)
        names = [f"y[{at}]" if label is None else str(label) for at, label in labels]
        return table, Layout(is_flat=False, target_names=(*names,))

    def fit_moments(self, moments: Moments) -> Self:
        """Fit by least squares from `Moments` in place of rows.

        Examples
        --------
        >>> import graphfh as fh
        >>> circle = fh.Torus(1)
        >>> basis, x = circle.basis(degree=4), np.linspace(0, 6, 40)
        >>> first, second = (fh.Moments.of(basis, half, np.sin(half)) for half in (x[:20], x[20:]))
        >>> FHRegressor(circle, degree=2).fit_moments(first + second).predict([np.pi / 2]).round(6)
        array([1.])
        """
        space = moments.basis.space
        if self.space is None or fingerprint(self.space) != fingerprint(space):
            raise InputError("fit_moments needs the space that the moments were made on")
        if (
            self.method != "lstsq"
            or self.n_shards != 1
            or self.covariates is not None
            or self.terms
        ):
            raise InputError("fit_moments takes method='lstsq', with no shards or covariates")
        if self.time is not None:
            raise InputError("a fit with a time needs the rows themselves, and not their sums")
        if self.likelihood != "gaussian":
            raise InputError(
                f"sums of y cannot serve the likelihood {self.likelihood!r}, which needs the rows "
                "themselves: use fit, or mpi_runner.fit"
            )
        forget_columns(self)
        sums = TableMoments([tuple(range(len(moments.yWy)))], [moments])
        return fit_rows(self, Layout(len(moments.yWy) == 1), list, ALONE, lambda _: sums)

    def predict(
        self, X: Any, return_std: bool = False, *, blank_far: bool = False, exposure: Any = None
    ) -> Any:
        """The fit at `X`.

        Parameters
        ----------
        X : points of the space, one a row
            With the covariates and the time, if the fit had them.
        return_std : bool
            Also return the spread of a new measurement there, noise included.
        blank_far : bool
            For a map: NaN at points that are far from all data.
        exposure : number or array of shape (rows,), optional
            That of the new measurements; by default 1.

        Returns
        -------
        mean, and std if asked : arrays of shape (rows,) or (rows, targets)

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 200)
        >>> y = np.sin(x) + 0.1 * np.random.default_rng(0).standard_normal(200)
        >>> np.round(FHRegressor(fh.Torus(1)).fit(x, y).predict([np.pi / 2], return_std=True), 1)
        array([[1. ],
               [0.1]])
        """
        result = self._predict(X, return_std, blank_far, exposure)
        return result.values if result.std is None else (result.values, result.std)

    def predict_interval(
        self, X: Any, coverage: float = 0.9, exposure: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of the central interval for a new measurement at `X`.

        They are the quantiles (1 ± coverage)/2 of its distribution: mean ± z·std under the default
        likelihood. Each has the shape of `predict`'s result.

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> nodes, counts = np.arange(60), np.random.default_rng(0).poisson(2, 60)
        >>> model = FHRegressor(fh.Graph(nx.cycle_graph(60)), likelihood="poisson")
        >>> model.fit(nodes, counts).predict_interval([7])
        (array([0.]), array([5.]))
        """
        ends = self._predict(X, False, False, exposure, levels=central(coverage)).quantiles
        return ends[..., 0], ends[..., 1]

    def predict_quantiles(self, X: Any, levels: Any, exposure: Any = None) -> np.ndarray:
        """Those of a new measurement at `X`: (rows, levels), or (rows, targets, levels).

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> nodes, counts = np.arange(60), np.random.default_rng(0).poisson(2, 60)
        >>> model = FHRegressor(fh.Graph(nx.cycle_graph(60)), likelihood="poisson")
        >>> model.fit(nodes, counts).predict_quantiles([7], [0.1, 0.5, 0.8])
        array([[0., 2., 3.]])
        """
        return self._predict(X, False, False, exposure, levels=as_levels(levels)).quantiles

    def predict_above(self, X: Any, threshold: Any, exposure: Any = None) -> np.ndarray:
        """The chance that a new measurement at `X` exceeds a value, or one for each row.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 200)
        >>> y = np.sin(x) + 0.1 * np.random.default_rng(0).standard_normal(200)
        >>> FHRegressor(fh.Torus(1)).fit(x, y).predict_above([0, np.pi / 2], 0.5).round(2)
        array([0., 1.])
        """
        self._posterior.check_threshold()
        threshold = np.nan if threshold is None else threshold
        if np.ndim(threshold):
            threshold = matched(self, X, threshold=threshold)["threshold"]
        return self._predict(X, False, False, exposure, threshold=threshold).chance

    def predict_terms(self, X: Any) -> dict[str, np.ndarray]:
        """The parts of the predictor at `X`, which add up to it, on the link's scale.

        They are 'level', 'field', each covariate by its name, and each of `terms` by its class's.
        With a time there are also 'trend' and 'cycle'.
        A covariate's effect holds its bend, and is 0 in the mean over the training rows.

        Examples
        --------
        >>> import graphfh as fh
        >>> X = np.random.default_rng(0).random((100, 3))
        >>> model = FHRegressor(covariates=[2]).fit(X, np.sin(5 * X[:, 0]) + 2 * X[:, 2])
        >>> list(model.predict_terms(X))
        ['level', 'field', 'column 2']
        """
        check_is_fitted(self)
        shaped = partial(self.layout_.by_row, rows_at(self, X))
        return {name: shaped(values) for name, (values, _) in terms_at(self, X).items()}

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = 0, exposure: Any = None
    ) -> np.ndarray:
        """Joint draws of the field at `X`: (rows, n_samples), or (rows, targets, n_samples).

        Their mean is `predict`'s, and their variance is its std² less the noise. With the same
        `n_samples` and seed, calls at other points continue the same draws.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 200)
        >>> y = np.sin(x) + 0.1 * np.random.default_rng(0).standard_normal(200)
        >>> peaks = FHRegressor(fh.Torus(1)).fit(x, y).sample_y(x, 500).max(axis=0)
        >>> np.quantile(peaks, [0.05, 0.95]).round(1)
        array([1., 1.])
        """
        posterior, count = self._posterior, check_count("n_samples", n_samples, least=1)
        given = with_exposure(self, X, rows_at(self, X), exposure)
        batches = list(self.layout_.in_batches(given, self.space_))
        draws = Draws(posterior, count, as_seed(random_state))
        linked = Prediction.joined([posterior.linked(batch, True) for batch in batches])
        warn(linked.warnings(), depth=3)
        return self.layout_.by_row(given, draws.at(Batch.joined(batches), linked))

    def mean_over(self, X: Any, weights: Any = None) -> tuple[Any, Any]:
        """Σ wᵢf(xᵢ) / Σ wᵢ over the points `X`, and its standard error.

        Both are numbers, or arrays of shape (targets,). The error allows for the correlation
        between the points, and holds no measurement noise.

        Parameters
        ----------
        weights : array of shape (rows,), optional
            Such as the cells' areas, or their populations.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 200)
        >>> y = np.sin(x) + 0.1 * np.random.default_rng(0).standard_normal(200)
        >>> value, error = FHRegressor(fh.Torus(1)).fit(x, y).mean_over(np.linspace(0, np.pi, 99))
        >>> print(f"{value:.2f} ± {error:.2f}")
        0.64 ± 0.01
        """
        posterior, layout, rows = self._posterior, self.layout_, rows_at(self, X)
        if weights is not None:
            given = matched(self, X, weights=weights)["weights"]
            rows = replace(rows, weights=as_region_weights(given, len(rows))).counted()
        if not (len(rows) or self.space_.is_in_parts):
            raise InputError("a mean needs at least one point with a weight above zero")
        means, batches = (
            RegionMeans(posterior, layout.repeats),
            layout.in_batches(rows, self.space_),
        )
        seen = Prediction.joined(
            [means.add(b, np.arange(len(b)) % layout.repeats) for b in batches]
        )
        warn(seen.warnings(), depth=3)
        value, error = (layout.by_row(rows, each)[0] for each in means.result())
        return value, error

    def cv_residual(self, X: Any, y: Any, groups: Any = None, exposure: Any = None) -> np.ndarray:
        """For the training rows, y less the prediction made without that point, fold or group.

        The result has the shape of `y`. Pass `groups` and `exposure` if the fit had them.

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> nodes, y = np.arange(30), np.linspace(0, 3, 30)
        >>> y[12] += 5
        >>> model = FHRegressor(fh.Graph(nx.path_graph(30))).fit(nodes, y)
        >>> int(abs(model.cv_residual(nodes, y)).argmax())
        12
        """
        target = self._posterior.targets[0]
        if not target.can_hold_out and target.mse is not None:
            raise InputError("cv_residual needs method='lstsq'")
        if target.is_grouped != (groups is not None) and target.mse is not None:
            raise InputError("pass cv_residual the same groups as fit")
        if self.layout_.has_exposure and exposure is None:
            raise InputError("pass cv_residual the same exposure as fit")
        rows = with_exposure(self, X, rows_at(self, X), exposure)
        batch = as_batch(rows.X, **matched(self, X, y=y, groups=groups))
        batch = replace(batch, covariates=rows.covariates, exposure=rows.exposure, times=rows.times)
        batches = self.layout_.in_batches(batch, self.space_)
        return self.layout_.by_row(batch, np.vstack(list(map(self._posterior.residuals, batches))))

    @property
    def covariate_coef_(self) -> np.ndarray:
        return self._shaped(self._posterior.slopes[: len(self.layout_.terms)])

    @property
    def covariate_std_(self) -> np.ndarray:
        count = len(self.layout_.terms)
        return self._shaped(np.hstack([each.slope_std[:count] for each in self._posterior.targets]))

    def _at(self, X: Any) -> tuple[Posterior, Space, np.ndarray]:
        return self._in_space, self.space_, self.space_.locate(rows_at(self, X).X)

    def integral(self) -> tuple[Any, Any]:
        """∫f dμ, the mean over the space, and its standard error. Covariates stand at their means.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 5, 50)
        >>> value, error = FHRegressor(fh.Torus(1), degree=2).fit(x, np.sin(x) ** 2).integral()
        >>> round(float(value), 6)
        0.5
        """
        value, error = analysis.integral(self._in_space, self.space_)
        return self._shaped(value), self._shaped(error)

    def gradient(self, X: Any) -> np.ndarray:
        """∇f at `X`, along the manifold: the change in the fit for a unit of each coordinate.

        The result has the shape (rows, columns) or (rows, columns, targets), without the columns
        of covariates. Longitude and latitude give the change for a degree, and a mesh's vertex
        numbers that for each of its coordinates. Graphs, precomputed distances and fits with a
        time have no gradient.

        Examples
        --------
        >>> import graphfh as fh
        >>> X = fh.Sphere().sample(100, 0)
        >>> height = FHRegressor(fh.Sphere(), degree=2).fit(X, X[:, 2])
        >>> height.gradient([[0.6, 0, 0.8]]).round(6) + 0
        array([[-0.48,  0.  ,  0.36]])
        """
        posterior, batches = self._in_space, rows_at(self, X).in_batches()
        parts = [analysis.gradient(posterior, self.space_, batch) for batch in batches]
        slopes, seen = (
            np.concatenate([p[0] for p in parts]),
            Prediction.joined([p[1] for p in parts]),
        )
        warn(seen.warnings(), depth=3)
        order = as_in_table(self, X)
        is_moved = order is not None and len(order) == slopes.shape[1]
        return self._shaped(slopes[:, order] if is_moved else slopes)

    def laplacian_at(self, X: Any) -> np.ndarray:
        """Δf at `X`, with the sign for which Δφ = −λ²φ.

        The result has the shape (rows,) or (rows, targets).

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 50)
        >>> FHRegressor(fh.Torus(1), degree=3).fit(x, np.cos(3 * x)).laplacian_at([0.0]).round(5)
        array([-9.])
        """
        return self._shaped(analysis.laplacian(*self._at(X)))

    def bands(self, X: Any, n_bands: int = 5) -> tuple[np.ndarray, np.ndarray]:
        """Split the fit into dyadic frequency bands (needlets), which sum to it.

        Returns
        -------
        degrees : array of shape (n_bands,)
            Band j holds frequencies between degrees[j]/2 and 2·degrees[j]; the first and the
            last also hold all that lie beyond.
        values : array of shape (rows, n_bands)
            Covariates stand at their means.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 80)
        >>> model = FHRegressor(fh.Torus(1), n_modes=17).fit(x, 5 + np.cos(4 * x))
        >>> degrees, values = model.bands([0.0], n_bands=4)
        >>> degrees, values.round(5) + 0
        (array([1., 2., 4., 8.]), array([[5., 0., 1., 0.]]))
        """
        degrees, values = analysis.bands(*self._at(X), n_bands)
        return degrees, self._shaped(values)

    def spectrum(self, n_modes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of the lowest modes, and the fit's coefficients on them.

        Returns
        -------
        frequencies : array of shape (modes,)
        coef : array of shape (modes,) or (modes, targets)
            cⱼ = ∫fφⱼ dμ.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 50)
        >>> frequencies, coef = FHRegressor(fh.Torus(1), degree=3).fit(x, np.sin(2 * x)).spectrum()
        >>> float(frequencies[abs(coef).argmax()])
        2.0
        """
        frequencies, coef = analysis.spectrum(self._in_space, self.space_, n_modes)
        return frequencies, self._shaped(coef)
