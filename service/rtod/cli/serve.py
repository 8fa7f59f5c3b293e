"""`rtod serve`."""

import asyncio
import signal
from pathlib import Path

import structlog

from rtod.api import check_protection, listen, serving
from rtod.cli.running import run_until_stopped
from rtod.clock import Clock
from rtod.runtime import Service
from rtod.unit import load_site

_log = structlog.get_logger()


def serve_site(path: Path, speed: float, json_logs: bool) -> None:
    site = load_site(path)
    check_protection(site)

    async def work(stop: asyncio.Event) -> None:
        with listen(site.config.http.host, site.config.http.port) as listener:
            async with Service(site, Clock(speed)) as service, serving(service, listener) as address:
                _reload_on_hangup(service)
                _log.info(f"Serving at {address}")
                await stop.wait()
        _log.info("Stopped.")

    run_until_stopped(work, json_logs=json_logs)


def _reload_on_hangup(service: Service) -> None:
    """Where there is such a signal, as systemd's reload sends."""
    loop = asyncio.get_running_loop()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: asyncio.run_coroutine_threadsafe(service.reload("SIGHUP"), loop))
