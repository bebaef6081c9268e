"""Fits in space and time: fixed stations, and moving platforms. `fit.py` shows the way."""

from graphfh.spacetime.cycles import Cycles
from graphfh.spacetime.field import Field
from graphfh.spacetime.fit import check_settings, fit_in_time
from graphfh.spacetime.places import Extension, Positions
from graphfh.spacetime.platforms import Platforms
from graphfh.spacetime.posterior import TimePosterior, TimeTarget
from graphfh.spacetime.series import Series
from graphfh.spacetime.settings import parse_settings
from graphfh.spacetime.stations import Patch, Stations
from graphfh.spacetime.stencils import Covariance
