"""Which columns hold times, how they are written, and which values they go with."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise

from rtod_connectors.base import DataError
from rtod_connectors.files import cells as say
from rtod_connectors.files.cells import Kind, says, words
from rtod_connectors.files.columns import Column, affix, counts_rows
from rtod_connectors.files.dates import read_clock, split
from rtod_connectors.files.numbers import marks_of, to_number
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.structure import Structure
from rtod_connectors.files.tags import keys_of, without_unit
from rtod_connectors.files.times import NUMERIC_FORMS, TimeColumn

_ELAPSED = re.compile(r"(?:time|elapsed|elapsed time|t) (s|sec|seconds|min|minutes|h|hr|hours|d|days)")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_SIGNS = str.maketrans("−–", "--")


def find_times(columns: list[Column], structure: Structure, options: ReadOptions) -> None:
    stated = any(column.role == "time" for column in columns)
    dated = any(column.kind is Kind.DATE and column.role != "ignore" for column in columns)
    for column in (c for c in columns if c.role == "time" or not (c.role or stated)):
        heading, named = words(without_unit(column.heading)[0]), affix(column, "time") or column.role == "time"
        if column.kind is Kind.DATE:
            column.time = TimeColumn(column.place, "text")
        elif column.kind is Kind.NUMBER and (not dated or column.role or heads_times(column, columns)):
            first = all(c.kind is Kind.EMPTY for c in islice(columns, column.place))
            likely = not column.heading or first or heads_times(column, columns)
            elapsed = _ELAPSED.fullmatch(words(column.heading))
            stated_form = options.time_format if options.time_format in NUMERIC_FORMS else None
            form = (named or likely) and _numeric_form(column, not named)
            if stated_form and (named or form or first):
                column.time = TimeColumn(column.place, stated_form)
            elif elapsed and not (form and str(form).startswith("unix")):
                column.time = TimeColumn(column.place, "elapsed", seconds=_SECONDS[elapsed[1][0]])
            elif form:
                column.time = TimeColumn(column.place, str(form))
        if column.time:
            headings = [cells for line, cells in structure.above if structure.tags and line > structure.tags[0]]
            offset = _stated_offset([column.heading, *(c for cells in headings for c in cells[column.place :][:1])])
            column.role, column.time = "time", replace(column.time, heading=column.heading, offset=offset)
        elif column.kind is Kind.EMPTY and says(say.TIME, heading):
            column.role = "ignore"
    _join_clocks(columns)
    for column in (c for c in columns if c.kind is Kind.DATE and not c.role):
        column.role = "ignore"
    clocked = any(
        c.time and (c.time.form != "text" or c.time.clock is not None or any(map(_has_clock, c.sample)))
        for c in columns
    )
    for column in columns:
        # Beside dates alone, a column headed as a time must be their time of day.
        lone = not clocked and len(column.sample) > 1 and not column.role
        if (column.role == "time" and not column.time) or (lone and says(say.TIME, column.heading)):
            raise DataError(
                f'the column {column.name} holds "{"".join(column.sample[:1])[:40]}", which is not a date and time. '
                'Give --time-format; or head elapsed time with its unit, as in "time_min"; or give --column '
                f"{column.place + 1}=ignore."
            )


def attach_times(values: Sequence[Column], times: Sequence[Column]) -> None:
    """A tag's times are those that name it, else the nearest on the side where the table has its times."""
    if not times:
        return
    exact = [c for c in times if c.time and (c.time.offset is not None or all(map(_has_offset, c.sample)))]
    together = not any(times[0].place < value.place < times[-1].place for value in values)
    named = {keys_of(c.stem)[-1]: c for c in times if c.stem}
    if together and len(exact) == 1 and not any(keys_of(value.heading)[-1] in named for value in values):
        times = exact  # The same times, in UTC and in a local zone.
    elif together and len(clocked := [c for c in times if any(map(_has_clock, c.sample))]) == 1 and not named:
        times = clocked  # A date beside a full timestamp.
    placed = [value for value in values if not counts_rows(value) or len(value.sample) < 2] or values
    leftward = times[0].place < placed[0].place
    loose = [value for value in placed if keys_of(value.heading)[-1] not in named]
    if not together and not leftward and loose and loose[-1].place > times[-1].place and loose[0] is placed[0]:
        raise DataError(
            f"nothing shows which times go with the column {placed[0].name}. Put each tag's times on the same side of "
            f"it, or give --column {placed[0].place + 1}=ignore."
        )
    for value in values:
        side = [c for c in times if (c.place < value.place) == leftward] or times
        chosen = named.get(keys_of(value.heading)[-1]) or min(side, key=lambda c: abs(c.place - value.place))
        value.time = chosen.time
    for column in times:
        if all(value.time != column.time for value in values):
            raise DataError(
                f"it has {len(times)} columns of times, and no values go with the column {column.name}. Name the one "
                "to use, with --column HEADING=time."
            )


