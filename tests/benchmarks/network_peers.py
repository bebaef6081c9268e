"""Peers on networks. Each takes (W, features, training nodes, their labels, test nodes).

A regressor returns a mean, an error bar and its own estimate of its error; a classifier returns
probabilities.
"""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.optimize import minimize_scalar
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import RidgeCV


def numeric(F):
    """Categories as indicators, gaps as means, and columns of numbers standardised."""
    if sparse.issparse(F):
        return F.toarray()
    F = pd.get_dummies(pd.DataFrame(F)).astype(float)
    is_number = F.nunique() > 2
    return ((F - F.mean()) / F.std().where(is_number, 1)).fillna(0).to_numpy()


def structure(W, train, labels):
    """Log degree with its means at one and two hops; the count and mean of others' labels there."""
    A = sparse.csr_array((W > 0).astype(float))
    degree = A.sum(axis=1)
    walk = sparse.diags_array(1 / degree.clip(1)) @ A
    known = np.zeros((len(degree), 1 + labels.shape[1]))
    known[train] = np.column_stack([np.ones(len(train)), labels - labels.mean(axis=0)])
    columns = [logs := np.log1p(degree), walk @ logs, walk @ (walk @ logs)]
    for sums in (A @ known, A @ (A @ known) - degree[:, None] * known):
        columns += [sums[:, 0], sums[:, 1:] / sums[:, :1].clip(1)]
    return np.column_stack(columns)


def _forest_inputs(W, F, train, labels):
    X = structure(W, train, labels)
    return X if F is None else np.hstack([X, numeric(F)])


def forest(W, F, train, y, test):
    """200 trees with leaves of 5. Its error bar is its out-of-bag error."""
    X = _forest_inputs(W, F, train, y[:, None])
    tried = max(3, min(X.shape[1] // 3, 100))
    model = RandomForestRegressor(200, min_samples_leaf=5, max_features=tried, oob_score=True)
    model.set_params(random_state=0).fit(X[train], y)
    error = np.sqrt(np.mean((model.oob_prediction_ - y) ** 2))
    return model.predict(X[test]), error, error


def forest_classes(W, F, train, y, test):
    X = _forest_inputs(W, F, train, np.eye(y.max() + 1)[y])
    return RandomForestClassifier(200, random_state=0).fit(X[train], y).predict_proba(X[test])


def _convolved(W, F, train, Y):
    """Simple graph convolution (Wu et al., 2019). Leave-one-out picks the hops and the ridge.

    With no features it takes the log degree. Returns the fit at every node, and left-out ones.
    """
    degree, best = W.sum(axis=1), None
    root = sparse.diags_array((degree + 1) ** -0.5)
    step = root @ (W + sparse.eye_array(len(degree))) @ root
    X = np.log1p(degree)[:, None] if F is None else numeric(F)
    for hops in range(9):
        if hops in (0, 1, 2, 4, 8):
            model = RidgeCV(np.logspace(-3, 5, 17), scoring="neg_mean_squared_error")
            model.set_params(store_cv_results=True).fit(X[train], Y)
            if best is None or model.best_score_ > best[0]:
                left_out = model.cv_results_[..., list(model.alphas).index(model.alpha_)]
                best = model.best_score_, model.predict(X), left_out
        X = step @ X
    return best[1:]


def convolution(W, F, train, y, test):
    fitted, left_out = _convolved(W, F, train, y)
    error = np.sqrt(np.mean((left_out - y) ** 2))
    return fitted[test], error, error


def convolution_classes(W, F, train, y, test):
    """With the temperature that suits the left-out scores."""
    fitted, left_out = _convolved(W, F, train, np.eye(y.max() + 1)[y])

    def loss(slope):
        return -special.log_softmax(slope * left_out, axis=1)[np.arange(len(y)), y].mean()

    return special.softmax(minimize_scalar(loss, bounds=(0, 50)).x * fitted[test], axis=1)
