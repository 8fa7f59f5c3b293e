"""The link to a server or a redundant set: which server is in use, and passing its values on to the listeners.

Every server of a set is connected, and each that has data is subscribed to, so that a fail-over takes no more than a
choice. OPC 10000-4 calls this hot redundancy. It serves warm and cold pairs too.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar

from rtod_connectors.base import LinkError, LinkState, Listener, Sample, Standby, WriteError
from rtod_connectors.opcua.addresses import Address
from rtod_connectors.opcua.connection import PAIR_PROBE_EVERY, Connection, retry_delay
from rtod_connectors.opcua.deadlines import time_limit
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.gaps import Gaps
from rtod_connectors.opcua.health import TOP_LEVEL, Fitness
from rtod_connectors.opcua.security import describe
from rtod_connectors.opcua.session import Session
from rtod_connectors.opcua.subscription import sampling_interval

__all__ = ["OpcUaLink", "retry_delay"]

_log = logging.getLogger(__name__)
T = TypeVar("T")

_TICK = 0.05
_OUTPACED = 1.0
"""Seconds for which a server may keep silent while its partner answers."""


class OpcUaLink:
    """`speed` is how much faster than real time `now` runs. Times in seconds are on the monotonic clock."""

    def __init__(self, endpoint: Endpoint, now: Callable[[], datetime], *, speed: float = 1.0) -> None:
        self._endpoint = endpoint
        self._now = now
        self.speed = speed
        self.state = LinkState(f"still connecting to {endpoint.address}", redundant=bool(endpoint.partners))
        self.known_uris: dict[int, str] = {}
        self._redundant = bool(endpoint.partners)
        self._connections = [Connection(server, self, redundant=self._redundant) for server in endpoint.servers]
        self._allowance = endpoint.failover if self._redundant else 0.0
        self._listeners: dict[Address, dict[tuple[Listener, str], None]] = {}
        self._gaps = Gaps(self)
        self._active: Connection | None = None
        self._started = time.monotonic()
        self._healthy_at = -math.inf
        """When the server in use was last known to be healthy."""
        self._vouched = -math.inf
        """Until when the listeners' values are known to be true."""
        self._lost_at: datetime | None = None
        self._filling: asyncio.Task[None] | None = None
        self._requests: set[asyncio.Timeout] = set()
        """The deadlines of those under way that can be repeated on another server."""
        self._warned: set[str] = set()

    def now(self) -> datetime:
        return self._now()

    def listen(self, listener: Listener, tag: str, address: Address) -> None:
        self._listeners.setdefault(address, {})[listener, tag] = None
        self._gaps.note((listener, tag, address), None)
        for connection in self._connections:
            connection.tags_changed = True
        if self._active and address in self._active.latest:
            listener.add(tag, replace(self._active.latest[address], time=self.now()))

    def forget(self, listener: Listener, tag: str, address: Address) -> None:
        del self._listeners[address][listener, tag]
        self._gaps.forget((listener, tag, address))
        if not self._listeners[address]:
            del self._listeners[address]

    def intervals(self) -> dict[Address, float]:
        return {
            address: sampling_interval(min(listener.interval for listener, _ in uses))
            for address, uses in self._listeners.items()
        }

    def receive(self, connection: Connection, address: Address, sample: Sample) -> None:
        if connection is self._active:
            self._deliver(address, sample)

    async def run(self) -> None:
        self._started = time.monotonic()
        loops = [asyncio.create_task(connection.run()) for connection in self._connections]
        try:
            while True:
                done, _ = await asyncio.wait(loops, timeout=2 * _TICK)
                for loop in done:
                    loop.result()
                self.choose_server()
                if self._active and self._gaps.due and (self._filling is None or self._filling.done()):
                    self._filling = asyncio.create_task(self._gaps.fill(self._active))
        finally:
            tasks = [*loops, self._filling] if self._filling else loops
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._active = None

    # Requests

    async def request(self, work: Callable[[Session], Awaitable[T]], *, to_write: bool = False) -> T:
        """Do what can safely be repeated. In a fail-over it waits for the next server, and is done again there.

        With `to_write`, the last thing that happens is that the server says that it is healthy.
        """
        last_chance = time.monotonic() + self._allowance
        while True:
            try:
                return await self._attempt(work, to_write)
            except LinkError:
                if time.monotonic() >= last_chance or not self._may_fail_over():
                    raise
            await asyncio.sleep(_TICK)

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        """That of the server in use, for what must not be repeated."""
        _, session = self._in_use()
        async with self._deadline(session):
            yield session

    async def _attempt(self, work: Callable[[Session], Awaitable[T]], to_write: bool) -> T:
        connection, session = self._in_use()
        async with self._deadline(session) as deadline:
            self._requests.add(deadline)
            try:
                result = await work(session)
            except WriteError:
                await self._require_healthy(connection)  # A standby's tags may be read-only, which is no fault.
                raise
            else:
                if to_write:
                    await self._require_healthy(connection)
                return result
            finally:
                self._requests.discard(deadline)

    async def _require_healthy(self, connection: Connection) -> None:
        await connection.probe()
        if connection.health.fitness < Fitness.HEALTHY:
            raise Standby(connection.fault)
        # When one server's level falls, its partner's may have risen, and has to be asked for first.
        unsettled = self._redundant and time.monotonic() < connection.declined + 2 * PAIR_PROBE_EVERY
        better = [other for other in self._connections if other.health > connection.health]
        outranked = any(not _is_outpaced(other, [connection]) for other in better)
        if connection is not self._active or unsettled or outranked:
            raise Standby(f"{connection.endpoint.url} is handing over to its partner")

    def _in_use(self) -> tuple[Connection, Session]:
        if self._active is None or self._active.session is None:
            raise LinkError(self.state.fault or self._faults())
        return self._active, self._active.session

    @asynccontextmanager
    async def _deadline(self, session: Session) -> AsyncIterator[asyncio.Timeout]:
        try:
            async with time_limit(self._endpoint.timeout) as deadline:
                yield deadline
        except (WriteError, LinkError):
            raise
        except Exception as error:
            raise LinkError(f"a request to {session.endpoint.url} failed: {describe(error)}") from error

    # The choice of server

    def choose_server(self) -> None:
        active = self._active
        if active and active.ready and (active.health.fitness == Fitness.HEALTHY or not self._may_fail_over()):
            self._vouched = active.heard
            if active.health.fitness == Fitness.HEALTHY:
                self._healthy_at = active.answered
        best = self._best()
        if best is not active:
            self._switch(best)
        none_is_coming = all(connection.fault for connection in self._connections)
        if best is None and not self._may_fail_over() and (self.state.fault is None or none_is_coming):
            self._lose(self._faults())
        self._report()

    def _may_fail_over(self) -> bool:
        return time.monotonic() < self._healthy_at + self._allowance

    def _best(self) -> Connection | None:
        """The healthiest server that answers; of equals, the one in use. None while a better one is awaited."""
        ready = [connection for connection in self._connections if connection.ready]
        answering = [connection for connection in ready if not _is_outpaced(connection, ready)]
        best = max(answering, key=lambda c: (c.health.fitness, c.health.level, c is self._active), default=None)
        if best is None or (best.health.fitness < Fitness.HEALTHY and self._may_fail_over()):
            return None
        starting = time.monotonic() < self._started + self._allowance and self._vouched == -math.inf
        unheard = any(not c.ready and not c.fault for c in self._connections)
        return None if starting and unheard and best.health.level < TOP_LEVEL else best

    def _switch(self, connection: Connection | None) -> None:
        if self._active:
            self._active.in_use = False
        self._active = connection
        if self._filling:
            self._filling.cancel()
        for deadline in self._requests if self._redundant else ():
            if not deadline.expired():
                deadline.reschedule(0)
        if connection is None:
            return
        connection.in_use = True
        has_seen_it_all = connection.ready_since is not None and connection.ready_since <= self._vouched
        if self.state.fault is None and (has_seen_it_all or self._may_fail_over()):
            self._bridge(connection)
        else:
            self._lose(self.state.fault or self._faults())
            self._resume(connection)
        if self.state.server not in (None, connection.endpoint.url):
            self.state.failovers += 1
            _log.warning("Failed over from %s to %s.", self.state.server, connection.endpoint.url)
        self.state.server = connection.endpoint.url
        self.state.fault = None
        self._vouched = connection.heard
        if connection.health.fitness == Fitness.HEALTHY:
            self._healthy_at = connection.answered

    def _bridge(self, connection: Connection) -> None:
        """Put the new server's values in place of all that came since the old one was last vouched for."""
        since = self._in_plant_time(self._vouched)
        for address, uses in self._listeners.items():
            recent = connection.recent.get(address) or [Sample(since, math.nan, "bad", "the server sent no value")]
            earlier = [replace(sample, time=since) for sample in recent if sample.time <= since]
            samples = earlier[-1:] + [sample for sample in recent if sample.time > since]
            for listener, tag in uses:
                listener.revise(tag, since, samples, linear=False)

    def _resume(self, connection: Connection) -> None:
        _log.info("Connected to %s.", connection.endpoint.url)
        for address, sample in connection.latest.items():
            is_old = self._lost_at is not None and sample.time <= self._lost_at
            self._deliver(address, replace(sample, time=self.now()) if is_old else sample)

    def _lose(self, fault: str) -> None:
        if fault == self.state.fault:
            return
        # Nothing has vouched for the values since the server last spoke.
        since = self.now() if self.state.fault else self._in_plant_time(self._vouched)
        self.state.fault = fault
        self._lost_at = since
        for address, uses in self._listeners.items():
            self._deliver(address, Sample(since, math.nan, "bad", fault))
            for listener, tag in uses:
                self._gaps.note((listener, tag, address), since)

    def _deliver(self, address: Address, sample: Sample) -> None:
        for listener, tag in self._listeners.get(address, ()):
            listener.add(tag, sample)

    def _in_plant_time(self, moment: float) -> datetime:
        return self.now() - timedelta(seconds=(time.monotonic() - moment) * self.speed)

    def _faults(self) -> str:
        faults = [connection.fault for connection in self._connections if connection.fault]
        return "; and ".join(faults) or f"there is no link to {self._endpoint.address}"

    def _report(self) -> None:
        warnings = {}
        for connection in self._connections:
            url = connection.endpoint.url
            for key, text in connection.warnings.items():
                warnings[f"{url} {key}" if self._redundant else key] = f"{url}: {text}" if self._redundant else text
            if connection.failure and self._active:
                warnings[f"{url} partner"] = f"there is no server to fail over to: {connection.failure}"
        if self._active and self._active.health.fault:
            warnings["service level"] = self._active.health.fault
        if self._gaps.warning:
            warnings["history"] = self._gaps.warning
        for key in self._warned - warnings.keys():
            self.state.warnings.pop(key, None)
        self.state.warnings.update(warnings)
        self._warned = set(warnings)
        if self._active:
            self.state.skew = self._active.skew


def _is_outpaced(connection: Connection, others: Sequence[Connection]) -> bool:
    """Whether it owes an answer, while one that is as fit has answered a later question.

    A pause of this process delays both alike, and so moves nothing.
    """
    if connection.asked is None:
        return False
    fit = [other for other in others if other.health.fitness >= connection.health.fitness and other is not connection]
    return any(other.answered > connection.asked + _OUTPACED for other in fit)
