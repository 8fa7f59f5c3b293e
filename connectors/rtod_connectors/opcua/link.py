"""The connection loop: one session with a server, its subscription, and history for the gaps.

asyncua's automatic reconnection is left off: it resubscribes by old namespace indexes, in one call
whatever the server's limits, and drops nodes that appear late.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from rtod_connectors.base import LinkError, LinkState, Listener, Sample, WriteError
from rtod_connectors.opcua.addresses import Address
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.history import covering
from rtod_connectors.opcua.security import describe
from rtod_connectors.opcua.session import Session
from rtod_connectors.opcua.values import has_overflowed, to_sample

_log = logging.getLogger(__name__)

_RETRY_TAGS = 5.0
_INSPECT_EVERY = 30.0
_SKEW_RESOLUTION = 2.0
"""Some servers update their clock's node only once a second."""


def retry_delay(down_for: float) -> float:
    """A second, for as long as a restart takes; then longer, up to 30 s."""
    return min(max(down_for / 60, 1.0), 30.0)


class OpcUaLink:
    """The one session with a server. `speed` is how much faster than real time `now` runs."""

    def __init__(self, endpoint: Endpoint, now: Callable[[], datetime], *, speed: float = 1.0) -> None:
        self._endpoint, self.now, self._speed = endpoint, now, speed
        self.state = LinkState(f"still connecting to {endpoint.url}")
        self._listeners: dict[Address, dict[tuple[Listener, str], None]] = {}
        self._latest: dict[Address, Sample] = {}
        self._gaps: dict[tuple[Listener, str, Address], datetime | None] = {}
        """When each gap began that history has yet to be asked about; None for the time before the start."""
        self._known_uris: dict[int, str] = {}
        self._session: Session | None = None
        self._changed = False

    def listen(self, listener: Listener, tag: str, address: Address) -> None:
        self._listeners.setdefault(address, {})[listener, tag] = None
        self._gaps[listener, tag, address], self._changed = None, True
        if address in self._latest:
            listener.add(tag, replace(self._latest[address], time=self.now()))

    def forget(self, listener: Listener, tag: str, address: Address) -> None:
        del self._listeners[address][listener, tag]
        self._gaps.pop((listener, tag, address), None)
        if not self._listeners[address]:
            del self._listeners[address]

    async def run(self) -> None:
        down_since = time.monotonic()
        while True:
            session = Session(self._endpoint, self._known_uris, self._receive)
            try:
                await session.open(min(map(self._interval, self._listeners), default=1.0))
                await self._serve(session)
            except Exception as error:  # The library raises almost anything, and the loop must outlive it all.
                down_since = time.monotonic() if self._session else down_since
                self._lose(
                    f"lost {self._endpoint.url}: {describe(error)}" if self._session else session.explain(error),
                    session.silence,
                )
            finally:
                was_up, self._session = self._session is not None, None
                await session.close()
            await asyncio.sleep(0.1 if was_up and session.age > 1 else retry_delay(time.monotonic() - down_since))

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        if self._session is None:
            raise LinkError(self.state.fault or f"the link to {self._endpoint.url} is closed")
        try:
            async with asyncio.timeout(self._endpoint.timeout):
                yield self._session
        except (WriteError, LinkError):
            raise
        except Exception as error:
            raise LinkError(f"a request to {self._endpoint.url} failed: {describe(error)}") from error

    async def _serve(self, session: Session) -> None:
        refused: dict[Address, str] = {}
        retry_at = inspect_at = 0.0
        filling = asyncio.create_task(asyncio.sleep(0))
        try:
            while True:
                if time.monotonic() >= inspect_at:
                    inspect_at = time.monotonic() + _INSPECT_EVERY
                    await self._inspect(session)
                if self._changed or self._session is None or (refused and time.monotonic() >= retry_at):
                    self._changed, retry_at = False, time.monotonic() + _RETRY_TAGS
                    refused = await self._monitor(session, refused)
                if self._session is None:
                    self._session, self.state.fault = session, None
                    _log.info("Connected to %s.", self._endpoint.url)
                await asyncio.sleep(0.1)
                await session.check()
                if self._gaps and filling.done():
                    filling = asyncio.create_task(self._fill_gaps(session))
        finally:
            filling.cancel()
            await asyncio.gather(filling, return_exceptions=True)

    async def _inspect(self, session: Session) -> None:
        self.state.skew, warnings = await session.inspect()
        for key in warnings.keys() - self.state.warnings.keys():
            _log.warning("%s: %s.", self._endpoint.url, warnings[key])
        self.state.warnings = warnings

    async def _monitor(self, session: Session, refused_before: dict[Address, str]) -> dict[Address, str]:
        """Subscribe to what is not yet subscribed. One unknown tag never stops the others."""
        refused = await session.monitor({address: self._interval(address) for address in self._listeners})
        for address, fault in refused.items():
            if refused_before.get(address) != fault:
                _log.warning("Cannot read %s from %s: %s.", address.identifier, self._endpoint.url, fault)
                self._deliver(address, Sample(self.now(), math.nan, "bad", fault))
        return refused

    async def _fill_gaps(self, session: Session) -> None:
        """Ask for history back to two spans ago, so that there is a starting value even without bounds."""
        skew = timedelta(seconds=s if abs(s := self.state.skew or 0.0) > _SKEW_RESOLUTION else 0.0)
        for (listener, tag, address), began in list(self._gaps.items()):
            live = self._latest.get(address)
            if live is None or live.quality == "bad":
                continue  # Try again once the tag is back.
            self._gaps.pop((listener, tag, address), None)
            until, span = self.now(), timedelta(seconds=listener.span)
            since = max(began or until - span, until - span)
            try:
                stored = await session.history(address, since - span + skew, until + skew) if self._speed == 1 else []
            except Exception as error:  # A slow or broken historian must not cost the live link.
                _log.warning("Going on without the history of %s: %s.", self._endpoint.url, describe(error))
                self._gaps.clear()
                return
            history = [replace(sample, time=sample.time - skew) for sample in stored]
            if samples := covering(history, since, session.started and session.started - skew, live.usable):
                listener.fill(tag, since, until, samples)

    def _lose(self, fault: str, silence: float) -> None:
        if fault != self.state.fault:
            _log.warning("%s%s. Trying again.", fault[0].upper(), fault[1:])
        self.state.fault = fault
        # Nothing has vouched for the values since the server last spoke.
        since = self.now() - timedelta(seconds=silence * self._speed)
        self._latest.clear()  # Those of tags that nobody listens to now would otherwise stay good.
        for address, listeners in self._listeners.items():
            self._deliver(address, Sample(since, math.nan, "bad", fault))
            for listener, tag in listeners:
                self._gaps.setdefault((listener, tag, address), since)

    def _receive(self, address: Address, data: Any) -> None:
        now, choice = self.now(), self._endpoint.timestamps
        stamps = {"source": data.SourceTimestamp or data.ServerTimestamp, "server": data.ServerTimestamp}
        stamp, last = stamps.get(choice), self._latest.get(address)
        # A stamp that does not advance would rewrite the past, or paper over a gap.
        if stamp is None or stamp > now or (last and stamp <= last.time) or self._speed != 1:
            stamp = now
        self.state.notifications += 1
        self.state.overflows += has_overflowed(data)
        self._deliver(address, to_sample(data, stamp))

    def _deliver(self, address: Address, sample: Sample) -> None:
        self._latest[address] = sample
        for listener, tag in self._listeners.get(address, ()):
            listener.add(tag, sample)

    def _interval(self, address: Address) -> float:
        return min(max(min(listener.interval for listener, _ in self._listeners[address]), 0.01), 1.0)
