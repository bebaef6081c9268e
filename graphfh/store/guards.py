"""The posteriors of format versions 1 and 2, whose answers passed through guards.

Those carried a field across a cloud's holes by a kriging of their own, clipped it to the labels'
range in gaps, and faded it to the mean far away. No sum of terms does that on every space, so such
a posterior keeps its guards, and its answers. No fit makes one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.indices import shuffled
from graphfh.base.machine import slices
from graphfh.base.stored import Stored
from graphfh.model import Batch
from graphfh.posterior import Posterior, Prediction, TargetFit, inward
from graphfh.spaces import Search


@dataclass(frozen=True, eq=False)
class Guards(Stored):
    """Those of one target."""

    gaps: dict[str, Any] | None  # the bounds of the clip, and the margins on the blocks' errors
    bridge: dict[str, Any] | None
    strands: dict[str, Any] | None  # and the span that extends the field cautiously beside them
    unreached: np.ndarray | None  # at each site, the share of the fit that is just the level
    furthest: float  # the remoteness beyond which a kernel's modes stopped changing


@dataclass(frozen=True, eq=False)
class GuardedPosterior(Posterior):
    guards: tuple[Guards, ...] = ()
    faded: float = 4.0  # from a remoteness of 1 to this, a prediction fades into the mean

    def field(self, points: np.ndarray) -> np.ndarray:
        values = super().field(points)
        for target, guards in zip(self.targets, self.guards, strict=True):
            columns, span = list(target.columns), target.span
            if guards.furthest < np.inf:
                values[:, columns] = super().field(_held_near(target, guards, points))[:, columns]
            if guards.bridge:
                depth = 2 * span.space.remoteness(points)
                if "+rough" in target.settings["laplacian"]:
                    depth = (
                        span.off_site(points) / guards.bridge["spacing"][span.nearest_site(points)]
                    )
                own = np.ix_(depth > 1, columns)
                carried = _bridged(self, columns, guards.bridge, points[depth > 1, :-1])
                values[own] += (depth[depth > 1, None].clip(max=2) - 1) * (carried - values[own])
            if guards.strands and target.bars and len(target.bars.knots):
                offsets = (points - span.points[span.nearest_site(points)])[:, :-1]  # type: ignore[attr-defined]
                aside = guards.strands["strands"].off_strand(offsets, 0.0)
                mse = _interpolated(
                    aside, np.r_[0, target.bars.knots], np.pad(target.bars.mse, [(1, 0), (0, 0)])
                )
                share = np.sqrt(mse / np.maximum(mse, target.spread**2 / 4 + 1e-300))
                cautious = guards.strands["span"].synthesize_at(
                    points, self.basis.to_outer(self.coef)[:, columns]
                )
                values[:, columns] += share * (cautious - values[:, columns])
        return values

    def linked(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        points, values = batch.X, self.field(batch.X)
        seen = (self.footprint or self.basis.space).remoteness(points)
        remoteness = seen if self.guards[0].gaps else self.basis.space.remoteness(points)
        std, noise = np.empty((2, *values.shape))
        far, blind = remoteness > 1, np.zeros(len(points), dtype=bool)
        for target, guards in zip(self.targets, self.guards, strict=True):
            columns, unknown = list(target.columns), remoteness
            if guards.bridge and target.bars:  # a hole is known as deep as blocks have tested it
                unknown = np.minimum(unknown, target.span.off_site(points) / target.bars.knots[-1])
            gaps = _Gaps(target, guards, points, remoteness, self.blank)
            own = gaps.clipped(values[:, columns])
            own *= np.clip((self.faded - unknown[:, None]) / (self.faded - 1), 0, 1)
            unseen = (
                np.zeros_like(blind)
                if target.blind is None
                else target.blind[target.span.nearest_site(points)]
            )
            own[unseen] = 0.0
            values[:, columns] = own
            blind |= unseen
            far[gaps.deep] |= gaps.beyond[:, 0] > 0.5
            if with_std:
                variance, of_noise, is_unsure = _variance(
                    target, guards, gaps, points, own, unknown
                )
                variance[unseen] = np.maximum(target.spread**2, target.noise)
                std[:, columns] = np.sqrt(variance)
                noise[:, columns] = np.minimum(of_noise, variance)
                far |= is_unsure
        values += self.beside_field(batch)
        if blank_far:
            far = seen > self.blank
            values[far | blind] = std[far | blind] = np.nan
        if not with_std:
            return Prediction(values, None, far & ~blind, blind)
        return Prediction(values, std, far & ~blind, blind, noise=noise)


class _Gaps:
    """The points that lie further from a label than the labels' spacing."""

    def __init__(
        self,
        target: TargetFit,
        guards: Guards,
        points: np.ndarray,
        remoteness: np.ndarray,
        blank: float,
    ) -> None:
        self.guards: Any = guards.gaps or {"unknown": 2.0}
        self.bars = target.bars
        gap, spacing = remoteness * bool(guards.gaps), np.full(len(points), blank)
        if self.bars:
            site = target.span.nearest_site(points)
            gap, spacing = (
                self.bars.gap[site] + target.span.off_site(points),
                self.bars.spacing[site],
            )
        self.deep = np.flatnonzero((gap > spacing) & (gap < np.inf))
        self.gap, spacing = gap[self.deep], spacing[self.deep]
        self.depth = np.minimum(self.gap / spacing - 1, 1)[:, None]
        tested = np.maximum(spacing, self.bars.knots.max(initial=0) if self.bars else 0)
        self.reached = (self.gap / tested)[:, None]
        self.beyond = np.clip(np.log(self.reached) / np.log(self.guards["unknown"]), 0, 1)

    def clipped(self, field: np.ndarray) -> np.ndarray:
        if len(self.deep):
            low, high = self.guards["bounds"]
            margin = self.guards["overshoot"] * (high - low) / self.depth
            field[self.deep] = field[self.deep].clip(low - margin, high + margin)
        return field

    def widen(
        self, variance: np.ndarray, noise: np.ndarray, local: np.ndarray, most: np.ndarray
    ) -> None:
        """Put the blocks' errors in the place of the posterior's."""
        if not len(deep := self.deep):
            return
        error, margin = variance[deep], self.guards["caution"] * np.minimum(self.reached, 1)
        if self.bars and len(self.bars.knots):
            error = _interpolated(self.gap, self.bars.knots, self.bars.mse)
            error *= inward(local[deep], self.gap, self.bars.usual)
        error = error ** (1 - self.beyond) * np.maximum(error, most[deep]) ** self.beyond
        variance[deep] += self.depth * ((1 + margin) * error - variance[deep])
        noise[deep] *= 1 + self.depth * margin


