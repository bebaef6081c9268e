"""Distances between places, and the covariances that they give: the prior between stations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist

from graphfh.base.stored import Stored
from graphfh.spaces import Basis, Search, Space

# The modes that place a node. The biharmonic distance converges like a sum of λ⁻⁴.
_MODES = 200
# Added to the eigenvalues, as a share of their mean, so that one weak edge does not rule the rest.
_SHIFT = 0.1
# Ranges, in median distances between the stations; and nuggets, in the kernel's variance.
_RANGES = (0.03, 0.1, 0.3, 1.0, 3.0)
_NUGGETS = (1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0)


@dataclass(frozen=True, eq=False)
class Positions(Stored):
    """Where points stand: at their coordinates, or else at φₖ/(λₖ² + κ²) on the lowest modes.

    With κ = 0 that gives the biharmonic distance, which follows a graph's edges.
    """

    space: Space
    basis: Basis | None = None
    is_blank: bool = False  # a graph with no edges, all of whose nodes stand at one place

    @classmethod
    def of(cls, space: Space, points: np.ndarray) -> Self:
        if space.coordinates(points[:1]) is not None:
            return cls(space)
        if space.report_facts().get("edges") == 0:
            return cls(space, is_blank=True)
        return cls(space, space.basis(n_modes=_MODES))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.basis:
            return self.basis.synthesize_at(points, self._axes)
        own = self.space.coordinates(points)
        return np.zeros((len(points), 1)) if own is None else own

    @cached_property
    def _axes(self) -> np.ndarray:
        assert self.basis
        values = self.basis.eigenvalues
        flat = max(int(np.sum(values <= 0)), 1)
        varying = values[flat : flat + _MODES]
        shift, count = _SHIFT * varying.mean() if len(varying) else 1.0, min(flat - 1, 4)
        axes = np.zeros((len(values), count + len(varying) + 1))
        np.fill_diagonal(axes[flat:, count:], 1 / (varying + shift))
        # The constants of further components may be thousands, so they share a few axes.
        axes[1:flat, :count] = np.random.default_rng(0).standard_normal((flat - 1, count)) / shift
        return axes


def matern(distance: np.ndarray, smooth: bool) -> np.ndarray:
    """Of smoothness 3/2, or else 1/2."""
    return (1 + distance) * np.exp(-distance) if smooth else np.exp(-distance)


@dataclass(frozen=True, eq=False)
class Extension(Stored):
    """Ordinary kriging from the stations to places that have no readings."""

    length: float
    smooth: bool
    nugget: float
    scale: float  # of the kriging variance, from leaving out each station in turn

    def _inverse(self, stations: np.ndarray) -> np.ndarray:
        n = len(stations)
        K = np.ones((n + 1, n + 1))
        K[:n, :n] = matern(cdist(stations, stations) / self.length, self.smooth)
        K[np.diag_indices(n + 1)] = np.r_[np.full(n, 1 + self.nugget), 0]
        return np.linalg.inv(K)

    def left_out(self, stations: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each station's values less their kriging from the others."""
        inverse = self._inverse(stations)[:-1, :-1]
        return inverse @ values / inverse.diagonal()[:, None] if len(values) > 1 else values

    def weights(self, stations: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of shape (places, stations); and each place's variance."""
        n = len(stations)
        k = np.ones((len(places), n + 1))
        k[:, :n] = matern(cdist(places, stations) / self.length, self.smooth)
        weights = k @ self._inverse(stations)
        return weights[:, :n], self.scale * (1 + self.nugget - np.vecdot(weights, k))


class Kernels:
    """Some stations' positions, with the eigenpairs of each candidate kernel on them."""

    def __init__(self, positions: np.ndarray) -> None:
        distances = cdist(positions, positions)
        is_spread = distances.any()
        # Each place comes first among its own neighbours.
        self.nearest = np.argsort(distances - np.eye(len(positions)), axis=1, kind="stable")
        usual = float(np.median(distances[distances > 0])) if is_spread else 1.0
        self.kernels = {
            (usual * share, smooth): eigh(matern(distances / (usual * share), smooth), driver="evd")
            for share in (_RANGES if is_spread else _RANGES[:1])
            for smooth in (False, True)
        }

    def likeliest(self, covariance: np.ndarray) -> np.ndarray:
        """The correlation a·K + b·11ᵀ + c·I under which such a sample is likeliest."""
        std, n = np.sqrt(covariance.diagonal()), len(covariance)
        sample, candidates = covariance / np.outer(std, std), []
        for values, vectors in self.kernels.values():
            rotated, ones = vectors.T @ sample @ vectors, vectors.sum(axis=0)
            spectra = np.add.outer(_NUGGETS, values)
            u = ones / spectra
            trace, common = (
                (1 / spectra) @ rotated.diagonal(),
                np.vecdot(u @ rotated, u) / (u @ ones),
            )
            # The common term has its best size in closed form.
            scale = np.minimum((trace - common) / max(n - 1, 1), trace / n).clip(1e-9)
            extra, spectra = (common - scale).clip(0), scale[:, None] * spectra
            costs = (np.log(spectra).sum(axis=1) + np.log1p(extra / scale)).round(6)
            best = costs.argmin()
            candidates.append((costs[best], spectra[best], vectors, (extra / (u @ ones))[best]))
        _, spectrum, vectors, constant = min(candidates, key=lambda each: each[0])
        K = (vectors * spectrum) @ vectors.T + constant
        return K / np.sqrt(np.outer(K.diagonal(), K.diagonal()))

    def extension(self, root: np.ndarray) -> tuple[Extension, np.ndarray]:
        """For fields with the second moments root·rootᵀ: the kriging that predicts each station
        best from the others, and each station's squared error under it."""
        n, candidates = len(root), []
        if n < 2:
            return Extension(1.0, False, 1.0, float(np.sum(root**2))), np.sum(root**2, axis=1)
        for (length, smooth), (values, vectors) in self.kernels.items():
            rotated = vectors.T @ root
            for nugget in _NUGGETS:
                scaled = vectors / (values + nugget)
                u = scaled @ vectors.sum(axis=0)
                precision = np.vecdot(scaled, vectors) - u**2 / u.sum()
                residual = scaled @ rotated - np.outer(u, u @ root) / u.sum()
                errors = np.vecdot(residual, residual) / precision**2
                # Few stations tell the scale poorly, and the best of many kernels looks too good.
                scale = float(np.mean(errors * precision)) * (n + 2) / (n - 1)
                candidates.append((Extension(length, smooth, nugget, scale), errors))
        return min(candidates, key=lambda each: float(f"{each[1].mean():.6g}"))


def patches(positions: np.ndarray, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sets of at most `most` stations, as their numbers and whether each is of the set's core.

    The cores divide the stations among them, and the others are the nearest to the core.
    """
    everyone = np.arange(len(positions))
    if len(positions) <= most:
        return [(everyone, np.ones(len(positions), dtype=bool))]

    def halves(members: np.ndarray, count: int) -> list[np.ndarray]:
        if count == 1:
            return [members]
        centred = positions[members] - positions[members].mean(axis=0)
        axis = eigh(centred.T @ centred)[1][:, -1]
        order = np.argsort(centred @ axis * np.sign(axis[abs(axis).argmax()]), kind="stable")
        first, second = np.split(members[order], [len(members) * (count // 2) // count])
        return halves(first, count // 2) + halves(second, count - count // 2)

    search, found = Search(positions), []
    for core in halves(everyone, -(-len(positions) // (most * 2 // 3))):
        by_rank = np.r_[core, search.query(positions[core], most // 4).T.ravel()]
        members = np.sort(by_rank[np.sort(np.unique(by_rank, return_index=True)[1])][:most])
        found.append((members, np.isin(members, core)))
    return found
