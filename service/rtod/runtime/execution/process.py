"""One worker process, killed at a deadline. IPOPT checks its own time limit only between iterations."""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

from pebble import ProcessExpired, ProcessPool

from rtod.jobs import prepare, start_worker
from rtod.unit import UnitSource
from rtod.wording import duration

_STARTING = 120.0
"""Seconds for a process to start and import its libraries, on a machine that may be very busy."""
_AT_DEADLINE = "was stopped at its deadline of"


class WorkerError(Exception):
    """A job's process was killed at its deadline, or died, or none could be reached."""


class TooSlow(WorkerError):
    """It was killed at its deadline."""


class WorkerProcess:
    """Spawned, never forked: a fork can deadlock the numerical libraries, and Windows has none."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._warm = False
        self.built: set[object] = set()
        """The units whose solvers it holds."""
        self._versions: dict[object, str] = {}

    async def start(self) -> None:
        if not self._warm:
            await self.run(_STARTING, os.getpid, (), "could not start its worker process in")

    def has(self, source: UnitSource) -> bool:
        return self._versions.get(source.path) == source.version

    async def build(self, source: UnitSource, allowance: float) -> None:
        await self.run(allowance, prepare, (source,), "could not build the unit in")
        self._versions[source.path] = source.version

    async def run(
        self, deadline: float, job: Callable[..., Any], arguments: tuple[Any, ...], late: str = _AT_DEADLINE
    ) -> Any:
        """`late` are the words for a job that misses its deadline."""
        if self._pool is not None and not self._pool.active:
            await asyncio.to_thread(self.close)
        self._pool = self._pool or ProcessPool(
            1, initializer=start_worker, context=multiprocessing.get_context("spawn")
        )
        versions = self._versions
        self._versions = {}  # A job that is abandoned takes its process with it.
        self._warm = False
        try:
            # Pebble's own time limit goes by the machine's clock, which can jump, and misses a frozen process.
            async with asyncio.timeout(deadline):
                result = await asyncio.wrap_future(self._pool.schedule(job, arguments))
        except TimeoutError:
            await asyncio.to_thread(self.close)
            raise TooSlow(f"{late} {duration(deadline)}") from None
        except (ProcessExpired, BrokenExecutor) as error:
            # A process that died while answering leaves the pool's channel locked, or with half a message in it.
            await asyncio.to_thread(self.close)
            raise WorkerError(f"lost its worker process ({error})") from None
        self._versions = versions
        self._warm = True
        return result

    def close(self) -> None:
        pool = self._pool
        self._pool = None
        self._warm = False
        self.built.clear()
        self._versions = {}
        if pool is not None:
            pool.stop()
            pool.join()
