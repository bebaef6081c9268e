"""Progress for a person: bars on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from graphfh.base.progress import Advance, Display

# Work shorter than this shows no bar; a log gets one line in so many seconds.
_BAR_SECONDS, _LOG_SECONDS = 0.7, 10.0
# So often the innermost step shows its time, even inside one long call of a library.
_TICK_SECONDS = 1.0


@contextmanager
def shown(command: str) -> Iterator[Display]:
    """A display, on which the command itself stands while no step does."""
    show = _bar if sys.stderr.isatty() else _Log().show
    steps, is_over = list[Advance](), Event()

    @contextmanager
    def display(label: str, total: float | None, unit: str) -> Iterator[Advance]:
        with show(label, total, unit) as advance:
            steps.append(advance)
            try:
                yield advance
            finally:
                steps.remove(advance)

    def tick() -> None:
        while not is_over.wait(_TICK_SECONDS):
            for advance in steps[::-1]:
                advance(0)

    with display(command, None, ""):
        (ticker := Thread(target=tick, daemon=True)).start()
        try:
            yield display
        finally:
            is_over.set()
            ticker.join()


@contextmanager
def _bar(label: str, total: float | None, unit: str) -> Iterator[Advance]:
    from tqdm import tqdm

    looks = {"unit": f" {unit}", "unit_scale": isinstance(total, float) or (total or 0) >= 1e4}
    looks |= {} if unit else {"bar_format": "{desc}: {elapsed}"}
    with tqdm(desc=label, total=total, delay=_BAR_SECONDS, miniters=0, leave=False, **looks) as bar:
        yield bar.update


class _Log:
    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    @contextmanager
    def show(self, label: str, total: float | None, unit: str) -> Iterator[Advance]:
        done = 0.0

        def advance(more: float) -> None:
            nonlocal done
            done += more
            if (now := time.monotonic()) - self._last > _LOG_SECONDS:
                self._last = now
                whole = f" of about {total:,.0f}" if total else ""
                state = f"{done:,.0f}{whole} {unit}" if unit else f"{now - self._start:.0f} s"
                print(f"{label}: {state}", file=sys.stderr, flush=True)

        yield advance
