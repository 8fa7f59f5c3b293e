"""Whole columns of text to numbers."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from rtod_connectors.files.numbers import FORMS, PLAIN, decimal_mark
from rtod_connectors.series import Array

_WHOLE = {mark: f"^(?:{form})$" for mark, form in FORMS.items()}


def find_mark(
    sample: Sequence[tuple[int, str]], blocks: Iterable[pl.DataFrame], places: Sequence[int], delimiter: str
) -> tuple[str, tuple[int, str] | None]:
    """A file's decimal mark, with a cell that proves it. The blocks are read only if the sample has no such cell."""
    cells = [*sample]
    frames = iter(blocks)
    while True:
        texts = _plain(pl.Series([text for _, text in cells], dtype=pl.String))
        proving = (texts.str.contains(_WHOLE["."]) != texts.str.contains(_WHOLE[","])).arg_true()
        if len(proving) or (block := next(frames, None)) is None:
            return decimal_mark(cells, delimiter), cells[proving[0]] if len(proving) else None
        cells += _telling(block, places)


def numbers(cells: pl.Series, mark: str) -> tuple[Array, Array]:
    """The values, with NaN for a cell that is empty or no finite number; and the places of those that hold text."""
    if mark == ",":
        quick = cells.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
    values = (quick if mark == "," else cells).cast(pl.Float64, strict=False).to_numpy()
    if np.isfinite(values).all():
        return values, np.empty(0, np.intp)
    left = np.flatnonzero(~np.isfinite(values) & cells.is_not_null().to_numpy())
    texts = _plain(cells.gather(left))
    digits = texts.str.replace_all("[, ']" if mark == "." else "[. ']", "").str.replace(",", ".", literal=True)
    read = digits.cast(pl.Float64, strict=False).to_numpy()
    good = texts.str.contains(_WHOLE[mark]).to_numpy() & np.isfinite(read)
    values = values.copy()
    values[left] = np.where(good, read, np.nan)
    return values, left[~good & (texts != "").to_numpy()]


def distinct(cells: pl.Series) -> tuple[list[str], Array]:
    """The different texts of a column, with "" for an empty cell, and which of them each cell has."""
    filled = cells.fill_null("")
    texts = filled.unique(maintain_order=True)
    if not len(texts):
        return [], np.empty(0, np.intp)
    return texts.to_list(), filled.replace_strict(texts, pl.int_range(len(texts), eager=True)).to_numpy()


def _telling(block: pl.DataFrame, places: Sequence[int]) -> Iterator[tuple[int, str]]:
    """From each column, the first cell that only one mark can read, and the first with a separator that both can."""
    for place in places:
        texts = _plain(block[str(place)])
        point, comma = (texts.str.contains(_WHOLE[mark]) for mark in ".,")
        for chosen in (point != comma, *(point & comma & texts.str.contains(m, literal=True) for m in ".,")):
            yield from ((block["line"][i], texts[i]) for i in chosen.arg_true()[:1])


def _plain(cells: pl.Series) -> pl.Series:
    return cells.str.replace_many(list(PLAIN), list(PLAIN.values())).str.strip_chars()
