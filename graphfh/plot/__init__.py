"""Pictures of fits, modes, filters, rules, validation curves, variograms and errors.

Each function returns a matplotlib `Figure` that pyplot does not know of. It needs no display:
call its `savefig`, or leave it as the last value of a notebook's cell.
"""

from graphfh.plot._curves import filter, validation
from graphfh.plot._effect import effect
from graphfh.plot._embedding import embedding
from graphfh.plot._errors import calibration, gaps
from graphfh.plot._fit import fit
from graphfh.plot._modes import modes, weights
from graphfh.plot._variogram import variogram

__all__ = [
    "calibration",
    "effect",
    "filter",
    "fit",
    "gaps",
    "modes",
    "validation",
    "variogram",
    "weights",
]
