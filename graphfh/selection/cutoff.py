"""How many modes a filter with a cut-off takes. That is no weight, so a held-out score chooses."""

from collections.abc import Callable
from functools import cache

import numpy as np

# The relative gain in a score that counts as one.
_MARGIN = 1e-4
# Beyond so many modes a try takes long, and the search ends three octaves after its last gain.
_CHEAP_MODES = 300
_STEPS_AN_OCTAVE = 4


def best_count(
    most: int, score: Callable[[int], float], rounding: float, is_dear: Callable[[], bool] = bool
) -> int:
    """The number of modes of the least score: by octaves up to the most, and then by their parts.

    A larger number must gain more than the `rounding` of the score, so an exact fit takes no more
    modes than it needs. `is_dear` says that the search should end early even on few modes.
    """
    last = _STEPS_AN_OCTAVE * int(np.ceil(np.log2(most)))
    counts = np.ceil(most / 2 ** (np.arange(last, -1, -1) / _STEPS_AN_OCTAVE)).astype(int).tolist()
    score = cache(score)

    def better(best: int, other: int) -> int:
        is_better = score(counts[other]) < score(counts[best]) * (1 - _MARGIN) - rounding
        return other if is_better else best

    best = 0
    for place in range(_STEPS_AN_OCTAVE, last + 1, _STEPS_AN_OCTAVE):
        if place > best + 3 * _STEPS_AN_OCTAVE and (counts[place] > _CHEAP_MODES or is_dear()):
            break
        best = better(best, place)
    for step in (_STEPS_AN_OCTAVE // 2, 1):
        for place in (max(best - step, 0), min(best + step, last)):
            best = better(best, place)
    return counts[best]
