"""A server's raw history, and how much of a gap it can honestly fill."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from asyncua import ua

from rtod_connectors.base import Sample
from rtod_connectors.opcua.values import to_sample

_log = logging.getLogger(__name__)

PAGE = 500
MAX_VALUES = 1_000_000


async def read_history(client: Any, node: Any, start: datetime, end: datetime) -> list[Sample]:
    """Stored values in order, on the server's clock; none if it keeps none. They may begin before `start`.

    The library's own call stops after one page, or when a server reuses its continuation point.
    """
    details = ua.ReadRawModifiedDetails(False, start, end, PAGE, True)
    found: dict[datetime, Sample] = {}

    async def ask(point: bytes | None, release: bool = False) -> Any:
        item = ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point)
        parameters = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Both, release, [item])
        return (await client.uaclient.history_read(parameters))[0]

    point = None
    while True:
        try:
            page = await ask(point)
        except ua.UaStatusCodeError:
            page = None
        if page is None or page.StatusCode.is_bad():
            if point is None:
                return []
            break
        before, point = len(found), page.ContinuationPoint
        for data in getattr(page.HistoryData, "DataValues", None) or ():
            time = data.SourceTimestamp or data.ServerTimestamp
            missing_bound = data.StatusCode is not None and data.StatusCode.name.startswith("BadBound")
            if time is not None and time <= end and not missing_bound:
                found[time] = to_sample(data, time)
        if not point:
            return [found[time] for time in sorted(found)]
        if len(found) == before or len(found) > MAX_VALUES:
            await ask(point, release=True)
            break
    _log.warning("The history of %s was cut short after %d values.", node.to_string(), len(found))
    samples = [found[time] for time in sorted(found)]
    return [*samples, *(Sample(last.time, math.nan, "bad", "its history was cut short") for last in samples[-1:])]


def covering(history: Sequence[Sample], since: datetime, restarted: datetime | None, live: float) -> list[Sample]:
    """The samples for a gap that began at `since`, starting with one at that time; none if nothing is known.

    A value holds until the next, but not over the time before the server `restarted`. A lone old value is
    believed only if the tag still has it, as `live`: the history may simply have stopped.
    """
    samples = list(history)
    if restarted is not None:
        last = sum(sample.time < restarted for sample in samples)
        if last:
            samples.insert(last, Sample(samples[last - 1].time, math.nan, "bad", "the server was down"))
    earlier = [replace(sample, time=since) for sample in samples if sample.time <= since][-1:]
    inside = [sample for sample in samples if sample.time > since]
    if not inside and not (earlier and earlier[0].usable == live):
        return []
    return (earlier or [Sample(since, math.nan, "bad", "the history does not reach back this far")]) + inside
