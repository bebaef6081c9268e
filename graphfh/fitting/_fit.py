"""A fitted function with its error bars."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graphfh.filters import Filter
from graphfh.fitting._rows import Batch
from graphfh.spaces.base import Frame, Space
from graphfh.spaces.cloud.point_cloud import PointCloud
from graphfh.stored import Stored

# From a remoteness of 1 to this, a prediction fades into the mean.
_FADED = 4.0
# A map ends at this remoteness. Random points leave so wide a hole in two cells of a million.
_BLANK = 0.5


@dataclass(frozen=True, eq=False)
class Part(Stored):
    """What belongs to one tuned target, or to a classifier's columns together."""

    targets: tuple[int, ...]
    space: Space  # under the Laplacian and extension chosen
    filter: Filter
    spread: np.ndarray  # the targets' standard deviations
    noise: np.ndarray  # variance of a row of mean weight
    floor: np.ndarray  # the part of the fit's variance that is the same everywhere
    scale: np.ndarray  # multiplies the posterior's variance
    posterior: np.ndarray | None
    blind: np.ndarray | None  # nodes in a component with no label
    held_out: np.ndarray | None  # see Validation
    held_slopes: np.ndarray | None
    integral_variance: np.ndarray
    summary: dict[str, Any]  # for the report
    curve: list[dict[str, Any]]
    unreached: np.ndarray | None = None  # see Smoother


