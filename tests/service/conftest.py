from contextlib import AsyncExitStack, ExitStack, contextmanager

import httpx
import pytest

from benchmarks.support import example, merged
from rtod.api import listen, serving
from rtod.clock import Clock
from rtod.runtime import Service
from rtod.unit import load_site
from tests.service.plant import NAMESPACE, BoilerHouse, Loop
from tests.support import eventually, free_port, write_toml

TOKEN = "let-me-in"
FAST = {"every": "300ms", "window": "1500ms", "sample": "100ms", "settle": "500ms", "mode": "closed-loop"}


def write_site(folder, url, *units, port=0):
    names = []
    for i, changes in enumerate(units):
        names.append(write_toml(folder / f"unit{i}.toml", merged(example("boilers", cycle=FAST), changes)).name)
    source = {"kind": "opcua", "url": url, "namespace": NAMESPACE, "security": "none"}
    return write_toml(folder / "site.toml", {"units": names, "http": {"port": port}, "sources": {"plant": source}})


class Api(httpx.Client):
    def __init__(self, address):
        super().__init__(base_url=address, trust_env=False, timeout=60)

    def cycles(self, unit="boilers"):
        return self.get(f"/api/v1/units/{unit}/cycles?limit=1000").json()["cycles"]

    def next_cycle(self, reason, unit="boilers", saying=""):
        """The next cycle to end for this reason."""
        seen = max((cycle["id"] for cycle in self.cycles(unit)), default=0)

        def found():
            new = (c for c in self.cycles(unit) if c["id"] > seen and c["reason"] == reason and saying in c["message"])
            return next(new, None)

        return eventually(found, otherwise=lambda: self.cycles(unit)[:3])

    def set_mode(self, mode, unit="boilers", token=TOKEN):
        return self.put(f"/api/v1/units/{unit}/mode", json={"mode": mode}, headers={"Authorization": f"Bearer {token}"})


@contextmanager
def running(path, token=TOKEN):
    """The whole service, with real workers, in a thread of this process."""
    loop, stack = Loop(), AsyncExitStack()

    async def start():
        service = await stack.enter_async_context(Service(load_site(path), Clock()))
        return service, await stack.enter_async_context(
            serving(service, stack.enter_context(listen("127.0.0.1", 0)), token)
        )

    try:
        service, address = loop.run(start())
        with Api(address) as api:
            api.service = service
            yield api
    finally:
        loop.run(stack.aclose())
        loop.close()


@pytest.fixture
def house():
    house = BoilerHouse(free_port())
    yield house
    house.close()


@pytest.fixture
def serve(tmp_path, house):
    """Starts a site of boilers, each given as changes to the example, on the test's boiler house."""
    with ExitStack() as stack:
        yield lambda *units: stack.enter_context(running(write_site(tmp_path, house.url, *(units or [{}]))))
