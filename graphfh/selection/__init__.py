"""Weights by evidence, choices by one held-out score, and then one calibration."""

from graphfh.selection import time
from graphfh.selection.ascent import ascend, tolerance_for
from graphfh.selection.bends import choose_with_bends
from graphfh.selection.calibration import calibrated
from graphfh.selection.candidates import choose
from graphfh.selection.contest import Contest
from graphfh.selection.cutoff import best_count
from graphfh.selection.folds import Folds
from graphfh.selection.gaps import Gaps
from graphfh.selection.noise import noise_factors
from graphfh.selection.patches import Patches, Tested
from graphfh.selection.ranges import range_facts
from graphfh.selection.validation import capped
