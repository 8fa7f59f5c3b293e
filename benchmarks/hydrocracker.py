"""The hydrocracker's figures: `python -m benchmarks.hydrocracker`."""

import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.support import START, Result, example, make_unit, noisy, readings, report, steady_window, timed, toml
from rtod.cycle import run_cycle
from rtod.steps.fit import FitOptions, Fitter, Observed
from rtod.studies.case import Basis, Study
from rtod.unit import Unit, UnitSource
from rtod.verdict import Memory
from rtod_models import Table, simulate
from rtod_models.examples import example_folder

FOLDER = example_folder("hydrocracker")
MIXED = {"measurements": {f"moment[{order}]": {"sigma": "1%"} for order in range(1, 5)}}
THESIS_SECONDS = 1410


def pilot_unit(**changes):
    tables = example("hydrocracker", "pilot.toml", **changes)
    feeds = "data/pilot_feeds.csv"
    return Unit(UnitSource(Path("pilot.toml"), toml(tables), ((feeds, (FOLDER / feeds).read_text(encoding="utf-8")),)))


def pilot_runs(unit, file="pilot_runs.csv"):
    inputs, measured = unit.model.names("input"), list(unit.config.measurements)
    rows = Table(file, (FOLDER / "data" / file).read_text(encoding="utf-8")).rows(*inputs, *measured)
    return [
        Observed(str(row.line), readings({n: row.number(n) for n in measured}), {n: row.number(n) for n in inputs})
        for row in rows
    ]


def refit(unit, runs=None, **options):
    choices = FitOptions(**{"folds": 0, "unknown_sigmas": True, **options})
    return Fitter(unit.reconciler.problem, choices).fit(runs or pilot_runs(unit))


def finer_plant():
    """The example's simulated plant: 400 cells, other kinetics and an aged catalyst."""
    simulation = example("hydrocracker")["simulation"]
    return make_unit(example("hydrocracker", model={"options": {"method": "grid"}, "parameters": simulation["start"]}))


def close_the_loop(unit, plant, cycles=8):
    """With no noise, the share of the plant's available gain after each cycle, and the last setpoints."""
    study, memory, inputs, shares = Study(plant, Basis()), Memory(), {}, []
    start = study.case({}).optimum
    for i in range(cycles):
        window = steady_window(unit, simulate(plant.model, inputs).values, end=START + timedelta(hours=4 * i))
        cycle, memory = run_cycle(unit, window, memory)
        if cycle.move:
            inputs = {name: setpoint.value for name, setpoint in cycle.move.setpoints.items()}
            memory = replace(memory, in_force=cycle.move)
        shares.append((study.case(inputs).optimum.current_objective - start.current_objective) / start.gain)
    return shares, inputs


def noisy_estimates(unit, count):
    """With a true activity of 0.8: each estimate, and what its setpoints lose."""
    random, truth = np.random.default_rng(0), simulate(unit.model, {"activity": 0.8}).values
    exact, found = Study(unit, Basis()), []
    for _ in range(count):
        case = Study(unit, Basis(readings(noisy(unit, truth, random)))).case({})
        moved = exact.case({"activity": 0.8} | {name: case.optimum.values[name] for name in unit.config.decisions})
        found.append((case.reconciliation.values["activity"], moved.optimum.gain))
    return np.array(found).T


def mean_seconds(work, repeats=20):
    return sum(timed(work)[1] for _ in range(repeats)) / repeats


def fifteen_curves(**options):
    """CPU seconds at a new kernel each time, so that nothing remembered helps."""
    unit = pilot_unit(model={"options": options})
    system, alphas = unit.system, iter(np.linspace(0.2, 0.22, 20))
    points = [system.start(run.exact | {"severity": 1.5}) for run in pilot_runs(unit)]

    def curves():
        alpha = {"alpha": next(alphas)}
        return [system.evaluate(system.with_values(point, alpha)) for point in points]

    return mean_seconds(curves)


def main():
    fit, seconds = timed(lambda: refit(pilot_unit()))
    far = {"parameters": {"k_max": 0.12, "alpha": 0.39, "a0": 0.12, "delta": 1e-6, "beta": 0.011}}
    searched, search_seconds = timed(lambda: refit(pilot_unit(model=far), search=723))
    by_moments, moment_seconds = timed(lambda: refit(pilot_unit(model={"options": {"method": "moments"}})))
    nodes, grid, moments = (fifteen_curves(method=method) for method in ("nodes", "grid", "moments"))
    unit = make_unit(example("hydrocracker"))
    study = Study(unit, Basis())
    study.case({})
    activities, losses = noisy_estimates(unit, 300)
    results = [
        Result("Refit: objective", fit.chi2 / 1e4, most=0.0119),
        Result("Refit: CPU s, with building the model", seconds, most=3),
        Result("Refit: the thesis's time on its machine over that", THESIS_SECONDS / seconds),
        Result("DIRECT, 723 points from a far corner: objective", searched.chi2 / 1e4, most=0.0119),
        Result("DIRECT: CPU s", search_seconds),
        Result("Refit by the moment method: objective", by_moments.chi2 / 1e4, 0.01348, 0.0135),
        Result("Refit by the moment method: CPU s", moment_seconds),
        Result("Refit to the mixed objective", refit(pilot_unit(**MIXED)).chi2 / 1e4, most=0.039),
        Result("15 curves by fixed nodes: CPU ms", 1e3 * nodes, most=5),
        Result("15 curves: the grid's time over that", grid / nodes),
        Result("15 curves: the moment method's time over that", moments / nodes),
        Result("One optimum: CPU s", mean_seconds(lambda: study.case({})), most=0.1),
        Result("Closed loop on the finer plant: % of the gain", 100 * close_the_loop(unit, finer_plant())[0][-1], 97),
        Result("300 noisy states: mean activity", activities.mean(), 0.79, 0.81),
        Result("300 noisy states: its standard deviation", activities.std(ddof=1)),
        Result("300 noisy states: mean loss, USD/h", losses.mean()),
        Result("300 noisy states: worst loss, USD/h", losses.max()),
    ]
    return report("The hydrocracker", results)


if __name__ == "__main__":
    sys.exit(not main())
