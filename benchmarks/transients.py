"""python -m benchmarks.transients [SEEDS] [DAYS]: the splitter under feed changes, waiting for steady state or not.

Both policies meet the same feeds and the same noise. The plant and the model share their hold-ups.
"""

import sys
from collections import Counter
from statistics import fmean

import numpy as np

from benchmarks.support import Result, example, make_unit, report
from rtod.plant.scorecard import Hardships, score

SALES_LIMIT = 5000
HORIZON = {"horizon": "8h", "delays": dict.fromkeys(["feed_propylene", "top_propane", "bottom_propylene"], "15min")}
POLICIES = {"Waiting": None, "Transients": HORIZON}


def feed_changes(seed, days):
    """Every 6 to 12 hours, a step to within 5 % of the usual flow and 2 mol % of the usual composition."""
    random, events = np.random.default_rng([seed, 9]), []
    hour = -random.uniform(0, 6)
    while (hour := hour + random.uniform(6, 12)) < 24 * days:
        feed = {"feed_flow": 42.68 * random.uniform(0.95, 1.05), "feed_propylene": 75 + random.uniform(-2, 2)}
        events.append({"at": f"{round(60 * hour)}min", "set": feed})
    return events


def splitter(transients, seed, days):
    """The sales limit never binds. It is there to be scored."""
    return make_unit(
        example(
            "splitter",
            transients=transients,
            economics={"constraints": {"sales": f"top_propane <= {SALES_LIMIT}"}},
            simulation={"disturbances": feed_changes(seed, days)},
        )
    )


def reactor(transients, seed, hours=24):
    """The Williams-Otto plant as its own model. Its feed changes every 10 to 20 minutes, and a reaction slows."""
    random = np.random.default_rng([seed, 9])
    minutes = np.cumsum(random.integers(10, 21, size=6 * hours))
    events = [{"at": f"{minute}min", "set": {"feed_a": random.uniform(1.6, 2.0)}} for minute in minutes]
    return make_unit(
        example(
            "williams-otto",
            model={"options": {"true_kinetics": True}},
            measurements={"feed_a": {"sigma": 0.005}},
            estimate={"rate_factor_1": {"lower": 0.1}, "rate_factor_2": {"lower": 0.1}},
            adaptation=None,
            transients=transients,
            cycle={"settle": "10min"},
            simulation={"disturbances": [*events, {"drift": {"rate_factor_1": -0.3}}]},
        )
    )


def restless(seeds):
    for policy, transients in {"waiting": None, "transients": {"horizon": "48min"}}.items():
        cards = [score(reactor(transients, seed), Hardships(), 86400, seed) for seed in range(seeds)]
        yield from (Result(f"Reactor, {policy}: {what}", value) for what, value in earnings(cards).items())


def earnings(cards):
    return {
        "cycles completed, %": 100 * sum(c.completed for c in cards) / sum(c.cycles for c in cards),
        "share of the gain, %": 100 * sum(c.earned for c in cards) / sum(c.available for c in cards),
    }


def figures(cards):
    return earnings(cards) | {
        "time over the sales limit, %": 100 * fmean(c.violations["sales"].share_of_time for c in cards),
        "worst top propane, ppm": 4500 + max(c.violations["top_purity"].worst for c in cards),
        "moves": fmean(c.moves for c in cards),
        "CPU of a cycle, s": max(c.cpu_seconds or 0 for c in cards),
    }


def main(seeds=5, days=30):
    found = {}
    for policy, transients in POLICIES.items():
        cards = [score(splitter(transients, seed, days), Hardships(), 86400 * days, seed) for seed in range(seeds)]
        print(policy, dict(sum((Counter(card.reasons) for card in cards), Counter())))
        print("  shares by seed:", ", ".join(f"{100 * card.share_of_gain:.2f} %" for card in cards), flush=True)
        found[policy] = figures(cards)
    waiting = found["Waiting"]
    targets = {
        "cycles completed, %": {"least": 90},
        "share of the gain, %": {"least": waiting["share of the gain, %"]},
        "time over the sales limit, %": {"most": waiting["time over the sales limit, %"]},
        "CPU of a cycle, s": {"most": 5},
    }
    results = [Result(f"Waiting: {what}", value) for what, value in waiting.items()]
    results += [Result(f"Transients: {what}", v, **targets.get(what, {})) for what, v in found["Transients"].items()]
    return report(f"The splitter, {days} days, {seeds} seeds; and a reactor", [*results, *restless(seeds)])


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
