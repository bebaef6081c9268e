"""Choosing the filter, the cut-off and the Laplacian: which candidates to try, in what order."""

from dataclasses import replace

import numpy as np

from graphfh.filters import Filter, FlatTop, Heat, Matern
from graphfh.fitting._ambient import best_ambient, has_ambient
from graphfh.fitting._modal import basis_for
from graphfh.fitting._problem import Problem
from graphfh.fitting._settings import Settings
from graphfh.fitting._smoothers import Choice
from graphfh.fitting._trials import STIFFEST, Trials, lattice_step, lattice_value
from graphfh.progress import Advance

# A first try within this factor of the best is worth tuning; if fits are costly, only a near miss.
_HOPEFUL, _HOPEFUL_IF_COSTLY = 1.04, 1.005
# About 30 ms for a fit and its leave-one-out errors.
_CHEAP_FLOPS, _CHEAP_NODES, _CHEAP_MODES = 1.5e8, 15_000, 500
# A squared error within this factor of another fit's belongs to the same valley.
_NEAR = 1.3
# Noise is slight when it makes up less than this share of the validation error.
_SLIGHT_NOISE = 0.6
# Labels are lone when they stand more than about three nodes apart.
_LONE_REACH = 0.3
# Cut-offs tried, as mode counts, grow by this factor.
_MODE_GROWTH = 2**0.25
# With fewer labelled nodes the test of the extension is a toss of a coin.
_EXTENSION_NODES = 30
# The other extensions each suit one kind of data only, so they must win clearly.
_EXTENSION_MARGIN = 0.01
# Below this α even the shortest waves pass.
_INTERPOLATING = 1e-2
# No other Laplacian, s or κ makes up this factor in the squared error, beyond two dimensions.
_FAR_BEHIND = 2.0
# So few labels cannot show that a target is rough, and trying the ambient kernel costs little.
_FEW_LABELS = 600
# The eigensolver's first call finds this many modes, which is all that most fits need.
_FIRST_MODES = 128


