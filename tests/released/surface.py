"""The public names, signatures and flags, as found by looking at the installed code.

`python -m tests.released.surface` writes them to `surface.json`. Do that at a release only, since
all that the file lists is promised from then on.
"""

import dataclasses
import inspect
import io
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path

import graphfh
import mpi_runner
from graphfh.cli import main
from mpi_runner.cli import main as mpi_main
from tests.released import records

RECORD = Path(__file__).with_name("surface.json")
PROGRAMS = {"graphfh": main, "graphfh-mpi": mpi_main}


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] in ("graphfh", "mpi_runner")


def parameters(function):
    """[name, kind] for each, and then its default if it has one."""
    return [
        [each.name, each.kind.name, *[repr(each.default)] * (each.default is not each.empty)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """What a class and our classes above it offer, and the fields that only instances have."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    # scikit-learn adds `set_*_request` itself, and `classes` is the model file's own registry.
    return sorted(name for name in names if not re.match(r"_|set_\w+_request|classes$", name))


def describe(value):
    if inspect.isclass(value):
        found = {"bases": [base.__name__ for base in value.__mro__[1:-1] if is_promised(base)]}
        # Users make `Moments` by its `of`: the constructor takes private fields.
        with suppress(ValueError):  # an exception's has no signature
            if not any(name.startswith("_") for name, *_ in parameters(value)):
                found["parameters"] = parameters(value)
        return found
    return {"parameters": parameters(value)} if inspect.isroutine(value) else {}


def is_promised(base):
    """A base that users may test for or catch."""
    public = (graphfh.Space, graphfh.Basis, graphfh.filters.Filter, graphfh.InputError)
    return base in public or base.__module__ in ("builtins", "sklearn.base")


def names(module):
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        found[path] = describe(value)
        if inspect.ismodule(value):
            found |= names(value)
        for member in members(value) if inspect.isclass(value) else ():
            found[f"{path}.{member}"] = describe(getattr(value, member, None))
    return found


def help_text(program, *words, flag="--help-all"):
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        PROGRAMS[program]([*words, flag if words else "--help"])
    return re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue())


def flags(command):
    """Those that the help lists as options, and not those that its prose mentions."""
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", help_text(*command.split()), re.MULTILINE)
    return sorted({flag for entry in entries for flag in re.findall(r"(?:^|, )(-[\w-]+)", entry)})


def commands():
    found = list(PROGRAMS)
    for program in PROGRAMS:
        listed = re.findall(r"^    (\w+) ", help_text(program), re.MULTILINE)
        found += [f"{program} {command}" for command in listed]
    return found


def broken_calls(old, new):
    """How a call that suited the old parameters could fail, or change its meaning, with the new."""
    today = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(new)}
    problems = []
    for place, (name, kind, *default) in enumerate(old):
        if name not in today:
            problems.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = today.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            problems.append(f"{name} is now {new_kind}")
        elif kind.startswith("POSITIONAL") and new_place != place:
            problems.append(f"{name} has moved")
        if default and new_default != default:
            problems.append(f"{name} no longer defaults to {default[0]}")
    return problems + [
        f"{name} is new and required"
        for name, (_, kind, default) in today.items()
        if not default and not kind.startswith("VAR")
    ]


if __name__ == "__main__":
    of_commands = {command: {"flags": flags(command)} for command in commands()}
    records.write(RECORD, names(graphfh) | names(mpi_runner) | of_commands)
