"""The rows of a user's query as history."""

import asyncio
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import numpy as np

from rtod_connectors.base import LinkError
from rtod_connectors.historian import History, with_lead_in
from rtod_connectors.quality import QualityScale, ScaleNeeded, read_quality
from rtod_connectors.series import GOOD, Array, Legend, Series, State, to_micros
from rtod_connectors.sql.connections import Answer, Connection
from rtod_connectors.zones import readings_of, time_zone

T = TypeVar("T")
_TAGS_A_QUERY = 200
_QUALITY_NAMES = ("opcquality", "quality", "status")


@dataclass(frozen=True)
class Reading:
    """How to read the answers. `columns` renames "time", "tag", "value" and "quality"."""

    many_tags: bool
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    quality_scale: QualityScale | None = None
    timeout: float = 30.0
    look_back: float = 86400.0


class SqlHistorian:
    def __init__(self, connection: Connection, reading: Reading) -> None:
        self.address, self._connection, self._reading = connection.address, connection, reading
        self._zone = time_zone(reading.timezone)

    async def read(self, tags: Sequence[str], start: datetime, end: datetime, *, lead_in: bool) -> History:
        found = await self._fetch(tags, start, end)
        return await with_lead_in(self._fetch, found, start, self._reading.look_back) if lead_in else found

    async def close(self) -> None:
        await _in_thread(self._connection.close)

    async def _fetch(self, tags: Sequence[str], start: datetime, end: datetime) -> History:
        found: History = {}
        size, limit = _TAGS_A_QUERY if self._reading.many_tags else 1, 3 * self._reading.timeout + 2
        for i in range(0, len(tags), size):
            try:
                async with asyncio.timeout(limit):  # For a driver that has no limit of its own, or a dead link.
                    found |= await _in_thread(self._ask, tags[i : i + size], start, end)
            except TimeoutError:
                raise LinkError(f"{self.address} did not answer in {limit:g} s") from None
        return found

    def _ask(self, tags: Sequence[str], start: datetime, end: datetime) -> History:
        values = {"tag": tags[0], "tags": list(tags), "start": self._bound(start, -1), "end": self._bound(end, 1)}
        answer = self._connection.ask(values)
        time, tag, value, quality = (self._place(answer, role) for role in ("time", "tag", "value", "quality"))
        rows = defaultdict(list)
        for row in answer[1]:  # Databases may pad a name, or ignore its case.
            rows[tags[0] if tag is None else str(row[tag]).strip()].append(row)
        loose = {name.casefold(): name for name in rows if name not in tags}
        named_opc = quality is not None and "opc" in answer[0][quality].lower()
        scale = self._reading.quality_scale or ("opc-da" if named_opc else None)
        found: History = {}
        for name in tags:
            named = rows.get(name) or rows.get(loose.get(name.casefold(), name), [])
            own = [row for row in named if row[time] is not None]
            marks = [None if quality is None else row[quality] for row in own]
            series = self._series([row[time] for row in own], [row[value] for row in own], marks, scale)
            found[name] = series.take((series.times >= to_micros(start)) & (series.times <= to_micros(end)))
        return found

    def _bound(self, time: datetime, side: int) -> datetime:
        """A little wide, so that < and <= both serve; and an hour wide near a change of the clocks."""
        time += timedelta(seconds=side)
        offsets = [(time + timedelta(hours=h)).astimezone(self._zone).utcoffset() or timedelta() for h in (-2, 2)]
        if self._connection.takes_offsets and not self._reading.timezone:
            return time.replace(microsecond=0)
        change = abs(offsets[0] - offsets[1])
        local = time.astimezone(UTC) + (max(offsets) + change if side > 0 else min(offsets) - change)
        return local.replace(microsecond=0, tzinfo=None)

    def _place(self, answer: Answer, role: str) -> Any:
        """None for a quality, or a lone tag's name, that the query does not give."""
        names, stated = [name.casefold() for name in answer[0]], self._reading.columns.get(role)
        for name in [stated.casefold()] if stated else _QUALITY_NAMES if role == "quality" else [role]:
            if name in names:
                return names.index(name)
        if stated or role in ("time", "value") or (role == "tag" and self._reading.many_tags):
            raise LinkError(
                f'the query gives no column "{stated or role}", only {", ".join(answer[0]) or "none"}; rename one with '
                f"AS, or set columns.{role}"
            )
        return None

    def _series(
        self, stamps: Sequence[Any], cells: Sequence[Any], marks: Sequence[Any], scale: QualityScale | None
    ) -> Series:
        legend, values = Legend(), np.array([_number(cell) for cell in cells], dtype=float)
        known = {mark: legend.code(*_state(mark, scale)) for mark in set(marks)}
        codes = np.array([known[mark] for mark in marks], dtype=np.uint8)
        for i in np.flatnonzero(~np.isfinite(values)).tolist():
            values[i], codes[i] = math.nan, legend.code("bad", "NULL" if cells[i] is None else str(cells[i]))
        first, second = self._readings(stamps)
        # A query's rows have no order that could tell the two passes of a repeated hour apart.
        codes[first != second] = legend.code("bad", "its time is in an hour that the clocks repeat or skip")
        times = np.minimum(first, second)
        order = np.argsort(times, kind="stable")
        times, values, codes = times[order], values[order], codes[order]
        differ = (np.nan_to_num(values[1:]) != np.nan_to_num(values[:-1])) | (codes[1:] != codes[:-1])
        clashes = times[1:][(np.diff(times) == 0) & differ & (first == second)[order][1:]]
        codes[np.isin(times, clashes)] = legend.code("bad", "two rows give different values for one time")
        return Series(times, values, codes, legend.states).in_order()

    def _readings(self, stamps: Sequence[Any]) -> tuple[Array, Array]:
        times = [_time(stamp) for stamp in stamps]
        zoneless = np.array([time.tzinfo is None for time in times], dtype=bool)
        if zoneless.any() and not self._reading.timezone:
            raise LinkError('the query gives times with no zone; set the source\'s timezone, such as "UTC"')
        micros = np.array([to_micros(time if time.tzinfo else time.replace(tzinfo=UTC)) for time in times], np.int64)
        first, second = readings_of(micros, self._zone) if zoneless.any() else (micros, micros)
        return np.where(zoneless, first, micros), np.where(zoneless, second, micros)


def _time(stamp: Any) -> datetime:
    try:
        return stamp if isinstance(stamp, datetime) else datetime.fromisoformat(stamp)
    except (TypeError, ValueError):
        raise LinkError(f'the query gives "{str(stamp)[:40]}" as a time; have it give a timestamp') from None


def _number(cell: Any) -> float:
    try:
        return math.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _state(mark: Any, scale: QualityScale | None) -> State:
    try:
        return GOOD if mark is None else read_quality(str(mark), scale)
    except ScaleNeeded:
        raise LinkError(
            f'the query gives quality as the number {mark}, and scales differ; set quality_scale to "opc-da", where '
            '192 is good, or "ip21", where 0 is'
        ) from None


async def _in_thread(work: Callable[..., T], *arguments: Any) -> T:
    """In a thread that cannot keep the service from stopping, should the driver hang."""
    result = Future[T]()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work(*arguments))
            except BaseException as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
