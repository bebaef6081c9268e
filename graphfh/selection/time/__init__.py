"""The choices of a fit with a time: cycles, slopes, covariances and their calibration."""

from graphfh.selection.time.cycles import cycles_of
from graphfh.selection.time.kernels import Kernels
from graphfh.selection.time.learning import Calibration, learnt
from graphfh.selection.time.patches import likeness, patches
from graphfh.selection.time.periods import find_periods, longest_stretch
from graphfh.selection.time.platforms import chosen_platforms
from graphfh.selection.time.slopes import Design, Slopes
from graphfh.selection.time.station_slopes import (
    by_least_squares,
    spread_out,
    station_slopes,
    varying,
)
from graphfh.selection.time.stations import best_positions, root_of, tuned