def heads_times(column: Column, columns: Sequence[Column]) -> bool:
    """Whether a tag stands above its own times, written as numbers, with its values in the next column."""
    after = columns[column.place + 1 : column.place + 2]
    return bool(after and not after[0].heading and after[0].sample and _numeric_form(column, True))


def _stated_offset(headings: Sequence[str]) -> int | None:
    """Seconds east, from such as "Time (UTC + 1)" or "TimestampUTC"."""
    for heading in headings:
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z])|_", " ", heading).translate(_SIGNS).lower()
        if utc := re.search(r"\b(?:utc|gmt)\b\s*(?:([+-])\s*(\d\d?)(?::?(\d\d))?)?", parted):
            return int(f"{utc[1] or '+'}1") * (int(utc[2] or 0) * 3600 + int(utc[3] or 0) * 60)
    return None


def _numeric_form(column: Column, must_be_ordered: bool) -> str | None:
    numbers = [to_number(cell, marks[0]) for cell in column.sample if (marks := marks_of(cell))]
    steps = [b - a for a, b in pairwise(numbers) if a != b]
    rising = max(sum(step > 0 for step in steps), sum(step < 0 for step in steps))
    if not numbers or (
        must_be_ordered and (len(steps) < 2 or len(steps) - rising > max(0.05 * len(steps), len(steps) > 4))
    ):
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    return next((form for form, (low, high) in NUMERIC_FORMS.items() if low <= middle < high), None)


def _join_clocks(columns: list[Column]) -> None:
    """Give each column of dates the time of day, and the AM or PM, that stand in columns of their own."""
    for first, second in pairwise(columns):  # 10.00.00 has the form of a date too.
        dotted = all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in second.sample)
        if first.time and second.time and dotted and not any(map(_has_clock, first.sample)):
            second.kind, second.time = Kind.CLOCK, None
    for column in (c for c in columns if c.kind is Kind.CLOCK and c.role in ("", "time")):
        dates = [c for c in columns if c.time and c.time.clock is None and not any(map(_has_clock, c.sample))]
        date = min(dates, key=lambda c: (abs(c.place - column.place), c.place), default=None)
        column.role = "ignore" if any(c.time for c in columns) else ""
        if date and date.time:
            after = columns[column.place + 1 : column.place + 2]
            half = [
                c for c in after if c.sample and all(words(cell) in ("am", "pm", "a m", "p m") for cell in c.sample)
            ]
            date.time = replace(date.time, clock=column.place, half=half[0].place if half else None)
            date.heading = date.heading or column.heading
            for part in (column, *half):
                part.role = "clock"


def _has_clock(cell: str) -> bool:
    clock = read_clock(split(cell)[1])
    return bool(clock and clock.micros)


def _has_offset(cell: str) -> bool:
    clock = read_clock(split(cell)[1])
    return bool(clock and clock.offset is not None)