def _variance(
    target: TargetFit,
    guards: Guards,
    gaps: _Gaps,
    points: np.ndarray,
    field: np.ndarray,
    remoteness: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a new measurement, and of its noise; and where the fit is less sure than the mean."""
    span, spread = target.span, target.spread**2
    near, growth, local = np.zeros(len(points)), 0.0, np.ones_like(field)
    if target.variance is not None:
        is_by_node = target.variance.shape[1] == 3
        places = points if is_by_node else _held_near(target, guards, points)
        near, growth = span.variance_at(places, target.variance, span.blend(points, 1))
    if target.bars and target.bars.local is not None:
        local = target.bars.local[span.nearest_site(points)]
    most = spread + np.maximum(spread, field**2)
    latent = np.minimum(local * np.outer(near + growth, target.scale), most)
    variance = local * (target.noise + target.floor) + latent
    noise = local * (target.noise + target.floor * (target.variance is not None))
    gaps.widen(variance, noise, local, most)
    ignorance = np.clip(3 * remoteness - 2, 0, 1)
    if guards.unreached is not None:
        ignorance = np.maximum(
            ignorance, guards.unreached[span.nearest_site(points)].clip(0, 1) ** 2
        )
    variance = np.maximum(variance, np.outer(ignorance, spread))
    noise = np.clip(variance - latent, 0, noise)
    return target.inflation * variance, target.inflation * noise, target.is_unsure(near)


def _interpolated(gap: np.ndarray, knots: np.ndarray, mse: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(gap, knots, each) for each in mse.T])


def _held_near(target: TargetFit, guards: Guards, points: np.ndarray) -> np.ndarray:
    if guards.furthest == np.inf:
        return points
    span: Any = target.span
    nodes = span.points[span.nearest_site(points)]
    return (
        nodes
        + (points - nodes) / np.maximum(span.space.remoteness(points) / guards.furthest, 1)[:, None]
    )


def _bridged(
    fit: Posterior, columns: list[int], bridge: dict[str, Any], xyz: np.ndarray
) -> np.ndarray:
    """Ordinary kriging from the nearest nodes, and from the means of ever larger cells of nodes."""
    nodes, metric = fit.basis.space.axes.points, bridge["metric"]
    nodes, xyz = (nodes, xyz) if metric is None else (nodes @ metric, xyz @ metric)
    order, values = shuffled(nodes), fit.basis.to_outer(fit.coef)[:, columns]
    offsets, means = [], []
    for level, count in enumerate(bridge["neighbours"]):
        seeds = order[: max(len(nodes) // 4**level, 1)]
        cell = Search(nodes[seeds]).query(nodes, 1)[:, 0] if level else np.arange(len(nodes))
        mean = sparse.csr_array((1 / np.bincount(cell)[cell], (cell, np.arange(len(nodes)))))
        near = Search(mean @ nodes).query(xyz, min(count, len(seeds)))
        offsets.append((mean @ nodes)[near] - xyz[:, None])
        means.append((mean @ values)[near])
    around, known = np.concatenate(offsets, axis=1), np.concatenate(means, axis=1)
    carried, k = np.empty((len(xyz), values.shape[1])), around.shape[1]
    for rows in slices(len(xyz), 256):
        places = around[rows] / np.linalg.norm(around[rows, :1], axis=2, keepdims=True)
        system, right = np.ones((len(places), k + 1, k + 1)), np.ones((len(places), k + 1, 1))
        system[:, :k, :k] = np.linalg.norm(places[:, None] - places[:, :, None], axis=3)
        system[:, np.arange(k), np.arange(k)] = -bridge["nugget"]
        system[:, k, k] = 0.0
        right[:, :k, 0] = np.linalg.norm(places, axis=2)
        carried[rows] = np.einsum(
            "nk,nkc->nc", np.linalg.solve(system, right)[:, :k, 0], known[rows]
        )
    return carried
