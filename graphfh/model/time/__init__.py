"""Rows with a time: as readings, as a table of stations by times, and their settings."""

from graphfh.model.time.columns import TimeColumns
from graphfh.model.time.grid import SLACK, Grid
from graphfh.model.time.readings import Readings, place_keys
from graphfh.model.time.settings import (
    PlatformSettings,
    StationSettings,
    TimeSettings,
    parse_settings,
)
from graphfh.model.time.stack import Stack
