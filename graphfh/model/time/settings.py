"""The settings of a fit with a time, and their text, such as 'stations(shrink=0.3, cycles=1:7)'."""

import re
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from graphfh.base.errors import InputError


@dataclass(frozen=True)
class TimeSettings:
    """None is a setting that is still to be tuned."""

    name: ClassVar[str] = "auto"
    cycles: tuple[float, ...] | None = None  # periods: in days, if the times are dates
    trend: float | None = field(default=None, kw_only=True)  # 1 or 0: whether it has one

    @property
    def is_whole(self) -> bool:
        """Whether they leave nothing to tune."""
        values = (getattr(self, f.name) for f in fields(self) if f.name != "trend")
        return type(self) is not TimeSettings and None not in values

    def __str__(self) -> str:
        def spelled(value: Any) -> str:
            numbers = value if isinstance(value, tuple) else [value]
            return ":".join(f"{number:.10g}" for number in numbers) or "none"

        given = ((f.name, getattr(self, f.name)) for f in fields(self))
        return f"{self.name}({', '.join(f'{k}={spelled(v)}' for k, v in given if v is not None)})"


@dataclass(frozen=True)
class StationSettings(TimeSettings):
    name: ClassVar[str] = "stations"
    shrink: float | None = None  # the share of the geometry's correlation in that of the stations
    pooling: float | None = None  # see Separable.pooled
    noise: float | None = None  # its share of the changes that no other station explains
    lag: float | None = None  # in steps


@dataclass(frozen=True)
class PlatformSettings(TimeSettings):
    """All but the noise have a number for each of the covariance's terms."""

    name: ClassVar[str] = "platforms"
    variance: tuple[float, ...] | None = (
        None  # as a share of the data's; for counts and the like, itself
    )
    range: tuple[float, ...] | None = None
    memory: tuple[float, ...] | None = None  # the range in time
    stretch: tuple[float, ...] | None = None  # of the last coordinate
    noise: float | None = None


_SHARES = ("shrink", "pooling", "noise")


def parse_settings(text: Any) -> TimeSettings:
    kinds = {kind.name: kind for kind in (TimeSettings, StationSettings, PlatformSettings)}
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text) if isinstance(text, str) else None
    if not match or match[1] not in kinds:
        raise InputError(f"with a time, the filter is auto, stations or platforms, not {text!r}")
    kind, given = kinds[match[1]], dict[str, Any]()
    known = {each.name: "tuple" in str(each.type) for each in fields(kind)}
    for item in filter(None, map(str.strip, (match[2] or "").split(","))):
        name, _, value = (part.strip() for part in item.partition("="))
        if name not in known:
            raise InputError(f"cannot read {item!r} in the filter: it takes {', '.join(known)}")
        try:
            numbers = [] if (name, value) == ("cycles", "none") else [*map(float, value.split(":"))]
        except ValueError:
            numbers = [-1.0]
        if name == "trend":
            if numbers not in ([0], [1]):
                raise InputError("in the filter, trend must be 1 or 0")
            given[name] = numbers[0]
            continue
        is_share = kind is StationSettings and name in _SHARES
        fits = (0 < n <= (1 if is_share else 1e100) or (name, n) == ("pooling", 0) for n in numbers)
        if not all(fits) or (len(numbers) > 1 and not known[name]):
            wanted = "numbers above 0, as in 1:7" if known[name] else "a number above 0"
            raise InputError(f"in the filter, {name} must be {wanted}{', up to 1' * is_share}")
        given[name] = tuple(numbers) if known[name] else numbers[0]
    return kind(**given)
