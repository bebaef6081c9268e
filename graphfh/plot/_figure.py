"""The figure and its text. Importing this module imports matplotlib."""

from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

INK, FAINT, GROUND = "#30343b", "#8a9099", "#d9dce1"
BLUE, RED = "#2166ac", "#d6402b"
# Names from users' tables may hold $, \ and _.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def page(width: float, height: float, title: str | None = None, note: str = "") -> Figure:
    """An empty figure of so many inches, and more for a title above and a note below."""
    height += 0.35 * bool(title) + 0.25 * bool(note)
    figure = Picture(figsize=(width, height), dpi=120, layout="constrained")
    if title:
        figure.suptitle(str(title), fontsize=13, color=INK, **LITERAL)
    if note:
        figure.supxlabel(note, fontsize=8, color=FAINT, **LITERAL)
    return figure


def dress(ax: Any, title: str, x: str = "", y: str = "") -> None:
    """Name a panel and its axes, and quieten its frame."""
    ax.set_title(title, fontsize=10.5, color=INK, **LITERAL)
    ax.set_xlabel(x, fontsize=9, color=INK, **LITERAL)
    ax.set_ylabel(y, fontsize=9, color=INK, **LITERAL)
    ax.tick_params(which="both", labelsize=8, color=FAINT, labelcolor=INK)
    ax.spines[:].set_color(FAINT)
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Any, handles: list[Any], names: list[str], **where: Any) -> None:
    # The names are set afterwards, because matplotlib drops those that begin with _.
    box = ax.legend(handles, ["name"] * len(names), fontsize=8, frameon=False, **where)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **LITERAL)
