"""The likelihoods, one to a module. None knows of the terms or of the engines."""

from typing import Any

from graphfh.base.errors import InputError
from graphfh.model.likelihoods.binomial import Binomial
from graphfh.model.likelihoods.censored import Censored
from graphfh.model.likelihoods.circular import Circular
from graphfh.model.likelihoods.likelihood import Auto, Gaussian, Likelihood, Totals, central
from graphfh.model.likelihoods.lognormal import LogNormal
from graphfh.model.likelihoods.negbin import NegativeBinomial
from graphfh.model.likelihoods.nonnegative import Nonnegative
from graphfh.model.likelihoods.poisson import Poisson
from graphfh.model.likelihoods.rate import is_fraction
from graphfh.model.likelihoods.robust import Robust
from graphfh.model.likelihoods.tails import Sizes
from graphfh.model.likelihoods.tweedie import Tweedie

_KINDS = Gaussian, Robust, LogNormal, Poisson, NegativeBinomial, Binomial, Tweedie, Circular
LIKELIHOODS: dict[str, Any] = {kind.name: kind for kind in (*_KINDS, Nonnegative, Auto)}


def as_likelihood(name: Any) -> Likelihood:
    if not isinstance(name, str) or name not in LIKELIHOODS:
        raise InputError(f"likelihood must be one of {', '.join(LIKELIHOODS)}, not {name!r}")
    return LIKELIHOODS[name]()
