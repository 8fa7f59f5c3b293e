"""The sheets of an Excel or OpenDocument workbook, as grids of text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from rtod_connectors.base import DataError
from rtod_connectors.files.cells import Row, tidy
from rtod_connectors.files.grid import blocks_of, head_of
from rtod_connectors.files.numbers import decimal_mark
from rtod_connectors.files.options import ReadOptions

MAX_UNPACKED = 2_000_000_000
MAX_CELLS = 60_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


class SheetGrid:
    delimiter, may_be_cut = "", False

    def __init__(self, name: str, sheet: Any, options: ReadOptions) -> None:
        self._sheet, self._options = sheet, options
        self.facts = {"format": "workbook", "sheet": name}
        self.head: Sequence[Row] = head_of(self._rows("."))

    @property
    def decimal(self) -> str | None:
        """Only numbers that are stored as text have a mark. Real ones are then written with the same."""
        texts = ((line, cell) for line, row in self._cells() for cell in row if isinstance(cell, str) and cell)
        return self._options.decimal or decimal_mark(texts, "")

    def blocks(self, first_line: int, width: int, numeric: Sequence[int] = ()) -> Iterator[pl.DataFrame]:
        return blocks_of((row for row in self._rows(self.decimal or ".") if row[0] >= first_line and row[1]), width)

    def _cells(self) -> Iterator[tuple[int, list[Any]]]:
        if self._sheet.start is not None:
            # The library gives the rows from the top of the sheet, and the columns from the first in use.
            for line, row in enumerate(self._sheet.iter_rows(), 1):
                yield line, [""] * self._sheet.start[1] + row

    def _rows(self, mark: str) -> Iterator[Row]:
        return ((line, tidy([_text(cell, mark) for cell in row])) for line, row in self._cells())


def sheets_of(data: bytes, options: ReadOptions) -> list[SheetGrid]:
    """The sheet that the options name, or else every visible one."""
    try:
        if data.startswith(_ZIP):
            _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if options.sheet:
            names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == options.sheet.casefold()]
        if not names:
            known = ", ".join(sheet.name for sheet in sheets[:20])
            raise DataError(f'it has no sheet "{options.sheet or ""}". Give --sheet one of: {known}.')
        return [SheetGrid(name, book.get_sheet_by_name(name), options) for name in names]
    except (DataError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the library is not an Exception.
        raise DataError(
            f"it cannot be opened as a workbook ({str(error)[:100]}). If it is an archive, unpack it; if it has a "
            "password, remove that; or save it as CSV."
        ) from None


def _check_size(data: bytes) -> None:
    """The library holds every cell up to the last in use, so one stray cell in a far corner takes all memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise DataError(f"it unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB. Save it as CSV.")
        for name in (name for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)):
            rows, columns, tail = 1, 26, b""
            with archive.open(name) as member:
                while chunk := _next_chunk(member):
                    text, tail = tail + chunk, chunk[-40:]
                    rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"[^>]*[^/]>', text))])
                    used = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>', text))
                    columns = max([columns, *(sum((c - 64) * 26**i for i, c in enumerate(u[::-1])) for u in used)])
            if rows * columns > MAX_CELLS:
                raise DataError(
                    f"a sheet spans {rows} rows and {columns} columns, more than the limit of {MAX_CELLS} cells. "
                    "Delete any stray cells far from the table, or save it as CSV."
                )


def _next_chunk(member: Any) -> bytes:
    try:
        return bytes(member.read(8_000_000))
    except zlib.error as error:
        raise zipfile.BadZipFile(error) from None


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0").replace(".", mark)
    if isinstance(cell, timedelta):
        cell = (datetime.min + cell).time() if timedelta() <= cell < timedelta(days=1) else str(cell)  # noqa: DTZ901
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)
