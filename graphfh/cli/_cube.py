"""A variable with a time axis, whose steps are the columns of one fit in space and time."""

from dataclasses import dataclass

import numpy as np

from graphfh.base.errors import InputError
from graphfh.cli._options import Options
from graphfh.cli._tables import Tables
from graphfh.inputs import as_times, read_text
from graphfh.io import listing, name_key
from graphfh.io.tables import StepAxis, Table


@dataclass(frozen=True)
class Cube:
    targets: list[str]  # the variables
    times: list[float]
    clock: str
    covariates: dict[str, list[str]]  # the columns of those that have the axis too


def find_cube(
    options: Options, tables: Tables, targets: list[str], covariates: list[str]
) -> Cube | None:
    """If `--time` names the targets' axis; or if that is one of time, and no option forbids it."""
    table, given = tables.first, vars(options)
    names = _variables(table, targets)
    axes = {table.step_axes[name].name for name in names}
    is_whole = [column for name in names for column in table.stacks[name]] == targets
    if not ("wide" in given and len(axes) == 1 and is_whole):
        return None
    axis, is_asked = table.step_axes[names[0]], bool(options.time)
    if is_asked and name_key(options.time) != name_key(axis.name):
        raise InputError(
            f"the steps of {listing(names)} lie along {axis.name!r}: give that as --time"
        )
    if not (is_asked or (axis.is_time and len(tables.all) == 1 and _suits_time(options))):
        return None
    if len(tables.all) > 1:
        raise InputError(f"--time {axis.name} takes one file: join the files' steps or cells first")
    stacked = {name: table.stacks[name] for name in _variables(table, covariates)}
    for name, columns in stacked.items():
        is_alike = table.step_axes[name].name == axis.name and set(columns) <= set(covariates)
        if not is_alike or table.is_categorical(columns[0]):
            raise InputError(
                f"the covariate {name!r} must have a number for each step along {axis.name!r}, "
                "or none of its own"
            )
    return Cube(names, *times_of(axis), stacked)


def times_of(axis: StepAxis) -> tuple[list[float], str]:
    """And their clock."""
    if axis.calendar:
        return read_text(axis.cells.tolist(), axis.calendar).tolist(), axis.calendar
    times, clock = as_times(axis.cells, f"the axis {axis.name!r}")
    return times.tolist(), clock


def check_steps(table: Table, names: tuple[str, ...], times: np.ndarray) -> None:
    """A cube's model gives the steps of its fit, which another cube must not take for its own."""
    for axis in (table.step_axes[name] for name in names if name in table.step_axes):
        if not np.array_equal(times_of(axis)[0], times):
            raise InputError(
                f"{table.path} has other steps along {axis.name!r} than the model was fitted on: "
                "fit that file itself, or give one time with --at"
            )


def _variables(table: Table, columns: list[str]) -> list[str]:
    """Those with steps that have some of these columns, in their order."""
    owner = {column: name for name in table.step_axes for column in table.stacks[name]}
    return list(dict.fromkeys(owner[column] for column in columns if column in owner))


def _suits_time(options: Options) -> bool:
    sized = options.degree is not None or options.modes or options.laplacian
    in_sums = options.checkpoint or options.partition or options.combine != "exact"
    is_plain = options.method == "lstsq" and options.shards == 1
    is_named = options.filter.partition("(")[0].strip() in ("auto", "stations", "platforms")
    return is_named and is_plain and not (sized or in_sums)
