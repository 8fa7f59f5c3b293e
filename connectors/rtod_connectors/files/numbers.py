"""Cells to numbers, with the decimal mark decided once for a file."""

import math
import re
from collections.abc import Iterable

from rtod_connectors.base import DataError

_POWER = r"(?:[eE][+-]?[0-9]+)?"
_WHOLE = r"[0-9]+|[1-9][0-9]{{0,2}}(?:[{0} '][0-9]{{3}})+|[1-9][0-9]?(?:[{0}][0-9]{{2}})+[{0}][0-9]{{3}}"
# Polars reads these patterns too.
FORMS = {
    mark: rf"[+-]?(?:(?:{_WHOLE.format(other)})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_POWER}"
    for mark, other in ((".", ","), (",", "."))
}
PLAIN = {
    "−": "-",
    "–": "-",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
    "’": "'",
    "\u200b": "",
    "\u200e": "",
    **{chr(ord(character) + 0xFEE0): character for character in "0123456789+-.,"},
}
_FORMS = {mark: re.compile(form) for mark, form in FORMS.items()}
_PLAIN = str.maketrans(PLAIN)
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def marks_of(cell: str) -> list[str]:
    """The decimal marks with which a cell is a number."""
    text = cell.translate(_PLAIN).strip()
    return [mark for mark, form in _FORMS.items() if len(text) < 400 and form.fullmatch(text)]


def to_number(cell: str, mark: str) -> float:
    """NaN for anything that is not a finite number."""
    value = float(cell.translate(_PLAIN).translate(_TO_PYTHON[mark])) if mark in marks_of(cell) else math.nan
    return value if math.isfinite(value) else math.nan


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that (line, text) cells use. Raises `DataError` if they disagree or cannot settle it."""
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if "," not in cell and ("." in proof or "." not in cell):
            continue
        fits = marks_of(cell)
        if len(fits) == 1:
            proof.setdefault(fits[0], (line, cell))
        elif fits and (delimiter == ";" or "," in cell):
            doubt = doubt or (line, cell)
    if len(proof) == 2:
        (first, point), (second, comma) = proof["."], proof[","]
        raise DataError(f'line {first} has "{point}" and line {second} has "{comma}". Use one decimal mark throughout.')
    if doubt and not proof:
        raise DataError(
            f'line {doubt[0]}: "{doubt[1]}" may hold a decimal mark or a thousands separator. Give --decimal . or ,'
        )
    return next(iter(proof), ".")
