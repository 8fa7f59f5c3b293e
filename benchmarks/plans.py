"""python -m benchmarks.plans [exact] [speed] [tariff] [site]: line-ups, plans and sites."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import rtod
from benchmarks.tariff import tariff
from rtod.plant.loop import ClosedLoop
from rtod.plant.simulated import SimulatedPlant
from testbed.cases import dispatch, sites
from testbed.units import Result, make_unit, run_parts, timed

PROBLEMS = 200
SEGMENTS = 12


def exact():
    with tempfile.TemporaryDirectory() as folder:
        lineups = [dispatch.lineup_miss(seed, Path(folder))[0] for seed in range(PROBLEMS)]
        plans = [dispatch.plan_miss(seed, Path(folder))[0] for seed in range(PROBLEMS)]
    return [
        Result(f"Largest miss of {PROBLEMS} line-ups, % (seed {np.argmax(lineups)})", 100 * max(lineups), most=0.05),
        Result(f"Largest miss of {PROBLEMS} plans, % (seed {np.argmax(plans)})", 100 * max(plans), most=0.05),
    ]


def with_pyomo(problem):
    """The same plan as a piecewise-linear program, built and solved. Returns its cost."""
    import pyomo.environ as pyo

    units = problem.generators
    hours = range(len(problem.demands))
    model = pyo.ConcreteModel()
    model.on = pyo.Var(range(len(units)), hours, within=pyo.Binary)
    model.start = pyo.Var(range(len(units)), hours, bounds=(0, 1))
    model.stop = pyo.Var(range(len(units)), hours, bounds=(0, 1))
    model.share = pyo.Var(range(len(units)), hours, range(SEGMENTS + 1), bounds=(0, 1))
    model.bought = pyo.Var(hours, bounds=(0, problem.cable))
    model.sold = pyo.Var(hours, bounds=(0, problem.cable))
    model.level = pyo.Var(hours, bounds=(0, problem.capacity))
    model.rules = rules = pyo.ConstraintList()
    cost = 0
    for t in hours:
        supply = model.bought[t] - model.sold[t]
        cost += problem.buying[t] * (model.bought[t] - 0.6 * model.sold[t])
        for i, one in enumerate(units):
            loads = np.linspace(one.least, one.most, SEGMENTS + 1).tolist()
            shares = [model.share[i, t, k] for k in range(len(loads))]
            supply += sum(load * share for load, share in zip(loads, shares, strict=True))
            cost += sum(one.fuel(load) * share for load, share in zip(loads, shares, strict=True))
            cost += one.start_cost * model.start[i, t] + one.stop_cost * model.stop[i, t]
            rules.add(sum(shares) == model.on[i, t])
            before = model.on[i, t - 1] if t else int(one.is_on)
            rules.add(model.on[i, t] - before == model.start[i, t] - model.stop[i, t])
            rules.add(sum(model.start[i, s] for s in hours[max(t - one.min_on + 1, 0) : t + 1]) <= model.on[i, t])
            rules.add(sum(model.stop[i, s] for s in hours[max(t - one.min_off + 1, 0) : t + 1]) <= 1 - model.on[i, t])
        rules.add(model.level[t] == (model.level[t - 1] if t else problem.level) + supply - problem.demands[t])
    rules.add(model.level[hours[-1]] >= problem.level)
    model.cost = pyo.Objective(expr=cost)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 4e-4})
    return pyo.value(model.cost)


def speed():
    unit = rtod.load("utilities")
    unit.optimize()
    times = [timed(unit.optimize, set={"power_price": price})[1] for price in (20, 60, 80, 110, 190)]
    results = [Result("The utilities' line-up, once built: median s", float(np.median(times)), most=2)]
    ours, theirs, gaps, excesses = [], [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(4):
            problem = replace(dispatch.random_problem(seed, 12, 48, convex=True), capacity=40, level=20, cable=30)
            switches = dispatch.starting_switches(problem)
            plan, seconds = timed(lambda: dispatch.loaded(problem, Path(folder)).plan(problem.forecast(), set=switches))  # noqa: B023
            peer, peer_seconds = timed(with_pyomo, problem)
            ours.append(seconds)
            theirs.append(peer_seconds)
            gaps.append(100 * plan.gap / plan.objective)
            excesses.append(100 * (plan.objective / peer - 1))
            print(seed, f"{seconds:.1f} s, against {peer_seconds:.1f} s", flush=True)
    return [
        *results,
        Result("12 units over 48 hours, from the file: longest s of 4", max(ours), most=10),
        Result("  largest gap to the bound, %", max(gaps), most=0.1),
        Result("  CPU over that of Pyomo with HiGHS, in all", sum(ours) / sum(theirs), most=1),
        Result("  largest cost over Pyomo's, %", max(excesses), most=0.05),
    ]


def site():
    units = [make_unit(sites.tables("still" if i % 2 else "reactor", name=f"u{i}")) for i in range(20)]
    total = " + ".join(f"{unit.name}.steam" for unit in units)
    together = sites.SiteLoop(units, {"constraints": {"steam": f"{total} <= 400"}})
    alone = [ClosedLoop(unit, SimulatedPlant(unit)) for unit in units]
    together.go(1)
    for loop in alone:
        loop.run(1)
    ratio = timed(together.go, 4)[1] / sum(timed(loop.run, 5)[1] for loop in alone)
    worst = max(max(sites.failing_handovers(seed, 12).totals) for seed in range(5))
    return [
        Result("CPU of 20 coordinated units over that of the same apart", ratio, most=3),
        Result("Most steam of 40 t/h, in 60 handovers with a unit failing; the meters allow 40.3", worst, most=40.3),
    ]


if __name__ == "__main__":
    run_parts({"exact": exact, "speed": speed, "tariff": tariff, "site": site})