class Search(Trials):
    """The search for one target, or for the columns of a classifier together."""

    def __init__(
        self, problem: Problem, columns: list[int], settings: Settings, advance: Advance
    ) -> None:
        super().__init__(problem, columns, advance)
        self.settings = settings
        self._interpolates = False  # the data has no noise to smooth, so α is of no account

    def run(self) -> Choice:
        settings = self.settings
        if (given := settings.choice(self.problem.space)) is not None:
            return given
        size = Choice(FlatTop(), settings.laplacian, settings.degree, settings.n_modes)
        if size.on_modes:
            matern = self._matern([size])
            return self.best(size, matern) if settings.family is None else matern
        if settings.filter is not None:
            return self._cut_off(settings.filter, settings.laplacian)
        if self.problem.nodes is None or not settings.whole_smoothness:
            return self._on_modes(settings.laplacian)
        names = (
            [settings.laplacian]
            if settings.laplacian
            else self.problem.nodes.space._laplacian_names
        )
        variants = [Choice(FlatTop(), name) for name in names]
        if settings.family is not None:
            best = self._matern(variants)
        else:
            best = self._any_on_nodes(
                variants, not settings.laplacian and has_ambient(self.problem)
            )
        return best if settings.laplacian else self._extension(best)

    def _any_on_nodes(self, variants: list[Choice], with_ambient: bool) -> Choice:
        """The sparse Matérn fit, unless the target is smooth enough for a sharper filter."""
        is_solid, first = self.problem.space.dim > 2, None
        if with_ambient and is_solid:  # sparse solves are costly there, and often far behind
            ambient, first = best_ambient(self), self._first_matern(variants[0])
            if self.score(first) > _FAR_BEHIND * self.score(ambient) and self.overtakes(
                first, ambient
            ):
                return ambient
        best = self._matern(variants, first)
        is_smooth = self._is_smooth(best)
        if with_ambient and (
            is_smooth or is_solid or len(self.problem.moments._seen) <= _FEW_LABELS
        ):
            ambient = best_ambient(self)
            if self.overtakes(best, ambient):
                return ambient
        if is_smooth and self.overtakes(best, rival := self._rival_on_modes(best)):
            return rival
        return best

    def _extension(self, choice: Choice) -> Choice:
        """Rows on nodes say nothing of the extension between them, so it has a test of its own."""
        problem = self.problem
        assert problem.nodes is not None
        endings = ("", *problem.nodes.space._extension_names)
        if len(endings) == 1 or choice.laplacian in problem.nodes.space._ambient_names:
            return choice
        if len(problem.moments._seen) < _EXTENSION_NODES or not (
            problem.gram.is_diagonal and problem.folds
        ):
            return choice
        try:
            errors = problem.extension_errors(choice)[:, self.columns].sum(axis=1)
        except np.linalg.LinAlgError:
            return choice
        errors[1:] = errors[1:] * (1 + _EXTENSION_MARGIN) + self.rounding * problem.moments.weight
        return replace(choice, laplacian=f"{choice.laplacian}{endings[errors.argmin()]}")

    def _on_modes(self, laplacian: str | None) -> Choice:
        largest = Choice(FlatTop(), laplacian, n_modes=self.most_modes)
        if self.settings.family is not None:
            return self._matern([largest])
        return self._any_family(self._cut_off(FlatTop(), laplacian))

    def _any_family(self, flat: Choice) -> Choice:
        assert flat.n_modes is not None
        # A Matérn filter needs a few times the modes at which the signal sinks into the noise.
        matern = self._matern([replace(flat, n_modes=min(4 * flat.n_modes + 32, self.most_modes))])
        return self.best(flat, matern, replace(flat, filter=Heat(2.0)))

    def _rival_on_modes(self, best: Choice) -> Choice:
        """Modes allow sharper filters than a sparse solve does, which pays if noise is slight."""
        flat = self._cut_off(FlatTop(), best.laplacian, near=self.score(best))
        problem = self.problem
        noise = (
            problem.scales[best][self.columns].sum()
            * problem.moments.count
            * problem.leaves_one_out
        )
        if noise < _SLIGHT_NOISE * self.score(best) or self.clearly_best(best, flat) == flat:
            return self._any_family(flat)
        return flat

    @property
    def most_modes(self) -> int:
        problem = self.problem
        if problem.nodes is None:
            return len(problem.moments.basis)
        return min(problem.space._affordable_modes(len(problem.moments._seen)), len(problem.nodes))

    def _cut_off(self, filter: Filter, laplacian: str | None, near: float = 0.0) -> Choice:
        """Error against the cut-off has plateaus, so scan all octaves before refining.

        `near` is a score that another fit reached: a minimum close to it is no plateau.
        """
        top = int(np.ceil(np.log(self.most_modes) / np.log(_MODE_GROWTH)))

        def make(step: int) -> Choice:
            count = min(self.most_modes, round(_MODE_GROWTH**step))
            return Choice(filter, laplacian, n_modes=count)

        self.problem.system(Choice(filter, laplacian, n_modes=min(_FIRST_MODES, self.most_modes)))
        steps, best = range(top % 4, top + 1, 4), top % 4
        for step in steps:
            if self.best(make(best), make(step)) != make(best):
                best = step
                continue
            too_costly = step >= best + 12 and _MODE_GROWTH**step > _CHEAP_MODES
            if too_costly or self.score(make(best)) < _NEAR * near:
                break
        return self.descend(make, best, 2, 0, top)

    def _matern(self, variants: list[Choice], plain: Choice | None = None) -> Choice:
        """Tune α; then try the other Laplacians, s and κ, with α tuned again where it may pay.

        `plain` is the result of the first step, if that has been taken.
        """
        fixed, dim = self.settings.fixed, self.problem.space.dim
        plain = plain or self._first_matern(variants[0])
        reach = self._first_reach(variants[0], dim or 2)
        s, first = fixed.get("smoothness", 2), _filter(plain).smoothness
        if self.problem.rows_outweigh_filter and not plain.on_modes:
            return plain
        best = plain if first == s else self._alpha(self._moved(plain, plain.laplacian, s))
        for variant in variants[1:]:
            best = self.clearly_best(best, self._moved(best, variant.laplacian, s))
        # On a surface s = 1 makes a spike of each lone label, which validation at the other
        # labels cannot see. There it must beat s = 2 clearly.
        finalists, has_lone_labels = [best], dim == 2 and reach < _LONE_REACH
        if "smoothness" not in fixed:
            finalists = [self._smoothness(best, plain if first != s else None)]
            is_rough = _filter(finalists[0]).smoothness == 1
            if is_rough and (has_lone_labels or self._is_hopeful(best, finalists[0])):
                finalists.append(best)  # a finite range may save it
        if "kappa" not in fixed:
            finalists = [self._kappa(choice, reach) for choice in finalists]
        if has_lone_labels:
            return self.clearly_best(finalists[-1], finalists[0])
        return self.best(*finalists)

    def _first_matern(self, variant: Choice) -> Choice:
        fixed, dim = self.settings.fixed, self.problem.space.dim
        # On a graph s = 1 is cheap, and the same under every measure.
        s = fixed.get("smoothness", 2 if dim else 1)
        alpha = self._first_reach(variant, dim or 2) ** (-2 * s)
        return self._alpha(replace(variant, filter=Matern(s, alpha, fixed.get("kappa", 0.0))))

    def _finds_nothing(self, choice: Choice) -> bool:
        return self.score(choice) >= self.variance

    def _is_hopeful(self, probe: Choice, best: Choice) -> bool:
        if probe.on_modes and not self._is_costly(probe):
            return True
        hope = _HOPEFUL_IF_COSTLY if self._is_costly(probe) else _HOPEFUL
        return self.score(probe) < hope * self.score(best)

    def _is_costly(self, choice: Choice) -> bool:
        if choice.on_modes:
            space = self.problem.space_for(choice.laplacian)
            return len(basis_for(space, choice.degree, choice.n_modes)) > _CHEAP_MODES
        if len(self.problem.nodes or ()) > _CHEAP_NODES:
            return True
        plan = self.problem.nodal_system(choice.laplacian).plan(int(_filter(choice).smoothness))
        return plan is None or plan.flops > _CHEAP_FLOPS

    def _retuned(self, probe: Choice, best: Choice) -> Choice:
        """With α tuned again, if that may let it overtake `best`."""
        if self._is_costly(probe) and self.score(probe) < self.score(best):
            return probe  # it leads already, and α is tuned once more at the end
        return self._alpha(probe, again=True) if self._is_hopeful(probe, best) else probe

    def _first_reach(self, variant: Choice, dim: int) -> float:
        """The t at which to start halving modes: about where the labels run out."""
        if variant.on_modes or self.problem.nodes is None:
            return 0.7
        return (len(self.problem.moments._seen) / len(self.problem.nodes)) ** (1 / max(dim, 2))

    def _alpha(self, choice: Choice, again: bool = False) -> Choice:
        filter = _filter(choice)
        if "alpha" in self.settings.fixed:
            return replace(choice, filter=replace(filter, alpha=self.settings.fixed["alpha"]))
        s = filter.smoothness
        low = 1e-12 / 4**s if choice.on_modes else 1e-6 / self._first_reach(choice, 2) ** 2
        low /= max(filter.kappa, 1) ** (2 * s)
        if self._interpolates and self._is_costly(choice):
            return choice

        def make(step: int) -> Choice:
            return replace(choice, filter=replace(filter, alpha=lattice_value(step)))

        stride = round(1 + s if again else 2 + 2 * s)
        best = self.descend(
            make, lattice_step(filter.alpha), stride, lattice_step(low), lattice_step(STIFFEST)
        )
        weaker = make(max(lattice_step(_filter(best).alpha) - stride, lattice_step(low)))
        if not again and weaker in self.tried and _filter(best).alpha < _INTERPOLATING:
            self._interpolates = self.best(weaker, best) == weaker
        return best

    def _moved(self, choice: Choice, laplacian: str | None, s: float) -> Choice:
        """Under another Laplacian or s, with the α that should smooth about as much."""
        filter, moved = _filter(choice), replace(choice, laplacian=laplacian)
        strength = filter.alpha * self.problem.typical_penalty(choice, filter.smoothness)
        # Keep the frequency at which H is ½, unless that is beyond the highest.
        if self._finds_nothing(choice):
            strength = 1.0  # its α only says that the mean did best
        elif strength > 1:
            strength **= s / filter.smoothness
        elif not choice.on_modes:
            strength /= 2 ** (s - filter.smoothness)
        alpha = lattice_value(
            lattice_step(min(strength / self.problem.typical_penalty(moved, s), STIFFEST))
        )
        alpha = self.settings.fixed.get("alpha", alpha)
        return replace(moved, filter=replace(filter, smoothness=s, alpha=alpha))

    def _smoothness(self, choice: Choice, roughest: Choice | None) -> Choice:
        """From s = 2 upward while it helps, and else down to 1."""
        if roughest and self.best(roughest, choice) == roughest:
            return roughest
        start = choice
        for s in [3, 4, 6] if choice.on_modes else [3]:
            other = self._retuned(self._moved(choice, choice.laplacian, s), choice)
            if self.best(choice, other) == choice:
                break
            choice = other
        if choice != start or roughest:
            return choice
        return self.best(choice, self._retuned(self._moved(choice, choice.laplacian, 1), choice))

    def _kappa(self, choice: Choice, reach: float) -> Choice:
        filter = _filter(choice)
        half = min(filter.alpha ** (-0.5 / filter.smoothness), reach)

        def make(step: int) -> Choice:
            return replace(choice, filter=replace(filter, kappa=lattice_value(step)))

        # The error is flat toward κ = 0 and steep above its minimum, so climb from below.
        step, best = lattice_step(half / 6), choice
        if not self._is_costly(choice) and self.best(choice, make(step)) == choice:
            step -= 2
        while step <= lattice_step(10) and self.best(best, make(step)) != best:
            best, step = make(step), step + 2
        if best != choice:
            best = self.best(best, make(step - 1))
        return self._alpha(best, again=True)

    def _is_smooth(self, choice: Choice) -> bool:
        """Whether a few modes might carry the signal, so that they are worth computing."""
        problem = self.problem
        if problem.nodes is None or not np.isfinite(self.score(choice)) or not problem.can_validate:
            return False
        size, s = len(problem.nodes), _filter(choice).smoothness
        if s == 1 or size <= 100:
            return size <= 100 or problem.space.dim == 1
        if size <= 1200 and s == 3:
            return True
        if problem.moments.count > 100_000:  # the noise, not the filter, then sets the error
            return False
        system = problem.nodal_system(choice.laplacian)
        u = problem.solve(choice).coef[:, self.columns]
        image = system.stiffness @ u
        t_squared = np.sum(image**2 / system.measure[:, None]) / max(np.vdot(u, image), 1e-300)
        return bool(2 * size * t_squared ** ((problem.space.dim or 2) / 2) < self.most_modes)


def _filter(choice: Choice) -> Matern:
    assert isinstance(choice.filter, Matern)
    return choice.filter
