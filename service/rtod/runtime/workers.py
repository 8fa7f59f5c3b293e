"""Worker processes, shared among units so that a slow or broken one holds up no other."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import nullcontext, suppress
from typing import Any, Protocol, TypeVar

from rtod.runtime.process import WorkerError, WorkerProcess
from rtod.unit import UnitSource

__all__ = ["Executor", "LocalWorkers", "WorkerError"]

T = TypeVar("T")

_TURN = 1.0
"""Seconds. A job that takes longer goes on, but gives up its turn."""
_PROBATION = 20
"""Quick jobs in a row, after which a unit no longer counts as slow."""


class Executor(Protocol):
    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        """The job's result, within `deadline` real seconds of its start. Raises `WorkerError` if there is none.

        A job whose first argument is a `UnitSource` goes, if it can, where that unit is already built.
        """

    async def close(self) -> None:
        """Stop every job."""


def unit_of(arguments: tuple[Any, ...]) -> object:
    return arguments[0].path if arguments and isinstance(arguments[0], UnitSource) else None


class LocalWorkers:
    """`count` jobs have a turn at once. Up to `spare` more processes start, as needed, for jobs that outlast theirs.

    A unit that has been slow, or has lost a process, waits only for a spare one, and is kept from the others' solvers.
    """

    def __init__(self, count: int, spare: int = 0) -> None:
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        self._count, self._spare = count, spare
        self._turns, self._slow_turns = asyncio.Semaphore(count), asyncio.Semaphore(spare)
        self._workers: list[WorkerProcess] = []
        self._busy: dict[WorkerProcess, tuple[object, float]] = {}
        """Each one's unit, and when its job began."""
        self._slow: dict[object, int] = {}
        self._apart: set[WorkerProcess] = set()
        self._one_at_a_time = defaultdict[object, asyncio.Lock](asyncio.Lock)
        self._starting: dict[WorkerProcess, asyncio.Task[None]] = {}
        self._freed = asyncio.Event()

    async def run(self, deadline: float, job: Callable[..., T], *arguments: Any) -> T:
        unit = unit_of(arguments)
        async with self._one_at_a_time[unit] if self._spare else nullcontext():
            slow = unit in self._slow
            async with _Turn(self._slow_turns if slow else self._turns) as turn:
                worker = await self._take(unit, slow, deadline)
                try:
                    await worker.start(deadline)
                    if self._spare and not slow:
                        turn.end_in(_TURN)
                        self._keep_one_ready(deadline)
                    result: T = await self._timed(worker, unit, worker.run(deadline, job, arguments))
                    return result
                finally:
                    self._free(worker)

    async def close(self) -> None:
        for task in self._starting.values():
            task.cancel()
        await asyncio.gather(*self._starting.values(), return_exceptions=True)
        await asyncio.gather(*(asyncio.to_thread(worker.close) for worker in self._workers))

    async def _timed(self, worker: WorkerProcess, unit: object, job: Awaitable[T]) -> T:
        built, began = unit in worker.built, time.monotonic()
        self._busy[worker] = unit, began
        try:
            result = await job
        except WorkerError:
            self._note(worker, unit, slow=True)
            raise
        worker.built.add(unit)
        if built:  # Building is slow only once.
            self._note(worker, unit, slow=time.monotonic() - began > _TURN)
        return result

    async def _take(self, unit: object, slow: bool, deadline: float) -> WorkerProcess:
        """Whichever suits first: one that is free, or that becomes so while another starts."""
        asked, new = time.monotonic(), None
        while True:
            waiting = time.monotonic() - asked < _TURN and self._soon_free(unit)
            room = len(self._workers) < self._count + self._spare
            if worker := self._choose(
                unit, slow, only_built=waiting, any_kind=not room and new not in self._starting, alone=slow and room
            ):
                self._busy[worker] = unit, time.monotonic()
                self._apart |= {worker} if slow else set()
                return worker
            if room and not waiting and new not in self._starting:
                new = self._start(slow, deadline)
            self._freed.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._freed.wait(), _TURN / 10)

    def _choose(
        self, unit: object, slow: bool, *, only_built: bool, any_kind: bool, alone: bool
    ) -> WorkerProcess | None:
        """A slow unit is kept `alone` while there is room, since a deadline kills all that is in its process."""
        idle = [worker for worker in self._workers if worker not in self._busy]
        suited = [worker for worker in idle if (worker in self._apart) == slow]
        if (ready := [worker for worker in suited if unit in worker.built]) or only_built:
            return ready[0] if ready else None
        suited = [worker for worker in suited if not (alone and worker.built)]
        return min(suited or idle * any_kind, key=lambda worker: len(worker.built), default=None)

    def _soon_free(self, unit: object) -> bool:
        """Building a large unit again costs far more than waiting a moment for the process that has it."""
        lately = time.monotonic() - _TURN / 4
        return any(unit in one.built and other != unit and began > lately for one, (other, began) in self._busy.items())

    def _keep_one_ready(self, deadline: float) -> None:
        """Where units share processes, so that none waits for one to start when another hangs."""
        overdue = [worker for worker, (_, began) in self._busy.items() if 0 < began < time.monotonic() - _TURN]
        able = set(self._workers) - self._apart - set(overdue)
        if len(able) <= self._count < len(self._one_at_a_time) and len(self._workers) < self._count + self._spare:
            self._start(False, deadline)

    def _start(self, apart: bool, deadline: float) -> WorkerProcess:
        async def start() -> None:
            with suppress(WorkerError):  # Its first job tries again, and says what is wrong.
                await worker.start(deadline)

        self._workers.append(worker := WorkerProcess())
        self._busy[worker] = None, 0.0
        self._apart |= {worker} if apart else set()
        self._starting[worker] = asyncio.create_task(start())
        self._starting[worker].add_done_callback(lambda _: self._free(worker))
        return worker

    def _free(self, worker: WorkerProcess) -> None:
        del self._busy[worker]
        self._starting.pop(worker, None)
        self._freed.set()

    def _note(self, worker: WorkerProcess, unit: object, *, slow: bool) -> None:
        if slow and self._spare:
            self._slow[unit] = _PROBATION
            if len(self._apart) < self._spare and worker.built <= {unit}:
                self._apart.add(worker)
        elif unit in self._slow:
            self._slow[unit] -= 1
            if not self._slow[unit]:
                del self._slow[unit]
                self._apart -= {worker} if worker.built.isdisjoint(self._slow) else set()


class _Turn:
    """A place at a semaphore, which can be given up before the end of its block."""

    def __init__(self, places: asyncio.Semaphore) -> None:
        self._places, self._held = places, False
        self._timer: asyncio.TimerHandle | None = None

    async def __aenter__(self) -> "_Turn":
        self._held = await self._places.acquire()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._end()

    def end_in(self, seconds: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(seconds, self._end)

    def _end(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._held:
            self._held = False
            self._places.release()
