"""When cycles and heartbeats run. APScheduler trusts the machine's clock, so jumps of that are handled here."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import structlog
from apscheduler.events import EVENT_JOB_MAX_INSTANCES
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.interval import IntervalTrigger

from rtod.clock import Clock
from rtod.runtime.metrics import Metrics
from rtod.runtime.runner import UnitRunner

_log = structlog.get_logger()
_HEARTBEAT = 1.0
_FIRST_CYCLE = 1.0
"""Real seconds: time for a healthy link to come up, so that the first cycle reports something useful."""
_APART = 0.5
"""Real seconds between one unit's cycle and the next unit's, where the period has room for that."""


class _Every(IntervalTrigger):  # type: ignore[misc]
    """Passes over missed runs at once. APScheduler would list each, and hang after a leap of years."""

    missed = 0

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> Any:
        if previous_fire_time is None:
            return super().get_next_fire_time(None, now)
        behind = max(math.floor((now - previous_fire_time) / self.interval), 0)
        self.missed = behind
        return previous_fire_time + (behind + 1) * self.interval


class Schedule:
    def __init__(self, runners: Mapping[str, UnitRunner], clock: Clock, metrics: Metrics) -> None:
        self._runners, self._clock, self._metrics = runners, clock, metrics
        # By default APScheduler drops a run that is more than a second late.
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults=defaults)
        self._places: dict[str, int] = {}
        self._scheduler.add_listener(self._skipped, EVENT_JOB_MAX_INSTANCES)

    def start(self) -> None:
        self._scheduler.start()
        self._places = {name: i for i, name in enumerate(self._runners)}
        for runner in self._runners.values():
            self.plan(runner)

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)

    def plan(self, runner: UnitRunner) -> None:
        """Start a unit's jobs afresh from now."""
        name, now = runner.unit.name, datetime.now(UTC)
        # Units take turns, so that they do not all queue for the workers and the store at once.
        phase = self._places[name] / len(self._places)
        first = _FIRST_CYCLE + phase * min(runner.period, _APART * len(self._places))
        cycles = _Every(seconds=max(runner.period, 0.01), start_date=now + timedelta(seconds=first), timezone=UTC)
        beat = min(max(runner.period, 0.1), _HEARTBEAT)
        beats = _Every(seconds=beat, start_date=now + timedelta(seconds=(1 + phase) * beat), timezone=UTC)

        async def tick() -> None:
            self._metrics.count_missed(name, cycles.missed)
            await runner.tick()

        self._scheduler.add_job(tick, cycles, id=name, replace_existing=True)
        self._scheduler.add_job(runner.beat, beats, id=f"{name}/heartbeat", replace_existing=True)

    def follow_clock(self) -> None:
        """Call this often. After a jump, no window spans it and no job waits for a time that has moved."""
        if jump := self._clock.follow():
            _log.warning(f"This machine's clock jumped by {jump:+.0f} s, so every window starts again.")
            for runner in self._runners.values():
                runner.time_jumped(jump)
                self.plan(runner)

    def _skipped(self, event: Any) -> None:
        if event.job_id in self._runners:
            self._metrics.count_skipped(event.job_id)
