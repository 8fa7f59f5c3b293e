"""`rtod serve`."""

import asyncio
import os
from pathlib import Path

import structlog

from rtod.api import listen, serving
from rtod.api.guards import TOKEN_VARIABLE
from rtod.cli.running import run_until_stopped
from rtod.clock import Clock
from rtod.runtime import Service
from rtod.unit import load_site

_log = structlog.get_logger()


def serve_site(path: Path, speed: float) -> None:
    site = load_site(path)
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None

    async def work(stop: asyncio.Event) -> None:
        with listen(site.config.http.host, site.config.http.port) as listener:
            async with Service(site, Clock(speed)) as service, serving(service, listener, token) as address:
                _log.info(f"Serving at {address}", units={name: r.mode for name, r in service.runners.items()})
                if token is None:
                    _log.info(f"The API is read-only, since {TOKEN_VARIABLE} is not set.")
                await stop.wait()
        _log.info("Stopped.")

    run_until_stopped(work)
