"""The pyrolysis-gasoline reactor's figures: `python -m benchmarks.pygas`."""

import sys
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from benchmarks.pygas_records import fitter, month, observed, relative_errors, thesis_unit
from benchmarks.support import START, Result, example, make_unit, noisy, report, steady_window, timed
from rtod.cycle import run_cycle
from rtod.steps import laboratory
from rtod.steps.uncertainty import State
from rtod.verdict import Memory
from rtod_models.simulate import SteadySolver

HOURS, LIMIT, UNSCORED_DAYS = 4, 0.30, 7


@dataclass(frozen=True)
class Campaign:
    """Of the scored cycles. Shares and errors are in percent."""

    off_specification: float
    mean_styrene: float
    activity_error: float
    extra_cost: float
    sensor_error: float
    sensor_covers: float
    """How often the truth is within two of the soft sensor's sigmas."""
    held: float


def campaign(unit, seed, days=90, *, sampled_days=np.inf, rated_every=6):
    """Steady states four hours apart, on a catalyst that ages, with feed rate and styrene that wander.

    Every reading has its declared sigma as its error. A daily sample is reported eight hours later.
    """
    system, solver, random = unit.system, SteadySolver(unit.system), np.random.default_rng(seed)
    memory, setpoints, point = Memory(), {}, system.start({})
    late = {}  # The laboratory's results, by the cycle at which they arrive.
    rows, costs = [], []
    wander, keep = 0.03 * random.standard_normal(2), np.exp(-HOURS / 72)
    for i in range(days * 24 // HOURS):
        day, now = i * HOURS / 24, START + timedelta(hours=i * HOURS)
        wander = keep * wander + 0.03 * np.sqrt(1 - keep**2) * random.standard_normal(2)
        disturbances = dict(zip(["fresh_feed", "feed_styrene"], np.multiply([4972, 3.8], 1 + wander), strict=True))
        given = {**disturbances, **setpoints, "activity": 0.1433 * np.exp(-0.0029 * day)}
        point = solver.solve(system.with_values(point, given))[0]
        truth = system.values(point)
        window = steady_window(unit, noisy(unit, truth, random), end=now)
        if day.is_integer() and day < sampled_days:
            values = {
                m.name: truth[m.name] * np.exp(m.sigma * random.standard_normal()) for m in unit.laboratory_meters
            }
            late[i + 8 // HOURS] = [laboratory.Result(name, v, now, process=window) for name, v in values.items()]

        cycle, memory = run_cycle(unit, window, memory, results=late.pop(i, ()))
        if cycle.move:
            setpoints = {name: setpoint.value for name, setpoint in cycle.move.setpoints.items()}
            memory = replace(memory, in_force=cycle.move)
        if day >= UNSCORED_DAYS:
            styrene, sensor = truth["product_styrene"], cycle.soft_sensors.get("product_styrene")
            miss = (sensor.value - styrene, sensor.sigma) if sensor else (np.nan, np.nan)
            activity = memory.calibration.values.get("activity", np.nan) / truth["activity"] - 1
            rows.append((styrene, activity, miss[0] / styrene, miss[0] / miss[1], cycle.move is None))
            if i % rated_every == 0:
                best = unit.optimizer.optimize(State.exact(point), unit.prices({}), unit.limits({}))
                costs.append((best.current_objective, best.objective))
    styrene, activity, misses, sigmas, held = np.array(rows).T
    spent, least = np.sum(costs, axis=0)
    return Campaign(
        off_specification=100 * np.mean(styrene > LIMIT),
        mean_styrene=styrene.mean(),
        activity_error=100 * np.sqrt(np.nanmean(activity**2)),
        extra_cost=100 * (spent / least - 1),
        sensor_error=100 * np.sqrt(np.nanmean(misses**2)),
        sensor_covers=100 * np.mean(np.abs(sigmas[np.isfinite(sigmas)]) < 2),
        held=100 * held.mean(),
    )


def main():
    thesis = thesis_unit()
    records = observed(month(thesis, np.random.default_rng(0)))
    fit, seconds = timed(lambda: fitter(thesis_unit()).fit(records))
    unit = make_unit(example("pygas"))
    runs, campaign_seconds = timed(lambda: [campaign(unit, seed, rated_every=1) for seed in range(10)])
    no_margin = make_unit(example("pygas", economics={"constraints": {"styrene": {"margin": 0}}}))
    trusting = make_unit(example("pygas", laboratory={"max_age": "100d"}))

    def of(name, pick=np.mean):
        return pick([getattr(run, name) for run in runs])

    results = [
        Result("A month without noise: largest relative error", np.abs(relative_errors(fit)).max(), most=1e-5),
        Result("A month without noise: CPU s, with building the model", seconds, most=2),
        Result("Ten campaigns: % of cycles off specification", of("off_specification"), most=3),
        Result("  the worst campaign", of("off_specification", max)),
        Result("Mean product styrene, wt %", of("mean_styrene")),
        Result("RMS error of the activity, %", of("activity_error"), most=3),
        Result("Cost over the true optimum, %", of("extra_cost"), most=7),
        Result("RMS error of the soft sensor, %", of("sensor_error")),
        Result("% of its errors within two of its sigmas", of("sensor_covers"), 90),
        Result("% of cycles held", of("held")),
        Result("CPU ms a cycle, with the plant and its scoring", 1e3 * campaign_seconds / 5400),
        Result("With no margin: % off specification", campaign(no_margin, 0).off_specification),
        Result(
            "With no results after a week: % off specification", campaign(trusting, 0, sampled_days=7).off_specification
        ),
    ]
    return report("The pyrolysis-gasoline reactor", results)


if __name__ == "__main__":
    sys.exit(not main())
