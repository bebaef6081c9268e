"""Random choices that depend on a row's content, never on its position or its rank."""

import re
from hashlib import blake2b
from typing import Any

import numpy as np


def hash_rows(rows: np.ndarray, seed: int) -> np.ndarray:
    """64 well-mixed bits for each row of a float array (SplitMix64, column by column)."""
    state = np.full(len(rows), (0x9E3779B97F4A7C15 * (int(seed) + 1)) % 2**64, dtype=np.uint64)
    for column in rows.T:
        state += (column + 0.0).view(np.uint64)  # + 0.0 makes −0.0 equal 0.0
        state ^= state >> np.uint64(30)
        state *= np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(27)
        state *= np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def label_codes(labels: Any) -> np.ndarray:
    """A float for each label, the same in every process. 7, 7.0, '7' and '7.0' are one label."""
    items = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    items = [tuple(item) if isinstance(item, list) else item for item in items]
    codes = {label: _code(label) for label in set(items)}
    return np.fromiter(map(codes.__getitem__, items), float, len(items))


def _code(label: Any) -> float:
    if isinstance(label, tuple) and len(label) == 1:
        label = label[0]
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = re.sub(r"^(-?\d+)\.0$", r"\1", str(label))
    return float(int.from_bytes(blake2b(text.encode(), digest_size=6).digest()))
