"""Users' own names and cells, as messages show them."""

from collections.abc import Sequence

_LISTED = 12


def quoted(cell: object) -> str:
    """A piece of a user's input, short and printable enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Sequence[object]) -> str:
    """The first few names, and a count of the others."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more
