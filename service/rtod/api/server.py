"""The API on uvicorn, inside the service's own event loop."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from rtod.api.app import create_app
from rtod.errors import ConfigError
from rtod.runtime import Service


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The command handles them, so that the whole service stops in order.


def listen(host: str, port: int) -> socket.socket:
    """Take the port before anything else starts. Port 0 takes a free one."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise ConfigError(
            f"Cannot listen on {host}, port {port}: {error.strerror.split(' (')[0] if error.strerror else error}. "
            "Stop what is using it, or choose another port."
        ) from None


@asynccontextmanager
async def serving(service: Service, listener: socket.socket, token: str | None) -> AsyncIterator[str]:
    """Serve until the block ends, and give the address."""
    host, port = listener.getsockname()[:2]
    app = create_app(service, token)
    server = _Server(
        uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=2)
    )
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        server.should_exit = True
        await task
