"""A hook through which long work shows its progress. The library itself prints nothing."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], object]
Progress = AbstractContextManager[Advance]
Display = Callable[[str, float | None, str], Progress]

display: ContextVar[Display | None] = ContextVar("display", default=None)


def progress(label: str, total: float | None = None, unit: str = "steps") -> Progress:
    """A context that gives a function, which takes the number of units just finished.

    Work with no `unit` shows only its time.
    """
    show = display.get()
    return show(label, total, unit) if show else nullcontext(lambda done: None)
