"""Pictures of fits, modes, filters, rules and validation curves.

Each function returns a matplotlib `Figure` that pyplot does not know of. It needs no display:
call its `savefig`, or leave it as the last value of a notebook's cell.
"""

from graphfh.plot._curves import filter, validation
from graphfh.plot._fit import fit
from graphfh.plot._modes import modes, weights

__all__ = ["filter", "fit", "modes", "validation", "weights"]
