"""The short list of models that a fit tries. Evidence tunes each, and a held-out score chooses.

They come in the order of preference, and a later one must win by more than luck.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.base.progress import Advance
from graphfh.filters import Matern, Tension
from graphfh.model import (
    Features,
    Field,
    Kernel,
    Levels,
    Linear,
    Model,
    Modes,
    Request,
    Term,
    open_in,
    trend_of,
)
from graphfh.posterior import TargetFit
from graphfh.selection.cutoff import best_count
from graphfh.selection.evidence import maximise_evidence
from graphfh.selection.features import are_few, choose_features
from graphfh.selection.folds import Folds, Score
from graphfh.selection.kernels import Labels
from graphfh.selection.sketch import excerpt_of, sketch_of
from graphfh.spaces import ALL_POINTS, CENTRES, FILLED, Geometry, Space, Stretch

# On N independent errors, the log scores of unlike models differ by this over √N by chance.
_LUCK = 0.5
# A variant of a model that scores this many times worse than the best is not worth tuning.
_WITHIN_REACH = 1.02
# So few labels cannot show which geometry is right.
_FEW_LABELS = 15
# Fewer revisits cannot tell a site's own level from the noise.
_FEWEST_REVISITS = 10
# With more columns a trend has more slopes than it is worth.
_TREND_COLUMNS = 12
# With so many rows a node, no smoothing at all would add only 5 % to the error. Where nodes are
# many, and so fits are dear, the strength alone is tuned from fewer rows on.
_ROWS_A_NODE, _ROWS_A_DEAR_NODE = 10, 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A tuned model. It is scored only when there is another to compare it with."""

    model: Model
    folds: Folds

    @cached_property
    def score(self) -> Score:
        return self.folds.score(self.model)


