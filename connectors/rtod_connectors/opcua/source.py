"""An OPC UA server as a live source, with our own connection loop.

asyncua's automatic reconnection is left off: it resubscribes by old namespace indexes, in one call
whatever the server's limits, and drops nodes that appear late.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

from rtod_connectors.base import LinkError, Sample, Write, WriteError, agrees
from rtod_connectors.opcua.addresses import parse_address
from rtod_connectors.opcua.session import REQUEST_TIMEOUT, Session
from rtod_connectors.opcua.values import explain, to_sample

_log = logging.getLogger(__name__)

_RETRY_TAGS = 5.0
_FIRST_DELAY, _LONGEST_DELAY = 0.5, 10.0
_READ_BACK_DELAYS = (0.05, 0.15, 0.3, 0.5, 1.0)


class OpcUaSource:
    """Samples are stamped by `now` when they arrive, since servers' own clocks cannot be relied on.

    `speed` is how much faster than real time `now` runs.
    """

    def __init__(self, url: str, namespace: str | None, now: Callable[[], datetime], *, speed: float = 1.0) -> None:
        self._url, self._namespace, self._now, self._speed = url, namespace, now, speed
        self._listeners: dict[str, list[Callable[[str, Sample], None]]] = {}
        self._intervals: dict[str, float] = {}
        self._known_uris: dict[int, str] = {}
        self._session: Session | None = None
        self._fault: str | None = f"still connecting to {url}"

    @property
    def fault(self) -> str | None:
        return self._fault

    def subscribe(self, tags: Sequence[str], interval: float, deliver: Callable[[str, Sample], None]) -> None:
        for tag in tags:
            self._listeners.setdefault(tag, []).append(deliver)
            self._intervals[tag] = min(self._intervals.get(tag, 1.0), max(interval, 0.01))

    async def run(self) -> None:
        delay = _FIRST_DELAY
        while True:
            session = Session(self._url, self._known_uris, self._receive)
            try:
                async with asyncio.timeout(2 * REQUEST_TIMEOUT):
                    await session.open(min(self._intervals.values(), default=1.0))
                    await session.refresh_namespaces()
                await self._serve(session)
            except Exception as error:  # The library raises almost anything, and the loop must outlive it all.
                delay = _FIRST_DELAY if self._session else min(1.5 * delay, _LONGEST_DELAY)
                self._lose(error, session.silence)
            finally:
                self._session = None
                with suppress(Exception):
                    async with asyncio.timeout(2):
                        await session.close()
            await asyncio.sleep(delay)

    async def read(self, tags: Sequence[str]) -> dict[str, Sample]:
        async with self._link() as session:
            nodes = self._nodes(session, tags)
            found = {tag: node for tag, node in nodes.items() if not isinstance(node, str)}
            values = dict(zip(found, await session.read(list(found.values())), strict=True))
        now = self._now()
        return {
            tag: to_sample(values[tag], now) if tag in found else Sample(now, math.nan, "bad", nodes[tag])
            for tag in tags
        }

    async def check_writes(self, writes: Sequence[Write]) -> None:
        async with self._link() as session:
            await session.variants(writes, self._writable(session, writes))

    async def write(self, writes: Sequence[Write], *, verify: bool = True) -> dict[str, float]:
        async with self._link() as session:
            nodes = self._writable(session, writes)
            variants = await session.variants(writes, nodes)
            for write, status in zip(writes, await session.write(nodes, variants), strict=True):
                if not status.is_good():
                    raise WriteError(f"the server refused {write.tag} ({explain(status)})")
        written = {write.tag: float(variant.Value) for write, variant in zip(writes, variants, strict=True)}
        if verify:
            await self._read_back(written)
        return written

    async def _read_back(self, written: dict[str, float]) -> None:
        """A gateway may show a write only after its next scan of the device, so look for two seconds."""
        for delay in (0.0, *_READ_BACK_DELAYS):
            await asyncio.sleep(delay)
            held = await self.read(list(written))
            wrong = [tag for tag, value in written.items() if not agrees(held[tag].usable, value)]
            if not wrong:
                return
        tag = wrong[0]
        shown = held[tag].status or f"{held[tag].value:.8g}"
        raise WriteError(f"{tag} reads back as {shown} after {written[tag]:.8g} was written; check who else writes")

    async def _serve(self, session: Session) -> None:
        waiting, faults, retry_at = list(self._listeners), dict[str, str](), 0.0
        while True:
            if waiting and time.monotonic() >= retry_at:
                await session.refresh_namespaces()
                nodes = self._nodes(session, waiting)
                refused = {tag: node for tag, node in nodes.items() if isinstance(node, str)}
                refused |= await session.monitor({t: n for t, n in nodes.items() if t not in refused}, self._intervals)
                for tag, fault in refused.items():
                    if faults.get(tag) != fault:
                        _log.warning("Cannot read %s from %s: %s.", tag, self._url, fault)
                        self._deliver(tag, Sample(self._now(), math.nan, "bad", fault))
                waiting, faults, retry_at = list(refused), refused, time.monotonic() + _RETRY_TAGS
            if self._session is None:
                self._session, self._fault = session, None
                _log.info("Connected to %s.", self._url)
            await asyncio.sleep(0.1)
            await session.check()

    def _lose(self, error: Exception, silence: float) -> None:
        cause = "it did not answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
        if isinstance(error, ConnectionRefusedError):
            cause = "the connection was refused"
        fault = (
            f"cannot reach {self._url}: {cause.rstrip('.')}; check that the server runs, and its address and security"
        )
        if fault != self._fault:
            _log.warning("%s%s. Trying again.", fault[0].upper(), fault[1:])
        self._fault = fault
        # Nothing has vouched for the values since the server last spoke.
        since = self._now() - timedelta(seconds=silence * self._speed)
        for tag in self._listeners:
            self._deliver(tag, Sample(since, math.nan, "bad", fault))

    def _receive(self, tag: str, data: Any) -> None:
        self._deliver(tag, to_sample(data, self._now()))

    def _deliver(self, tag: str, sample: Sample) -> None:
        for listener in self._listeners[tag]:
            listener(tag, sample)

    def _nodes(self, session: Session, tags: Sequence[str]) -> dict[str, Any]:
        return {tag: session.node_id(parse_address(tag, self._namespace)) for tag in tags}

    def _writable(self, session: Session, writes: Sequence[Write]) -> list[Any]:
        nodes = self._nodes(session, [write.tag for write in writes])
        for tag, node in nodes.items():
            if isinstance(node, str):
                raise WriteError(f"{tag} cannot be written ({node})")
        return list(nodes.values())

    @asynccontextmanager
    async def _link(self) -> AsyncIterator[Session]:
        if self._session is None:
            raise LinkError(self._fault or f"the link to {self._url} is closed")
        try:
            async with asyncio.timeout(REQUEST_TIMEOUT):
                yield self._session
        except (WriteError, LinkError):
            raise
        except Exception as error:
            raise LinkError(f"{self._url} failed to answer ({str(error) or type(error).__name__})") from error
