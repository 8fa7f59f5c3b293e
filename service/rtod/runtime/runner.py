"""One unit in service: take a window, have a worker run the cycle, and pass on what it recommends."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta

import structlog

from rtod import jobs
from rtod.coordination.coordinator import Coordinator
from rtod.cycle.booking import book_findings, book_standing
from rtod.cycle.verdict import SoftValue
from rtod.cycle.vigil import after_ending
from rtod.estimation.steady.shift import MoveBasis
from rtod.estimation.window import Window
from rtod.reasons import Hold, Outcome, Reason
from rtod.records.cycle import CycleInputs, CycleNotes
from rtod.records.plain import plain
from rtod.runtime.buffer import Buffer
from rtod.runtime.calculator import Calculator
from rtod.runtime.dispatch import Dispatcher
from rtod.runtime.endings import concluded, ended, noted, superseded
from rtod.runtime.execution.workers import Executor, WorkerError, building_allowance
from rtod.runtime.forecasts import ForecastFeed
from rtod.runtime.handover import Handover
from rtod.runtime.keeper import Keeper
from rtod.runtime.laboratory import LaboratoryFeed
from rtod.runtime.sources import Tags
from rtod.runtime.state import UnitState
from rtod.store import CycleRecord
from rtod.unit import Unit
from rtod.unit.site import read_only
from rtod.wording import Sentence
from rtod_connectors import LinkError, Source, WriteError

_log = structlog.get_logger()
_HANDOVER_ALLOWANCE = 60.0


class UnitRunner:
    def __init__(
        self,
        keeper: Keeper,
        sources: Mapping[str, Source],
        workers: Executor,
        on_cycle: Callable[[CycleRecord], None],
        forecasts: ForecastFeed,
    ) -> None:
        self.forecasts = forecasts
        self.coordinator: Coordinator | None = None
        """If the unit shares anything with others."""
        self.keeper, self._sources, self.on_cycle = keeper, sources, on_cycle
        self._workers, self._clock = workers, keeper.clock
        self.heartbeat_fault: str | None = None
        self.failed_in_a_row = 0
        self.busy = asyncio.Lock()
        self._solve: asyncio.Future[jobs.Finished] | None = None
        self._stopping = False
        self._is_built = False
        """Whether the last solve shows that some worker has the unit ready."""
        self._began = self._ended = time.monotonic()
        self.buffer, self.tags = self._new_buffer(), Tags(self.unit, sources)
        self.tags.subscribe(self.buffer)
        self.laboratory = LaboratoryFeed(self.unit, sources, self._clock.speed)
        self.soft_sensor_fault: str | None = None
        self._soft_values: Mapping[str, SoftValue] = {}
        self._wire()

    @property
    def unit(self) -> Unit:
        return self.keeper.unit

    @property
    def state(self) -> UnitState:
        return self.keeper.state

    @property
    def closed_loop_fault(self) -> str | None:
        return self.unit.tags.closed_loop_fault or (None if self.tags.writable else read_only(self.unit))

    @property
    def period(self) -> float:
        """Real seconds between cycles."""
        return self.unit.timing.every / self._clock.speed

    @property
    def alive(self) -> bool:
        """Whether a cycle ended and was recorded within three periods, or one is within its deadline."""
        now = time.monotonic()
        deadline = self.unit.schedule.deadline + _HANDOVER_ALLOWANCE
        if not self._is_built:
            deadline += building_allowance(self.unit.schedule.deadline)
        patience = max(3 * self.period, 2.0)
        on_time = self.busy.locked() and self._began - self._ended < patience and now - self._began < deadline
        return now - self._ended < patience or on_time

    def use(self, unit: Unit) -> None:
        """Go on with an edited unit file. The window is kept if it still suits."""
        old, subscribed = self.unit, self.tags
        if self.coordinator:
            self.coordinator.forget(unit.name)
        self.keeper.unit, self._ended = unit, time.monotonic()
        rewired = any(unit.tags.wire(tag) != old.tags.wire(tag) for tag in unit.tags.read)
        self.tags, buffer = Tags(unit, self._sources), self._new_buffer()
        if rewired or not buffer.is_like(self.buffer):
            self.buffer = buffer
            self.tags.subscribe(buffer)
            subscribed.unsubscribe()
        else:
            self.tags.take_over(subscribed)
        self.laboratory = LaboratoryFeed(unit, self._sources, self._clock.speed, self.laboratory)
        self._wire()

    def time_jumped(self, seconds: float) -> None:
        self.buffer.restart(self._clock.now())
        self.laboratory.buffer.restart(self._clock.now())
        memory = self.state.memory.shifted(timedelta(seconds=seconds))
        account = replace(self.state.account, booked_to=self._clock.now())
        self.keeper.state = self.state.revised(memory=memory, account=account)

    async def beat(self) -> None:
        if not self._running or not self.alive or self.tags.mpc.state.fault or not self.tags.writable:
            return
        fault = None
        try:
            await self._handover.beat()
        except (LinkError, WriteError) as error:
            fault = str(error)
            if fault != self.heartbeat_fault:
                _log.warning(f"The heartbeat was not written: {fault}.", unit=self.unit.name)
        self.heartbeat_fault = fault

    async def follow_up(self) -> None:
        """Find out whether an unconfirmed write has landed. The next cycle may be hours away."""
        keeper = self.keeper
        if self.state.intent is None or not keeper.active or keeper.lock.locked() or self._stopping:
            return
        is_solving = self._solve is not None and not self._solve.done()
        if is_solving or not self.busy.locked():  # Otherwise the cycle that made it may not be recorded yet.
            async with keeper.lock:
                await self.dispatcher.review()

    async def read_forecasts(self) -> None:
        await self.forecasts.refresh(self.unit, self._clock.now())

    async def tick(self) -> None:
        """Run one cycle, or only keep the books while the unit is off."""
        if not self._stopping:  # A later one would be cancelled with the schedule, in mid-write.
            await self._tick()

    async def _tick(self) -> None:
        async with self.busy:
            self._began = time.monotonic()
            if self._running:
                await self._run_and_record()
            elif self.keeper.active or self.keeper.has_backlog:
                async with self.keeper.lock:
                    self._book_standing(Reason.STOPPED)
                    await self.keeper.note()
            if self.keeper.fault is None:
                self._ended = time.monotonic()

    async def stop(self) -> None:
        """Abandon a solve, but let a handover finish."""
        self._stopping = True
        if self._solve:
            self._solve.cancel()
        async with self.busy, self.keeper.lock:
            if self.state.intent and self.keeper.active:
                await self.dispatcher.review()
        await self._tick()

    @property
    def _running(self) -> bool:
        return self.keeper.active and self.state.mode != "off" and not self._stopping

    async def _run_and_record(self) -> None:
        """This is the boundary at which anything unexpected is caught and recorded."""
        record = CycleRecord(self.unit.name, self._clock.now(), "", "", "")
        self._soft_values = {}
        try:
            record = await self._cycle(record)
        except Exception as error:
            _log.exception("The cycle raised an error.", unit=self.unit.name)
            record = ended(record, Hold.on_error(error))
        async with self.keeper.lock:
            reason = Reason(record.reason)
            self._book_standing(reason)
            if self.coordinator:
                self.coordinator.ended(self.unit.name, reason)
            if self._running:
                memory = after_ending(self.unit, self.state.memory, reason, record.message, self._clock.now())
                self.keeper.state = replace(self.state, memory=memory)
            await self.keeper.note(record)
        self.failed_in_a_row = self.failed_in_a_row + 1 if record.outcome == Outcome.FAILED else 0
        await self._write_soft_sensors()
        self.on_cycle(record)

    def _book_standing(self, reason: Reason) -> None:
        state = self.state
        account = book_standing(self.unit.economics, state.account, self._clock.now(), state.mode, reason, state.memory)
        self.keeper.state = replace(state, account=account)

    async def _write_soft_sensors(self) -> None:
        self.soft_sensor_fault = None
        if not self.unit.tags.of_soft_sensors or not self.tags.writable or self.tags.mpc.state.fault:
            return
        try:
            await self._handover.write_soft_sensors(self._soft_values if self._running else {})
        except (LinkError, WriteError) as error:
            self.soft_sensor_fault = str(error)

    async def _cycle(self, record: CycleRecord) -> CycleRecord:
        unit, keeper = self.unit, self.keeper
        async with keeper.lock:
            await self.dispatcher.review()
        window, before = self.window(), self.state
        window = replace(window, forecasts=self.forecasts.for_cycle(unit, before.forecasts, window.end))
        results = self.laboratory.unheard(before, window.end)
        overrides = replace(before.overrides, shares=self.coordinator.shares_of(unit.name) if self.coordinator else ())
        inputs = CycleInputs(window, before.memory, overrides, results)
        notes = CycleNotes(mode=before.mode, version=unit.source.version, revision=before.revision)
        record = noted(replace(record, inputs=plain(inputs)), notes)

        job = self._workers.run(
            unit.schedule.deadline, jobs.cycle, unit.source, window, before.memory, overrides, results
        )
        self._solve = asyncio.ensure_future(job)
        await asyncio.wait([self._solve])
        if self._solve.cancelled() or (self._stopping and self._solve.exception()):
            return ended(record, Hold(None, Reason.STOPPED, Sentence("the service was stopped during this cycle")))
        self._is_built = self._solve.exception() is None
        try:
            finished = self._solve.result()
        except WorkerError as error:
            return ended(record, Hold(None, Reason.SOLVER_FAILED, Sentence(f"the solve {error}")))

        cycle = finished.cycle
        self._soft_values = cycle.soft_sensors
        notes = replace(notes, cpu_seconds=finished.cpu_seconds, advice=cycle.sentence.clause if cycle.move else None)
        record = noted(replace(record, detail=finished.detail), notes)
        record = concluded(record, cycle.outcome, cycle.reason, cycle.stage, cycle.message)
        async with keeper.lock:
            after = self.state  # People may have changed it, or approved a move, during the solve.
            memory = replace(finished.memory, in_force=after.memory.in_force, moved_at=after.memory.moved_at)
            if after.overrides.put_off != before.overrides.put_off:
                memory = replace(memory, lineup=replace(memory.lineup, advice=None))
            posted = tuple(result for result in after.posted if result not in before.posted)
            account = book_findings(unit.economics, after.account, cycle, self._clock.now())
            keeper.state = replace(after, memory=memory, posted=posted, account=account)
            if self.coordinator:
                pending = after.intent.move if after.intent else None
                self.coordinator.hear(unit, cycle, window, overrides, memory, pending)
            if cycle.move is None or cycle.steady is None:
                return record
            if after.revision != before.revision or not self._running:
                return superseded(record)
            record = replace(record, targets=cycle.move.values)
            if after.mode != "closed-loop":
                return record
            basis = MoveBasis(window, cycle.steady.readings, cycle.steady.projected)
            return await self.dispatcher.send(record, cycle.move, basis, cycle.sentence)

    def window(self) -> Window:
        window = self.buffer.window(self._clock.now())
        down = {tag: fault for tag in window.series if (fault := self.tags.fault_of(tag))}
        return replace(window, faults={**window.faults, **down})

    def _new_buffer(self) -> Buffer:
        unit = self.unit
        return Buffer(
            unit.tags.read,
            unit.timing.sample,
            unit.estimation.history,
            speed=self._clock.speed,
            lenient=unit.tags.lenient,
            stepped=unit.tags.live,
            barometer=unit.tags.barometer,
            calculator=Calculator.of(unit),
        )

    def _wire(self) -> None:
        self._handover = Handover(self.unit, self.tags, lambda: self.keeper.active)
        self.dispatcher = Dispatcher(self.keeper, self._handover, self.window)
