"""The field and the features, fitted together.

The features' terms join the moments as penalised covariates, so the solver, validation and the
tuner treat them as they treat any. In the end they are added to the function on the nodes.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from graphfh.fitting.moments import Moments
from graphfh.fitting.networks.terms import Terms, choose_terms
from graphfh.fitting.posterior import Posterior
from graphfh.fitting.regression import Regression
from graphfh.fitting.tuning import Tuner
from graphfh.priors import Prior, Request, openings
from graphfh.spaces import Network

# With more labels than this for each term, the penalties matter little.
_LABELS_A_TERM = 10
# A field with so many times the α is all but absent. Features dominate if they then leave this
# share of a rough field's squared error, and need the field if they lose this factor without it.
_WEAKER, _DOMINANT, _NEEDED = 1e3, 0.9, 1.02
_CHEAP_TERMS, _SHORT_RANGE = 64, 0.316
# Joint draws keep the correlations of so many directions of the terms' errors.
_ROOT_RANK = 16

Tried = dict[Prior, np.ndarray]


def _with_terms(moments: Moments, terms: Terms) -> Moments:
    """A term has one value a node, so its sums follow from those of the nodes."""
    first, old, values = 1 + moments._n_covariates, moments._sums, terms.values
    count, width = values.shape[1], old.shape[2]
    sums = np.concatenate([old[..., :first], old[..., :1] * values, old[..., first:]], axis=2)
    kept = np.r_[:first, first + count : width + count]
    products = np.empty((len(old), width + count, width + count))
    products[:, kept[:, None], kept] = moments._products
    products[:, first : first + count] = values.T @ sums
    products[:, :, first : first + count] = products[:, first : first + count].mT
    shift = np.insert(moments._shift, first, np.zeros(count))
    moments = replace(moments, _sums=sums, _products=products, _shift=shift)
    return replace(moments, _n_covariates=first - 1 + count, _n_features=count)


class _Search:
    """For one tuner's targets. The terms depend on the final prior alone, so settings refit it."""

    def __init__(
        self, method: Regression, network: Network, request: Request, tuner: Tuner
    ) -> None:
        self.method, self.network, self.request, self.alone = method, network, request, tuner
        self.moments = method.moments._targets(tuner.columns)
        self.terms = lru_cache(2)(self._terms)

    def _terms(self, prior: Prior | None) -> Terms | None:
        """Beside the field of a prior, or beside none."""
        try:
            field = self.method.fits.solve(prior) if prior else None
            return choose_terms(self.network, self.moments, field)
        except np.linalg.LinAlgError:  # too stiff for the digits that we have
            return None

    def tuner(self, terms: Terms) -> Tuner:
        targets = tuple(self.method.targets[at] for at in self.alone.columns)
        moments = _with_terms(self.moments, terms)
        method = Regression(targets, moments, self.request, self.method.fits.solver)
        return Tuner(method, list(range(len(targets))), self.alone._advance)

    def are_few(self, terms: int) -> bool:
        return self.moments.count < _LABELS_A_TERM * terms

    def starting(self, prior: Prior) -> Tuner | None:
        """With few labels a strong field hides the smooth terms, and they would never return."""
        if not (terms := self.terms(prior)):
            return None
        return self.tuner((self.are_few(terms.values.shape[1]) and self.terms(None)) or terms)

    def best(self) -> tuple[Prior, Tried] | None:
        if not (self.request.fixed or self.request.on_modes):
            opening = openings(self.request, self.alone.design)[0]
            if not self.method.factors(opening):
                return self.of_first_order(opening)
            if found := self.dominant(opening):
                return found
        return self.retuned(self.alone.choose(self.request))

    def of_first_order(self, opening: Prior) -> tuple[Prior, Tried] | None:
        """On hubs a higher order takes tens of times the iterations, and every term needs them."""
        rough = self.alone._along(opening.moved("smoothness", 1, self.alone.design), 0)
        if not (joint := self.starting(rough)):
            return None
        prior = _in_range(joint, rough)
        if joint.score(prior) > _DOMINANT * self.alone.score(rough):
            self.alone.choose(self.request)  # a finer field may yet win alone
        return prior, joint.tried

    def dominant(self, opening: Prior) -> tuple[Prior, Tried] | None:
        """If the features alone far outdo a rough field, no time goes into a finer one."""
        if not self.are_few(3 * self.network.components.shape[1]):
            return None
        if not (joint := self.starting(rough := self.alone._along(opening, 0))):
            return None
        prior = joint._along(opening, 0)
        stiffest = prior.parameters(joint.design)[0].values[-1]
        weaker = prior.moved("alpha", min(_WEAKER * prior.value("alpha"), stiffest), joint.design)
        most = min(_DOMINANT * self.alone.score(rough), _NEEDED * joint.score(prior))
        return (_in_range(joint, opening), joint.tried) if joint.score(weaker) <= most else None

    def retuned(self, prior: Prior) -> tuple[Prior, Tried] | None:
        """From the prior that the field chose alone. Features change its strength above all."""
        if len(self.alone.curve) < 2:
            return prior, {}
        if not ((terms := self.terms(prior)) and (joint := self.starting(prior))):
            return None
        count = terms.values.shape[1]
        # What the features explain may have driven the first search onto a plateau.
        starts = prior, openings(self.request, joint.design)[0]
        is_costly = joint.method.is_costly(prior)
        if is_costly and min(map(joint.score, starts)) > _DOMINANT * self.alone.score(prior):
            return prior, {}
        prior = min((joint._along(start, 0) for start in starts), key=joint.score)
        if is_costly or count > _CHEAP_TERMS:
            return _in_range(joint, prior), joint.tried
        return joint._explored(prior), joint.tried