@dataclass
class Selection:
    """The candidates for one target, or for the columns of a classifier together."""

    folds: Folds
    request: Request
    advance: Advance
    tried: list[Candidate] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.sums = self.folds.data.whole
        self.space: Space = self.sums.span.space
        self.named = self.request.model(
            self.space, self.sums.seen if self.sums.on_sites else self.sums.seen[:0]
        )

    def best(self) -> Candidate:
        if self.request.kernel:
            best = self._named_kernel()
        elif self.request.needs_modes(self.space):
            best = self._on_modes()
        else:
            best = self._on_nodes()
        network = self.space.network
        return (
            self._with_features(best)
            if network and network.features and self.folds.can_validate
            else best
        )

    def curve(self, chosen: TargetFit) -> list[dict[str, Any]]:
        """The settings and the held-out RMSE of each candidate that was scored."""
        scored = [each for each in self.tried if "score" in vars(each) and each.score.mse < np.inf]
        found = [
            each.model.settings() | {"rmse": float(np.sqrt(each.score.mse))} for each in scored
        ]
        return found or [chosen.settings | {"rmse": chosen.rmse}] * (chosen.rmse is not None)

    @property
    def rmse_without_features(self) -> float | None:
        """That of the best field alone, if features were tried beside it."""
        *others, last = self.tried
        if last.model.without(Features).terms == last.model.terms:
            return None
        return float(np.sqrt(min(each.score.mse for each in others if "score" in vars(each))))

    def is_at_limit(self, model: Model) -> bool:
        """Whether tuning took all the detail on offer, so that more modes or nodes may fit better."""
        term, nodes = model.field, self.space.mode_limit
        if isinstance(term, Modes):
            most = self.sums.span.most_modes(len(self.sums.seen))
            is_open = not (isinstance(term, Kernel) or "n_modes" in self.request.held)
            is_used = not isinstance(term.filter, Matern) or term.filter(2.0) > 0.5
            return bool(
                is_open and is_used and term.n_modes == most < min(2 * self.sums.rows, nodes)
            )
        # Finer detail does not help in a gap. H(1) is what survives of a wave one node long.
        is_plain = self.sums.on_sites or self.folds.by_blocks or self.folds.data.is_grouped
        return bool(
            not is_plain
            and 1.5 * nodes < self.sums.rows
            and "alpha" in term.free
            and term.filter(1.0) > 0.5
        )

    def tuned(self, model: Model, effort: float = 1.0) -> Candidate:
        """A candidate, with the open weights of a model at the maximum of the evidence."""
        terms = (self._started(term) for term in model.terms)
        model = replace(model, terms=(*terms,))
        return self._entered(
            maximise_evidence(model, self.sums, self.folds.engines, self.advance, effort)
        )

    def _entered(self, model: Model) -> Candidate:
        self.tried.append(Candidate(model, self.folds))
        return self.tried[-1]

    def _started(self, term: Term) -> Term:
        if isinstance(term, Levels):
            return term.started(len(self.sums.seen))
        return (
            term.started(self.sums.rows / self.folds.data.evenness)
            if isinstance(term, Linear)
            else term
        )

    def preferred(
        self, first: Candidate | None, later: Candidate, are_alike: bool = False
    ) -> Candidate:
        """Models that are alike err alike, so less of their difference is chance."""
        if first is None:
            return later
        luck = _LUCK / self.folds.independent ** (0.75 if are_alike else 0.5)
        return (
            later if later.score.crps < first.score.crps * np.exp(-luck) - self._rounding else first
        )

    @property
    def _rounding(self) -> float:
        return 1e-7 * float(np.sqrt(self.folds.data.variance.mean()))

    def _named_kernel(self) -> Candidate:
        kernel = self.named.field
        assert isinstance(kernel, Kernel)
        noise = 0.01 * self.folds.data.evenness / self.sums.rows
        return self.tuned(replace(self.named, field=kernel.with_noise(noise, self.space)))

    def _on_modes(self) -> Candidate:
        """A filter with a cut-off; and if none was named, Matérn's, which is calmer in holes."""
        modes, request = self.named.field, self.request
        assert isinstance(modes, Modes)
        most = self.sums.span.most_modes(len(self.sums.seen))

        def candidate(term: Modes) -> Candidate:
            return self.tuned(replace(self.named, field=term.started(self.folds.data.evenness)))

        if "n_modes" in request.held:
            cut = candidate(modes)
        elif isinstance(modes.filter, Matern):
            cut = candidate(replace(modes, n_modes=most))
        else:
            self.space.under(modes.geometry).basis(n_modes=min(most, _FIRST_MODES))
            by_count: dict[int, Candidate] = {}

            def score(count: int) -> float:
                by_count[count] = candidate(replace(modes, n_modes=count))
                return by_count[count].score.crps

            count = best_count(most, score, self._rounding)
            cut = by_count.get(count) or candidate(replace(modes, n_modes=count))
            # A Matérn filter needs a few times the modes at which the signal sinks into the noise.
            modes = replace(modes, n_modes=min(4 * count + 32, most))
        if request.filter:
            return cut
        matern = candidate(replace(modes, filter=Matern(), free=open_in(Matern(), frozenset())))
        is_safe = self._risk(cut) <= self._risk(matern) + self._rounding**2
        return self.preferred(cut, matern, are_alike=True) if is_safe else matern

    def _risk(self, candidate: Candidate) -> float:
        """The held-out squared error, plus the fit's variance over the whole space."""
        if not np.isfinite(candidate.score.mse):
            return np.inf
        solution = self.folds.solve(candidate.model)
        variance = np.square(solution.span.covariance_root(solution.factor, on_average=True)).sum()
        return candidate.score.mse * (1 + variance / self.sums.rows)

    def _on_nodes(self) -> Candidate:
        """A kernel, the filled geometry and the space's own, as far as each is on offer."""
        named: Any = self.named.field
        if named.geometry.is_filled:
            return self._orders(self._filled(named.geometry))
        if self._is_crowded:
            return self.tuned(self._model(replace(named, free=named.free & {"alpha"})))
        if "geometry" in self.request.held:
            return self._own([named.geometry], None)
        if self.space.can_fill and (excerpt := excerpt_of(self.folds)):
            # Patches hold no large gaps, in which a higher order overshoots.
            request = replace(
                self.request, held=self.request.held | set(["smoothness"] * self.folds.by_blocks)
            )
            found: Any = Selection(excerpt, request, self.advance)._on_nodes().model.field
            if found.geometry and found.geometry.is_filled:
                return self._polished(found)
        best, stretch = self._kernel() if self.request.filter is None else (None, None)
        if self._leans_on_blanks:
            own = self._own(self._geometries(stretch), None)
            return self.preferred(own, best) if best else own
        is_exact = best is not None and len(self.sums.seen) <= CENTRES / 2
        has_holes = self.folds.by_blocks or (self.sums.on_sites and self.space.dim == 2)
        if not (self.space.can_fill and has_holes) or is_exact:
            return self.preferred(best, self._own(self._geometries(stretch), best))

        scales = stretch if stretch and len(stretch.scales) == 2 else None
        filled = self._orders(self._filled(Geometry(FILLED, stretch=scales)), best)
        best = self.preferred(best, filled)
        # On a flat cloud the two differ only at its gaps. Barriers show under the same weights.
        field: Any = filled.model.field
        geometries = self._geometries(field.metric)
        geometry = next((each for each in geometries if each.stretch), geometries[0])
        own = replace(filled.model, field=replace(field, geometry=geometry, free=frozenset()))
        if self.preferred(filled, self._entered(own)) is filled:
            return best
        return self.preferred(best, self._own(geometries, best))

    def _filled(self, geometry: Geometry) -> Candidate:
        """A stretch is found on one set of triangles, and then gets those that suit it."""
        is_named = "density" in self.request.held
        is_stretched = geometry.stretch is not None and geometry.stretch.ratio > 1
        shape = {"density"} if is_stretched else {"density", "stretch"}
        first = self._field(geometry, shape=frozenset(() if is_named else shape))
        field = replace(first.model.field, free=first.model.field.free - shape)
        if field.span(self.space) is first.model.field.span(self.space) or is_named:
            return self._entered(replace(first.model, field=field))
        return self.tuned(replace(first.model, field=field))

    @property
    def _leans_on_blanks(self) -> bool:
        """Whether the unlabelled points are taken to show the way: for classes, or very few labels."""
        labels = len(self.sums.seen)
        return len(self.sums.span) > 2 * labels and (
            len(self.folds.data.variance) > 1 or labels < _FEW_LABELS
        )

    @property
    def _is_crowded(self) -> bool:
        """Whether so many rows lie between the nodes that only the prior's strength matters."""
        nodes = len(self.sums.span)
        enough = nodes * (_ROWS_A_NODE if nodes <= ALL_POINTS else _ROWS_A_DEAR_NODE)
        is_plain = self.sums.on_sites or self.folds.by_blocks or self.folds.data.is_grouped
        return not is_plain and self.sums.rows > enough and not self.named.field.geometry.is_filled  # type: ignore[union-attr]

    def _kernel(self) -> tuple[Candidate | None, Stretch | None]:
        """The kernel's candidate, if its centres can carry it; and the metric that it found."""
        if not (self.space.axes and self.sums.on_sites):
            return None, None
        labels = Labels.of(self.sums, self._has_revisits)
        if labels is None:
            return None, None
        found = labels.best()
        # A rough field on a surface is better served by nodes, which are not so few.
        most = CENTRES * (3 if self.space.dim <= 2 else 20)
        if found.shape != "gaussian" and len(self.sums.seen) > most:
            return None, labels.stretch(found)
        named = replace(self.named, field=Kernel(Matern(1), free=frozenset(["alpha"])))
        return self.tuned(labels.model(found, named, self.sums)), labels.stretch(found)

    def _geometries(self, stretch: Stretch | None) -> list[Geometry]:
        """The space's own Laplacians; and the first in a metric that was found, if there is one."""
        first, *others = self.space.geometries
        axes = self.space.axes
        if not (stretch and axes and (self.sums.on_sites or not axes.moves_extension)):
            return [first, *others]
        if stretch.scales:
            stretch = Stretch(scales=stretch.scales)
        if not (stretch.is_marked and axes.suits(stretch)):
            return [first, *others]
        return [first, self.space.stretched_geometries(stretch)[0], *others]

    def _own(self, geometries: list[Geometry], leader: Candidate | None) -> Candidate:
        """The best of some of the space's own geometries. A large space is tuned on a sketch."""
        is_open = len(geometries) > 1 or self.named.field.free
        if is_open and (sketch := sketch_of(self.folds)):
            selection = Selection(sketch, self.request, self.advance)
            found = selection._own(geometries, None).model.field
            return self._polished(found)
        best = self._field(geometries[0])
        for geometry in geometries[1:]:
            stretch = geometry.stretch or best.model.field.geometry.stretch  # type: ignore[union-attr]
            if not geometry.stretch and not self._is_within_reach(best, leader):
                break
            if stretch and not geometry.stretch:
                geometry = replace(geometry, stretch=stretch)
                if geometry not in self.space.stretched_geometries(stretch):
                    continue
            best = self.preferred(best, self._field(geometry), are_alike=True)
        return self._orders(best, leader)

    def _polished(self, found: Any) -> Candidate:
        """A field that was tuned on a part of the space, after a step or two on the whole."""
        return self._ranges(self.tuned(self._model(found, is_started=True), effort=0.1))

    def _is_within_reach(self, candidate: Candidate, leader: Candidate | None) -> bool:
        return leader is None or candidate.score.crps < _WITHIN_REACH * leader.score.crps

    def _field(
        self, geometry: Geometry, order: int | None = None, shape: frozenset[str] = frozenset()
    ) -> Candidate:
        """The field on a geometry: by default of the second order, in tension."""
        filter: Any = self.request.filter or Tension()
        filter = replace(filter, smoothness=order) if order else filter
        free = open_in(filter, self.request.held) - {"smoothness"}
        return self.tuned(self._model(Field(filter, geometry, free | shape)))

    def _orders(self, second: Candidate, leader: Candidate | None = None) -> Candidate:
        """The field of the second order, or one of another order on the same geometry."""
        second = self._ranges(second)
        if "smoothness" in self.request.held or not self._is_within_reach(second, leader):
            return second
        field, best = second.model.field, second
        assert field.geometry
        if not isinstance(field.filter, Tension):  # which holds the first order already
            best = self.preferred(best, self._field(field.geometry, 1), are_alike=True)
        # On hubs the third order takes tens of times the iterations.
        is_affordable = self.folds.leaves_one_out or self.space.dim
        if best is second and is_affordable and self._is_smooth(second):
            best = self.preferred(best, self._field(field.geometry, 3), are_alike=True)
        return best

    def _ranges(self, tuned: Candidate) -> Candidate:
        """The evidence hears mostly of short waves. In large gaps a long range is the safer."""
        field: Any = tuned.model.field
        if not (self.folds.by_blocks and {"kappa", "tau"} <= field.free and len(field.shifts) == 2):
            return tuned
        longer = field.of_long_range(self.sums, self.folds.data.evenness)
        if 2 * longer.filter.kappa > field.filter.kappa:
            return tuned
        return self.preferred(self._entered(replace(tuned.model, field=longer)), tuned)

    def _is_smooth(self, candidate: Candidate) -> bool:
        """Whether the field's highest order acts on the shortest waves that the fit follows."""
        field = candidate.model.field
        assert isinstance(field, Field)
        shortest = field.shortest_wave(self.sums, self.folds.data.evenness)
        return field.shifts[-1] < 0.25 * shortest**2

    def _model(self, term: Field, is_started: bool = False) -> Model:
        """A field with the terms that were named, and those that its rows may call for."""
        term = term if is_started else term.started(self.sums, self.folds.data.evenness)
        terms, held = list(self.named.terms), self.request.held
        if "terms" in held:
            return Model(term, (*terms,))
        named = {getattr(each, "name", None) for each in terms}
        if self._has_revisits and "sites" not in named:
            terms.append(Levels("sites"))
        has_islands = self.sums.on_sites and self.sums.holding(term).pencil.components.any()
        if has_islands and "components" not in named:
            terms.append(Levels("components"))
        axes = self.space.axes
        if (
            axes
            and axes.points.shape[1] <= _TREND_COLUMNS
            and "geometry" not in held
            and not self._is_crowded
        ):
            terms.append(trend_of(self.space))
        return Model(term, (*terms,))

    @property
    def _has_revisits(self) -> bool:
        return self.sums.revisits >= _FEWEST_REVISITS and "terms" not in self.request.held

    def _with_features(self, alone: Candidate) -> Candidate:
        """The field and a graph's features together, if that validates better.

        The features depend on the final field alone, so the settings refit them.
        """
        network, model = self.space.network, alone.model
        assert network

        def features(beside: Model | None) -> Features | None:
            try:
                return choose_features(network, self.sums, beside and self.folds.solve(beside))
            except np.linalg.LinAlgError:  # too stiff for the digits that we have
                return None

        if (first := features(model)) and model.field.parameters():
            # With few labels a strong field hides the smooth features, which would never return.
            first = (are_few(self.sums.rows, first) and features(None)) or first
            joint = replace(model, terms=(*model.terms, first))
            if isinstance(model.field, Field):
                joint = replace(
                    joint, field=model.field.started(self.sums, self.folds.data.evenness)
                )
            model = maximise_evidence(joint, self.sums, self.folds.engines, self.advance).without(
                Features
            )
            first = features(model)
        if first is None:
            return alone
        self.tried.append(Candidate(replace(model, terms=(*model.terms, first)), self.folds))
        return min(alone, self.tried[-1], key=lambda each: each.score.crps)


# One call of the eigensolver for so many modes serves all the cut-offs that most searches try.
_FIRST_MODES = 128
