"""Worker processes that are killed at a deadline. IPOPT checks its own time limit only between iterations."""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol, TypeVar

from pebble import ProcessExpired, ProcessPool

from rtod.runtime.jobs import start_worker
from rtod.wording import duration

T = TypeVar("T")


class WorkerError(Exception):
    """A job's process was killed at its deadline, or died."""


class Executor(Protocol):
    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        """The job's result, within `deadline` real seconds of its start. Cancelling stops the job."""

    def close(self) -> None:
        """Stop every job. Blocks."""


class LocalWorkers:
    """Spawned, never forked: a fork can deadlock the numerical libraries, and Windows has none."""

    def __init__(self, count: int) -> None:
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        self._count = count
        self._pool = self._new_pool()

    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        if not self._pool.active:  # A worker that is killed while idle can break the whole pool.
            broken, self._pool = self._pool, self._new_pool()
            await asyncio.to_thread(_end, broken)
        try:
            result: T = await asyncio.wrap_future(self._pool.schedule(job, arguments, timeout=deadline))
        except TimeoutError:
            raise WorkerError(f"was stopped at its deadline of {duration(deadline)}") from None
        except (ProcessExpired, BrokenExecutor) as error:
            raise WorkerError(f"lost its worker process ({error})") from None
        return result

    def close(self) -> None:
        _end(self._pool)

    def _new_pool(self) -> Any:
        return ProcessPool(self._count, initializer=start_worker, context=multiprocessing.get_context("spawn"))


def _end(pool: Any) -> None:
    pool.stop()
    pool.join()
