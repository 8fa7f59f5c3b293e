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

# Seconds beyond the deadline for a worker to take a job: one that is running, and one that must start first.
_WARM_ALLOWANCE, _COLD_ALLOWANCE = 3.0, 30.0


class WorkerError(Exception):
    """A job's process was killed at its deadline, or died."""


class Executor(Protocol):
    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        """The job's result, within `deadline` real seconds of its start. Cancelling stops the job."""

    def close(self) -> None:
        """Stop every job. Blocks."""


class LocalWorkers:
    """Each worker has a pool to itself, so that whatever befalls one leaves the others alone."""

    def __init__(self, count: int) -> None:
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        self._workers = [_Worker() for _ in range(count)]
        self._idle = asyncio.LifoQueue[_Worker]()  # The one used last is likeliest to have the unit built.
        for worker in self._workers:
            self._idle.put_nowait(worker)

    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        worker = await self._idle.get()
        try:
            result: T = await worker.run(deadline, job, arguments)
        finally:
            self._idle.put_nowait(worker)
        return result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class _Worker:
    """Spawned, never forked: a fork can deadlock the numerical libraries, and Windows has none."""

    def __init__(self) -> None:
        self._pool: Any = None
        self._warm = False

    async def run(self, deadline: float, job: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        if self._pool is not None and not self._pool.active:
            await asyncio.to_thread(self.close)
        self._pool = self._pool or ProcessPool(
            1, initializer=start_worker, context=multiprocessing.get_context("spawn")
        )
        # Pebble starts its clock when the worker takes the job, which a frozen one never does.
        patience, self._warm = deadline + (_WARM_ALLOWANCE if self._warm else _COLD_ALLOWANCE), False
        try:
            async with asyncio.timeout(patience) as backstop:
                result = await asyncio.wrap_future(self._pool.schedule(job, arguments, timeout=deadline))
        except TimeoutError:
            if backstop.expired():
                await asyncio.to_thread(self.close)
            raise WorkerError(f"was stopped at its deadline of {duration(deadline)}") from None
        except (ProcessExpired, BrokenExecutor) as error:
            raise WorkerError(f"lost its worker process ({error})") from None
        self._warm = True
        return result

    def close(self) -> None:
        pool, self._pool, self._warm = self._pool, None, False
        if pool is not None:
            pool.stop()
            pool.join()
