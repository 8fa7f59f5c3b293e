"""A process that is paused, as on a busy machine, meets a server's answer and its own deadline at the same moment."""

import asyncio
import time

import pytest

from rtod_connectors import LinkError
from rtod_connectors.opcua.calls import Calls
from testbed.listening import listening
from testbed.support import eventually

TIMEOUT = 1.0


def pause_in_next_read(monkeypatch, seconds, when=lambda nodes: True):
    """Returns a list that has an entry once the pause has come."""
    read = Calls.read
    paused = []

    async def read_and_pause(self, nodes, *more):
        if not paused and when(nodes):
            paused.append(nodes)
            asyncio.get_running_loop().call_soon(time.sleep, seconds)
        return await read(self, nodes, *more)

    monkeypatch.setattr(Calls, "read", read_and_pause)
    return paused


def test_a_pause_while_connecting_is_followed_by_another_attempt(node, monkeypatch):
    paused = pause_in_next_read(monkeypatch, 3.1 * TIMEOUT)
    with listening(node.url, ["FI-100"], timeout=TIMEOUT) as link:
        eventually(lambda: link.state.fault is None)
        assert paused
        assert link.newest() == [pytest.approx(150, abs=5)]


def test_a_pause_in_a_request_is_an_error_of_the_link(node, monkeypatch):
    async def read():
        with pytest.raises(LinkError, match=r"a request to .* failed"):
            await link.source.read(["FI-100"])

    with listening(node.url, ["FI-100"], timeout=TIMEOUT) as link:
        eventually(lambda: link.state.fault is None)
        paused = pause_in_next_read(monkeypatch, 1.1 * TIMEOUT, lambda nodes: any(n.NamespaceIndex for n in nodes))
        link.run(read())
        assert paused