def _in_range(tuner: Tuner, prior: Prior) -> Prior:
    """With α tuned for its own range and for a short one, which smooth features leave to it."""
    starts = [prior]
    if {each.name for each in prior.parameters(tuner.design)} - prior.fixed >= {"kappa"}:
        starts.append(prior.moved("kappa", _SHORT_RANGE, tuner.design))
    return min((tuner._along(start, 0) for start in starts), key=tuner.score)


def with_features(
    method: Regression, network: Network, request: Request, tuner: Tuner
) -> tuple[Prior, Posterior] | None:
    """The joint fit of a tuner's targets; None if the field alone validates as well."""
    search = _Search(method, network, request, tuner)
    found = search.best()
    if not (found and (terms := search.terms(prior := found[0]))):
        return None
    search.terms.cache_clear()
    joint = search.tuner(terms)
    if not joint.score(prior) < min(map(tuner.score, [*tuner.tried] or [prior])):
        return None
    joint.tried = found[1] | joint.tried
    ((prior, fit),) = joint.method.posteriors(prior, [joint])
    return prior, _absorbed(fit, terms)


def on_nodes(fit: Posterior) -> Posterior:
    """With a coefficient for each node, to which any function on the nodes can be added."""
    return replace(fit, basis=fit.basis.outer_span, coef=fit.basis.to_outer(fit.coef))


def _absorbed(fit: Posterior, terms: Terms) -> Posterior:
    """With the features' terms as part of the function on the nodes."""
    fit, (target,) = on_nodes(fit), fit.targets
    own = len(fit.slopes) - terms.values.shape[1]
    values = terms.values - fit.centre[own:, 0]
    offset = values @ fit.slopes[own:]
    assert target.held_out is not None and target.held_slopes is not None
    assert target.variance is not None and target.slope_root is not None
    assert target.smoothed_terms is not None
    coef, variance = fit.coef + offset, target.variance.copy()
    # What the features leave of the spread is all that is unknown where no label reaches.
    explained = np.var(offset, axis=0).sum() / max(np.sum(target.spread**2), 1e-300)
    left = np.sqrt(
        np.clip(1 - explained, np.sum(target.held_out_mse) / np.sum(target.spread**2), 1)
    )
    unreached = np.zeros(len(coef)) if target.unreached is None else target.unreached * left
    # A triangular root parts the errors that come with the covariates' slopes from the others.
    root, apart = np.linalg.qr(target.slope_root.T).R.T, values - target.smoothed_terms[:, own:]
    carried = apart @ root[own:, :own] @ np.linalg.pinv(root[:own, :own])
    apart = apart @ root[own:, own:]
    variance[:, 0] += np.vecdot(apart, apart) + terms.unseen
    leading = np.linalg.eigh(apart.T @ apart)[1][:, -_ROOT_RANK:]
    if target.blind is not None:
        coef[target.blind], unreached[target.blind] = offset[target.blind], left
        variance[target.blind, 0] = 0.0
    gaps = target.gaps
    if gaps:
        gaps = replace(gaps, bounds=gaps.bounds + np.quantile(offset, [0, 1], axis=0))
    target = replace(
        target,
        held_out=target.held_out + values @ target.held_slopes[:, own:],
        held_slopes=target.held_slopes[:, :own],
        slope_std=target.slope_std[:own],
        slope_root=root[:own, :own] if own else None,
        smoothed_terms=target.smoothed_terms[:, :own] - carried if own else None,
        feature_root=apart @ leading,
        variance=variance,
        unreached=unreached,
        blind=None,
        gaps=gaps,
        facts=target.facts | {"features": terms.facts},
    )
    return replace(
        fit, coef=coef, slopes=fit.slopes[:own], centre=fit.centre[:own], targets=[target]
    )
