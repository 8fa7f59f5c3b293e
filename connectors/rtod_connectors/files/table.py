"""A wide CSV file: a row of tags, then one row for each time. What cannot be read is refused by line."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rtod_connectors.base import DataError
from rtod_connectors.files.numbers import decimal_mark, to_number
from rtod_connectors.files.text import read_text
from rtod_connectors.files.times import DateOrder, looks_like_time, parse_times

MAX_BYTES = 200_000_000
_HEADER_WITHIN = 100
_TIME_HEADING = re.compile(r"(date[ _/]?)?time[ _]?(stamp)?([ _]?\(?utc\)?)?|date|ts")
_ELAPSED_HEADING = re.compile(r"(?:time|elapsed)[ _,(\[]+(s|sec|seconds|min|minutes|h|hours|d|days)[)\]]?")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_QUALITY_HEADING = re.compile(r"(?:^|[\W_]|opc)(?:quality|status)$")
_SUMMARY = re.compile(r"(total|sum|average|avg|mean|min|minimum|max|maximum|count|std\.? ?dev)s?:?")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class ReadOptions:
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Table:
    """Columns by the name that was asked for, in order of time if there are times.

    A cell is None where it is empty, and NaN where it holds text, such as "Bad Input".
    """

    times: list[datetime] | None
    columns: Mapping[str, list[float | None]]
    lines: list[int]


def read_table(path: Path, wanted: Collection[str], options: ReadOptions | None = None) -> Table:
    """Read the `wanted` columns that the file has. Headings match whatever their case."""
    text = read_text(path, max_bytes=MAX_BYTES)[0]
    try:
        return _parse(text, wanted, options or ReadOptions())
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    except csv.Error as error:
        raise DataError(f"{path.name} is not a readable CSV file ({error}). Check its quotation marks.") from None


def _parse(text: str, wanted: Collection[str], options: ReadOptions) -> Table:
    delimiter, (header_line, header), places = _find_header(text, wanted)
    rows = [(line, cells) for line, cells in _rows(text, delimiter) if line > header_line and cells != header]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise DataError(
                f"line {line} has more cells than the heading on line {header_line}. If its numbers have decimal "
                "commas, separate the cells with semicolons."
            )
        cells += [""] * (len(header) - len(cells))
    if heading := next((cell for cell in header if _QUALITY_HEADING.search(cell.lower()) and cell not in wanted), None):
        raise DataError(f'the column "{heading}" holds quality, which is not read. Remove it, and empty the bad cells.')

    # Units and descriptions may follow the heading, and a summary may close the table.
    def has_numbers(cells: list[str]) -> bool:
        return any(not math.isnan(to_number(cells[i], mark)) for i in places.values() for mark in ".,")

    rows = [row for row in rows if not _SUMMARY.fullmatch(row[1][0].lower())]
    first = next(
        (i for i, (_, cells) in enumerate(rows) if has_numbers(cells) or any(map(looks_like_time, cells))), None
    )
    if first is None:
        raise DataError(f"there are no numbers under the heading on line {header_line}. Add at least one row.")
    rows = rows[first:]
    cells_used = ((line, cells[i]) for line, cells in rows for i in places.values())
    mark = options.decimal or decimal_mark(cells_used, delimiter)

    stamps = _time_cells(header, rows, set(places.values()))
    times = (
        parse_times(stamps, options.timezone, options.date_order) if stamps else _elapsed(header, rows, mark, places)
    )
    values = [[to_number(cells[i], mark) if cells[i] else None for i in places.values()] for _, cells in rows]
    order = _in_order(times, values, rows) if times else range(len(rows))
    columns = {name: [values[i][k] for i in order] for k, name in enumerate(places)}
    return Table([times[i] for i in order] if times else None, columns, [rows[i][0] for i in order])


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True
    )
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        while stripped and not stripped[-1]:
            stripped.pop()
        if stripped and not re.match(r"#(\s|$)", stripped[0][:2] if len(stripped[0]) > 1 else ""):
            yield reader.line_num, stripped


def _find_header(text: str, wanted: Collection[str]) -> tuple[str, Row, dict[str, int]]:
    """The delimiter and row that name most of the wanted columns, and where each of those is."""
    head = "\n".join(text[:2_000_000].splitlines()[:_HEADER_WITHIN])
    best: tuple[str, Row, dict[str, int]] | None = None
    for delimiter in ",;\t|":
        try:
            for row in _rows(head, delimiter):
                places = _places(row, wanted)
                if places and (best is None or (len(places), len(row[1])) > (len(best[2]), len(best[1][1]))):
                    best = delimiter, row, places
        except csv.Error:
            continue
    if best is None:
        raise DataError(
            f"none of its first {_HEADER_WITHIN} lines names a column such as {', '.join(list(wanted)[:4])}. "
            "Give each tag a column, headed by the tag."
        )
    if any(map(looks_like_time, best[1][1])):
        raise DataError(f"line {best[1][0]} has a tag and a time in one row. Give each tag a column of its own.")
    return best


def _places(row: Row, wanted: Collection[str]) -> dict[str, int]:
    line, cells = row
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for i, cell in enumerate(cells):
        (exact if cell in wanted else loose).setdefault(cell if cell in wanted else _folded(cell), []).append(i)
    places = {}
    for name in wanted:
        found = exact.get(name) or loose.pop(_folded(name), [])
        if len(found) > 1:
            raise DataError(f'line {line} names "{name}" in {len(found)} columns. Keep one of them.')
        if found:
            places[name] = found[0]
    return places


def _folded(heading: str) -> str:
    return " ".join(heading.casefold().split())


def _time_cells(header: list[str], rows: list[Row], taken: set[int]) -> list[tuple[int, str]]:
    free = [i for i in range(len(header)) if i not in taken]
    dated = [i for i in free if looks_like_time(rows[0][1][i])]
    if len(dated) > 1:
        raise DataError(f"line {rows[0][0]} has {len(dated)} columns of times. Keep one, shared by all tags.")
    named = [i for i in free if _TIME_HEADING.fullmatch(header[i].lower()) and (len(rows) > 1 or dated)]
    if not dated and not named:
        return []
    column = (dated or named)[0]
    clocks = [i for i in free if i != column and re.fullmatch(r"(?i)\d?\d:\d\d(:[\d.,]+)? ?([ap]m|z)?", rows[0][1][i])]
    return [(line, " ".join(cells[i] for i in [column, *clocks[:1]])) for line, cells in rows]


def _elapsed(header: list[str], rows: list[Row], mark: str, places: Mapping[str, int]) -> list[datetime]:
    """A column such as "time_min" or "Time (s)", counted from 1970-01-01; none if there is no such column."""
    for i, heading in enumerate(header):
        if i not in places.values() and (match := _ELAPSED_HEADING.fullmatch(heading.lower())):
            seconds = {line: to_number(cells[i], mark) * _SECONDS[match[1][0]] for line, cells in rows}
            if line := next((line for line, value in seconds.items() if not 0 <= value < 1e11), None):
                raise DataError(
                    f'line {line}: "{heading}" is not a number from zero up. Correct it, or remove the row.'
                )
            return [datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=value) for value in seconds.values()]
    return []


def _in_order(times: list[datetime], values: list[list[float | None]], rows: list[Row]) -> list[int]:
    """Rows by time. A repeated row counts once; one that contradicts its twin is an error."""
    kept: dict[datetime, int] = {}
    for i, time in enumerate(times):
        twin = kept.setdefault(time, i)
        if twin != i and repr(values[twin]) != repr(values[i]):
            raise DataError(
                f"lines {rows[twin][0]} and {rows[i][0]} have the same time and different values. If the clocks "
                "went back, give --timezone; otherwise remove one."
            )
    return [kept[time] for time in sorted(kept)]
