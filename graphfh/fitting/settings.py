"""What the user gave, and so what is left to tune. Here text becomes values."""

from dataclasses import dataclass, fields

import numpy as np

from graphfh.base.errors import InputError
from graphfh.filters import FilterLike, FlatTop, Matern, as_filter, parse_filter
from graphfh.fitting.likelihoods import as_likelihood
from graphfh.priors import Kernel, Request, Spectral, is_sparse, read_laplacian
from graphfh.spaces import Space, check_count, check_size

# A user's function is tabulated this finely while the cut-off is still unknown.
_TABLE = np.linspace(0, 2, 4097)


@dataclass(frozen=True)
class Settings:
    method: str = "lstsq"
    filter: FilterLike = "auto"
    laplacian: str | None = None
    degree: float | None = None
    n_modes: int | None = None
    n_shards: int = 1
    seed: int = 0
    together: bool = False  # tune all the targets as one, as a classifier's are
    target_names: tuple[str, ...] = ()
    covariate_names: tuple[str, ...] = ()
    labelled_shards: bool = False
    members_are_shards: bool = False
    likelihood: str = "gaussian"
    correction: str = "auto"

    def __post_init__(self) -> None:
        check_size(self.degree, self.n_modes)
        if self.method not in ("lstsq", "quadrature"):
            raise InputError(f"method must be 'lstsq' or 'quadrature', not {self.method!r}")
        if check_count("n_shards", self.n_shards, least=1) > 1 and self.labelled_shards:
            raise InputError("give n_shards or shards, not both")
        if self.method == "quadrature" and self.covariate_names:
            raise InputError("covariates need method='lstsq'")
        if isinstance(self.filter, str) and self.filter != "auto":
            as_filter(self.filter, _TABLE)
        self._check_correction()
        as_likelihood(self.likelihood)
        if self.method == "quadrature":
            self.require_one_pass("method='quadrature'")
        if self.has_shards:
            self.require_one_pass("an average of shards' own fits")

    def _check_correction(self) -> None:
        known = ["auto", "off", "trees", *["softmax", "trees+softmax"] * self.together]
        if not isinstance(self.correction, str) or self.correction not in known:
            raise InputError(
                f"correction must be 'auto', 'off' or as settings_ has it, not {self.correction!r}"
            )
        if "trees" in self.correction and not self.is_pooled:
            raise InputError("correction='trees' needs method='lstsq', with no shards")

    @property
    def is_pooled(self) -> bool:
        """Whether one solve by least squares takes all the rows."""
        return self.method == "lstsq" and not self.has_shards

    @property
    def corrects(self) -> bool:
        """Whoever chooses the filter or the modes gets just those, unless they ask for more."""
        is_free = self.filter == "auto" and self.degree is None and self.n_modes is None
        is_left = self.correction == "auto" and is_free and self.is_pooled
        return is_left or "trees" in self.correction

    @property
    def calibrates_classes(self) -> bool:
        return self.together and (self.filter == "auto" or "softmax" in self.correction)

    def require_one_pass(self, what: str) -> None:
        if not as_likelihood(self.likelihood).is_one_pass:
            raise InputError(
                f"the likelihood {self.likelihood!r} weighs the rows anew in several passes over "
                f"them all, which {what} cannot do: fit all the rows together, on MPI ranks if "
                "they are many"
            )

    @property
    def has_shards(self) -> bool:
        return self.n_shards > 1 or self.labelled_shards or self.members_are_shards

    def request(self, space: Space) -> Request:
        """A user's function becomes its values on the modes."""
        named = Request() if self.laplacian is None else read_laplacian(self.laplacian, space)
        geometry, kernel, size = named.geometry, named.kernel, (self.degree, self.n_modes)
        if kernel and self.method != "lstsq":
            raise InputError(f"laplacian={self.laplacian!r} needs method='lstsq'")
        fixed = {"geometry", "width"} if self.laplacian else set()
        fixed |= {"n_modes"} if size != (None, None) else set()
        on_modes = "n_modes" in fixed or bool(kernel) or self.method == "quadrature"
        is_text, filter, t = isinstance(self.filter, str), None, _TABLE
        if not (is_text and self.filter == "auto"):
            if "n_modes" in fixed and not is_text:
                given = FlatTop(), geometry, frozenset(fixed), *size
                prior = Kernel(*given, *kernel) if kernel else Spectral(*given)
                t = (basis := prior.span(space)).frequencies / prior.cut_off(basis)
            filter = as_filter(self.filter, t)
        elif self.method == "quadrature":
            filter = FlatTop()
        if filter:
            spelled = names = {field.name for field in fields(filter)}
            if isinstance(self.filter, str) and self.method == "lstsq":
                spelled = set(parse_filter(self.filter)[1])
            # A filter that is given whole keeps the space's own Laplacian too.
            fixed |= {"filter", *spelled, *["geometry"] * (spelled == names)}
        if named.trend and (on_modes or not is_sparse(filter or Matern())):
            raise InputError(
                f"the trend in laplacian={self.laplacian!r} needs a Matérn or tension filter of "
                "whole smoothness, with no degree or n_modes"
            )
        return Request(filter, geometry, kernel, *size, on_modes, frozenset(fixed), named.trend)

    def require_rows(self, count: float, target: int) -> None:
        if not count:
            name = repr(self.target_names[target]) if self.target_names else "y"
            raise InputError(f"{name} has no labelled rows with a weight above zero")
