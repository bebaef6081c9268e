"""The scikit-learn estimators. They hold parameters and results, and delegate."""

from graphfh.estimators._base import FilteredEstimator
from graphfh.estimators._classifier import FHClassifier
from graphfh.estimators._eigenmap import (
    LaplacianEigenmap,
    embedded,
    fit_embedding,
    landmark_count,
    neighbour_count,
)
from graphfh.estimators._entry import (
    fit_arrays,
    fit_rows,
    matched,
    rows_at,
    settings_of,
    with_exposure,
)
from graphfh.estimators._layout import Layout
from graphfh.estimators._regressor import FHRegressor
from graphfh.estimators._terms import columns_by_term, terms_at
from graphfh.estimators._time import unconnected, unconnected_rows
