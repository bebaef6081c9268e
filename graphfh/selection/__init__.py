"""Tuning, by two rules: weights by evidence, and choices by one held-out score. Then calibration."""

from graphfh.selection.ascent import ascend, tolerance_for
from graphfh.selection.calibration import calibrated, inflation
from graphfh.selection.candidates import Selection
from graphfh.selection.cutoff import best_count
from graphfh.selection.extension import with_extension
from graphfh.selection.folds import Folds
from graphfh.selection.gaps import Gaps
from graphfh.selection.noise import noise_factors
from graphfh.selection.ranges import range_facts
from graphfh.selection.validation import capped
