"""A sparse (stiffness, mass) pair and its lowest modes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.csgraph import connected_components

from graphfh import eigen
from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.base.stored import Stored
from graphfh.engines import Pencil
from graphfh.inputs import as_floats, square_by_name

# Up to here all modes cost about a second, so they are found at once and kept.
ALL_MODES = 1200
# Up to here modes are found to near rounding; beyond, to well within any discretisation error.
_EXACT_NODES = 20_000
# Other libraries' Laplacians may have been assembled in float32.
_ASSEMBLY_ERROR = 1e-5
# So many steps count the modes to a few per cent of the nodes.
_LANCZOS_STEPS = 60


@dataclass(frozen=True, eq=False)
class Laplacian(Stored):
    """The problem Lφ = λ²Mφ, with L·1 = 0 and a diagonal M."""

    stiffness: sparse.csr_array
    mass: np.ndarray

    @classmethod
    def of_weights(cls, weights: sparse.csr_array, mass: np.ndarray) -> Self:
        """L = D − W, for symmetric weights with an empty diagonal."""
        stiffness = sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)
        stiffness.eliminate_zeros()
        return cls(stiffness, mass)

    @classmethod
    def of_pair(cls, pair: Any) -> Self:
        """Check a user's (stiffness, mass). A mass matrix is lumped by rows."""
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError("a Laplacian is the pair (stiffness, mass)")
        matrix, _ = square_by_name(pair[0], "stiffness")
        stiffness = sparse.csr_array(matrix, dtype=float, copy=True)
        size = stiffness.shape[0]
        if stiffness.shape != (size, size) or not np.isfinite(stiffness.data).all():
            raise InputError(f"stiffness must be square and finite; its shape is {stiffness.shape}")
        allowed = _ASSEMBLY_ERROR * abs(stiffness).sum(axis=1)
        if (abs(stiffness - stiffness.T).sum(axis=1) > allowed).any():
            raise InputError("stiffness must be symmetric: pass L and M apart, not M⁻¹L")
        if (bad := abs(stiffness.sum(axis=1)) > allowed).any():
            raise InputError(
                f"row {bad.argmax()} of the stiffness does not sum to 0, so the constant is not a "
                "mode: pass a normalised Laplacian as the pair (D − W, D)"
            )
        if stiffness.trace() < 0:
            raise InputError("the stiffness has a negative diagonal: pass its negative")
        weights = sparse.csr_array(-(stiffness + stiffness.T) / 2)
        weights = sparse.csr_array(weights - sparse.diags_array(weights.diagonal()))
        return cls.of_weights(weights, as_mass(pair[1], size, "mass"))

    @cached_property
    def components(self) -> np.ndarray:
        """Each node's component."""
        return connected_components(self.stiffness, directed=False)[1]

    @cached_property
    def measure(self) -> np.ndarray:
        return self.mass / self.mass.sum()

    @cached_property
    def scale(self) -> float:
        """The frequency of a wave one node long: n, when a Matérn filter acts on all modes."""
        return float(np.sqrt(self.stiffness.trace() / self.mass.sum())) or 1.0

    @property
    def unit(self) -> float:
        """Of the pencil's stiffness."""
        return self.scale**2 * self.mass.sum()

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.stiffness / self.unit, self.measure, self.components)

    def modes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At least `count` eigenvalues, and eigenvectors orthonormal under the measure."""
        size = len(self.mass)
        known = self.__dict__.get("_pairs")
        if known is None or len(known.values) < min(count, size):
            count = size if size <= ALL_MODES else min(count, size)
            require_modes(size, count)
            tol = 1e-10 if size <= _EXACT_NODES else 1e-4
            known = eigen.lowest(self.stiffness, self.measure, k=count, tol=tol, start=known)
            # The solver's order and choice of null vectors is its own; φ₀ = 1 is ours.
            flat = self.components.max() + 1
            values, vectors = known.values / self.mass.sum(), known.vectors.copy()
            values[:flat], vectors[:, :flat] = 0.0, self._flat_modes()
            self.__dict__.update(_pairs=known, _modes=(np.maximum(values, 0), vectors))
        return self.__dict__["_modes"]

    def fewest_modes_below(self, frequency: float) -> int:
        """A count from below that needs no eigenvectors, by Lanczos quadrature of a random vector.

        The weights of the nodes up to one of them are at most the spectrum's mass up to the next
        (Chebyshev, Markov and Stieltjes). Five standard deviations of the sampling are taken off.
        """
        size, root = len(self.mass), np.sqrt(self.mass)
        v, last = np.random.default_rng(0).choice([-1, 1], size) / np.sqrt(size), np.zeros(size)
        diagonal, beside = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            w = self.stiffness @ (v / root) / root - beside[-1] * last
            diagonal.append(w @ v)
            w -= diagonal[-1] * v
            beside.append(float(np.linalg.norm(w)))
            if beside[-1] <= 1e-10 * self.scale**2:
                break
            last, v = v, w / beside[-1]
        values, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
        count = size * np.sum(vectors[0, values < frequency**2][:-1] ** 2)
        return int(max(count - 5 * np.sqrt(2 * count), 0))

    def _flat_modes(self) -> np.ndarray:
        """1, then each further component against those before it (Helmert's contrasts)."""
        own = np.bincount(self.components, self.measure)
        upto = np.cumsum(own)
        before = upto - own
        contrasts = np.ones((len(own), len(own)))
        contrasts[:, 1:] = np.triu(contrasts, 1)[:, 1:] * -np.sqrt(own[1:] / (before * upto)[1:])
        later = np.arange(1, len(own))
        contrasts[later, later] = np.sqrt(before[1:] / (own * upto)[1:])
        return contrasts[self.components]

    def __getstate__(self) -> dict[str, Any]:
        # A fit carries the modes that it uses, so the rest need not travel between ranks.
        return self.stored_state()


def require_modes(size: int, count: int) -> None:
    count = min(count, size)
    require_memory(24.0 * size * count, f"{count:,} modes on {size:,} nodes", "ask for fewer")


def as_mass(given: Any, size: int, name: str) -> np.ndarray:
    """One positive number a node, from a vector or a mass matrix."""
    mass = given if sparse.issparse(given) else as_floats(given, name)
    if mass.shape == (size, size):
        mass = mass.sum(axis=1)
    mass = np.array(mass, dtype=float).ravel()
    if mass.shape != (size,):
        raise InputError(f"{name} must have one value for each of the {size} nodes")
    if (bad := ~((mass > 0) & np.isfinite(mass))).any():
        raise InputError(f"{name} must be positive, but node {bad.argmax()} has {mass[bad][0]:g}")
    return mass
