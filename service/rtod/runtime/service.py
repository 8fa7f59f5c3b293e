"""A site in service: its sources, workers, store and schedule, started and stopped together."""

import asyncio
import os
from collections.abc import Callable
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from typing import Any

import structlog
from apscheduler.events import EVENT_JOB_MAX_INSTANCES
from apscheduler.schedulers.asyncio import AsyncIOScheduler

from rtod.clock import Clock
from rtod.runtime import jobs
from rtod.runtime.metrics import Metrics
from rtod.runtime.runner import UnitRunner
from rtod.runtime.workers import Executor, LocalWorkers
from rtod.store import CycleRecord, Store
from rtod.unit import Site
from rtod_connectors import Source
from rtod_connectors.opcua.source import OpcUaSource

_log = structlog.get_logger()
_HEARTBEAT = 1.0
_FIRST_CYCLE = 1.0
"""Real seconds: time for a healthy link to come up, so that the first cycle reports something useful."""


def log_cycle(cycle: CycleRecord) -> None:
    (_log.warning if cycle.outcome == "failed" else _log.info)(cycle.message, unit=cycle.unit, reason=cycle.reason)


class Service:
    """Use as `async with Service(site, clock) as service`."""

    def __init__(self, site: Site, clock: Clock, on_cycle: Callable[[CycleRecord], None] = log_cycle) -> None:
        self.site, self.clock, self.metrics = site, clock, Metrics()
        self.runners: dict[str, UnitRunner] = {}
        self._on_cycle = on_cycle

    async def __aenter__(self) -> "Service":
        async with AsyncExitStack() as stack:
            self.store = await asyncio.to_thread(Store, self.site.database)
            stack.callback(self.store.close)
            count = self.site.config.workers.count or min(len(self.site.units), os.cpu_count() or 1, 8)
            self.workers: Executor = LocalWorkers(count)
            stack.push_async_callback(asyncio.to_thread, self.workers.close)
            self.study_workers: Executor = LocalWorkers(1)
            """For what-ifs, so that they never delay a cycle. Its process starts on first use."""
            stack.push_async_callback(asyncio.to_thread, self.study_workers.close)
            sources = await asyncio.to_thread(self._make_runners)

            tasks = [asyncio.create_task(source.run()) for source in sources]
            tasks += [asyncio.create_task(self._prepare(runner)) for runner in self.runners.values()]
            stack.push_async_callback(_cancel, tasks)
            scheduler = self._schedule()
            stack.callback(scheduler.shutdown, wait=False)
            stack.push_async_callback(self._stop_runners)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def _make_runners(self) -> list[Source]:
        sources: dict[str, Source] = {}
        for name, unit in self.site.units.items():
            key = str(unit.config.cycle.source)
            if key not in sources:
                section = self.site.config.sources[key]
                sources[key] = OpcUaSource(section.url, section.namespace, self.clock.now, speed=self.clock.speed)
            self.runners[name] = UnitRunner(unit, sources[key], self.workers, self.store, self.clock, self._ended)
            self.metrics.follow(self.runners[name])
        return list(sources.values())

    def _schedule(self) -> Any:
        # By default APScheduler drops a run that is more than a second late.
        scheduler = AsyncIOScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        )
        first = datetime.now(UTC) + timedelta(seconds=_FIRST_CYCLE)
        for name, runner in self.runners.items():
            scheduler.add_job(runner.tick, "interval", seconds=max(runner.period, 0.01), start_date=first, id=name)
            if runner.unit.config.mpc.heartbeat:
                scheduler.add_job(
                    runner.beat, "interval", seconds=min(max(runner.period, 0.1), _HEARTBEAT), id=f"{name}/"
                )
        scheduler.add_listener(self._skipped, EVENT_JOB_MAX_INSTANCES)
        scheduler.start()
        return scheduler

    async def _prepare(self, runner: UnitRunner) -> None:
        """Have a worker build the solvers while the window fills. If that fails, the first cycle says why."""
        job = self.workers.run(runner.unit.config.cycle.deadline, jobs.prepare, runner.unit.source)
        await asyncio.gather(job, return_exceptions=True)

    async def _stop_runners(self) -> None:
        await asyncio.gather(*(runner.stop() for runner in self.runners.values()))

    def _skipped(self, event: Any) -> None:
        if event.job_id in self.runners:
            self.metrics.count_skipped(event.job_id)

    def _ended(self, cycle: CycleRecord) -> None:
        self.metrics.count(cycle)
        self._on_cycle(cycle)


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
