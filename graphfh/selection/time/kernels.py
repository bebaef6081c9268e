"""Choosing the prior between stations: by its likelihood, or by leaving out each site in turn."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist

from graphfh.model import Between, matern

# Ranges, in median distances between the stations; and nuggets, in the kernel's variance.
_RANGES = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_NUGGETS = (1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 30.0)
# The variances of the slopes on standardised traits, in that of the kernel.
_DRIFTS = (0.0, 0.01, 0.1, 1.0, 100.0)
# Stations nearer than this share of the usual spacing are monitors at one site.
_TWINS = 0.1


class Kernels:
    """Some stations' positions, with the eigenpairs of each candidate kernel on them."""

    def __init__(self, positions: np.ndarray, on_map: bool = False) -> None:
        """`on_map` says that any place between the stations may be asked about."""
        self.positions = positions
        self.on_map = on_map
        self.distances = distances = cdist(positions, positions)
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

    @cached_property
    def _sites(self) -> tuple[np.ndarray, "Kernels"] | None:
        """One station of each site, if some have twins. A new place has none to be predicted by."""
        if not self.on_map or len(self.positions) < 3:
            return None
        edges = np.sort(minimum_spanning_tree(self.distances).data)
        if not len(edges):
            return None
        # The length of the edge on which a random point of the tree lies.
        spacing = edges[np.searchsorted(np.cumsum(edges), edges.sum() / 2)]
        site = connected_components(self.distances < _TWINS * spacing, directed=False)[1]
        first = np.unique(site, return_index=True)[1]
        return (first, Kernels(self.positions[first])) if len(first) < len(site) else None

    def between(self, root: np.ndarray, traits: np.ndarray | None = None) -> tuple[Between, float]:
        """For fields with the second moments root·rootᵀ: the prior that predicts each site best
        from the others, and the mean squared error under it."""
        n = len(root)
        traits = np.empty((n, 0)) if traits is None else traits
        if self._sites:
            first, kernels = self._sites
            return kernels.between(root[first], traits[first])
        if n < 2:
            return Between(1.0, False, 1.0, float(np.sum(root**2))), float(np.sum(root**2))
        drifts = _DRIFTS if traits.size else _DRIFTS[:1]
        tried = [
            found
            for kernel, pairs in self.kernels.items()
            for found in _left_out(kernel, pairs, _NUGGETS, drifts, root, traits)
        ]
        # A smooth kernel swings in large gaps, which this score cannot see, so it must win clearly.
        luck = np.exp(n**-0.75)
        best, least = min(tried, key=lambda each: float(f"{each[1] * luck ** each[0].smooth:.6g}"))
        # The least of many like errors is partly luck, so the settings are a mean of those near it.
        alike = [
            each for each in tried if (each[0].smooth, each[0].drift) == (best.smooth, best.drift)
        ]
        shares = [((least + 1e-300) / (error + 1e-300)) ** (n / 2) for _, error in alike]
        logs = np.log([(each.length, each.nugget) for each, _ in alike])
        length, nugget = (float(f"{each:.3g}") for each in np.exp(np.average(logs, 0, shares)))
        pairs = eigh(matern(self.distances / length, best.smooth), driver="evd")
        return next(_left_out((length, best.smooth), pairs, [nugget], [best.drift], root, traits))

    def of_levels(self, levels: np.ndarray, least: float) -> np.ndarray:
        """The precision of the prior on the stations' levels, which differ by at least so much."""
        prior = self.between(levels[:, None])[0]
        return prior.precision(self.positions) / max(prior.scale, least / (1 + prior.nugget))


def _left_out(
    kernel: tuple[float, bool],
    pairs: tuple[np.ndarray, np.ndarray],
    nuggets: Sequence[float],
    drifts: Sequence[float],
    root: np.ndarray,
    traits: np.ndarray,
) -> Iterator[tuple[Between, float]]:
    """Priors on a kernel with these eigenpairs, and the squared error of a station left out."""
    (values, vectors), n = pairs, len(root)
    linear = np.column_stack([np.ones(n), traits])
    rotated, squares = vectors.T @ np.hstack([linear, root]), vectors**2
    for nugget in nuggets:
        u, solved = np.split(vectors @ (rotated / (values + nugget)[:, None]), [len(linear.T)], 1)
        own, gram, sums = squares @ (1 / (values + nugget)), linear.T @ u, u.T @ root
        for drift in drifts:
            # Woodbury's identity, for a free mean and slopes of that variance.
            free = np.diag(np.r_[0, np.full(traits.shape[1], 1 / (drift + 1e-30))])
            taken = np.linalg.solve(gram + free, u.T).T
            precision, residual = own - np.vecdot(taken, u), solved - taken @ sums
            errors = np.vecdot(residual, residual) / precision**2
            # Few stations tell the scale poorly, and the best of many kernels looks too good.
            scale = float(np.mean(errors * precision)) * (n + 2) / (n - 1)
            yield Between(*kernel, nugget, scale, drift), float(errors.mean())
