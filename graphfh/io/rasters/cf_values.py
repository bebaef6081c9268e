"""What the numbers of a NetCDF variable mean. xarray unpacks them, and decodes their times.

Where the CF conventions or the NetCDF library mark gaps that xarray would read as values, those
are gaps too: `docs/formats.md` lists them.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphfh.base.extras import geo_library
from graphfh.inputs import CALENDARS
from graphfh.io.arrow import strings
from graphfh.io.rasters.packing import Packing
from graphfh.io.tables import StepAxis

# CF takes its year from UDUNITS, and a month is a twelfth of it. xarray reads neither.
_YEAR = 365.242198781
_SAME_CALENDAR = {"365_day": "noleap", "366_day": "all_leap", "360": "360_day"}


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def packing_of(variable: Any) -> Packing:
    dtype = variable.dtype.newbyteorder("=")
    if dtype.kind == "i" and attribute(variable, "_Unsigned").lower() == "true":
        dtype = np.dtype(f"u{dtype.itemsize}")
    scale = _number(variable, "scale_factor", 1)
    offset = _number(variable, "add_offset", 0)
    packing = Packing(dtype, float(scale), float(offset))
    low, high = _valid_range(variable, packing)
    return replace(packing, marks=_marks(variable, packing), low=low, high=high)


def _numbers(variable: Any, name: str) -> list[Any]:
    """An attribute's numbers, each of its own type. Some writers give them as text."""
    given = variable.__dict__.get(name, [])
    if not isinstance(given, str):
        return list(np.ravel(given))
    with suppress(ValueError):
        return [np.float64(part) for part in given.replace(",", " ").split()]
    return []


def _number(variable: Any, name: str, default: Any) -> Any:
    return next(iter(_numbers(variable, name)), default)


def _as_stored(number: Any, variable: Any, packing: Packing) -> Any:
    """An attribute in the variable's own type is unsigned if the variable is."""
    is_own = number.dtype == variable.dtype.newbyteorder("=")
    return number.view(packing.dtype) if is_own else number


def _marks(variable: Any, packing: Packing) -> tuple[float, ...]:
    """The gaps' numbers in the variable's type, whichever type its attributes have."""
    given = [*_numbers(variable, "_FillValue"), *_numbers(variable, "missing_value")]
    if "_FillValue" not in variable.ncattrs() and packing.dtype.itemsize > 1:
        defaults = geo_library("netCDF4", "NetCDF").default_fillvals
        given.append(variable.dtype.type(defaults[variable.dtype.str[1:]]))
    marks = []
    for number in (_as_stored(number, variable, packing) for number in given):
        if packing.dtype.kind == "f":  # -99.9 in single precision stands for -99.9 in double too
            with np.errstate(over="ignore"):
                marks += np.array([number, float(str(number))]).astype(packing.dtype).tolist()
        elif np.isfinite(number):
            limits, unpacked = np.iinfo(packing.dtype), (number - packing.offset) / packing.scale
            if number % 1 == 0 and limits.min <= number <= limits.max:
                marks.append(int(number))
            elif packing.is_scaled and limits.min <= unpacked <= limits.max:
                marks.append(round(unpacked))
    return tuple(dict.fromkeys(marks))


def _valid_range(variable: Any, packing: Packing) -> tuple[float, float]:
    """In stored numbers. Floats that bound packed integers are in the unpacked unit."""
    low, high = [*_numbers(variable, "valid_range"), None, None][:2]
    bounds = _number(variable, "valid_min", low), _number(variable, "valid_max", high)
    ends = [-np.inf, np.inf]
    for side, bound in enumerate(bounds):
        if bound is None:
            continue
        if packing.dtype.kind == "f":
            with np.errstate(over="ignore"):
                ends[side] = float(packing.dtype.type(bound))
        elif bound.dtype.kind == "f" and packing.is_scaled:
            stored_side = side if packing.scale > 0 else 1 - side
            ends[stored_side] = np.rint((bound - packing.offset) / packing.scale)
        else:
            ends[side] = _as_stored(bound, variable, packing).item()
    return ends[0], ends[1]


