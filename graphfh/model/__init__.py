"""The model: rows and their moments, terms, likelihoods, and the solve that joins them."""

from graphfh.model.arrays import (
    as_batch,
    as_column,
    as_exposure,
    as_levels,
    as_region_weights,
    check_covariates,
    in_row_order,
)
from graphfh.model.likelihoods import (
    LIKELIHOODS,
    Censored,
    Circular,
    Gaussian,
    Likelihood,
    Sizes,
    Totals,
    as_likelihood,
    central,
    is_fraction,
)
from graphfh.model.model import Model
from graphfh.model.moments import UNEVEN, Moments
from graphfh.model.names import (
    ALL_POINTS_NAME,
    Request,
    nodes_name,
    read_laplacian,
    read_nodes,
    trend_of,
)
from graphfh.model.rows import BATCH_ROWS, FOLDS, Batch, Rows, learn_cloud, located
from graphfh.model.settings import Settings
from graphfh.model.solution import Solution, engine_for, solve
from graphfh.model.sums import FoldSums, Sums
from graphfh.model.table_moments import TableMoments, common_partition, span_for
from graphfh.model.terms import (
    MOST_TURN,
    USUAL_TURN,
    Bend,
    Between,
    Cycle,
    Features,
    Field,
    Fixed,
    Kernel,
    Levels,
    Linear,
    Modes,
    Parameter,
    Separable,
    Term,
    Trend,
    is_sparse,
    matern,
    open_in,
    two_digits,
)
from graphfh.model.time import (
    SLACK,
    Grid,
    PlatformSettings,
    Readings,
    Stack,
    StationSettings,
    TimeColumns,
    TimeSettings,
    place_keys,
)
