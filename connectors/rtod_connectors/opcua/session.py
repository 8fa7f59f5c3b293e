"""One OPC UA session with one server, and node ids resolved for it."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from rtod_connectors.base import Sample, Write, WriteError
from rtod_connectors.opcua.addresses import Address
from rtod_connectors.opcua.calls import Calls, value_of
from rtod_connectors.opcua.certificates import expiry_warning
from rtod_connectors.opcua.deadlines import time_limit
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.engineering import EngineeringUnits
from rtod_connectors.opcua.health import Health, judge_health
from rtod_connectors.opcua.history import read_history
from rtod_connectors.opcua.security import GuardedClient, describe
from rtod_connectors.opcua.statuses import code_of, explain
from rtod_connectors.opcua.subscription import Item, Notify, Subscription, sampling_interval
from rtod_connectors.opcua.values import to_variant

MAX_SKEW = 5.0
_START_TIME = ua.ObjectIds.Server_ServerStatus_StartTime
_SERVER_TIME = ua.ObjectIds.Server_ServerStatus_CurrentTime
_STATE = ua.ObjectIds.Server_ServerStatus_State
_SERVICE_LEVEL = ua.ObjectIds.Server_ServiceLevel


class Session:
    """Made anew for every connection attempt. `known_uris` outlives it: see `node_id`."""

    def __init__(self, endpoint: Endpoint, known_uris: dict[int, str], notify: Notify) -> None:
        self.endpoint = endpoint
        self._client = GuardedClient(endpoint)
        self._known_uris = known_uris
        self._calls = Calls(self._client.uaclient)
        self._units = EngineeringUnits(self._calls)
        self.subscription = Subscription(self._calls, notify)
        self.namespaces: list[str] = []
        self.started: datetime | None = None
        """When the server did, by its own clock."""
        self._types: dict[Any, Any] = {}
        self._opened: float | None = None

    async def open(self, interval: float | None = None) -> None:
        """Connect and, given a publishing interval, make the one subscription."""
        async with time_limit(3 * self.endpoint.timeout):
            await self._client.open()
            self._opened = time.monotonic()
            self.namespaces = await self._client.get_namespace_array()
            await self._calls.learn_limits()
            (self.started,) = await self._calls.standard_values([_START_TIME])
            if interval is not None:
                await self.subscription.open(interval)

    async def close(self) -> None:
        self.subscription.drop_all()
        try:
            with suppress(Exception):
                async with time_limit(2):
                    await self._client.disconnect()
        finally:
            self._client.disconnect_socket()

    def explain(self, error: BaseException) -> str:
        """Why this attempt to connect failed, and the likely fix."""
        cause = self._client.diagnose(error) if self._opened is None else describe(error)
        return f"cannot reach {self.endpoint.url}: {cause}"

    @property
    def password_refused(self) -> bool:
        """If so, trying again soon could lock the account."""
        return self._client.password_refused

    @property
    def age(self) -> float:
        return time.monotonic() - self._opened if self._opened else 0.0

    async def check(self) -> None:
        """Raise if the connection or its subscription has died."""
        await self._client.check_connection()
        self.subscription.check()

    async def health(self) -> Health:
        state, level = await self._calls.standard_values([_STATE, _SERVICE_LEVEL])
        return judge_health(self.endpoint, state, level)

    async def inspect(self) -> tuple[float | None, dict[str, str]]:
        """How far the server's clock is ahead, and whatever deserves a warning. Raises if it has been revoked."""
        self._client.check_revocation()
        asked = datetime.now(UTC)
        (theirs,) = await self._calls.standard_values([_SERVER_TIME])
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
        have = {item.address for item in self.subscription.items}
        nodes = {address: self.node_id(address) for address in intervals if address not in have}
        refused = {address: node for address, node in nodes.items() if isinstance(node, str)}
        wanted = {address: (node, intervals[address]) for address, node in nodes.items() if address not in refused}
        refused |= await self.subscription.add(wanted)
        await self.label([item for item in self.subscription.items if item.address in wanted], look_again=True)
        return refused

    async def slow_intervals(self, addresses: Sequence[Address], interval: float) -> dict[Address, float]:
        """For a session with no subscription: the intervals that the server grants, where they are longer."""
        interval = sampling_interval(interval)
        await self.subscription.open(interval)
        await self.monitor(dict.fromkeys(addresses, interval))
        return {item.address: item.interval for item in self.subscription.items if item.interval}

    async def label(self, items: Sequence[Item], *, look_again: bool) -> None:
        """Read the units of monitored tags."""
        self.subscription.label(await self.units({item.address: item.node for item in items}, look_again=look_again))

    async def units(self, nodes: Mapping[Address, Any], *, look_again: bool = False) -> dict[Address, str]:
        """The server's engineering units. Empty text stands for none, and for one that is to be ignored."""
        asked = [address for address in nodes if address not in self.endpoint.ignore_units]
        found = await self._units.of([nodes[address] for address in asked], look_again=look_again)
        return dict.fromkeys(nodes, "") | dict(zip(asked, found, strict=True))

    async def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        return await self._calls.read(nodes, attribute)

    async def write(self, nodes: Sequence[Any], variants: Sequence[Any]) -> list[Any]:
        return await self._calls.write(nodes, variants)

    async def history(self, address: Address, start: datetime, end: datetime) -> list[Sample]:
        node = self.node_id(address)
        return [] if isinstance(node, str) else await read_history(self._client, node, start, end)

    async def children(self, node: Any) -> list[Any]:
        return list(await self._client.get_node(node).get_children_descriptions())

    async def variants(self, writes: Sequence[Write], nodes: Sequence[Any]) -> list[Any]:
        """The values in their nodes' types. Raises `WriteError` if a node would refuse one."""
        access = await self.read(nodes, ua.AttributeIds.UserAccessLevel)
        for write, node, level in zip(writes, nodes, access, strict=True):
            if code_of(level.StatusCode) == ua.StatusCodes.BadNodeIdUnknown:
                raise WriteError(f"{write.tag} cannot be written ({explain(level.StatusCode)})")
            bits = value_of(level)
            if isinstance(bits, int) and not bits & ua.AccessLevel.CurrentWrite.mask:
                raise WriteError(f"{write.tag} is read-only; make it writable on the server")
            if node not in self._types:
                self._types[node] = await self._type_of(node)
        return [to_variant(write, self._types[node]) for write, node in zip(writes, nodes, strict=True)]

    async def _type_of(self, node: Any) -> Any:
        kind = await self._client.get_node(node).read_data_type_as_variant_type()
        if kind not in (ua.VariantType.Variant, ua.VariantType.Null):
            return kind
        # The node's type is abstract, such as Number: follow the value that it holds.
        held = (await self.read([node]))[0].Value
        return ua.VariantType.Double if held is None or held.Value is None else held.VariantType
