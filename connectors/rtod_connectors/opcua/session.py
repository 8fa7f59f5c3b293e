"""One OPC UA session: node ids resolved for it, and calls cut to the server's limits."""

import itertools
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from asyncua import Client, ua

from rtod_connectors.base import LinkError, Write, WriteError
from rtod_connectors.opcua.addresses import Address
from rtod_connectors.opcua.values import explain, to_variant

REQUEST_TIMEOUT = 10.0
# The library's watchdog interval is also its probe's time-out; its default of 1 s ends healthy links.
_WATCHDOG = 5.0
_KEEP_ALIVE = 5.0
_SESSION_TIMEOUT_MS = 30_000
_DEFAULT_BATCH = 500
_LIMIT_NODES = {"read": 11705, "write": 11707, "monitor": 11714}
_SERVER_TIME = 2258


class Session:
    """Made anew for every connection attempt. `known_uris` outlives it: see `node_id`."""

    def __init__(self, url: str, known_uris: dict[int, str], notify: Callable[[str, Any], None]) -> None:
        self._client = Client(url, timeout=REQUEST_TIMEOUT, watchdog_intervall=_WATCHDOG)
        self._client.session_timeout = _SESSION_TIMEOUT_MS
        self._client.name = self._client.description = "rtod"
        self._known_uris, self._notify = known_uris, notify
        self._namespaces: list[str] = []
        self._batches = dict.fromkeys(_LIMIT_NODES, _DEFAULT_BATCH)
        self._subscription: Any = None
        self._handles = itertools.count(1)
        self._tags: dict[int, str] = {}
        self._types: dict[Any, Any] = {}
        self._lost: str | None = None
        self._opened = 0.0

    async def open(self, interval: float) -> None:
        await self._client.connect()
        limits = await self.read([ua.NodeId(node) for node in _LIMIT_NODES.values()])
        for operation, data in zip(_LIMIT_NODES, limits, strict=True):
            if data.Value is not None and isinstance(data.Value.Value, int) and data.Value.Value > 0:
                self._batches[operation] = min(data.Value.Value, _DEFAULT_BATCH)
        keep_alive = max(int(_KEEP_ALIVE / interval), 1)
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=interval * 1000,
            RequestedLifetimeCount=6 * keep_alive,
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=10_000,
            PublishingEnabled=True,
        )
        self._subscription = await self._client.create_subscription(parameters, self)
        self._opened = time.monotonic()
        # A constant tag sends nothing, so the server's clock shows that the subscription is alive.
        await self._subscription.create_monitored_items([self._request(0, ua.NodeId(_SERVER_TIME), 1.0)])

    async def close(self) -> None:
        self._tags.clear()
        try:
            await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    @property
    def silence(self) -> float:
        """Seconds since the subscription last showed life."""
        last = self._subscription and (self._subscription.last_publish_at or self._opened)
        return time.monotonic() - last if last else 0.0

    async def check(self) -> None:
        """Raise if the connection or its subscription has died."""
        await self._client.check_connection()
        if self._lost or self.silence > 1.3 * _KEEP_ALIVE:
            raise LinkError(self._lost or f"it sent nothing for {self.silence:.0f} s")

    async def refresh_namespaces(self) -> None:
        self._namespaces = await self._client.get_namespace_array()

    def node_id(self, address: Address) -> Any:
        """The node in this session, or a sentence on why there is none.

        Namespace indexes can move when a server restarts, so an index means the URI first seen at it.
        """
        uri = address.namespace
        if isinstance(uri, int):
            if uri not in self._known_uris and uri >= len(self._namespaces):
                return f"the server has no namespace {uri}; check the node id"
            uri = self._known_uris.setdefault(uri, self._namespaces[uri] if uri < len(self._namespaces) else "")
        if uri not in self._namespaces:
            return f"the server has no namespace {uri}; it offers {', '.join(self._namespaces[1:6])}"
        return ua.NodeId(address.identifier, self._namespaces.index(uri))

    async def monitor(self, nodes: Mapping[str, Any], intervals: Mapping[str, float]) -> dict[str, str]:
        """Subscribe to nodes by tag, and return why, for those that the server refused."""
        handles = {next(self._handles): tag for tag in nodes}
        self._tags |= handles
        requests = [self._request(handle, nodes[tag], intervals[tag]) for handle, tag in handles.items()]
        results = await self._batched("monitor", requests, self._subscription.create_monitored_items)
        return {
            self._tags.pop(handle): explain(result)
            for handle, result in zip(handles, results, strict=True)
            if isinstance(result, ua.StatusCode)
        }

    async def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        requests = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]
        return await self._batched(
            "read", requests, lambda part: self._client.uaclient.read(ua.ReadParameters(NodesToRead=part))
        )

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

    def datachange_notification(self, node: Any, value: Any, notification: Any) -> None:
        item = notification.monitored_item
        if item.ClientHandle in self._tags:
            self._notify(self._tags[item.ClientHandle], item.Value)

    def status_change_notification(self, notification: Any) -> None:
        self._lost = f"it ended the subscription with {notification.Status.name}"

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
                ClientHandle=handle, SamplingInterval=interval * 1000, QueueSize=16, DiscardOldest=True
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