def unpacked(variable: Any, stored: np.ndarray, packing: Packing) -> np.ma.MaskedArray:
    """The values of some of a variable's stored numbers, masked in the gaps."""
    facts = {"missing_value": np.array(packing.marks, packing.dtype)} if packing.marks else {}
    for name in "scale_factor", "add_offset":
        if packing.is_scaled and _numbers(variable, name):
            facts[name] = _number(variable, name, None)  # whose type decides that of the values
    values = _decoded(stored, facts)
    is_gap = np.isnan(values) | packing.is_outside(stored)
    return np.ma.array(values if packing.is_scaled else stored, mask=is_gap)


def _decoded(numbers: np.ndarray, facts: dict[str, Any]) -> np.ndarray:
    xarray = geo_library("xarray", "NetCDF")
    dataset = xarray.Dataset({"numbers": ("cell", numbers.ravel(), facts)})
    decoded = xarray.decode_cf(dataset, decode_timedelta=False)
    return decoded["numbers"].to_numpy().reshape(numbers.shape)


def holds_classes(variable: Any, packing: Packing) -> bool:
    """A quantity may have flags too, for such cells as land."""
    is_quantity = packing.is_scaled or attribute(variable, "units").lower() not in ("", "1", "none")
    return "flag_values" in variable.ncattrs() and not is_quantity


def time_units(variable: Any) -> tuple[str, str] | None:
    """The units and the calendar of a variable of dates, if they can be decoded."""
    calendar = attribute(variable, "calendar").lower() or "standard"
    found = attribute(variable, "units"), _SAME_CALENDAR.get(calendar, calendar)
    with suppress(ValueError, OverflowError):
        if " since " in found[0]:
            as_dates(pa.array([0.0]), *found)
            return found
    return None


def duration_unit(variable: Any) -> float | None:
    """In microseconds, if the variable's unit is one of time."""
    units = attribute(variable, "units")
    with suppress(ValueError, OverflowError):
        if units.isalpha():
            later = as_dates(pa.array([1000.0]), f"{units} since 1970-01-01", "standard")
            return later[0].value / 1000
    return None


def step_axis(file: Any, name: str) -> StepAxis:
    """A dimension's coordinates. One that has none counts its steps."""
    variable, is_time = file.variables.get(name), name.lower() in ("time", "t")
    if variable is None or variable.ndim != 1 or np.dtype(variable.dtype).kind not in "iuf":
        return StepAxis(name, np.arange(len(file.dimensions[name])), "", is_time)
    stored = np.asarray(variable[:])
    cells = unpacked(variable, stored.astype(stored.dtype.newbyteorder("=")), packing_of(variable))
    if not np.isfinite(cells).all():
        return StepAxis(name, cells, "", False)
    if units := time_units(variable):
        dates = as_dates(pa.array(cells), *units).to_numpy(zero_copy_only=False)
        return StepAxis(name, dates, units[1] * (units[1] in CALENDARS), True)
    if unit := duration_unit(variable):
        return StepAxis(name, np.round(cells * unit).astype("m8[us]"), "", True)
    return StepAxis(name, cells, "", is_time or attribute(variable, "axis") == "T")


def as_dates(numbers: pa.Array, units: str, calendar: str) -> pa.Array:
    """Timestamps in UTC; or text in ISO 8601, in a calendar that has other days than ours."""
    encoded = numbers.dictionary_encode()
    counts = encoded.dictionary.to_numpy(zero_copy_only=False)
    if long_unit := re.match(r"(month|year)s? (?=since)", units.lower()):
        days = CALENDARS.get(calendar, _YEAR) / (12 if long_unit[1] == "month" else 1)
        counts, units = days * counts.astype(float), f"days {units[long_unit.end() :]}"
    counts = counts.astype(float) if counts.dtype.kind == "f" else counts
    facts = {"units": units, "calendar": calendar}
    dates = _decoded(counts, facts) if len(counts) else np.empty(0, "M8[us]")
    if calendar in CALENDARS:
        return strings(list(map(str, dates))).take(encoded.indices)
    if dates.dtype == object:  # cftime's: Julian, or beyond the years that NumPy holds
        gregorian = [date.change_calendar("proleptic_gregorian").isoformat() for date in dates]
        dates = np.array(gregorian, "M8[us]")
    ticks = dates.astype("M8[us]").astype(np.int64)
    if counts.dtype.kind == "f":  # days in double precision miss a whole second by microseconds
        whole = np.round(ticks, -3)
        ticks = np.where(abs(whole - ticks) < 10, whole, ticks)
    return pa.array(ticks, pa.timestamp("us")).take(encoded.indices)
