"""What every space offers to the rest of the library."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphfh.base.errors import InputError, SizeError
from graphfh.base.machine import at_fault
from graphfh.base.stored import Stored
from graphfh.base.team import Team
from graphfh.inputs import as_coordinates, lonlat_order
from graphfh.spaces.differences import STEP, Field, partials
from graphfh.spaces.network import Network
from graphfh.spaces.rule import Rule
from graphfh.spaces.span import Basis, Span
from graphfh.spaces.stretch import Axes, Stretch

FILLED = "filled"
# Eigenvalues are squares of frequencies, and beyond this their own squares would overflow.
_HIGHEST_DEGREE = 1e60


@dataclass(frozen=True)
class Geometry(Stored):
    """One of the sparse Laplacians that a space offers, with a way to extend it off the nodes."""

    laplacian: str
    neighbours: int = 0  # of a cloud's plain neighbour graph
    extension: str = ""
    stretch: Stretch | None = None
    density: float = 0.0  # of the filled geometry: see FilledSpan

    @property
    def is_filled(self) -> bool:
        return self.laplacian == FILLED

    def __str__(self) -> str:
        number = f"({self.density:g})" if self.is_filled else self.neighbours or ""
        parts = f"{self.laplacian}{number}", self.extension, self.stretch
        return "+".join(str(part) for part in parts if part)


class Space(Stored, ABC):
    """A set with a measure of mass 1 and a Laplacian. Spaces are immutable.

    A subclass is a frozen dataclass that gives `dim`, `locate` and `compute_basis`, and where it
    can `rule` and `sample`.

    Examples
    --------
    >>> import graphfh as fh
    >>> isinstance(fh.Torus(2), fh.Space), len(fh.Torus(2).basis(degree=1))
    (True, 5)
    """

    dim: int
    scale_is_free = False  # of a product: whether a fit may choose it
    is_in_parts = False  # whether its nodes are spread over a team, which makes each call together

    @abstractmethod
    def locate(self, X: Any) -> np.ndarray:
        """Check the user's `X` and return its points, as floats of shape (rows, columns)."""

    def as_dense(self, X: Any) -> Any:
        """Sparse `X` as an array that `locate` takes; as it is, if the space takes no such `X`."""
        return X

    @abstractmethod
    def compute_basis(self, degree: float | None, n_modes: int | None) -> Basis:
        """A basis that holds at least what is asked, and ends with a whole group."""

    def basis(
        self,
        *,
        degree: float | None = None,
        n_modes: int | None = None,
        laplacian: str | None = None,
    ) -> Basis:
        """The modes of frequency up to `degree`, or the lowest `n_modes`.

        A basis never ends inside a group of equal eigenvalues, so it may hold more than
        `n_modes`. The space remembers what it has computed. `laplacian` names another of a graph's
        or cloud's own, such as 'degree' or 'knn10', as a fit's `settings_` does.
        """
        if laplacian is not None:
            return self.under(self._named(laplacian)).basis(degree=degree, n_modes=n_modes)
        check_size(degree, n_modes)
        if degree is None and n_modes is None:
            raise InputError("give degree or n_modes")
        known = self.__dict__.setdefault("_bases", {})
        if (degree, n_modes) not in known:
            with at_fault(degree=degree, n_modes=n_modes):
                basis = self.compute_basis(degree, n_modes)
            known[degree, n_modes] = basis.cut_after(degree, n_modes)
        return known[degree, n_modes]

    def _named(self, laplacian: str) -> Geometry:
        """The terms that a fit adds beside the field leave its modes as they are."""
        name = re.sub(r"\s|\+(sites|components|trend)(\([^()]*\))?", "", str(laplacian))
        offers = {str(each): each for own in self.geometries for each in self.extensions_of(own)}
        if self.scaled(1):
            return Geometry(name)  # which a product checks itself
        if not offers:
            raise InputError(f"{self!r} has one Laplacian only: leave out `laplacian`")
        if name not in offers:
            names = ", ".join(map(str, self.geometries))
            raise InputError(f"for a basis, laplacian must be one of {names}, not {laplacian!r}")
        return offers[name]

    def rule(self, degree: float) -> Rule:
        """Points and weights that integrate every mode of frequency up to `degree` exactly."""
        raise NotImplementedError(f"{self!r} has no rule of its own: use quadrature.solve")

    def sample(self, n: int, random_state: Any = None) -> Any:
        """`n` independent draws from the measure, in the form that `fit` takes."""
        raise NotImplementedError(f"{self!r} cannot draw samples")

    def mode_count(self, n_modes: int) -> int:
        """How many modes `n_modes` stands for."""
        return n_modes

    @property
    def closed_under_products(self) -> bool:
        """Whether Π_a · Π_b lies in Π_{a+b}, so that a rule's degree proves something."""
        return True

    def modes_of_fit(self, degree: float | None, n_modes: int | None) -> Basis:
        """The modes below 2n for n = `degree`, or the lowest `n_modes`."""
        if degree is None:
            return self.basis(n_modes=n_modes)
        basis, known = self.basis(degree=2 * degree), self.__dict__["_bases"]
        return known.setdefault(("fit", degree), basis.strictly_below(2 * degree))

    def require_modes(self, degree: float | None, n_modes: int | None) -> None:
        # A space whose fits read all the rows before they need the modes refuses too many here.
        return

    def span_of_sums(self, modes: Callable[[], Span]) -> Span:
        """Where a fit's sums are kept: on `modes()`, unless the space has a span of all modes."""
        return modes()

    @property
    def geometries(self) -> tuple[Geometry, ...]:
        """The sparse Laplacians on offer, the space's own first."""
        return ()

    def extensions_of(self, geometry: Geometry) -> tuple[Geometry, ...]:
        """The same Laplacian with each extension on offer, the plain one first."""
        return (geometry,)

    def along_curve(self) -> Self:
        """For an embedding: under a graph of few neighbours, if it is a coarsely sampled curve."""
        return self

    def scaled(self, factor: float) -> Geometry | None:
        """If it is a product: the geometry with its scale so many times as large."""
        return None

    def under(self, geometry: Geometry | None) -> Self:
        """This space with another of its geometries; None is its own."""
        return self

    def nodes_under(self, geometry: Geometry | None, is_final: bool = True) -> Any:
        """The span of one function for each node of a geometry.

        Until a filled geometry's stretch `is_final`, its nodes stay joined as they are without it.
        """
        raise NotImplementedError

    @property
    def can_fill(self) -> bool:
        """Whether it offers the filled geometry."""
        return False

    def excerpt(self, sites: np.ndarray) -> Self:
        """The space of some of its sites, if it can be filled."""
        raise NotImplementedError

    def region_gaps(self, labelled: np.ndarray) -> np.ndarray:
        """For points all over the region that some sites span, the distance to the nearest."""
        return np.empty(0)

    @property
    def network(self) -> Network | None:
        """The structure and features of its nodes, if it is a graph."""
        return None

    @property
    def can_refine(self) -> bool:
        """Whether it stands on landmarks, and has all its points at hand."""
        return False

    def refined(self) -> Self:
        """With each of those points as a node."""
        return self

    @property
    def can_move(self) -> bool:
        """Whether it stands on landmarks whose number the user left open."""
        return False

    def embedded(self, X: Any) -> np.ndarray:
        """The user's points, as a sample for `moved` holds them."""
        raise NotImplementedError

    def moved(self, sample: Any, count: int, keeps_rest: bool) -> Self:
        """On up to so many of a sample's points; and on its own nodes where those leave room."""
        raise NotImplementedError

    @property
    def axes(self) -> Axes | None:
        """Its sites' coordinates, if it offers stretches, a trend and kernels on them."""
        return None

    def stretched_geometries(self, stretch: Stretch) -> tuple[Geometry, ...]:
        raise NotImplementedError

    def kernel_modes(
        self, shape: str, width: float, stretch: Stretch | None = None, sites: tuple[int, ...] = ()
    ) -> Basis:
        """Centred on `sites`, or else all over. The width is in units of `usual_distance`."""
        raise NotImplementedError

    def usual_distance(self, stretch: Stretch | None) -> float:
        """Between two of its sites."""
        raise NotImplementedError

    def coordinates(self, points: np.ndarray) -> np.ndarray | None:
        """Of located points, if straight lines between them are fair distances on the space."""
        return None

    def gradient(self, field: Field, X: np.ndarray, frequency: float) -> np.ndarray:
        """Of a function with no higher frequency, in X's columns: (rows, columns, targets)."""
        steps = STEP / (1 + frequency)
        return partials(lambda moved: field(self.locate(moved)), as_coordinates(X), steps)

    def remoteness(self, points: np.ndarray) -> np.ndarray:
        """The distance from the space's own data, in units beyond which nothing is known."""
        return np.zeros(len(points))

    @property
    def needs_footprint(self) -> bool:
        """Whether a fit keeps a sample of its points, to tell where it has no data."""
        return self.dim <= 3

    @property
    def coordinate_period(self) -> float | None:
        """After which every coordinate of a point repeats, if there is such a length."""
        return None

    def representatives(self, size: int, random_state: Any) -> Rule:
        """Weighted points that stand for the whole space: a sample, or all that it has."""
        return Rule(self.sample(size, random_state), np.full(size, 1 / size))

    @property
    def point_forms(self) -> tuple[str, ...]:
        """What `X` may hold: 'coordinates', 'lonlat', 'label' or 'vertex'."""
        return ("coordinates",)

    def column_order(self, names: Sequence[str | None]) -> list[int]:
        # Where the columns of a frame stand, in the order in which `locate` takes an array's.
        return lonlat_order(names) if "lonlat" in self.point_forms else list(range(len(names)))

    def laid_on(self, page: Any) -> Any:
        """The chart of the space, from one of the methods of a plot's page."""
        return page.draws()

    def map_box(self, footprint: np.ndarray | None) -> np.ndarray | None:
        """The edges of a map, as (low, high) for each column of `X`; None if there is no map."""
        return None

    def map_contains(self, X: np.ndarray) -> np.ndarray:
        """Which cells of a map are points of the space."""
        return np.ones(len(X), dtype=bool)

    def resolution_facts(self, frequency: float) -> dict[str, Any]:
        """For the report: half the shortest wave of a fit that reaches this frequency."""
        return {}

    def speed_advice(self, rows: int, modes: int) -> list[str]:
        """For the report: what would make the sums of so many modes over so many rows faster."""
        return []

    def measure_weights(self, points: np.ndarray, team: Team) -> tuple[np.ndarray, float] | None:
        """For points that cover the space: their weights, exact *below* the frequency given."""
        return None

    def affordable_modes(self, n_rows: int) -> int:
        """The most modes that an automatic fit of so many rows should try."""
        # A dense G costs rows × modes² flops; 3e11 of them take a few seconds.
        return int(min(2 * n_rows + 16, np.clip(np.sqrt(3e11 / max(n_rows, 1)), 500, 2500)))

    @property
    def mode_limit(self) -> float:
        """How many modes there are."""
        return np.inf

    @property
    def unit_advice(self) -> list[str]:
        """Those of the report's warnings that a fit with a scale for each column makes needless."""
        return []

    def report_facts(self) -> dict[str, Any]:
        """Facts for the report, as plain values. `notes` and `warnings` are lists of sentences."""
        return {"name": repr(self)}

    def __sklearn_clone__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def check_size(degree: Any, n_modes: Any) -> None:
    """Refuse a `degree` or `n_modes` that makes no sense."""
    if degree is not None and n_modes is not None:
        raise InputError("give degree or n_modes, not both")
    number = (int, float, np.integer, np.floating)
    if degree is not None and not (isinstance(degree, number) and 0 <= degree < np.inf):
        raise InputError(f"degree must be a number ≥ 0, not {degree!r}")
    if degree is not None and degree > _HIGHEST_DEGREE:
        raise SizeError(
            "no space has modes of so high a frequency",
            "lower the degree",
            {"degree": float(degree)},
        )
    if n_modes is not None and not (isinstance(n_modes, int | np.integer) and n_modes >= 1):
        raise InputError(f"n_modes must be a whole number ≥ 1, not {n_modes!r}")
