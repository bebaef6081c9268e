"""The likelihoods, one to a module. None knows of the terms or of the engines."""

from typing import Any

from graphfh.base.errors import InputError
from graphfh.model.likelihoods.likelihood import Gaussian, Likelihood, Totals, check_coverage
from graphfh.model.likelihoods.lognormal import LogNormal
from graphfh.model.likelihoods.poisson import Poisson
from graphfh.model.likelihoods.robust import Robust
from graphfh.model.likelihoods.tails import Sizes

LIKELIHOODS = {kind.name: kind for kind in (Gaussian, Robust, LogNormal, Poisson)}


def as_likelihood(name: Any) -> Likelihood:
    if not isinstance(name, str) or name not in LIKELIHOODS:
        raise InputError(f"likelihood must be one of {', '.join(LIKELIHOODS)}, not {name!r}")
    return LIKELIHOODS[name]()
