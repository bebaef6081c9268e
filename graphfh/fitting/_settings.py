"""What the user gave, and so what is left to tune."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from graphfh.errors import InputError
from graphfh.filters import Filter, FilterLike, Matern, _as_filter, _parse
from graphfh.fitting._modal import basis_for, degree_of
from graphfh.fitting._smoothers import Choice
from graphfh.spaces.base import Space, check_size

# A user's function is tabulated this finely while the cut-off is still unknown.
_TABLE = np.linspace(0, 2, 4097)


@dataclass(frozen=True)
class Settings:
    method: str
    degree: float | None
    n_modes: int | None
    laplacian: str | None
    seed: int
    filter: Filter | None = None  # wholly given
    family: type[Filter] | None = None  # or only named, with the settings in `fixed`
    fixed: dict[str, Any] = field(default_factory=dict)
    together: bool = False  # tune all the targets as one, as a classifier's are
    n_shards: int = 1
    labelled_shards: bool = False
    members_are_shards: bool = False
    target_names: tuple[str, ...] = ()
    covariate_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_size(self.degree, self.n_modes)
        if self.method not in ("lstsq", "quadrature"):
            raise InputError(f"method must be 'lstsq' or 'quadrature', not {self.method!r}")
        if not isinstance(self.n_shards, int | np.integer) or self.n_shards < 1:
            raise InputError(f"n_shards must be a whole number ≥ 1, not {self.n_shards!r}")
        if self.n_shards > 1 and self.labelled_shards:
            raise InputError("give n_shards or shards, not both")
        if self.method == "quadrature" and self.covariate_names:
            raise InputError("covariates need method='lstsq'")

    def with_filter(self, given: FilterLike, space: Space) -> Self:
        """Read the `filter` argument. A user's function becomes its values on the modes."""
        if self.laplacian is not None and space._nodes is None:
            raise InputError(f"{space!r} has one Laplacian only: leave out `laplacian`")
        if space._nodes and self.laplacian in space._nodes.space._ambient_names:
            if self.method != "lstsq":
                raise InputError(f"laplacian={self.laplacian!r} needs method='lstsq'")
            if not self.on_modes:
                return replace(self, n_modes=len(space._nodes)).with_filter(given, space)
        if isinstance(given, str) and given == "auto":
            return self
        if isinstance(given, str) and self.method == "lstsq":
            family, fixed = _parse(given)
            if family is Matern and len(fixed) < 3:
                Matern(**fixed)  # refuses bad values
                return replace(self, family=family, fixed=fixed)
        t = _TABLE
        if self.on_modes and not isinstance(given, str):
            basis = basis_for(self.space(space), self.degree, self.n_modes)
            t = basis.frequencies / degree_of(basis, self.degree)
        return replace(self, filter=_as_filter(given, t))

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed)

    @property
    def on_modes(self) -> bool:
        return self.degree is not None or self.n_modes is not None

    @property
    def has_shards(self) -> bool:
        return self.n_shards > 1 or self.labelled_shards

    @property
    def whole_smoothness(self) -> bool:
        return float(self.fixed.get("smoothness", 1)).is_integer()

    def space(self, space: Space) -> Space:
        return space if space._nodes is None else space._nodes.space._using(self.laplacian)

    def choice(self, space: Space) -> Choice | None:
        """The choice, if nothing is left to tune."""
        if self.filter is None:
            return None
        is_sparse = (
            isinstance(self.filter, Matern)
            and float(self.filter.smoothness).is_integer()
            and space._nodes is not None
        )
        if self.on_modes or is_sparse:
            return Choice(self.filter, self.laplacian, self.degree, self.n_modes)
        return None

    def name(self, target: int) -> str:
        """A target as messages call it."""
        return repr(self.target_names[target]) if self.target_names else "y"
