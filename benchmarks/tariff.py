"""The `utilities` site in closed loop under its tariff, between the plant left alone and plans that know the future."""

import os
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from rtod.economics.terms import Terms
from rtod.numerics.holding import Holding
from rtod.plant.conditions import START
from rtod.plant.loop import ClosedLoop
from rtod.plant.scorecard import Hardships, troubled_plant
from rtod.plant.simulated import SimulatedPlant
from rtod.unit.periods import periods_of
from testbed.units import Result, example, make_unit

DAYS = int(os.environ.get("RTOD_DAYS", "30"))
DAY = 86400
SEED = 0


@dataclass
class Run:
    """What truly happened. `costs` are by day, with changeovers."""

    costs: list = field(default_factory=list)
    changes: int = 0
    broken_times: int = 0
    samples: int = 0
    samples_beyond: Counter = field(default_factory=Counter)
    worst: Counter = field(default_factory=Counter)
    reasons: Counter = field(default_factory=Counter)
    suspecting: int = 0
    alarms: dict = field(default_factory=dict)
    level: float = 0.0


def closed_loop(tables):
    unit = make_unit(tables)
    plant = troubled_plant(unit, Hardships(spread=0.5), SEED)
    loop = ClosedLoop(unit, plant)
    run = Run()
    changed_at = {}
    for day in range(DAYS):
        cost = -plant.changeover_costs
        while plant.truth.time < (day + 1) * DAY:
            before = plant.choices
            cycle = loop.step()
            cost += plant.performance.objective * unit.timing.sample / 3600
            watch_limits(run, plant.performance)
            watch_changes(run, plant, before, changed_at)
            if cycle:
                watch_cycle(run, loop, cycle)
        run.costs.append(cost + plant.changeover_costs)
        run.level = plant.truth["hot_water"]
        print(f"Day {day + 1}: {run.costs[-1]:.0f} EUR, leaving {run.level:.1f} MWh", flush=True)
    print(run, loop.total, flush=True)
    return run


def watch_limits(run, performance):
    run.samples += 1
    for limit in performance.in_force:
        excess = limit.excess(performance.values[limit])
        if excess > 0:
            run.samples_beyond[limit.name] += 1
            run.worst[limit.name] = max(run.worst[limit.name], excess)


def watch_changes(run, plant, before, changed_at):
    for choice in plant.unit.economics.planning.rules.choices:
        if plant.choices[choice.name] != before[choice.name]:
            lasted = plant.truth.time - changed_at.get(choice.name, -np.inf)
            run.changes += 1
            run.broken_times += lasted < choice.least_time(before[choice.name])
            changed_at[choice.name] = plant.truth.time


def watch_cycle(run, loop, cycle):
    fit = cycle.reconciliation
    run.reasons[cycle.reason.value] += 1
    run.suspecting += bool(fit and (fit.gross_errors or fit.suspects))
    run.alarms = {alarm.alarm: alarm.message for alarm in loop.alarms} | run.alarms


def references(tables):
    """By day: the cost of the plant left alone, and that of plans that know the future and the true plant."""
    unit = make_unit(tables)
    economics = unit.economics
    plant = SimulatedPlant(unit, SEED)
    step = economics.planning.plan.step
    offsets = step * np.arange(round(DAYS * DAY / step) + 1)
    truths = [plant.conditions.values(offset + step / 2) for offset in offsets[:-1]]
    future = {name: np.array([truth[name] for truth in truths]) for name in economics.planning.forecasts}
    terms = Terms(economics.prices({}), economics.limits({}))
    everything = periods_of(economics, START.timestamp() + offsets, plant.truth.point, terms, future, {})
    alone = left_alone(unit, everything)
    best = with_foresight(unit, everything, terms, future)
    return np.reshape(alone, (DAYS, -1)).sum(axis=1), np.reshape(best, (DAYS, -1)).sum(axis=1)


def left_alone(unit, periods):
    """The cost of each period at the first setpoints, with the tank's heater following the demand."""
    economics = unit.economics
    held = [*(name for name in economics.decisions if name != "tank_heater.duty"), "hot_water.rate"]
    holding = Holding(unit.system, list(economics.decisions), held)
    costs = []
    for point, prices, seconds in zip(periods.points, periods.prices, periods.durations, strict=True):
        steady = holding.solve(point, holding.values(periods.present))
        costs.append(economics.nlp.watch(steady, prices)[0] * seconds / 3600)
    return costs


def with_foresight(unit, everything, terms, future):
    """The cost of each period, planned four days at a time, of which three are kept."""
    economics = unit.economics
    step = economics.planning.plan.step
    day = round(DAY / step)
    present = everything.present
    kept_until = {}
    costs = []
    for first in range(0, everything.count, 3 * day):
        span = slice(first, first + 4 * day)
        columns = {name: values[span] for name, values in future.items()}
        periods = periods_of(economics, everything.edges[first : span.stop + 1], present, terms, columns, kept_until)
        schedule = economics.planner.solve(replace(periods, ends=everything.ends)).schedule
        for t, point in enumerate(schedule.points[: 3 * day]):
            cost = schedule.watched[t, 0] * step / 3600
            for choice in economics.planning.rules.choices:
                place = unit.system.index[choice.name]
                cost += choice.cost(present[place], point[place])
                if present[place] != point[place]:
                    kept_until = kept_until | {choice.name: periods.edges[t] + choice.least_time(point[place])}
            costs.append(cost)
            present = point
    return costs


def single_period_tables():
    """With no line-ups, and a horizon of one period, so that the tank's level is only kept.

    Its prices and loads change only on the hour, so a cycle every 20 minutes is enough.
    """
    return example("utilities", choices=None, plan={"horizon": "2h"}, cycle={"every": "20min"})


def results(alone, best, planned, single):
    available = sum(alone) - sum(best)
    share = 100 * (sum(alone) - sum(planned.costs)) / available
    return [
        Result(f"Cost of {DAYS} days left alone, EUR", sum(alone)),
        Result("Available with foresight, EUR", available),
        Result("  share that the rolling plan earned, %", share, least=95),
        Result("  changes of line-up", planned.changes),
        Result("  minimum times that it broke", planned.broken_times, most=0),
        Result("  alarms", len(planned.alarms), most=0),
        Result("  cycles that blamed a meter, %", 100 * planned.suspecting / planned.reasons.total(), most=1),
        Result("  share of the single-period cycle, %", 100 * (sum(alone) - sum(single.costs)) / available),
    ]


def tariff():
    alone, best = references(example("utilities"))
    return results(alone, best, closed_loop(example("utilities")), closed_loop(single_period_tables()))
