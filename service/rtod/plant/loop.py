"""A simulated plant under the real cycle, ledger and alarms, with no clock, network or store between them."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from rtod.cycle import run_cycle
from rtod.cycle.alarms import Alarm, process_alarms
from rtod.cycle.booking import book_findings, book_move, book_standing
from rtod.cycle.verdict import Cycle, Memory, Move
from rtod.cycle.vigil import after_ending
from rtod.estimation.laboratory import Result
from rtod.estimation.window import Window
from rtod.ledger import Account, MoveResult, Totals
from rtod.plant.base import Plant
from rtod.plant.conditions import START
from rtod.unit import Overrides, Unit

NO_LIMIT = 1e30


class ClosedLoop:
    """The MPC starts by holding the plant where it is. It takes each move at once, and the operators each line-up,
    unless they are to `ignore_targets`.
    """

    def __init__(self, unit: Unit, plant: Plant, *, ignore_targets: bool = False) -> None:
        self.unit = unit
        self.plant = plant
        self._ignoring = ignore_targets
        self.memory = Memory()
        self.account = Account(START)
        self.overrides = Overrides()
        self.days: dict[str, Totals] = {}
        self.moves: dict[datetime, MoveResult] = {}
        self.cpu_seconds = 0.0
        """Of the last cycle."""
        self.window: Window | None = None
        """Of the last cycle too."""
        self.every = unit.timing.every
        self.settings = {tag: unit.economics.prices({})[name] for name, tag in unit.tags.prices.items()}
        """What the tags of the prices and of the MPC's limits show."""
        self.settings |= {tag: side * NO_LIMIT for (_, side), tag in unit.tags.limits.items()}
        plant.targets = {target.name: plant.truth[target.name] for target in unit.economics.targets}
        laboratory = unit.estimation.laboratory
        self._rows = deque[dict[str, float]](
            maxlen=max(unit.estimation.history, laboratory.length if laboratory else 0)
        )

    @property
    def now(self) -> datetime:
        return START + timedelta(seconds=self.plant.truth.time)

    @property
    def total(self) -> Totals:
        """The ledger, up to now."""
        open_days = self.unit.economics.bookkeeper.until(self.account, self.now).days
        return sum({**self.days, **open_days}.values(), Totals())

    @property
    def alarms(self) -> list[Alarm]:
        return list(process_alarms(self.unit, self.memory, self.account))

    def step(self) -> Cycle | None:
        """Advance by one sample, and run a cycle if one is due."""
        before = self.plant.prices
        self.plant.step()
        self._announce({name: price for name, price in self.plant.prices.items() if price != before[name]})
        self._rows.append(self.read())
        due = (self.plant.truth.time + 1e-6) % self.every < self.unit.timing.sample
        return self._cycle() if due else None

    def run(self, hours: float, every: float | None = None) -> dict[float, Cycle]:
        """Go on until the plant is this old, perhaps with a cycle `every` so many hours. Returns them by hour."""
        self.every = 3600 * every if every else self.unit.timing.every
        cycles = {}
        while self.plant.truth.time < 3600 * hours - 1e-6:
            if cycle := self.step():
                cycles[self.plant.truth.time / 3600] = cycle
        return cycles

    def read(self) -> dict[str, float]:
        """What every tag shows now."""
        return self.plant.shown | self.settings

    def hand_over(self, move: Move) -> None:
        if not self._ignoring:
            self.plant.targets = {**self.plant.targets, **move.values}

    def _announce(self, prices: dict[str, float]) -> None:
        """A new price reaches its tag. With neither a tag nor a forecast, an engineer sets it."""
        for name, price in prices.items():
            if tag := self.unit.tags.prices.get(name):
                self.settings[tag] = price
            elif name not in self.unit.economics.planning.forecasts:
                self.overrides = replace(self.overrides, prices={**self.overrides.prices, name: price})

    def _cycle(self) -> Cycle:
        unit = self.unit
        now = self.now
        results = tuple[Result, ...]()
        if laboratory := unit.estimation.laboratory:
            recent = self._window(laboratory.tags, laboratory.length)
            results = laboratory.unheard(laboratory.on_tags(recent, ()), recent, self.memory.laboratory)
        window = self._window(unit.tags.read, unit.estimation.history)
        window = replace(window, forecasts=self.plant.conditions.forecasts(self.plant.truth.time))
        self.window = window
        began = time.process_time()
        cycle, memory = run_cycle(unit, window, self.memory, self.overrides, results)
        self.cpu_seconds = time.process_time() - began
        self.memory = after_ending(unit, memory, cycle.reason, cycle.message, now)

        account = book_findings(unit.economics, self.account, cycle, now)
        if move := cycle.move:
            self.memory = replace(self.memory, in_force=move, moved_at=now)
            account = book_move(unit.economics, account, move, now)
            self.hand_over(move)
        if cycle.lineup and cycle.lineup.advised and not self._ignoring:
            self.plant.change_lineup(cycle.lineup.advised)
        self.account = book_standing(unit.economics, account, now, "closed-loop", cycle.reason, self.memory)
        self.days |= self.account.days
        self.moves |= {move.time: move for move in self.account.moves}
        return cycle

    def _window(self, tags: Sequence[str], length: int) -> Window:
        rows = list(self._rows)[-length:]
        gap = [np.nan] * (length - len(rows))
        return Window(self.now, self.unit.timing.sample, {tag: np.array(gap + [r[tag] for r in rows]) for tag in tags})
