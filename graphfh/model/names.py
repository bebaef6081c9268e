"""What the user said of the model; and the text of `laplacian`, such as 'volume+rough+trend'."""

import re
from dataclasses import dataclass, replace

import numpy as np

from graphfh.base.errors import InputError
from graphfh.filters import Filter, FlatTop, Matern
from graphfh.model.model import Model
from graphfh.model.terms import Field, Kernel, Levels, Modes, Term, Trend, is_sparse, open_in
from graphfh.model.terms.term import scaled_filter
from graphfh.spaces import FILLED, KERNELS, Geometry, Space, Stretch

# The fit is on all the points of a cloud that would else stand on landmarks.
ALL_POINTS_NAME = "+all"
# The landmarks give way to at most so many of the labelled points.
_NODES = re.compile(r"\+nodes\(([1-9]\d+)\)")
# A word, and any numbers in brackets after it.
_PART = re.compile(r"\+([\w.-]+)(?:\(([^()]*)\))?")
_WIDTHS = -10, 30


@dataclass(frozen=True)
class Request:
    """The settings that the user named. A fit holds them, and tunes the rest."""

    filter: Filter | None = None
    geometry: Geometry | None = None
    kernel: Kernel | None = None
    degree: float | None = None
    n_modes: int | None = None
    on_modes: bool = False  # whether only a fit on modes will do
    held: frozenset[str] = frozenset()  # the filter's settings by name, 'geometry' and 'n_modes'
    terms: tuple[Term, ...] = ()

    def needs_modes(self, space: Space) -> bool:
        """Whether no field on nodes can serve."""
        return self.on_modes or not space.geometries or not is_sparse(self.filter or Matern())

    def scaled(self, factor: float) -> "Request":
        """With so many times every penalty that it names."""
        terms = (*(term.scaled(factor) for term in self.terms),)
        return replace(self, filter=scaled_filter(self.filter, factor), terms=terms)

    def model(self, space: Space, labelled: np.ndarray) -> Model:
        """The model as it was named. Its open settings stand at their defaults."""
        if self.kernel:
            filter = self.filter or Matern(1)
            free = open_in(filter, self.held) & {"alpha"}
            field = replace(self.kernel, filter=filter, free=free)
            field = replace(field, degree=self.degree, n_modes=self.n_modes)
            return Model(field.centred_on(labelled, space), self.terms)
        if self.needs_modes(space):
            filter = self.filter or FlatTop()
            size = self.degree, self.n_modes
            return Model(
                Modes(filter, self.geometry, open_in(filter, self.held), *size), self.terms
            )
        filter = self.filter or Matern()
        free = open_in(filter, self.held) - {"smoothness"}
        return Model(Field(filter, self.geometry or space.geometries[0], free), self.terms)


def nodes_name(count: int) -> str:
    return f"+nodes({count})"


def read_nodes(text: str) -> int | None:
    return int(found[1]) if (found := _NODES.search("".join(str(text).split()))) else None


def read_laplacian(text: str, space: Space) -> Request:
    """The geometry or the kernel that some text names, and the terms that it adds."""
    text = "".join(str(text).split())
    if space.scaled(1):
        space.under(geometry := Geometry(text))  # it refuses other names
        return Request(geometry=geometry)
    if not space.geometries:
        raise InputError(f"{space!r} has one Laplacian only: leave out `laplacian`")
    parts = _parts(text, space)
    terms = _terms(parts, space)
    stretch = _stretch(parts) if space.axes else None
    if space.axes:
        parts.pop("all", None)
        parts.pop("nodes" * bool(read_nodes(text)), None)
        if parts.pop("bridge", None) is not None and space.can_fill:
            is_even = next(iter(parts), "") in ("volume", "open")
            parts = {FILLED: (float(not is_even),)}
    name = "+".join(parts)
    if name == FILLED and space.can_fill and len(parts[name]) <= 1:
        if stretch and stretch.scales and space.axes:
            space.axes.matrix(Stretch(scales=stretch.scales))  # it refuses scales that do not suit
        geometry = Geometry(FILLED, stretch=stretch, density=sum(parts[name]))
        return Request(
            geometry=geometry, terms=terms, held=frozenset(["density"] * len(parts[name]))
        )
    if any(parts.values()):
        raise _unknown(text, space)
    if stretch and space.axes:
        space.axes.matrix(stretch)
    kernel = re.fullmatch(rf"ambient(-?\d+\.?\d*)(?:\+({'|'.join(KERNELS)}))?", name)
    if kernel and space.axes and _WIDTHS[0] <= float(kernel[1]) <= _WIDTHS[1]:
        shape = {"width": float(kernel[1]), "shape": kernel[2] or "gaussian", "stretch": stretch}
        return Request(kernel=Kernel(None, **shape), terms=terms)  # type: ignore[arg-type]
    if name not in (offers := _offers(space, stretch)):
        raise _unknown(text, space)
    return Request(geometry=offers[name], terms=terms)


