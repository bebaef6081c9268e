"""All that was released still exists, and takes the calls that it took."""

import dataclasses
import pkgutil

import pytest

from tests.released import records, surface

RELEASED = records.read(surface.RECORD)
COMMANDS = [name for name, entry in RELEASED.items() if "flags" in entry]


def problems(path, released):
    home, _, name = path.rpartition(".")
    try:
        owner = pkgutil.resolve_name(home)
    except (AttributeError, ImportError):
        return ["its home is gone"]
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    if not hasattr(owner, name) and name not in [field.name for field in fields]:
        return ["it is gone"]
    today = surface.describe(getattr(owner, name, None))
    lost = set(released.get("bases", [])) - set(today.get("bases", []))
    found = [f"it is no longer a {base}" for base in lost]
    if "parameters" in released:
        if "parameters" not in today:
            return [*found, "it can no longer be called"]
        found += surface.broken_calls(released["parameters"], today["parameters"])
    return found


def test_every_released_name_exists_and_takes_its_old_calls():
    broken = [
        f"{path}: {problem}"
        for path, released in RELEASED.items()
        if path not in COMMANDS
        for problem in problems(path, released)
    ]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_released_command_has_its_old_flags(command):
    assert set(RELEASED[command]["flags"]) - set(surface.flags(command)) == set()


@pytest.mark.parametrize(
    ("today", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, c=2, *more, d=3: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(today, is_broken):
    old = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert bool(surface.broken_calls(old, surface.parameters(today))) == is_broken
