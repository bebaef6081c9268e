"""One target's part of a posterior: its model's settings, its validation and its variance."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from graphfh.base.stored import Stored
from graphfh.filters import Filter
from graphfh.model import Gaussian, Likelihood
from graphfh.posterior.error_bars import ErrorBars, inward
from graphfh.posterior.softmax import Softmax
from graphfh.posterior.time import InTime
from graphfh.spaces import Span

# The arrays whose last axis is the targets'.
_BY_COLUMN = [
    "spread",
    "noise",
    "floor",
    "scale",
    "integral_variance",
    "slope_std",
    "mse",
    "held_out",
    "held_slopes",
    "near_mse",
    "shared",
]


@dataclass(frozen=True, eq=False)
class SiteLevels(Stored):
    """The sites' own effects. They count at the sites, and add to the variance everywhere."""

    effects: np.ndarray  # (sites, columns)
    shares: np.ndarray  # of each site's prediction that its own rows make
    variance: float  # of an effect, in units of the fit's `scale`

    def added_to(self, variance: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The predictor's variance, from the field's at points that have these shares."""
        return (1 - shares) ** 2 * variance + (1 - shares) * self.variance


@dataclass(frozen=True, eq=False)
class TargetFit(Stored):
    """What belongs to one tuned target, or to a classifier's columns together."""

    columns: tuple[int, ...]
    span: Span  # the outer one, under the Laplacian and extension chosen
    filter: Filter | str  # text, if the fit has a time
    settings: dict[str, Any]
    rows: int
    modes: int
    spread: np.ndarray  # the targets' standard deviations
    noise: np.ndarray  # variance of a row of mean weight
    floor: np.ndarray  # the part of the fit's variance that is the same everywhere
    scale: np.ndarray  # multiplies the rest of it
    integral_variance: np.ndarray
    slope_std: np.ndarray
    blind: np.ndarray | None  # sites in a component with no label
    validation: str
    mse: np.ndarray | None
    warnings: list[str]
    is_grouped: bool = False
    variance: np.ndarray | None = None  # see Span.variance_table
    held_out: np.ndarray | None = None  # see Validation
    held_slopes: np.ndarray | None = None
    near_mse: np.ndarray | None = None  # next to the labels, whatever `mse` was measured at
    bars: ErrorBars | None = None
    shared: np.ndarray | None = None  # of the field's variance, what all blanks have in common
    sites: SiteLevels | None = None
    is_tuned: bool = False
    is_at_limit: bool = False  # whether tuning took all the detail that the nodes or modes offer
    inflation: float = 1.0  # of the variance, since few labels tell it and the settings poorly
    curve: list[dict[str, Any]] = field(default_factory=list)  # the candidates tried
    facts: dict[str, Any] = field(default_factory=dict)  # for the report alone
    forest: Any = None  # what a correction owes to the covariates
    softmax: Softmax | None = None
    class_weights: np.ndarray | None = None  # multiply the probabilities
    likelihood: Likelihood = field(default_factory=Gaussian)  # all else is on the scale of its link
    # What joint draws need beside the prior: G's sums on nodes, and how the slopes' errors spread.
    gram: Any = None
    slope_root: np.ndarray | None = None  # R with RRᵀ their covariance, in units of `scale`
    feature_root: np.ndarray | None = None  # on the nodes: the trend's and the features' errors
    smoothed_terms: np.ndarray | None = None  # the covariates' own fits, on `span`
    in_time: InTime | None = None  # it takes the place of the field, which is then constant

    def stored_state(self) -> dict[str, Any]:
        state = super().stored_state()
        if self.class_weights is None:
            del state["class_weights"]
        return state

    @property
    def can_hold_out(self) -> bool:
        """Whether `Posterior.held_out` knows this target. In parts, the values lie apart."""
        return self.held_slopes is not None or bool(self.in_time and self.rows)

    @property
    def refit(self) -> dict[str, Any]:
        """`settings`, with a filter that need not be printable."""
        return self.settings | {"filter": self.filter}

    @property
    def held_out_mse(self) -> np.ndarray:
        """The error of a row that is left out, as `Posterior.held_out` does it."""
        return next(mse for mse in (self.near_mse, self.mse, self.noise) if mse is not None)

    @property
    def rmse(self) -> float | None:
        return None if self.mse is None else float(np.sqrt(self.mse.mean()))

    def only(self, columns: list[int]) -> Self:
        """For some of its columns, by their places in its arrays."""

        def cut(owner: Any, *names: str) -> Any:
            arrays = {name: getattr(owner, name) for name in names}
            return replace(
                owner, **{name: a[..., columns] for name, a in arrays.items() if a is not None}
            )

        bars = self.bars and cut(self.bars, "mse", "factors", "local")
        return replace(
            cut(self, *_BY_COLUMN), bars=bars, sites=self.sites and cut(self.sites, "effects")
        )

    def sites_at(self, points: np.ndarray) -> Any:
        """The matrix that gives each point its site's value, or 0 if it is on none."""
        blend = self.span.blend(points, 2)
        blend.data = 1.0 * (blend.data == 1)
        return blend

    def modelled_at(self, points: np.ndarray) -> tuple[Any, Any, Any]:
        """The points' blend, and `Span.variance_at` there. Targets of one model have the same."""
        blend = self.span.blend(points)
        if self.variance is None:
            return blend, np.zeros(len(points)), 0.0
        return blend, *self.span.variance_at(points, self.variance, blend)

    def variance_at(self, points: np.ndarray, field: np.ndarray, modelled: Any = None) -> Variance:
        """At located points, where the field less its level has these values."""
        blend, near, growth = modelled or self.modelled_at(points)
        bars, spread = self.bars, self.spread**2
        is_unsure = self.is_unsure(near)
        if self.sites:
            near = self.sites.added_to(near, self.sites_at(points) @ self.sites.shares)
        # The squared distance to the prediction from a row that has nothing to do with it.
        most = spread + np.maximum(spread, field**2)
        by_place, by_gap = np.ones_like(field), np.ones(1)
        untested = np.log2(self.span.remoteness(points).clip(1, 2)) if bars is None else np.empty(0)
        if bars:
            distance = self.span.off_site(points)
            gap, spacing = blend @ bars.gap + distance, blend @ bars.spacing
            if bars.local is not None:
                local = self.span.blended(points, bars.local, blend)
                by_place = by_place * inward(local, gap, bars.usual)
            by_gap = bars.by_gap(gap)
            untested = bars.beyond(gap, spacing) * np.isfinite(gap)
        noise = by_place * (self.noise + self.floor)
        total = at_nodes = noise + by_place * by_gap * np.outer(near, self.scale)
        if np.any(growth):
            total = at_nodes + by_place * np.outer(growth, self.scale)
            total = (
                np.maximum(at_nodes, bars.bounded(total, gap, distance, spacing)) if bars else total
            )
        total = np.minimum(total, noise + most)
        # Where no held-out label was as far from the rest, the prediction may be no better.
        unknown = np.maximum(total, spread + field**2)
        total = total ** (1 - untested[:, None]) * unknown ** untested[:, None]
        if self.variance is None:  # then `floor` is all that is known of the field's
            noise = by_place * self.noise
        return Variance(self.inflation * total, self.inflation * noise, is_unsure)

    def is_unsure(self, variance: np.ndarray) -> np.ndarray:
        """Where the field is less sure than the labels' mean. A graph's leaves are often so."""
        usual = self.spread**2 + (self.rmse or 0) ** 2 + 1e-300
        return (np.outer(variance, self.scale) > usual).any(axis=1) & (self.span.space.dim > 0)

    def is_untested(self, points: np.ndarray) -> np.ndarray:
        """Which points lie well beyond any gap that validation tested."""
        if not (bars := self.bars):
            return np.zeros(len(points), dtype=bool)
        gap, spacing = self.span.at_nearest(points, bars.gap, bars.spacing)
        gap = gap + self.span.off_site(points)
        return np.isfinite(gap) & (bars.beyond(gap, spacing) > 0.5)


class Variance(NamedTuple):
    """Of new measurements, of the shape (rows, columns)."""

    total: np.ndarray
    noise: np.ndarray  # its part
    is_unsure: np.ndarray  # the rows at which the fit is less sure than the mean would be