def _parts(text: str, space: Space) -> dict[str, tuple[float, ...]]:
    """Each word of the text, with the numbers after it."""
    found = _PART.findall(f"+{text}")
    if _PART.sub("", f"+{text}") or len(dict(found)) < len(found):
        raise _unknown(text, space)
    try:
        parts = {word: (*map(float, filter(None, numbers.split(","))),) for word, numbers in found}
    except ValueError:
        raise _unknown(text, space) from None
    if not all(np.isfinite(numbers).all() for numbers in parts.values()):
        raise _unknown(text, space)
    return parts


def _terms(parts: dict[str, tuple[float, ...]], space: Space) -> tuple[Term, ...]:
    """Take the terms out of the parts. A trend with no weight bears no penalty."""
    terms: list[Term] = []
    for name in ("sites", "components", *["trend"] * bool(space.axes)):
        if (numbers := parts.pop(name, None)) is None:
            continue
        if len(numbers) > 1 or min(numbers, default=1) <= 0:
            raise InputError(
                f"in laplacian, write +{name} or +{name}(WEIGHT), with a weight above 0"
            )
        if name == "trend":
            terms.append(trend_of(space, numbers or (0.0,)))
        else:
            terms.append(Levels(name, *numbers))  # type: ignore[arg-type]
    return (*terms,)


def trend_of(space: Space, weights: tuple[float, ...] | None = None) -> Trend:
    assert space.axes
    return Trend(space.axes.trend(space.axes.points[:1]).shape[1], weights=weights)


def _stretch(parts: dict[str, tuple[float, ...]]) -> Stretch | None:
    """Take the stretch and the scales out of the parts."""
    if not {"stretch", "scales"} & set(parts):
        return None
    turn, scales = parts.pop("stretch", (1.0, 0.0)), parts.pop("scales", ())
    if len(turn) != 2 or turn[0] < 1 or min(scales, default=1) <= 0:
        raise InputError(
            "in laplacian, write stretch(RATIO,AZIMUTH) with a ratio ≥ 1, "
            "or scales(A,B,...) with a positive number for each column"
        )
    return Stretch(*turn, scales)


def _offers(space: Space, stretch: Stretch | None) -> dict[str, Geometry]:
    """The space's own geometries by name, with each extension."""
    geometries = space.stretched_geometries(stretch) if stretch else space.geometries
    extended = (each for geometry in geometries for each in space.extensions_of(geometry))
    return {str(replace(each, stretch=None)): each for each in extended}


def _unknown(text: str, space: Space) -> InputError:
    names, more = [*_offers(space, None), *[FILLED] * space.can_fill], "+sites and +components"
    if space.axes:
        names += [
            f"ambient1+{shape} to ambient14+{shape}".replace("+gaussian", "") for shape in KERNELS
        ]
        more = f"+stretch(RATIO,AZIMUTH), +scales(A,B,...), +trend, {more}"
    return InputError(
        f"laplacian must be one of {', '.join(names)}, then any of {more}, not {text!r}"
    )
