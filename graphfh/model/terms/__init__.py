"""The terms of the predictor η = Σ Aₖuₖ. Each has a Gaussian prior, and knows of no other."""

from graphfh.model.terms.bend import Bend
from graphfh.model.terms.between import Between, matern
from graphfh.model.terms.cycle import Cycle
from graphfh.model.terms.field import MOST_TURN, USUAL_TURN, Field, is_sparse
from graphfh.model.terms.kernel import Kernel
from graphfh.model.terms.levels import Levels
from graphfh.model.terms.linear import Features, Fixed, Linear, OnNodes, Trend
from graphfh.model.terms.modes import Modes
from graphfh.model.terms.separable import Separable
from graphfh.model.terms.term import Filtered, Parameter, Term, open_in, two_digits
