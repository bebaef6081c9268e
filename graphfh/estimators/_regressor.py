"""Regression by filtered hyperinterpolation."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from graphfh.errors import InputError
from graphfh.estimators._base import FilteredEstimator, checked_points, warn
from graphfh.fitting import _analysis
from graphfh.fitting._inputs import as_batch, split_covariates
from graphfh.fitting._moments import Moments
from graphfh.fitting._tally import Tally
from graphfh.team import ALONE, Team


class FHRegressor(RegressorMixin, FilteredEstimator):
    """Learn a function on a space from its Laplacian's modes, with error bars and no tuning.

    Whatever is not given is chosen by validation on the training rows, for each target alone.

    Parameters
    ----------
    space : Space, optional
        By default a `PointCloud` of the training rows.
    degree : float, optional
        n. The fit uses the modes of frequency below 2n, damped by H(λ/n).
    n_modes : int, optional
        Instead of `degree`: 2n is the frequency of this mode.
    filter : str, Filter or callable
        H. 'auto', a family ('flattop', 'smooth', 'sharp', 'matern', 'heat'), text such as
        'matern(smoothness=2)', or any function of t = λ/n with values in [0, 1].
    method : 'lstsq' or 'quadrature'
        'quadrature' is the paper's c = Hb, which needs an exact rule. 'lstsq' is
        c = H^½ (H^½ G H^½ + I − H)⁻¹ H^½ b, the same corrected for an inexact one.
    n_shards : int
        Deal the rows to this many servers at random, and average their fits.
    covariates : list of int or str, optional
        Columns of `X` that are not part of the point, and enter as unpenalised linear terms.
    laplacian : str, optional
        Which of a graph's or cloud's Laplacians to use, as `settings_` names it.
    random_state : int
        Seeds the folds, the shards and the landmarks.

    Attributes
    ----------
    basis_, coef_
        The fit is `basis_(X) @ coef_`, plus the covariates' terms. When a Matérn filter acts on
        all the modes of a graph, cloud or mesh, `basis_` has one function for each node.
    filter_ : Filter
    noise_std_ : float
        The noise in a row of mean weight.
    covariate_coef_, covariate_std_ : arrays of shape (covariates,)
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, shards: Any = None
    ) -> Self:
        """Fit the rows.

        Parameters
        ----------
        X : points of the space, one a row
        y : array of shape (rows,) or (rows, targets)
            In the second form NaN is a gap.
        sample_weight : array of shape (rows,), optional
            Relative precisions under 'lstsq'; the rule itself under 'quadrature'.
        groups : labels, optional
            Validation holds out whole groups.
        shards : labels, optional
            Fit each shard alone, and average.
        """
        return self._fit_arrays(X, y, sample_weight, groups, shards)

    def _encode(self, y: Any, team: Team) -> tuple[Any, tuple[str, ...]]:
        names, y = getattr(y, "columns", None), np.asarray(y)
        self._is_flat = y.ndim < 2
        if names is None:
            names = [f"y[{column}]" for column in range(y.shape[1])] if y.ndim == 2 else []
        return y, tuple(map(str, names))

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
        if self.space is None or self.space._fingerprint() != space._fingerprint():
            raise InputError("fit_moments needs the space that the moments were made on")
        if self.method != "lstsq" or self.n_shards != 1 or self.covariates is not None:
            raise InputError("fit_moments takes method='lstsq', with no shards or covariates")
        targets = tuple(range(len(moments.yWy)))
        self._is_flat, self._covariate_columns = len(targets) == 1, []
        self._fit_sums(space, lambda: Tally([targets], [moments]), self._settings(), ALONE)
        warn(self.report_["warnings"])
        return self

    def predict(self, X: Any, return_std: bool = False, *, blank_far: bool = False) -> Any:
        """The fit at `X`.

        Parameters
        ----------
        return_std : bool
            Also return the spread of a new measurement there, noise included.
        blank_far : bool
            For a map: NaN at points that are far from all data.
        """
        result = self._predict(X, return_std, blank_far)
        if result.std is None:
            return self._shaped(result.values)
        return self._shaped(result.values), self._shaped(result.std)

    def cv_residual(self, X: Any, y: Any, groups: Any = None) -> np.ndarray:
        """For the training rows, y less the prediction made without that point, fold or group.

        Examples
        --------
        >>> import networkx as nx, graphfh as fh
        >>> nodes, y = np.arange(30), np.linspace(0, 3, 30)
        >>> y[12] += 5
        >>> model = FHRegressor(fh.Graph(nx.path_graph(30))).fit(nodes, y)
        >>> int(abs(model.cv_residual(nodes, y)).argmax())
        12
        """
        check_is_fitted(self)
        validation = self.report_["targets"][0]["validation"]
        if self.report_["method"] != "lstsq":
            raise InputError("cv_residual needs method='lstsq'")
        if ("groups" in validation) != (groups is not None) and validation != "none":
            raise InputError("pass cv_residual the same groups as fit")
        table = checked_points(self, X, reset=False)
        batch = as_batch(table, y, groups=groups, covariates=self._covariate_columns)
        return self._shaped(batch.y - self._fit.held_out(batch.located(self.space_)))

    @property
    def covariate_coef_(self) -> np.ndarray:
        check_is_fitted(self)
        return self._shaped(self._fit.slopes)

    @property
    def covariate_std_(self) -> np.ndarray:
        check_is_fitted(self)
        terms = [target.get("covariates", []) for target in self.report_["targets"]]
        return self._shaped(
            np.array([[term["standard_error"] for term in each] for each in terms]).T
        )

    def _locate(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        table = checked_points(self, X, reset=False)
        return self.space_.locate(split_covariates(table, self._covariate_columns)[0])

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
        check_is_fitted(self)
        value, error = _analysis.integral(self._fit, self.space_)
        return self._shaped(value), self._shaped(error)

    def laplacian_at(self, X: Any) -> np.ndarray:
        """Δf at `X`, with the sign for which Δφ = −λ²φ.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 50)
        >>> FHRegressor(fh.Torus(1), degree=3).fit(x, np.cos(3 * x)).laplacian_at([0.0]).round(5)
        array([-9.])
        """
        points = self._locate(X)
        return self._shaped(_analysis.laplacian(self._fit, self.space_, points))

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
        points = self._locate(X)
        degrees, values = _analysis.bands(self._fit, self.space_, points, n_bands)
        return degrees, self._shaped(values)

    def spectrum(self, n_modes: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of the lowest modes, and the fit's coefficients on them.

        Examples
        --------
        >>> import graphfh as fh
        >>> x = np.linspace(0, 6, 50)
        >>> frequencies, coef = FHRegressor(fh.Torus(1), degree=3).fit(x, np.sin(2 * x)).spectrum()
        >>> float(frequencies[abs(coef).argmax()])
        2.0
        """
        check_is_fitted(self)
        frequencies, coef = _analysis.spectrum(self._fit, self.space_, n_modes)
        return frequencies, self._shaped(coef)
