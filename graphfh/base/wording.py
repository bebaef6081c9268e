"""Users' own names and cells, as messages show them."""

import re
from collections.abc import Callable
from typing import Any

_LISTED = 12


def quoted(cell: object) -> str:
    """A piece of a user's input, short and printable enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def rounded(text: str) -> str:
    """With powers of ten in the place of numbers that are too long to read."""
    return re.sub(
        r"\d+(,\d{3}){5,}(\.\d)?", lambda found: f"{float(found[0].replace(',', '')):.1e}", text
    )


def listing(names: Any, spell: Callable[[Any], str] = quoted, between: str = ", ") -> str:
    """The first few names, and a count of the others."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return between.join(map(spell, names[:_LISTED])) + more
