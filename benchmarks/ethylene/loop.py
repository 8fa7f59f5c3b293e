"""The simulated bank under the real cycle, with no clock or network in between."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from benchmarks.support import START
from rtod.cycle import run_cycle
from rtod.plant.simulated import SimulatedPlant
from rtod.steps.window import Window
from rtod.verdict import Memory


class ClosedLoop:
    def __init__(self, unit, seed=0):
        self.unit, self.plant, self.memory = unit, SimulatedPlant(unit, seed), Memory()
        self.history, self.cycles = [], {}

    def run(self, hours, every=None):
        """Go on until the plant is this old. Cycles are kept by their hour."""
        unit, plant = self.unit, self.plant
        while plant.truth.time < 3600 * hours:
            plant.step()
            self.history.append(plant.published)
            if plant.truth.time % (3600 * every if every else unit.timing.every) == 0:
                self.cycle()
        return self

    def cycle(self):
        unit, plant, rows = self.unit, self.plant, self.history[-self.unit.steady_test.history :]
        gap, now = [np.nan] * (unit.steady_test.history - len(rows)), START + timedelta(seconds=plant.truth.time)
        series = {tag: np.array(gap + [row[tag] for row in rows]) for tag in rows[0]}
        cycle, self.memory = run_cycle(unit, Window(now, unit.timing.sample, series), self.memory)
        if cycle.move:
            plant.targets = {**plant.setpoints, **{name: point.value for name, point in cycle.move.setpoints.items()}}
            self.memory = replace(self.memory, in_force=cycle.move, moved_at=now)
        self.cycles[plant.truth.time / 3600] = cycle
        return cycle
