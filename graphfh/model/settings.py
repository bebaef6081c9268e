"""What the user gave, and so what is left to tune. Here text becomes values."""

from dataclasses import dataclass, fields, replace

import numpy as np

from graphfh.base.errors import InputError
from graphfh.filters import Filter, FilterLike, FlatTop, Matern, as_filter, parse_filter
from graphfh.model.likelihoods import as_likelihood
from graphfh.model.names import Request, read_laplacian
from graphfh.model.rows import Batch
from graphfh.model.terms import Bend, Fixed, Linear, Modes
from graphfh.model.time import TimeSettings, parse_settings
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
    terms: tuple[Linear, ...] = ()  # the user's own, whose columns follow the covariates
    bends: tuple[Bend, ...] = ()  # on trial; their columns follow those of the user's terms
    knows_noise: bool = False  # whether a row's variance is at least 1 over its weight
    weight_unit: float | None = None  # see `Likelihood.weight_unit`
    is_draft: bool = False  # whether its error bars need no calibration by place and gap
    clock: str = ""  # how the rows' times are read, if they have any

    def __post_init__(self) -> None:
        check_size(self.degree, self.n_modes)
        if self.method not in ("lstsq", "quadrature"):
            raise InputError(f"method must be 'lstsq' or 'quadrature', not {self.method!r}")
        if check_count("n_shards", self.n_shards, least=1) > 1 and self.labelled_shards:
            raise InputError("give n_shards or shards, not both")
        if self.method == "quadrature" and (self.covariate_names or self.terms):
            raise InputError(f"{'terms' if self.terms else 'covariates'} need method='lstsq'")
        if self.clock:
            self._check_time()
        elif isinstance(self.filter, str) and self.filter != "auto":
            as_filter(self.filter, _TABLE)
        self._check_correction()
        as_likelihood(self.likelihood)
        if self.method == "quadrature":
            self.require_one_pass("method='quadrature'")
        if self.has_shards:
            self.require_one_pass("an average of shards' own fits")

    @property
    def in_time(self) -> TimeSettings:
        """What the filter says, if the rows have times."""
        return parse_settings(self.filter)

    def _check_time(self) -> None:
        unfit = {
            "degree": self.degree is not None,
            "number of modes": self.n_modes,
            "quadrature": self.method != "lstsq",
            "shards to average": self.has_shards,
            "trees": "trees" in str(self.correction),
            "Poisson learning": self.correction == "poisson",
        }
        if given := [name for name, is_given in unfit.items() if is_given]:
            raise InputError(f"a fit with a time takes no {given[0]}: leave out one or the other")
        parse_settings(self.filter)

    def _check_correction(self) -> None:
        last = "softmax" if self.together else "bends"
        known = ["auto", "off", "trees", last, f"trees+{last}", *["poisson"] * self.together]
        if not isinstance(self.correction, str) or self.correction not in known:
            raise InputError(
                f"correction must be 'auto', 'off' or as settings_ has it, not {self.correction!r}"
            )
        for name in ("trees", "poisson"):
            if name in self.correction and not self.is_pooled:
                raise InputError(f"correction={name!r} needs method='lstsq', with no shards")

    @property
    def is_pooled(self) -> bool:
        """Whether one solve by least squares takes all the rows."""
        return self.method == "lstsq" and not self.has_shards

    @property
    def _is_whole(self) -> bool:
        """Whether the user gave a filter with all its settings, and so wants just that."""
        if self.clock:
            return self.in_time.is_whole
        if not isinstance(self.filter, str):
            return True
        if self.filter == "auto":
            return False
        family, spelled = parse_filter(self.filter)
        return set(spelled) == {field.name for field in fields(family)}

    @property
    def is_complete(self) -> bool:
        """Whether they leave nothing to tune."""
        if self.clock:
            return self._is_whole
        laplacian = f"{self.laplacian}+"
        is_open = any(f"{word}+" in laplacian for word in ("filled", "sites", "components"))
        is_sized = (self.degree, self.n_modes) != (None, None)
        filter = as_filter(self.filter, _TABLE) if self.filter != "auto" else None
        has_size = is_sized or isinstance(filter, Matern) or "ambient" in laplacian
        has_weights = all(term.weights is not None for term in self.terms)
        is_whole = self._is_whole or bool(filter and not isinstance(filter, Matern))
        return is_whole and has_size and has_weights and not is_open

    @property
    def corrects(self) -> bool:
        """Whether a graph's fit tries the trees."""
        return self._tries("trees")

    @property
    def may_bend(self) -> bool:
        """Whether the covariates' effects may be curved."""
        return bool(self.covariate_names) and not self.together and self._tries("bends")

    def with_bends(self, batch: Batch) -> Batch:
        """With their columns after the others."""
        bent = [bend.design(batch.X, batch.covariates) for bend in self.bends]
        return replace(batch, covariates=np.hstack([batch.covariates, *bent])) if bent else batch

    def _tries(self, correction: str) -> bool:
        is_open = not self._is_whole and self.degree is None and self.n_modes is None
        is_asked = correction in self.correction or (self.correction == "auto" and is_open)
        return is_asked and self.is_pooled

    @property
    def calibrates_classes(self) -> bool:
        return self.together and (
            self.filter == "auto" or not self.is_complete or "softmax" in self.correction
        )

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
        """The settings as values. A user's function becomes its values on the modes."""
        named = Request() if self.laplacian is None else read_laplacian(self.laplacian, space)
        is_sized = (self.degree, self.n_modes) != (None, None)
        on_modes = is_sized or bool(named.kernel) or self.method == "quadrature"
        if (named.kernel or named.terms) and self.method != "lstsq":
            raise InputError(f"laplacian={self.laplacian!r} needs method='lstsq'")
        held = named.held | set(["geometry"] * bool(self.laplacian) + ["n_modes"] * is_sized)
        request = replace(named, degree=self.degree, n_modes=self.n_modes, on_modes=on_modes)
        if filter := self._filter(request, space):
            is_text = isinstance(self.filter, str) and self.method == "lstsq"
            held |= set(parse_filter(str(self.filter))[1] if is_text else vars(filter))
            # The numbers of a whole filter are those of the space's own Laplacian.
            held |= set(["geometry"] * (self._is_whole or self.method == "quadrature"))
        terms = (Fixed(len(self.covariate_names)), *self.terms, *named.terms)
        held |= set(["terms"] * (self._is_whole or self.has_shards))
        request = replace(request, filter=filter, held=held, terms=terms)
        needs_nodes = named.terms or (named.geometry and named.geometry.is_filled)
        if needs_nodes and request.needs_modes(space) and not named.kernel:
            raise InputError(
                f"laplacian={self.laplacian!r} needs a Matérn or tension filter of whole "
                "smoothness, with no degree or n_modes"
            )
        return request

    def _filter(self, request: Request, space: Space) -> Filter | None:
        if isinstance(self.filter, str):
            if self.filter != "auto":
                return as_filter(self.filter, _TABLE)
            return FlatTop() if self.method == "quadrature" else None
        if (self.degree, self.n_modes) == (None, None):
            return as_filter(self.filter, _TABLE)
        modes = request.model(space, np.empty(0, int)).field
        assert isinstance(modes, Modes)
        basis = modes.span(space)
        return as_filter(self.filter, basis.frequencies / modes.cut_off(basis))

    def require_rows(self, count: float, target: int) -> None:
        if not count:
            name = repr(self.target_names[target]) if self.target_names else "y"
            raise InputError(f"{name} has no labelled rows with a weight above zero")
