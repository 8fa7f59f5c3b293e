"""One OPC UA session: node ids resolved for it, and calls cut to the server's limits."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.subscription import StatusChangeEvent

from rtod_connectors.base import LinkError, Sample, Write, WriteError
from rtod_connectors.opcua.addresses import Address
from rtod_connectors.opcua.certificates import expiry_warning
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.history import read_history
from rtod_connectors.opcua.security import GuardedClient, describe
from rtod_connectors.opcua.values import explain, to_variant

MAX_SKEW = 5.0
_KEEP_ALIVE = 5.0
_DEFAULT_BATCH = 500
_QUEUE = 100
_LIMIT_NODES = {"read": 11705, "write": 11707, "monitor": 11714}
_START_TIME, _SERVER_TIME = 2257, 2258


class Session:
    """Made anew for every connection attempt. `known_uris` outlives it: see `node_id`."""

    def __init__(self, endpoint: Endpoint, known_uris: dict[int, str], notify: Callable[[Address, Any], None]) -> None:
        self._endpoint, self._client = endpoint, GuardedClient(endpoint)
        self._known_uris, self._notify = known_uris, notify
        self.namespaces: list[str] = []
        self.started: datetime | None = None
        """When the server did, by its own clock."""
        self._batches = dict.fromkeys(_LIMIT_NODES, _DEFAULT_BATCH)
        self._subscription: Any = None
        self._listening: asyncio.Task[None] | None = None
        self._handles = itertools.count(1)
        self._addresses: dict[int, Address] = {}
        self._types: dict[Any, Any] = {}
        self._lost: str | None = None
        self._opened: float | None = None

    async def open(self, interval: float | None = None) -> None:
        """Connect and, given a publishing interval, make the one subscription."""
        async with asyncio.timeout(3 * self._endpoint.timeout):
            await self._client.open()
            self._opened = time.monotonic()
            self.namespaces = await self._client.get_namespace_array()
            *limits, self.started = await self._values([*_LIMIT_NODES.values(), _START_TIME])
            for operation, limit in zip(_LIMIT_NODES, limits, strict=True):
                if isinstance(limit, int) and limit > 0:
                    self._batches[operation] = min(limit, self._batches[operation])
            if interval is not None:
                await self._subscribe(interval)

    async def close(self) -> None:
        self._addresses.clear()
        if self._listening:
            self._listening.cancel()
        try:
            with suppress(Exception):
                async with asyncio.timeout(2):
                    await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    def explain(self, error: BaseException) -> str:
        """Why this attempt to connect failed, and the likely fix."""
        cause = self._client.diagnose(error) if self._opened is None else describe(error)
        return f"cannot reach {self._endpoint.url}: {cause}"

    @property
    def age(self) -> float:
        return time.monotonic() - self._opened if self._opened else 0.0

    @property
    def silence(self) -> float:
        """Seconds since the subscription last showed life."""
        last = self._subscription and self._subscription.last_publish_at
        return time.monotonic() - last if last else self.age

    async def check(self) -> None:
        """Raise if the connection or its subscription has died."""
        await self._client.check_connection()
        if self._listening and self._listening.done():
            self._listening.result()
        if self._lost or self.silence > 1.3 * _KEEP_ALIVE:
            raise LinkError(self._lost or f"it sent nothing for {self.silence:.0f} s")

    async def inspect(self) -> tuple[float | None, dict[str, str]]:
        """How far the server's clock is ahead, and whatever deserves a warning."""
        asked = datetime.now(UTC)
        (theirs,) = await self._values([_SERVER_TIME])
        trip = (datetime.now(UTC) - asked).total_seconds()
        skew = (theirs - asked).total_seconds() - trip / 2 if isinstance(theirs, datetime) else None
        warnings = {f"{whose} certificate": expiry_warning(c, whose) for whose, c in self._client.certificates.items()}
        if skew is not None and abs(skew) > MAX_SKEW + trip / 2:
            warnings["clock"] = (
                f"its clock is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}; synchronise the two"
            )
        for index, uri in self._known_uris.items():
            if uri in self.namespaces and (now := self.namespaces.index(uri)) != index:
                warnings[f"namespace {index}"] = (
                    f"ns={index} has become ns={now}, and is followed; write nsu={uri} in its tags"
                )
        return skew, {key: warning for key, warning in warnings.items() if warning}

    def node_id(self, address: Address) -> Any:
        """The node in this session, or a sentence on why there is none.

        Namespace indexes can move when a server restarts, so an index means the URI first seen at it.
        """
        uri = address.namespace
        if isinstance(uri, int):
            if uri not in self._known_uris and uri >= len(self.namespaces):
                return f"the server has no namespace {uri}; check the node id"
            uri = self._known_uris.get(uri) or self._known_uris.setdefault(uri, self.namespaces[uri])
        if uri not in self.namespaces:
            return f"the server has no namespace {uri}; it offers {', '.join(self.namespaces[1:6])}"
        return ua.NodeId(address.identifier, self.namespaces.index(uri))

    async def monitor(self, intervals: Mapping[Address, float]) -> dict[Address, str]:
        """Subscribe to those addresses that are not yet subscribed, and return why for any that failed."""
        self.namespaces = await self._client.get_namespace_array()
        have = set(self._addresses.values())
        nodes = {address: self.node_id(address) for address in intervals if address not in have}
        refused = {address: node for address, node in nodes.items() if isinstance(node, str)}
        handles = {next(self._handles): address for address in nodes if address not in refused}
        self._addresses |= handles
        requests = [self._request(handle, nodes[address], intervals[address]) for handle, address in handles.items()]
        results = await self._batched("monitor", requests, self._subscription.create_monitored_items)
        for handle, result in zip(handles, results, strict=True):
            if isinstance(result, ua.StatusCode):
                refused[self._addresses.pop(handle)] = explain(result)
        return refused

    async def _subscribe(self, interval: float) -> None:
        keep_alive = max(int(_KEEP_ALIVE / interval), 1)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval * 1000,
            RequestedLifetimeCount=6 * keep_alive,
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=10_000,
            PublishingEnabled=True,
        )
        self._subscription = await self._client.create_subscription(parameters, queue_maxsize=0)  # It drops nothing.
        self._listening = asyncio.create_task(self._listen())
        # A constant tag sends nothing, so the server's clock shows that the subscription is alive.
        await self._subscription.create_monitored_items([self._request(0, ua.NodeId(_SERVER_TIME), 1.0)])

    async def _values(self, standard_nodes: Sequence[int]) -> list[Any]:
        return [data.Value and data.Value.Value for data in await self.read([ua.NodeId(n) for n in standard_nodes])]

    async def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        requests = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]
        return await self._batched(
            "read", requests, lambda part: self._client.uaclient.read(ua.ReadParameters(NodesToRead=part))
        )

    async def history(self, address: Address, start: datetime, end: datetime) -> list[Sample]:
        node = self.node_id(address)
        return [] if isinstance(node, str) else await read_history(self._client, node, start, end)

    async def children(self, node: Any) -> list[Any]:
        return list(await self._client.get_node(node).get_children_descriptions())

    async def variants(self, writes: Sequence[Write], nodes: Sequence[Any]) -> list[Any]:
        """The values in their nodes' types. Raises `WriteError` if a node would refuse one."""
        access = await self.read(nodes, ua.AttributeIds.UserAccessLevel)
        for write, node, level in zip(writes, nodes, access, strict=True):
            if level.StatusCode is not None and level.StatusCode.name == "BadNodeIdUnknown":
                raise WriteError(f"{write.tag} cannot be written ({explain(level.StatusCode)})")
            bits = level.Value.Value if level.Value is not None else None
            if isinstance(bits, int) and not bits & ua.AccessLevel.CurrentWrite.mask:
                raise WriteError(f"{write.tag} is read-only; make it writable on the server")
            if node not in self._types:
                self._types[node] = await self._type_of(node)
        return [to_variant(write, self._types[node]) for write, node in zip(writes, nodes, strict=True)]

    async def write(self, nodes: Sequence[Any], variants: Sequence[Any]) -> list[Any]:
        # The value alone: many servers refuse a write that carries a status or a timestamp.
        requests = [
            ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=ua.DataValue(variant, StatusCode=None))
            for node, variant in zip(nodes, variants, strict=True)
        ]
        return await self._batched(
            "write", requests, lambda part: self._client.uaclient.write(ua.WriteParameters(NodesToWrite=part))
        )

    async def _listen(self) -> None:
        """A handler would cost a task for every value."""
        async for event in self._subscription:
            if isinstance(event, StatusChangeEvent):
                self._lost = f"it ended the subscription with {event.notification.Status.name}"
            elif (address := self._addresses.get(event.data.monitored_item.ClientHandle)) is not None:
                self._notify(address, event.data.monitored_item.Value)

    async def _type_of(self, node: Any) -> Any:
        kind = await self._client.get_node(node).read_data_type_as_variant_type()
        if kind not in (ua.VariantType.Variant, ua.VariantType.Null):
            return kind
        # The node's type is abstract, such as Number: follow the value that it holds.
        held = (await self.read([node]))[0].Value
        return ua.VariantType.Double if held is None or held.Value is None else held.VariantType

    def _request(self, handle: int, node: Any, interval: float) -> Any:
        return ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(
                ClientHandle=handle, SamplingInterval=interval * 1000, QueueSize=_QUEUE, DiscardOldest=True
            ),
        )

    async def _batched(
        self, operation: str, items: list[Any], call: Callable[[list[Any]], Awaitable[list[Any]]]
    ) -> list[Any]:
        results: list[Any] = []
        while len(results) < len(items):
            part = items[len(results) :][: self._batches[operation]]
            try:
                answers = await call(part)
            except ua.UaStatusCodeError as error:
                # An oversized call fails whole, so trying again in halves repeats nothing.
                if error.code != ua.StatusCodes.BadTooManyOperations or len(part) == 1:
                    raise
                self._batches[operation] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise LinkError(f"it answered {len(answers)} of {len(part)} requests")
            results += answers
        return results
