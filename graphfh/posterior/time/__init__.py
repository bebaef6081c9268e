"""The part of a posterior that changes with time: that of stations, or of moving platforms."""

from graphfh.posterior.time.part import InTime
from graphfh.posterior.time.patch import Patch
from graphfh.posterior.time.platforms import BLOCK, SEARCHED, Platforms, first_of
from graphfh.posterior.time.series import Series
from graphfh.posterior.time.stations import Stations
from graphfh.posterior.time.waves import WAVES, joint_errors