@dataclass(frozen=True, eq=False)
class Fit(Stored):
    """f(x, z) = level + Φ(x)·coef + (z − centre)·slopes, with a column for each target."""

    basis: Frame
    coef: np.ndarray
    level: np.ndarray
    slopes: np.ndarray
    centre: np.ndarray
    parts: list[Part]
    seed: int
    footprint: np.ndarray | None = None  # see Tally

    @classmethod
    def joined(cls, fits: list[Fit]) -> Fit:
        """Fits of different targets, on one basis that holds them all."""
        if len(fits) == 1:
            return fits[0]
        basis = max((fit.basis for fit in fits), key=len)
        coefs = [fit.coef for fit in fits]
        nodes = basis.space._nodes
        if nodes is not None and not all(_is_head(fit.basis, basis) for fit in fits):
            basis, coefs = nodes, [fit.basis._to_frame(fit.coef) for fit in fits]
        parts = [part for fit in fits for part in fit.parts]
        order = np.argsort([target for part in parts for target in part.targets])

        def join(arrays: list[np.ndarray]) -> np.ndarray:
            return np.concatenate(arrays, axis=-1)[..., order]

        return cls(
            basis,
            join([_padded(coef, len(basis)) for coef in coefs]),
            join([fit.level for fit in fits]),
            join([fit.slopes for fit in fits]),
            join([fit.centre for fit in fits]),
            sorted(parts, key=lambda part: part.targets),
            fits[0].seed,
        )

    @property
    def space(self) -> Space:
        return self.basis.space

    def by_target(self, field: str) -> np.ndarray:
        """One of the parts' arrays, for all the targets."""
        order = np.argsort([target for part in self.parts for target in part.targets])
        return np.concatenate([getattr(part, field) for part in self.parts])[order]

    def field(self, points: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """Φ·coef. On nodes, each target goes through the extension that it chose."""
        by_space: dict[int, list[Part]] = {}
        for part in self.parts:
            by_space.setdefault(id(part.space), []).append(part)
        if len(by_space) == 1 or self.space._nodes is None:
            return self.basis._synthesize(points, coef)
        values = np.empty((len(points), coef.shape[1]))
        for parts in by_space.values():
            columns, nodes = (
                [target for part in parts for target in part.targets],
                parts[0].space._nodes,
            )
            assert nodes is not None
            values[:, columns] = nodes._synthesize(points, self.basis._to_frame(coef[:, columns]))
        return values

    def predict(self, batch: Batch, with_std: bool, blank_far: bool = False) -> Prediction:
        """At located rows. With `blank_far`, NaN stands where there is no data to go on."""
        points = batch.X
        field = self.field(points, self.coef)
        std = np.empty_like(field) if with_std else None
        nodal = self.space._nodes and self.space._nodes.space
        remoteness = nodal._remoteness(points) if nodal else np.zeros(len(points))
        far, blind = remoteness > 1, np.zeros(len(points), dtype=bool)
        field[far] *= np.clip((_FADED - remoteness[far, None]) / (_FADED - 1), 0, 1)
        for part in self.parts:
            columns, unseen = list(part.targets), np.zeros_like(blind)
            if nodal and part.blind is not None:
                unseen = part.blind[nodal._nearest(points)]
                field[np.ix_(unseen, columns)] = 0.0
                blind |= unseen
            if std is not None:
                variance = self._variance(part, points, remoteness, field[:, columns])
                far |= self._in_hole(part, points, variance - part.noise)
                variance[unseen] = np.maximum(part.spread**2, part.noise)
                std[:, columns] = np.sqrt(variance)
        values = field + self._trend(batch, self.slopes)
        if blank_far:
            far = (remoteness if nodal else self._from_footprint(points)) > _BLANK
            values[far | blind] = np.nan
            std = None if std is None else np.where(np.isnan(values), np.nan, std)
        return Prediction(values, std, far & ~blind, blind)

    @cached_property
    def _outline(self) -> PointCloud | None:
        return None if self.footprint is None else PointCloud(self.footprint)

    def _from_footprint(self, points: np.ndarray) -> np.ndarray:
        if self._outline is None:
            return np.zeros(len(points))
        return self._outline._remoteness(self._outline.locate(points))

    def _variance(
        self, part: Part, points: np.ndarray, remoteness: np.ndarray, field: np.ndarray
    ) -> np.ndarray:
        latent = np.zeros((len(points), 1))
        if part.posterior is not None:
            latent = self.basis._frame._variance(points, part.posterior)[:, None]
        # The squared distance to the prediction from a row that has nothing to do with it.
        most = part.spread**2 + np.maximum(part.spread**2, field**2)
        variance = part.noise + part.floor + np.minimum(part.scale * latent, most)
        ignorance = np.clip(3 * remoteness - 2, 0, 1)
        if part.unreached is not None and (nodes := self.space._nodes):
            # A prior of short range may hold far less variance than the data has.
            lost = np.clip(part.unreached[nodes.space._nearest(points)], 0, 1)
            ignorance = np.maximum(ignorance, lost**2)
        return np.maximum(variance, ignorance[:, None] * part.spread**2)

    def _in_hole(self, part: Part, points: np.ndarray, latent: np.ndarray) -> np.ndarray | bool:
        """Where the fit is less sure than the mean is: the one sign of a hole in the labels."""
        usual = 1e-20 * self.level[list(part.targets)] ** 2
        if nodes := self.space._nodes:
            if part.posterior is None or not self.space.dim:  # a graph's leaves are often so
                return False
            latent = part.scale * part.posterior[nodes.space._nearest(points), :1]
            usual += part.summary["validation_rmse"] ** 2
        return (latent > usual + part.spread**2).any(axis=1)

    def _trend(self, batch: Batch, slopes: np.ndarray, columns: Any = slice(None)) -> np.ndarray:
        offset = self.level[columns] - np.sum(self.centre[:, columns] * slopes, axis=0)
        return offset + batch.covariates @ slopes if len(slopes) else offset

    def held_out(self, batch: Batch) -> np.ndarray:
        """For located training rows, the prediction made without each one's node, fold or group."""
        values, frame = np.full((len(batch), len(self.level)), np.nan), self.basis._frame
        fold = batch.folds(self.seed)
        for part in self.parts:
            if part.held_out is None or part.held_slopes is None:
                continue
            for number, (coef, slopes) in enumerate(
                zip(part.held_out, part.held_slopes, strict=True)
            ):
                mine = fold % len(part.held_out) == number
                rows, columns = batch.take(mine), list(part.targets)
                field = frame._synthesize(rows.X, _padded(coef, len(frame)))
                values[np.ix_(mine, columns)] = field + self._trend(rows, slopes, columns)
        return values


@dataclass(frozen=True)
class Prediction:
    values: np.ndarray
    std: np.ndarray | None
    far: np.ndarray  # rows far from all data
    blind: np.ndarray  # rows in a component with no label

    @classmethod
    def joined(cls, parts: list[Prediction]) -> Prediction:
        def join(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return None if arrays[0] is None else np.concatenate(arrays)

        return cls(join("values"), join("std"), join("far"), join("blind"))


def doubts(far: int, blind: int) -> list[str]:
    """The warnings that go with so many doubtful predictions."""
    found = []
    if blind:
        found.append(
            f"{blind:,} nodes or points lie in components with no label: they get the mean, "
            "and the data's spread as their error bar"
        )
    if far:
        found.append(f"{far:,} points lie far from all data: their error bars are wide")
    return found


def blind_nodes(space: Space, load: np.ndarray) -> np.ndarray | None:
    """The nodes of components in which no node bears any weight; None if there are none."""
    if space._nodes is None:
        return None
    components = space._nodes.space._laplacian.components
    blind = (np.bincount(components, abs(load)) == 0)[components]
    return blind if blind.any() else None


def _padded(coef: np.ndarray, size: int) -> np.ndarray:
    return np.pad(coef, [(0, size - len(coef)), (0, 0)])


def _is_head(small: Frame, large: Frame) -> bool:
    if small.space is not large.space or type(small) is not type(large):
        return False
    last = np.eye(len(small), 1, 1 - len(small))
    return np.array_equal(small._to_frame(last), large._to_frame(_padded(last, len(large))))
