"""A hook through which long work shows its progress. The library itself prints nothing."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], object]
Display = Callable[[str, float | None, str], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def progress(label: str, total: float | None = None, unit: str = "steps") -> Iterator[Advance]:
    """Yield a function that takes the number of units just finished."""
    if show := display.get():
        with show(label, total, unit) as advance:
            yield advance
    else:
        yield lambda done: None
