"""From rows to a posterior. `fit.py` shows the whole method."""

from graphfh.fitting.fit import Summed, fit
from graphfh.fitting.labels import check_labels, exposure_of, linked_rows
from graphfh.fitting.last_pass import Measured
from graphfh.fitting.likelihoods import fit_likelihood
from graphfh.fitting.products import fit_product
from graphfh.fitting.resolution import resolved
from graphfh.fitting.scores import crps, wins
