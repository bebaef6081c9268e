"""Filters: the functions H(t) that damp the mode of frequency λ, at t = λ/n."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, expit

from graphfh.base.errors import InputError
from graphfh.base.stored import Stored
from graphfh.inputs import as_floats

__all__ = ["Filter", "FlatTop", "Heat", "Matern", "Sharp", "Smooth"]

# Computed frequencies that should equal the cut-off miss it by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Filter(Stored, ABC):
    """A function H(t) of t = λ/n. Any callable with values in [0, 1] serves as well.

    `str(filter)` is text that the `filter` argument and `--filter` take back.

    Examples
    --------
    >>> str(FlatTop(3)), FlatTop(3)([0.5, 1.5, 2.0])
    ('flattop(smoothness=3)', array([1. , 0.5, 0. ]))
    """

    def __call__(self, t: ArrayLike) -> np.ndarray:
        return self._at(as_floats(t, "t"))

    @abstractmethod
    def _at(self, t: np.ndarray) -> np.ndarray: ...

    def on_modes(self, t: np.ndarray) -> np.ndarray:
        """H at the sorted t of a basis, in which most values repeat on a symmetric space."""
        starts = np.flatnonzero(np.r_[True, t[1:] != t[:-1]])
        return np.repeat(self(t[starts]), np.diff(np.r_[starts, len(t)]))

    def to_pygsp(self, graph: Any, degree: float) -> Any:
        """The PyGSP filter H(√x / n) on the eigenvalues x of a PyGSP graph, for n = `degree`.

        Examples
        --------
        >>> from pygsp import graphs
        >>> FlatTop().to_pygsp(graphs.Ring(8), degree=1).evaluate(np.array([1, 2.25]))
        array([[1. , 0.5]])
        """
        from pygsp import filters

        return filters.Filter(graph, lambda x: self(np.sqrt(np.maximum(x, 0)) / degree))

    def __str__(self) -> str:
        settings = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in fields(self))
        return f"{type(self).__name__.lower()}({settings})"


@dataclass(frozen=True)
class FlatTop(Filter):
    """The paper's filter: 1 on [0, 1], 0 from 2 on, and 1 − I_{t−1}(k + 1, k + 1) between.

    I is the regularised incomplete beta function, so H has k continuous derivatives.

    Parameters
    ----------
    smoothness : int
        k. The paper uses 5; 0 gives the de la Vallée Poussin ramp.

    Examples
    --------
    >>> FlatTop()([1.0, 1.5, 2.0])
    array([1. , 0.5, 0. ])
    """

    smoothness: int = 5

    def __post_init__(self) -> None:
        if not (self.smoothness >= 0 and float(self.smoothness).is_integer()):
            raise InputError(f"smoothness must be 0, 1, 2, ..., not {self.smoothness}")

    def _at(self, t: np.ndarray) -> np.ndarray:
        # I_{1−u} = 1 − I_u, without the cancellation near t = 2.
        return betainc(self.smoothness + 1, self.smoothness + 1, np.clip(2 - t, 0, 1))


@dataclass(frozen=True)
class Smooth(Filter):
    """A C∞ flat-top filter: 1 / (1 + exp(1/(2 − t) − 1/(t − 1))) on (1, 2).

    Examples
    --------
    >>> Smooth()([1.0, 1.5, 2.0])
    array([1. , 0.5, 0. ])
    """

    def _at(self, t: np.ndarray) -> np.ndarray:
        u = np.clip(t - 1, 0, 1)
        with np.errstate(divide="ignore"):
            return expit(1 / u - 1 / (1 - u))


@dataclass(frozen=True)
class Sharp(Filter):
    """1 on [0, 1] and 0 beyond: plain hyperinterpolation, or least squares on Π_n.

    Examples
    --------
    >>> Sharp()([1.0, 1.01])
    array([1., 0.])
    """

    def _at(self, t: np.ndarray) -> np.ndarray:
        return np.where(t <= 1 + _ROUNDING, 1.0, 0.0)


@dataclass(frozen=True)
class Matern(Filter):
    """H = 1 / (1 + α(κ² + t²)^s): Tikhonov regularisation, or a Matérn Gaussian process.

    A fit leaves the constant φ₀ undamped, so it shrinks toward the data's level, not toward 0.

    Parameters
    ----------
    smoothness : float
        s. On a graph, cloud or mesh a whole number needs no eigenvectors.
    alpha : float
        α, the strength of the smoothing.
    kappa : float
        κ, the inverse of the range. With 0 the range is infinite.

    Examples
    --------
    >>> Matern(smoothness=1, alpha=1.0)([0, 1, 3])
    array([1. , 0.5, 0.1])
    """

    smoothness: float = 2
    alpha: float = 1.0
    kappa: float = 0.0

    def __post_init__(self) -> None:
        positive = 0 < self.smoothness < np.inf and 0 < self.alpha < np.inf
        if not (positive and 0 <= self.kappa < np.inf):
            raise InputError(f"{self} needs smoothness > 0, alpha > 0 and kappa ≥ 0")

    def _at(self, t: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.penalty(t))

    def penalty(self, t: np.ndarray) -> np.ndarray:
        # 1/H − 1, without its cancellation.
        return self.alpha * (self.kappa**2 + t**2) ** self.smoothness

    def on_modes(self, t: np.ndarray) -> np.ndarray:
        return np.r_[1.0, self(t[1:])]


@dataclass(frozen=True)
class Tension(Matern):
    """H = 1 / (1 + αu^(s−1)(τ² + u)) for u = κ² + t²: a mix of two Matérn orders.

    It is as smooth as the order s below the wavelength 1/τ, and beyond it as stiff as s − 1. With
    s = 2 and κ = 0 it is the spline in tension.

    Examples
    --------
    >>> Tension(smoothness=2, alpha=1.0, tau=1.0)([0, 1])
    array([1.        , 0.33333333])
    """

    tau: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.smoothness >= 1 and 0 <= self.tau < np.inf):
            raise InputError(f"{self} needs smoothness ≥ 1 and tau ≥ 0")

    def penalty(self, t: np.ndarray) -> np.ndarray:
        u = self.kappa**2 + t**2
        return self.alpha * u ** (self.smoothness - 1) * (self.tau**2 + u)


@dataclass(frozen=True)
class Heat(Filter):
    """H = exp(−τt²): diffusion for the time τ/n².

    Examples
    --------
    >>> Heat(time=2.0)([0, 1]).round(3)
    array([1.   , 0.135])
    """

    time: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.time < np.inf:
            raise InputError(f"{self} needs time > 0")

    def _at(self, t: np.ndarray) -> np.ndarray:
        return np.exp(-self.time * t**2)


@dataclass(frozen=True, eq=False)
class Tabulated(Filter):
    """A user's function as its values on the modes, which can be saved and broadcast."""

    t: np.ndarray
    values: np.ndarray

    def _at(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, self.t, self.values)

    def __str__(self) -> str:
        return "your own"


