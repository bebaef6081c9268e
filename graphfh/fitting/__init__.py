"""From rows to a posterior. `fit.py` shows the whole method."""

from graphfh.fitting import analysis
from graphfh.fitting.arrays import as_batch, as_region_weights, in_row_order
from graphfh.fitting.calibration import inflation
from graphfh.fitting.error_bars import GapErrors
from graphfh.fitting.fit import Sums, fit
from graphfh.fitting.joint import Draws, RegionMeans
from graphfh.fitting.likelihoods import LIKELIHOODS, Likelihood, check_coverage
from graphfh.fitting.moments import Moments
from graphfh.fitting.networks.trees import Forest
from graphfh.fitting.noise import noise_factors
from graphfh.fitting.outliers import Watch
from graphfh.fitting.posterior import Posterior, Prediction, Predictor, TargetFit, doubts
from graphfh.fitting.products import fit_product
from graphfh.fitting.report import report
from graphfh.fitting.resolution import resolved
from graphfh.fitting.reweighting import fit_likelihood, linked_rows
from graphfh.fitting.rows import BATCH_ROWS, FOLDS, Batch, Rows, learn_cloud, located
from graphfh.fitting.screening import screen, screened
from graphfh.fitting.settings import Settings
from graphfh.fitting.softmax import Softmax
from graphfh.fitting.table_moments import TableMoments, span_for
from graphfh.fitting.tuning import Method, Tuner
