"""What a fit ends with: predictions, their error bars, draws, regions' means and the report."""

from graphfh.posterior import analysis
from graphfh.posterior.directions import Directions
from graphfh.posterior.error_bars import ErrorBars, inward
from graphfh.posterior.joint import Draws, RegionMeans
from graphfh.posterior.parts import Excerpt, InParts
from graphfh.posterior.posterior import Posterior
from graphfh.posterior.prediction import Prediction, Predictor, warnings_for
from graphfh.posterior.report import BY_BLOCKS, FEW_ROWS, report
from graphfh.posterior.softmax import Softmax
from graphfh.posterior.target import SiteLevels, TargetFit
from graphfh.posterior.time import (
    BLOCK,
    SEARCHED,
    InTime,
    Patch,
    Platforms,
    Series,
    Stations,
    first_of,
)
