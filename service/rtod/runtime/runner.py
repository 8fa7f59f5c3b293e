"""One unit in service: take a window, have a worker run the cycle, hand over, and keep the record."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import structlog

from rtod.clock import Clock
from rtod.config.fields import Mode
from rtod.cycle import Memory, Move, Outcome, announce
from rtod.errors import ConfigError
from rtod.records import plain, read_memory
from rtod.runtime import jobs
from rtod.runtime.buffer import Buffer
from rtod.runtime.handover import Handover, Refusal
from rtod.runtime.workers import Executor, WorkerError
from rtod.steps.snapshot import Snapshot
from rtod.steps.window import Window
from rtod.store import CycleRecord, Store, StoreError, UnitRecord
from rtod.unit import Unit
from rtod_connectors import LinkError, Source, WriteError

_log = structlog.get_logger()
_HANDOVER_ALLOWANCE = 60.0


class UnitRunner:
    """Create it in a thread or before the loop is busy: it reads the store."""

    def __init__(
        self,
        unit: Unit,
        source: Source,
        workers: Executor,
        store: Store,
        clock: Clock,
        on_cycle: Callable[[CycleRecord], None],
    ) -> None:
        self.unit, self.source = unit, source
        self._workers, self._store, self._clock, self._on_cycle = workers, store, clock, on_cycle
        self.period = unit.timing.every / clock.speed
        """Real seconds between cycles."""
        self.buffer = Buffer(unit.read_tags, unit.timing.sample, unit.steady_test.history)
        source.subscribe(unit.read_tags, unit.timing.sample / clock.speed / 2, self.buffer.add)
        self._handover = Handover(unit, source)
        self.heartbeat_fault: str | None = None
        self._writing = asyncio.Lock()  # Held from the check of the mode to the last write.
        self._solve: asyncio.Future[jobs.Finished] | None = None
        self._busy = asyncio.Lock()
        self._stopping = False
        self._began = self._ended = time.monotonic()
        self._resume()

    def _resume(self) -> None:
        """A mode set at run time outlasts a restart, unless the file's mode has been edited since."""
        unit, saved = self.unit, self._store.resume(self.unit.name)
        self.mode: Mode = unit.config.cycle.mode
        self.memory, self.sequence = Memory(), 0
        self.last_cycle = next(iter(self._store.cycles(unit.name, 1)), None)
        if saved is None:
            return
        if saved.file_mode == self.mode and not (saved.mode == "closed-loop" and unit.closed_loop_fault):
            self.mode = cast(Mode, saved.mode)
        memory = read_memory(saved.memory)
        moved_at = memory.moved_at and min(memory.moved_at, self._clock.now())
        self.memory = replace(memory if saved.version == unit.source.version else Memory(), moved_at=moved_at)
        self.sequence = saved.sequence

    @property
    def alive(self) -> bool:
        """Whether a cycle ended and was recorded within three periods, or one is within its deadline."""
        now, deadline = time.monotonic(), self.unit.config.cycle.deadline + _HANDOVER_ALLOWANCE
        patience = max(3 * self.period, 2.0)
        on_time = self._busy.locked() and self._began - self._ended < patience and now - self._began < deadline
        return now - self._ended < patience or on_time

    async def set_mode(self, mode: Mode) -> None:
        """Once this returns, nothing more is sent under the old mode. Raises `ConfigError` or `StoreError`."""
        if mode == "closed-loop" and self.unit.closed_loop_fault:
            raise ConfigError(self.unit.closed_loop_fault)
        async with self._writing:
            old = self.mode
            if mode != "closed-loop":  # Opening the loop must work even when the store does not.
                self.mode, self.memory = mode, replace(self.memory, in_force=None)
            await asyncio.to_thread(self._store.save_unit, replace(self._state(), mode=mode))
            self.mode = mode
        _log.info("Mode changed.", unit=self.unit.name, old=old, new=mode)

    async def beat(self) -> None:
        if self.mode == "off" or not self.alive or self._stopping or self.source.fault:
            return
        fault = None
        try:
            await self._handover.beat()
        except (LinkError, WriteError) as error:
            fault = str(error)
            if fault != self.heartbeat_fault:
                _log.warning(f"The heartbeat was not written: {fault}.", unit=self.unit.name)
        self.heartbeat_fault = fault

    async def tick(self) -> None:
        """Run one cycle. This is the boundary at which anything unexpected is caught and recorded."""
        if self.mode == "off" or self._stopping:
            self._ended = time.monotonic()
            return
        async with self._busy:
            self._began = time.monotonic()
            record = CycleRecord(self.unit.name, self._clock.now(), "", "", "")
            try:
                record = await self._cycle(record)
            except Exception as error:
                _log.exception("The cycle raised an error.", unit=self.unit.name)
                cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
                record = _ended(record, "failed", "error", f"The cycle stopped on an internal error ({cause}).")
            try:
                async with self._writing:
                    record = await asyncio.to_thread(self._store.save, record, self._state())
                self._ended = time.monotonic()
            except StoreError as error:
                _log.error(f"The cycle could not be recorded: {error}.", unit=self.unit.name)
            self.last_cycle = replace(record, detail={}, inputs={})
            self._on_cycle(record)

    async def stop(self) -> None:
        """Abandon a solve, but let a handover finish."""
        self._stopping = True
        if self._solve:
            self._solve.cancel()
        async with self._busy:
            return

    async def _cycle(self, record: CycleRecord) -> CycleRecord:
        unit, move = self.unit, self.memory.in_force
        if move and not (self.mode == "closed-loop" and await self._handover.still_in_force(move)):
            self.memory = replace(self.memory, in_force=None)
        window, memory = self._window(), self.memory
        inputs = {"window": plain(window), "memory": plain(memory)}
        record = replace(record, inputs=inputs, detail={"mode": self.mode, "version": unit.source.version})

        job = self._workers.run(unit.config.cycle.deadline, jobs.cycle, unit.source, window, memory)
        self._solve = asyncio.ensure_future(job)
        try:
            await asyncio.wait([self._solve])
            if self._solve.cancelled() or self._stopping:
                return _ended(record, "held", "stopped", "The service was stopped during this cycle.")
            finished = self._solve.result()
        except WorkerError as error:
            return _ended(record, "failed", "solver_failed", f"The solve {error}.")

        cycle = finished.cycle
        record = replace(record, outcome=cycle.outcome, reason=cycle.reason, message=cycle.message)
        record = replace(record, detail={**record.detail, **finished.detail})
        async with self._writing:
            opened = self.memory.in_force is not memory.in_force  # The loop was opened during the solve.
            self.memory = replace(finished.memory, in_force=self.memory.in_force)
            if cycle.move is None or cycle.steady is None:
                return record
            record = replace(record, targets=_values(cycle.move))
            if self.mode != "closed-loop" or opened:
                return record
            return await self._send(record, cycle.move, cycle.steady)

    async def _send(self, advised: CycleRecord, move: Move, steady: Snapshot) -> CycleRecord:
        held = replace(advised, targets={})
        try:
            sequence = await self._handover.clear(move, steady.readings, self._window(), self.sequence)
        except Refusal as refusal:
            return _ended(held, "held", refusal.reason, str(refusal))
        except LinkError as error:
            return _ended(held, "held", "no_data", f"The link was lost before the targets were sent ({error}).")
        except WriteError as error:
            return _ended(held, "failed", "write_failed", f"No target was sent, because {error}.")

        # The intent is stored as what it becomes if the service dies now.
        self.sequence, moved = sequence, replace(self.memory, in_force=None, moved_at=self._clock.now())
        intent = replace(advised, detail={**advised.detail, "sequence": sequence})
        intent = _ended(intent, "failed", "write_failed", "The service ended while it was writing these targets.")
        try:
            state = replace(self._state(), memory=plain(moved))
            intent = await asyncio.to_thread(self._store.save, intent, state, pending=True)
        except StoreError as error:
            return _ended(
                held, "failed", "store_failed", f"No target was sent, because none could be recorded ({error})."
            )
        self.memory = moved
        try:
            move = await self._handover.send(move, sequence)
        except (LinkError, WriteError) as error:
            return _ended(intent, "failed", "write_failed", f"The targets were not confirmed, because {error}.")
        self.memory = replace(moved, in_force=move)
        message = f"Sent:{advised.message.partition(':')[2]}"
        return replace(intent, outcome="sent", reason="ok", message=message, targets=_values(move))

    def _window(self) -> Window:
        window = self.buffer.window(self._clock.now())
        if self.source.fault is None:
            return window
        return replace(window, faults=dict.fromkeys(window.series, self.source.fault))

    def _state(self) -> UnitRecord:
        unit = self.unit
        return UnitRecord(
            unit.name, self.mode, unit.config.cycle.mode, self.sequence, unit.source.version, plain(self.memory)
        )


def _values(move: Move) -> dict[str, float]:
    return {name: point.value for name, point in move.setpoints.items()}


def _ended(record: CycleRecord, outcome: Outcome, reason: str, sentence: str) -> CycleRecord:
    return replace(record, outcome=outcome, reason=reason, message=announce(outcome, sentence))
