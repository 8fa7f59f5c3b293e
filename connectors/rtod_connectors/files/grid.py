"""A file as rows and columns of text: a sample of its first rows, and then all of it in blocks."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Protocol

import polars as pl

from rtod_connectors.base import DataError
from rtod_connectors.files.cells import Kind, Row, kind, tidy
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.text import decode

MAX_COLUMNS = 50_000
HEAD_ROWS = 400
BLOCK_BYTES = 24_000_000
_HEAD_BYTES, _HEAD_CELLS, _BLOCK_CELLS = 8_000_000, 20_000, 1_000_000
_DELIMITERS = ("\t", ";", "|", ",")
"""The first wins a tie."""
_WEIGHTS = {Kind.NUMBER: 1, Kind.CLOCK: 2, Kind.DATE: 2}
_SPACES = {"spaces": re.compile(rb" {2,}"), "space": re.compile(rb" +")}
_SPLIT_TIME = re.compile(rb"(?i)(?<=\d)\t(?=\d\d?:\d\d|[ap]m\b)|(?<=\bdate)\t(?=time\b)")


class Grid(Protocol):
    head: Sequence[Row]
    """The first rows that are not empty."""
    facts: dict[str, str]
    delimiter: str
    may_be_cut: bool
    """Whether the last line has no end."""

    @property
    def decimal(self) -> str | None:
        """The mark, where the kind of file settles it."""

    def blocks(self, first_line: int, width: int, numeric: Sequence[int] = ()) -> Iterator[pl.DataFrame]:
        """`line`, then the cells "0" to `width`, null where empty. The last is any cell beyond the others."""


def head_of(rows: Iterable[Row]) -> list[Row]:
    head, cells = [], 0
    for line, row in rows:
        if row:
            head.append((line, row))
            cells += len(row)
        if len(row) > MAX_COLUMNS:
            raise DataError(f"line {line} has more than the limit of {MAX_COLUMNS} columns. Split the file.")
        if len(head) >= HEAD_ROWS or (cells > _HEAD_CELLS and sum(len(r) > 50 for _, r in head) >= 30):
            break
    return head


def blocks_of(rows: Iterator[Row], width: int) -> Iterator[pl.DataFrame]:
    while block := list(islice(rows, _BLOCK_CELLS // (width + 1) + 1)):
        padded = ([*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for _, row in block)
        cells = pl.DataFrame({str(i): list(column) for i, column in enumerate(zip(*padded, strict=True))})
        lines = pl.Series("line", [line for line, _ in block], pl.UInt32)
        yield cells.select(pl.all().replace("", None)).insert_column(0, lines)


class TextGrid:
    decimal: str | None = None

    def __init__(self, data: bytes, options: ReadOptions) -> None:
        data, encoding = _as_utf8(data, options.encoding)
        self.may_be_cut = not data.endswith(b"\n")
        stated = re.match(rb'"?sep=(.)"?[,;\t]*\r?\n', data[:200])
        delimiter = options.delimiter or (stated[1].decode("latin-1") if stated else self._detect(data, options))
        self.facts = {"format": "text", "encoding": encoding, "delimiter": delimiter}
        self._data, self.delimiter = _separated(data, delimiter)
        self.head: Sequence[Row] = [
            row for row in head_of(_rows(_start(self._data), self.delimiter, 0)) if not (stated and row[0] == 1)
        ]

        if not self.head and data.strip(b" \r\n\t,;|"):
            raise DataError(
                f"it starts with a line of over {_HEAD_BYTES // 10**6} MB, or a cell of over {csv.field_size_limit()} "
                "characters, or with no text. Check that it is a table, and its quotation marks."
            )

    def blocks(self, first_line: int, width: int, numeric: Sequence[int] = ()) -> Iterator[pl.DataFrame]:
        data, start, line = self._data, 0, first_line - 1
        for _ in range(line):
            start = data.index(b"\n", start) + 1
        if data.find(b'"', start) >= 0 or not self.delimiter.isascii():
            yield from blocks_of(_rows(data[start:], self.delimiter, line, strict=True), width)
            return
        # Polars takes the number of columns from the first line, so it is given one.
        lead, schema = self.delimiter.encode() * width + b"\n", {str(i): pl.String for i in range(width + 1)}
        while start < len(data):
            end = data.find(b"\n", start + BLOCK_BYTES // max(width // 50, 1)) + 1 or len(data)
            text, count = lead + memoryview(data)[start:end], data.count(b"\n", start, end)
            read, block = partial(pl.read_csv, text, has_header=False, separator=self.delimiter, quote_char=None), None
            try:
                if count * width > 20 * BLOCK_BYTES:  # Short lines under a wide heading would fill the memory.
                    raise pl.exceptions.ComputeError
                if numeric and end < len(data):  # The last line's own characters show whether it was cut off.
                    with suppress(pl.exceptions.ComputeError):
                        block = read(schema={**schema, **dict.fromkeys(map(str, numeric), pl.Float64)})
                if block is None:
                    block, numeric = read(schema=schema), ()
                yield block.with_row_index("line", line).slice(1)
            except pl.exceptions.ComputeError:  # A line has more cells than that, which may all be empty.
                yield from blocks_of((row for row in _rows(data[start:end], self.delimiter, line) if row[1]), width)
            start, line = end, line + count

    @staticmethod
    def _detect(data: bytes, options: ReadOptions) -> str:
        """The delimiter that gives most numbers and times, of those that also part some text."""
        start = _start(data)
        for candidates in (_DELIMITERS, _SPACES):
            scores = {}
            for name in candidates:
                if name in _SPACES or name.encode() in start:
                    head = head_of(_rows(*_separated(start, name), 0))
                    kinds = [[kind(cell, options.time_format) for cell in row[:200]] for _, row in head[:150]]
                    parted = [row for row, (_, cells) in zip(kinds, head, strict=False) if _is_parted(cells, name)]
                    ends_a_line = f"{name}\n".encode() in start.replace(b"\r", b"")
                    if ends_a_line or any({Kind.TEXT, Kind.DATE} & set(row) for row in parted):
                        scores[name] = sum(_WEIGHTS.get(found, 0) for row in parted for found in row)
            if any(scores.values()):
                return max(scores, key=lambda name: scores[name])
        return next((name for name in _DELIMITERS[::-1] if name.encode() in start.partition(b"\n")[0]), "\t")


def _is_parted(cells: list[str], delimiter: str) -> bool:
    """A cut at decimal commas gives many numbers too, but leaves the true delimiter between the digits."""
    return len(cells) > 1 and not (delimiter == "," and sum(bool(re.search(r"\d[;\t|]-?\d", c)) for c in cells))


def _as_utf8(data: bytes, stated: str | None) -> tuple[bytes, str]:
    encoding = "utf-8"
    if stated or not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        try:
            decoded = decode(data, stated)
            data, encoding = (decoded[0].encode(), decoded[1]) if decoded else (b"", "")
        except (LookupError, UnicodeError):
            raise DataError(f'"{stated}" is not an encoding of text. Give one such as utf-8 or cp1251.') from None
        if not decoded:
            raise DataError(
                f"it is not a text file in {stated or 'UTF-8, UTF-16 or Windows-1252'}, nor a workbook. Save it as "
                "CSV in UTF-8, or give --encoding."
            )
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data, encoding


def _start(data: bytes) -> bytes:
    return data if len(data) <= _HEAD_BYTES else data[: data.rfind(b"\n", 0, _HEAD_BYTES) + 1]


def _separated(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Columns that are lined up by spaces get tabs."""
    if delimiter not in _SPACES:
        return data, delimiter
    trimmed = re.sub(rb"(?m)^ +", b"", data)
    return _SPLIT_TIME.sub(b" ", _SPACES[delimiter].sub(b"\t", trimmed)), "\t"


def _rows(data: bytes, delimiter: str, lines_before: int, *, strict: bool = False) -> Iterator[Row]:
    """A row's line is the one on which it starts."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)
    reader, line = csv.reader(text, delimiter=delimiter, skipinitialspace=delimiter != "\t"), lines_before + 1
    try:
        for cells in reader:
            last = lines_before + reader.line_num
            if strict and any("\n" in cell and _holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise csv.Error
            yield line, tidy(cells)
            line = last + 1
    except csv.Error:
        if strict:
            raise DataError(f"line {line} has a cell that does not end. Check its quotation marks.") from None


def _holds_rows(cell: str, delimiter: str, cells: int) -> bool:
    """Whether a cell of several lines is no note, but the rows after a stray quotation mark."""
    later = (line.split(delimiter) for line in cell.split("\n")[1:])
    return cell.endswith("\n") or any(
        len(parts) >= cells and any(kind(part.strip()) in (Kind.NUMBER, Kind.DATE) for part in parts) for parts in later
    )
