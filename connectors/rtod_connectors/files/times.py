"""A column of times, as written in a data file, to UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from rtod_connectors.base import DataError

DateOrder = Literal["dmy", "mdy"]

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WRITTEN = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:[t, ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?)?"
    r" ?(?P<offset>z|utc|gmt|[+-]\d\d:?\d\d)?"
)


def looks_like_time(text: str) -> bool:
    return _iso(text) is not None or _WRITTEN.fullmatch(" ".join(text.lower().split())) is not None


def parse_times(cells: Sequence[tuple[int, str]], timezone: str | None, order: DateOrder | None) -> list[datetime]:
    """UTC times from (line, text) pairs in the file's order. An offset in the text wins over `timezone`."""
    zone = time_zone(timezone)
    times = [_iso(text) for _, text in cells]
    written = {i: _match(*cells[i]) for i, time in enumerate(times) if time is None}
    numeric = {i: m for i, m in written.items() if m["a"].isdigit() and m["b"].isdigit() and len(m["a"]) <= 2}
    order = order or _order({cells[i]: match for i, match in numeric.items()})
    result: list[datetime] = []
    for i, (line, text) in enumerate(cells):
        try:
            time = times[i] or _build(written[i], order)
            result.append(time.astimezone(UTC) if time.tzinfo else _localise(time, zone, result[-1:]))
        except (ValueError, OverflowError) as error:
            raise DataError(f'line {line}: "{text[:40]}" is not a possible time ({error}). Correct it.') from None
    return result


def time_zone(name: str | None) -> tzinfo:
    try:
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(f'Unknown time zone "{name}". Use an IANA name, such as Europe/Lisbon.') from None


def _iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if text[4:5] == "-" or text[8:9] == "T" else None
    except ValueError:
        return None


def _match(line: int, text: str) -> re.Match[str]:
    match = _WRITTEN.fullmatch(" ".join(text.lower().split()))
    if match is None:
        raise DataError(
            f'line {line}: "{text[:40]}" is not a date and time. Write it as 2026-01-31T14:05:00Z, or remove the row.'
        )
    return match


def _order(matches: dict[tuple[int, str], re.Match[str]]) -> DateOrder:
    if any(int(match["a"]) > 12 for match in matches.values()):
        return "dmy"
    if any(int(match["b"]) > 12 for match in matches.values()):
        return "mdy"
    for (line, text), match in matches.items():
        if int(match["a"]) != int(match["b"]):
            raise DataError(f'line {line}: "{text}" may have the day or the month first. Give --date-order dmy or mdy.')
    return "dmy"


def _build(match: re.Match[str], order: DateOrder) -> datetime:
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or (b.isdigit() and order == "mdy"):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    if month.isalpha() and month[:3] not in _MONTHS:
        raise ValueError(f"there is no month {month}")
    offset = match["offset"] or ""
    start = datetime.fromisoformat(
        f"{int(year) + 2000 * (len(year) == 2):04}-{_MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month):02}"
        f"-{int(day):02}T{hour:02}:{match['minute'] or '00'}{'Z' if offset.isalpha() else offset}"
    )
    return start + timedelta(seconds=float((match["second"] or "0").replace(",", ".")))


def _localise(time: datetime, zone: tzinfo, before: list[datetime]) -> datetime:
    """In the hour that repeats in autumn, a time that does not follow the row before is the second one."""
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:
        raise ValueError(f"the clocks of {zone} skip it")
    return second if before and first <= before[0] < second else first
