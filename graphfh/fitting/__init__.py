"""From rows to a posterior. `fit.py` shows the whole method."""

from graphfh.fitting.fit import Summed, fit
from graphfh.fitting.passes import fit_likelihood, linked_rows
from graphfh.fitting.products import fit_product
from graphfh.fitting.resolution import resolved
