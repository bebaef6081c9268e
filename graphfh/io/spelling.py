"""How people spell numbers, missing values and names. The patterns suit both `re` and Arrow."""

import re
import unicodedata
from collections.abc import Iterable
from contextvars import ContextVar

# What `--decimal` says of all the files that a command reads.
named_decimal: ContextVar[str | None] = ContextVar("named_decimal", default=None)

# Spreadsheet errors other than #N/A are left out: they mean that something broke. So are "Na",
# which is sodium, and "none", which is often a class.
MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", ".", "\\N", "None", "NaN", "-NaN", "Nan", "Null", "N/a"}
    | {
        case(word)
        for word in ("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "missing")
        for case in (str.lower, str.upper)
    }
)

_EXPONENT = "(?:[eEdD][+-]?[0-9]+)?"  # Fortran writes D
_LEAD = "[+-]?[1-9][0-9]{0,2}"
GAPS = "[ '’\u00a0\u2009\u202f]"
POINT = rf"^[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}|(?i:inf|infinity))$"
COMMA = rf"^[+-]?[0-9]*,[0-9]+{_EXPONENT}$"
GROUPED_BY_COMMAS = rf"^{_LEAD}(?:(?:,[0-9]{{3}})+\.[0-9]*|(?:,[0-9]{{3}}){{2,}})$"
GROUPED_BY_POINTS = rf"^{_LEAD}(?:(?:\.[0-9]{{3}})+,[0-9]+|(?:\.[0-9]{{3}}){{2,}})$"
GROUPED_BY_GAPS = rf"^{_LEAD}(?:{GAPS}[0-9]{{3}})+(?:[.,][0-9]+)?$"
# 1,234 and 1.234 are each a thousand in one country and little more than one in another.
DOUBTFUL_COMMA = rf"^{_LEAD},[0-9]{{3}}$"
DOUBTFUL_POINT = rf"^{_LEAD}\.[0-9]{{3}}$"
NUMBER = "|".join([POINT, COMMA, GROUPED_BY_COMMAS, GROUPED_BY_POINTS, GROUPED_BY_GAPS])
# How a cell starts that a spreadsheet would run.
FORMULA = r"(?:\s*[=+\-@]|[\t\r])"

_guarded = re.compile(f"'{FORMULA}").match
_number = re.compile(NUMBER).match
_doubtful = re.compile(f"{DOUBTFUL_COMMA}|{DOUBTFUL_POINT}").match


def is_number(cell: str) -> bool:
    # The length keeps `re`, which backtracks, away from endless runs of digits.
    return len(cell) < 400 and _number(cell.replace("−", "-")) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that leaves no doubt about it."""
    for cell in cells:
        cell = cell.strip().replace("−", "-")
        if ("," in cell or "." in cell) and is_number(cell) and not _doubtful(cell):
            last = max(",.", key=cell.rfind)
            return last if cell.count(last) == 1 else ",.".replace(last, "")
    return None


def clean_id(cell: str) -> str:
    """One spelling for the ids that look the same."""
    if cell[:1] == "'" and _guarded(cell):  # as we write it, to keep it from being a formula
        cell = cell[1:]
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u00a0", " ").strip("\ufeff\u200b")
    return cell.strip().strip("\0")


def name_key(name: str) -> str:
    """What is left of a column's name without its case, stray spaces and comment mark."""
    key = " ".join(unicodedata.normalize("NFKC", clean_id(name)).casefold().split())
    return key.lstrip("# ") or key


def is_length_name(name: str) -> bool:
    """Whether an edge attribute of this name grows as its nodes get further apart."""
    return re.search(r"(\b|_)(len|length|dist|distance|km|cost)s?(\b|_)", name.lower()) is not None
