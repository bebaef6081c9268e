"""The methods that graphfh is compared with, each tuned on the training rows alone."""

from importlib.util import find_spec

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.semi_supervised import LabelSpreading

KERNELS = {
    "Gaussian": lambda r: np.exp(-(r**2) / 2),
    "Matérn ½": lambda r: np.exp(-r),
    "Matérn 3/2": lambda r: (1 + r) * np.exp(-r),
}
NOISES = 10.0 ** np.arange(-8, 2.1, 0.5)
HAS_GPBOOST = find_spec("gpboost") is not None


def tikhonov_at(tau, W, train, y, test):
    """The system of PyGSP's regression_tikhonov. A tiny tau gives harmonic interpolation."""
    seen, right = np.zeros(W.shape[0]), np.zeros(W.shape[0])
    seen[train], right[train] = 1, y - y.mean()
    component = connected_components(W)[1]
    unlabelled = (np.bincount(component, seen) == 0)[component]
    system = sparse.diags_array(seen + unlabelled + tau * W.sum(axis=1)) - tau * W
    return y.mean() + splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A").solve(right)[test]


def harmonic(W, train, y, test):
    return tikhonov_at(1e-8, W, train, y, test)


def tikhonov(W, train, y, test):
    folds = list(KFold(5, shuffle=True, random_state=0).split(train))

    def error(tau):
        return sum(
            np.sum((tikhonov_at(tau, W, train[a], y[a], train[b]) - y[b]) ** 2) for a, b in folds
        )

    return tikhonov_at(min(10.0 ** np.arange(-3, 2.1, 0.5), key=error), W, train, y, test)


def loo_errors(K, y):
    """Squared leave-one-out errors of kernel ridge, for each of NOISES."""
    values, vectors = linalg.eigh(K, driver="evd")
    inverse = 1 / (np.maximum(values, 0)[:, None] + NOISES)
    residuals = vectors @ (inverse * (vectors.T @ y)[:, None]) / (vectors**2 @ inverse)
    return np.sum(residuals**2, axis=0)


def graph_matern(W, train, y, test, normalised):
    """GeometricKernels' graph Matérn process, on all modes, tuned by leave-one-out."""
    degree = W.sum(axis=1)
    L = np.diag(degree) - W.toarray()
    if normalised:
        L /= np.sqrt(np.outer(*[np.maximum(degree, 1e-12)] * 2))
    values, U = linalg.eigh(L, driver="evd")
    values, best = np.maximum(values, 0) / values.mean(), (np.inf,)
    for nu in (0.5, 1, 1.5, 2, 3):
        for shift in 10.0 ** np.arange(-4, 0.6, 0.5):
            spectrum = (shift + values) ** -nu
            spectrum /= np.mean(U[train] ** 2 @ spectrum)
            errors = loo_errors((U[train] * spectrum) @ U[train].T, y - y.mean())
            if errors.min() < best[0]:
                best = errors.min(), spectrum, NOISES[errors.argmin()]
    K = (U * best[1]) @ U[train].T
    return y.mean() + K[test] @ linalg.solve(K[train] + best[2] * np.eye(len(y)), y - y.mean())


def knn(X, y, X_test, groups=None):
    counts = [k for k in (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120) if k < 0.7 * len(y)]
    grid = {"n_neighbors": counts, "weights": ["uniform", "distance"]}
    folds = KFold(5, shuffle=True, random_state=0) if groups is None else GroupKFold(5)
    search = GridSearchCV(KNeighborsRegressor(), grid, cv=folds, scoring="neg_mean_squared_error")
    return search.fit(X, y, groups=groups).predict(X_test)


def forest(X, y, X_test):
    return RandomForestRegressor(random_state=0).fit(X, y).predict(X_test)


def boosting(X, y, X_test):
    return HistGradientBoostingRegressor(random_state=0).fit(X, y).predict(X_test)


