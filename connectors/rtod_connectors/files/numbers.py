"""Cells to numbers, with the decimal mark decided once for a file."""

import math
import re
from collections.abc import Iterable

from rtod_connectors.base import DataError

_FORMS = {
    ".": re.compile(r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:[, '][0-9]{3})+)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"),
    ",": re.compile(r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:[. '][0-9]{3})+)(?:,[0-9]*)?|,[0-9]+)(?:[eE][+-]?[0-9]+)?"),
}
_FULL_WIDTH = {chr(ord(character) + 0xFEE0): character for character in "0123456789+-.,"}
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "’": "'", **_FULL_WIDTH})
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def to_number(cell: str, mark: str) -> float:
    """NaN for anything that is not a finite number."""
    text = cell.translate(_PLAIN)
    value = float(text.translate(_TO_PYTHON[mark])) if _FORMS[mark].fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that (line, text) cells use. Raises `DataError` if they disagree or cannot settle it."""
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if "," not in cell and ("." in proof or "." not in cell):
            continue
        fits = [mark for mark, form in _FORMS.items() if form.fullmatch(cell.translate(_PLAIN))]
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
