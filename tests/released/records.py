"""Answers as JSON, and their comparison with today's."""

import json

import numpy as np

# Of the data's spread, which is about 1; or of an array's own, where that is larger.
TOLERANCE = 1e-8


def plain(value):
    """As JSON holds it: floats to 11 digits, and null for NaN."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return None if np.isnan(value) else float(f"{value:.11g}")
    return value


def read(path):
    return json.loads(path.read_text("utf-8"))


def write(path, record):
    """One line an entry, so that a diff names what moved."""
    lines = [
        f"{json.dumps(name)}:{json.dumps(plain(entry), separators=(',', ':'))}"
        for name, entry in record.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def differences(today, recorded, where="", scale=1.0):
    """Where today's answers depart from the record. A dict may have gained keys."""
    today = plain(today)
    if isinstance(recorded, dict) and isinstance(today, dict):
        return [
            line
            for key, item in recorded.items()
            for line in differences(today.get(key, "absent"), item, f"{where}.{key}")
        ]
    if isinstance(recorded, list) and isinstance(today, list) and len(today) == len(recorded):
        numbers = [item for item in recorded if isinstance(item, float)]
        scale = max(scale, np.std(numbers)) if numbers else scale
        return [
            line
            for number, pair in enumerate(zip(today, recorded, strict=True))
            for line in differences(*pair, f"{where}[{number}]", scale)
        ]
    if isinstance(recorded, float) and isinstance(today, int | float):
        # The second term is the record's own rounding.
        same = abs(today - recorded) <= TOLERANCE * scale + 1e-10 * abs(recorded)
    else:
        same = today == recorded
    return [] if same else [f"{where} is {today!r}, and was {recorded!r}"]


def assert_same(today, recorded):
    found = differences(today, recorded)
    assert not found, "\n".join(found)