FilterLike = str | Callable[[np.ndarray], Any]
FAMILIES = {cls.__name__.lower(): cls for cls in (FlatTop, Smooth, Sharp, Matern, Tension, Heat)}


def parse_filter(text: str) -> tuple[type[Filter], dict[str, Any]]:
    """The family, and the settings that are spelled out, in text such as 'matern(kappa=0)'."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text.lower())
    if not match or match[1] not in FAMILIES:
        raise InputError(f"unknown filter {text!r}: use auto, {', '.join(FAMILIES)}")
    family, settings = FAMILIES[match[1]], {}
    known = [f.name for f in fields(family) if f.default is not MISSING]
    for item in filter(None, map(str.strip, (match[2] or "").split(","))):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in known or not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", value):
            takes = ", ".join(f"{name}=NUMBER" for name in known) or "no settings"
            raise InputError(f"cannot read {item!r} in the filter: {match[1]} takes {takes}")
        settings[name] = int(value) if value.isdigit() else float(value)
    return family, settings


def as_filter(given: FilterLike, t: np.ndarray) -> Filter:
    """A filter from a name or a user's function, which is tabulated at `t`."""
    if isinstance(given, str):
        family, settings = parse_filter(given)
        return family(**settings)
    if type(given) in (*FAMILIES.values(), Tabulated):
        assert isinstance(given, Filter)
        return given
    if not callable(given):
        raise InputError(f"filter must be a name or a function of t, not {given!r}")
    t = np.unique(t)
    try:
        values = np.broadcast_to(np.asarray(given(t), dtype=float), t.shape)
    except (TypeError, ValueError):  # written for one number at a time
        values = np.array([float(given(point)) for point in t])
    if (bad := ~((values >= -_ROUNDING) & (values <= 1 + _ROUNDING))).any():
        value, at = values[bad][0], t[bad][0]
        raise InputError(f"a filter must lie in [0, 1], but yours is {value:g} at t = {at:g}")
    return Tabulated(t, np.clip(values, 0, 1))
