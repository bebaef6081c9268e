"""The weights that edges' lengths give, in files and in networkx graphs alike."""

import numpy as np


def inverse_lengths(lengths: np.ndarray, loops: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """1/length, for lengths ≥ 0. A length of 0 counts as the shortest other, with a note."""
    zero = lengths < np.finfo(float).tiny
    others = lengths[~zero & ~loops & np.isfinite(lengths)]
    shortest = others.min() if len(others) else 1.0
    weights = np.where(zero & loops, 0, 1 / np.where(zero, shortest, lengths))
    zero &= ~loops  # which have no effect
    edges = "1 edge has" if zero.sum() == 1 else f"{zero.sum():,} edges have"
    note = f"{edges} the length 0: the ends are tied as closely as any, as if it were {shortest:g}"
    return weights, [note] if zero.any() else []