def kernel_ridge(X, y, X_test, kernels):
    """Exact kernel ridge, tuned by leave-one-out within spatial blocks of at most 512 rows."""
    tree = cKDTree(X)
    blocks = np.array_split(tree.indices, -(-len(y) // 512))
    spacing = np.median(tree.query(X, 9)[0][:, -1]) / 3
    centred, best = y - y.mean(), (np.inf,)
    for name in kernels:
        for length in spacing * 2.0 ** np.arange(-0.5, 8):
            errors = sum(
                loo_errors(KERNELS[name](cdist(X[b], X[b]) / length), centred[b]) for b in blocks
            )
            if errors.min() < best[0]:
                best = errors.min(), KERNELS[name], length, NOISES[errors.argmin()]
    _, kernel, length, noise = best

    def rows(A):
        return (kernel(cdist(part, X) / length) for part in np.array_split(A, 1 + len(A) // 100))

    K = np.vstack(list(rows(X)))
    K[np.diag_indices(len(y))] += noise
    dual = linalg.cho_solve(linalg.cho_factor(K.T, overwrite_a=True, check_finite=False), centred)
    return y.mean() + np.concatenate([part @ dual for part in rows(X_test)])


def gpboost(X, y, X_test, covariates=0, threads=1):
    """The mean and std of a process by maximum likelihood. The last columns may be covariates.

    Under 1,000 rows it is an exact Matérn 3/2; else exponential, by Vecchia with 20 neighbours.
    """
    from gpboost import GPModel

    def parts(A):
        places, terms = np.split(A, [A.shape[1] - covariates], axis=1)
        return places, np.c_[np.ones(len(A)), terms]

    (places, terms), (new, new_terms) = parts(X), parts(X_test)
    kind = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20}
    if len(y) < 1000:
        kind = {"cov_function": "matern", "cov_fct_shape": 1.5}
    model = GPModel(gp_coords=places, num_parallel_threads=threads, **kind)
    model.fit(y=y, X=terms)
    found = model.predict(gp_coords_pred=new, X_pred=new_terms, predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def spreading(given, train, y):
    """LabelSpreading on a cloud or a graph: every node's class, for each of a few settings."""
    labels = np.full(given.shape[0], -1)
    labels[train] = y
    if sparse.issparse(given):
        kernels = [{"kernel": lambda *_, W=given: sparse.csr_matrix(W)}]
        given = np.arange(len(labels))[:, None]
    else:
        kernels = [{"kernel": "knn", "n_neighbors": k} for k in (7, 10, 20)]
    return [
        LabelSpreading(**kernel, alpha=alpha, max_iter=1000).fit(given, labels).transduction_
        for kernel in kernels
        for alpha in (0.2, 0.8, 0.99)
    ]


def poisson(given, train, y):
    """GraphLearning's Poisson learning, in the same form."""
    import graphlearning as gl

    if sparse.issparse(given):
        graphs = [sparse.csr_matrix(given)]
    else:
        found = (gl.weightmatrix.knnsearch(given, k + 1, method="kdtree") for k in (7, 10, 20))
        graphs = [gl.weightmatrix.knn(None, len(i.T) - 1, knn_data=(i, d)) for i, d in found]
    solvers = ("conjugate_gradient", "gradient_descent")
    return [gl.ssl.poisson(W, solver=s).fit_predict(train, y) for W in graphs for s in solvers]


def tuned_nystroem(X, y, components):
    """An unfitted Nystroem + Ridge, with the settings that do best on a sample."""
    X, y = X[:40_000], y[:40_000]
    half, best = len(y) // 2, (np.inf,)
    for gamma in (3, 10, 30, 100, 300, 1000):
        features = Nystroem(gamma=gamma, n_components=min(components, half), random_state=0)
        F = features.fit_transform(X)
        for alpha in (1e-6, 1e-3, 1e-1):
            values = Ridge(alpha).fit(F[:half], y[:half]).predict(F[half:])
            if (error := np.mean((values - y[half:]) ** 2)) < best[0]:
                best = error, make_pipeline(clone(features), Ridge(alpha, copy_X=False))
    return best[1]


def block_mean(X, y, X_test, wraps):
    """Means in square cells, interpolated linearly, with the cell size that validates best.

    With `wraps`, X is longitude and latitude. Returns the values and the cells across.
    """
    low, span = (np.array([-180, -90]), np.array([360, 180])) if wraps else (0, np.ones(2))

    def predict(side, X, y, new):
        shape = np.round(side * span / span[0]).astype(int)
        cells = np.ravel_multi_index(((X - low) / span * shape).astype(int).T, shape, mode="clip")
        counts, sums = (np.bincount(cells, w, shape.prod()).reshape(shape) for w in (None, y))
        nearest = ndimage.distance_transform_edt(counts == 0, None, False, True)
        means = (sums / np.maximum(counts, 1))[tuple(nearest)]
        means = np.pad(means, [(1, 1), (0, 0)], "wrap" if wraps else "edge")
        places = (new - low) / span * shape + [0.5, -0.5]
        return ndimage.map_coordinates(means, places.T, order=1, mode="nearest")

    held = len(y) // 50

    def error(side):
        return np.mean((predict(side, X[held:], y[held:], X[:held]) - y[:held]) ** 2)

    side = min((2 * round(len(y) ** 0.5 / 2 ** (k / 3)) for k in range(3, 16)), key=error)
    return predict(side, X, y, X_test), side
