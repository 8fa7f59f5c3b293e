"""python -m benchmarks.events [campaign] [guards] [healthy]: process events, and what the guards against them cost."""

import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from rtod.plant.events import Rule
from rtod.plant.scorecard import Hardships, score
from rtod.unit import load_unit
from rtod_models.examples import example_folder, example_names
from testbed.cases.events import GUARDS, PLANTS, events, offences_without
from testbed.units import Result, run_parts

RUNS = 10
EVENTS = 25
"""In each run of each plant."""
DAYS = 30
WORKERS = int(os.environ.get("RTOD_WORKERS", "2"))


def campaign():
    runs = [(plant, EVENTS, seed) for seed in range(RUNS) for plant in PLANTS]
    found = []
    with ProcessPoolExecutor(WORKERS) as pool:
        for (plant, _, seed), run in zip(runs, pool.map(events, *zip(*runs, strict=True)), strict=True):
            found.append(run)
            for offence in run.offences:
                print(f"{plant}, seed {seed}, hour {offence.hours:.1f}, {offence.event}: {offence.message}", flush=True)
    offences = Counter(offence.rule for run in found for offence in run.offences)
    return [
        Result("Events", sum(sum(run.events.values()) for run in found), least=1000),
        Result("Plant days", sum(run.hours for run in found) / 24),
        Result("Moves", sum(run.moves for run in found)),
        Result("Limits regained", sum(run.regained for run in found)),
        Result("  most moves beyond the fewest", max(run.spare_moves or 0 for run in found), most=2),
        *(Result(f"Offences: {rule}", offences[rule], most=0) for rule in Rule),
    ]


def guards():
    return [Result(f"Offences without the guard on {name}", len(offences_without(name)), least=1) for name in GUARDS]


def card_of(name, days):
    return score(load_unit(example_folder(name) / "unit.toml"), Hardships(spread=0.5), days * 86400, seed=0)


def healthy_run(name):
    card = card_of(name, DAYS)
    alarms = card.alarms.keys()
    blaming = card.cycles_with_suspects
    if name == "ethylene":  # One of its analysers is scheduled to fail on the first day, and is rightly blamed.
        alarms -= {"suspect_meter"}
        blaming -= card_of(name, 2).cycles_with_suspects
    print(name, card.alarms, flush=True)
    return [
        Result(f"{name}: alarms", len(alarms), most=0),
        Result("  cycles that blamed a meter, %", 100 * blaming / card.cycles, most=1),
        Result("  share of the gain, %", 100 * card.share_of_gain),
    ]


def healthy():
    names = [name for name in example_names() if name not in ("gas-lift", "tennessee-eastman")]  # See bench-proof.
    with ProcessPoolExecutor(WORKERS) as pool:
        return [result for results in pool.map(healthy_run, names) for result in results]


if __name__ == "__main__":
    run_parts({"campaign": campaign, "guards": guards, "healthy": healthy})
