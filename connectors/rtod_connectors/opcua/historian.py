"""An OPC UA server's raw history, for back-tests."""

from collections.abc import Sequence
from datetime import datetime

from rtod_connectors.base import LinkError
from rtod_connectors.historian import History, with_lead_in
from rtod_connectors.opcua.addresses import parse_address
from rtod_connectors.opcua.endpoint import Endpoint
from rtod_connectors.opcua.session import Session
from rtod_connectors.series import Series, to_micros

_LOOK_BACK = 86400.0


class OpcUaHistorian:
    """It opens a session of its own on first use."""

    def __init__(self, endpoint: Endpoint, namespace: str | None) -> None:
        self.address, self._endpoint, self._namespace = endpoint.url, endpoint, namespace
        self._session: Session | None = None

    async def read(self, tags: Sequence[str], start: datetime, end: datetime, *, lead_in: bool) -> History:
        found = await self._fetch(tags, start, end)
        return await with_lead_in(self._fetch, found, start, _LOOK_BACK) if lead_in else found

    async def close(self) -> None:
        session, self._session = self._session, None
        if session:
            await session.close()

    async def _fetch(self, tags: Sequence[str], start: datetime, end: datetime) -> History:
        fresh, found = self._session is None, History()
        session = self._session = self._session or Session(self._endpoint, {}, lambda *_: None)
        try:
            if fresh:
                await session.open()
            for tag in tags:
                address = parse_address(tag, self._namespace)
                if isinstance(node := session.node_id(address), str):
                    found[tag] = node
                else:
                    stored = Series.of(await session.history(address, start, end))
                    found[tag] = stored.between(to_micros(start), to_micros(end))
        except Exception as error:  # The library raises almost anything.
            await self.close()
            raise LinkError(session.explain(error)) from None
        return found
