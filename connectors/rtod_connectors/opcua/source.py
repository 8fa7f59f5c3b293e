"""The tags of an OPC UA server as a live source: subscriptions, reads, and typed, verified writes."""

import asyncio
import math
from collections.abc import Sequence
from typing import Any

from rtod_connectors.base import LinkState, Listener, Sample, Write, WriteError, agrees
from rtod_connectors.opcua.addresses import parse_address
from rtod_connectors.opcua.link import OpcUaLink
from rtod_connectors.opcua.session import Session
from rtod_connectors.opcua.values import explain, to_sample

_READ_BACK_DELAYS = (0.0, 0.05, 0.15, 0.3, 0.5, 1.0)


class OpcUaSource:
    """The tags of one namespace on a link. Several sources can share a link."""

    def __init__(self, link: OpcUaLink, namespace: str | None) -> None:
        self._link, self._namespace = link, namespace

    @property
    def state(self) -> LinkState:
        return self._link.state

    def subscribe(self, listener: Listener) -> None:
        for tag in listener.tags:
            self._link.listen(listener, tag, parse_address(tag, self._namespace))

    def unsubscribe(self, listener: Listener) -> None:
        for tag in listener.tags:
            self._link.forget(listener, tag, parse_address(tag, self._namespace))

    async def read(self, tags: Sequence[str]) -> dict[str, Sample]:
        async with self._link.session() as session:
            nodes = self._nodes(session, tags)
            found = {tag: node for tag, node in nodes.items() if not isinstance(node, str)}
            values = dict(zip(found, await session.read(list(found.values())), strict=True))
        now = self._link.now()
        return {
            tag: to_sample(values[tag], now) if tag in found else Sample(now, math.nan, "bad", nodes[tag])
            for tag in tags
        }

    async def check_writes(self, writes: Sequence[Write]) -> dict[str, float]:
        async with self._link.session() as session:
            return _numbers(writes, await session.variants(writes, self._writable(session, writes)))

    async def write(self, writes: Sequence[Write], *, verify: bool = True) -> None:
        async with self._link.session() as session:
            nodes = self._writable(session, writes)
            variants = await session.variants(writes, nodes)
            for write, status in zip(writes, await session.write(nodes, variants), strict=True):
                if not status.is_good():
                    raise WriteError(f"the server refused {write.tag} ({explain(status)})")
        if verify:
            await self._read_back(_numbers(writes, variants))

    async def _read_back(self, written: dict[str, float]) -> None:
        """A gateway may show a write only after its next scan of the device, so look for two seconds."""
        for delay in _READ_BACK_DELAYS:
            await asyncio.sleep(delay)
            held = await self.read(list(written))
            wrong = [tag for tag, value in written.items() if not agrees(held[tag].usable, value)]
            if not wrong:
                return
        tag = wrong[0]
        shown = held[tag].status or f"{held[tag].value:.8g}"
        raise WriteError(f"{tag} reads back as {shown} after {written[tag]:.8g} was written; check who else writes")

    def _nodes(self, session: Session, tags: Sequence[str]) -> dict[str, Any]:
        return {tag: session.node_id(parse_address(tag, self._namespace)) for tag in tags}

    def _writable(self, session: Session, writes: Sequence[Write]) -> list[Any]:
        nodes = self._nodes(session, [write.tag for write in writes])
        for tag, node in nodes.items():
            if isinstance(node, str):
                raise WriteError(f"{tag} cannot be written ({node})")
        return list(nodes.values())


def _numbers(writes: Sequence[Write], variants: Sequence[Any]) -> dict[str, float]:
    return {write.tag: float(variant.Value) for write, variant in zip(writes, variants, strict=True)}
