"""The splitter's convergence, CPU time and memory: python -m benchmarks.splitter [speed] [memory] [demo]"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.support import Result, example, make_unit, noisy, readings, run_parts, timed
from rtod_models import simulate
from rtod_models.splitter.properties import molar_mass

RANGES = {
    "feed_flow": (23.4, 50.7),
    "feed_propylene": (68, 82),
    "reflux_flow": (300, 430),
    "drum_temperature": (27, 31),
    "rectifying_efficiency": (0.33, 0.62),
    "pressure_drop": (1.2, 1.5),
    "ambient_heat": (-0.3, 0.3),
    "flash_fraction": (0.005, 0.025),
}


def random_point(random):
    """Inputs and parameters, with the bottoms balanced for a log-uniform 1 to 30 % of propylene in them."""
    values = {name: random.uniform(*ends) for name, ends in RANGES.items()}
    z, x_B = values["feed_propylene"] / 100, np.exp(random.uniform(np.log(0.01), np.log(0.3)))
    values["bottom_flow"] = values["feed_flow"] / molar_mass(z) * (0.997 - z) / (0.997 - x_B) * molar_mass(x_B)
    return values


def solve_random_points(unit, count, seed=0):
    """For each point: whether every solve converged, and the CPU seconds of each."""
    random, prices, limits = np.random.default_rng(seed), unit.prices({}), unit.limits({})
    for _ in range(count):
        truth, simulation = timed(simulate, unit.model, random_point(random))
        if truth.status != "ok":
            yield {"converged": False}
            continue
        first, cold = timed(unit.reconciler.reconcile, readings(noisy(unit, truth.values, random)))
        if first.state is None:
            yield {"converged": False}
            continue
        measured = noisy(unit, truth.values, random)
        fit, warm = timed(unit.reconciler.reconcile, readings(measured), start=first.state.point)
        best, optimise = timed(unit.optimizer.optimize, fit.state, prices, limits) if fit.state else (None, 0)
        times = {"simulation": simulation, "cold": cold, "warm": warm + optimise}
        yield {"converged": bool(best and best.status == "ok"), **times}


def speed(count=200):
    unit, build = timed(make_unit, example("splitter"))
    build += timed(unit.prepare)[1]
    points = list(solve_random_points(unit, count))

    def median(key):
        return float(np.median([point[key] for point in points if key in point]))

    return [
        Result(f"Random points that converge, of {count}", sum(p["converged"] for p in points), least=count),
        Result("Build the model and both problems, CPU s", build, most=5),
        Result("Cold simulation, median CPU s", median("simulation")),
        Result("Cold reconciliation, median CPU s", median("cold")),
        Result("Warm reconciliation plus optimisation, median CPU s", median("warm"), most=0.15),
    ]


def rtod(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "rtod", *map(str, arguments)], text=True, **options)


def memory(seconds=60, unit="splitter", speed=3600, most=500):
    """Peak resident memory of `rtod serve` and its children, in closed loop with `rtod plant`."""
    with tempfile.TemporaryDirectory() as name:
        folder, peak = Path(name), 0
        rtod("init", unit, folder, stdout=subprocess.DEVNULL).wait()
        with rtod("plant", unit, "--port", 0, "--speed", speed, stdout=subprocess.PIPE) as plant:
            url = next(word for word in plant.stdout.readline().split() if word.startswith("opc.tcp")).rstrip(",")
            _edit(folder / "site.toml", {"opc.tcp://127.0.0.1:4840": url, "8080": "0"})
            _edit(folder / "unit.toml", {'"advisory"': '"closed-loop"'})
            with rtod("serve", folder / "site.toml", "--speed", speed, stderr=subprocess.PIPE) as service:
                for _ in range(seconds * 4):
                    time.sleep(0.25)
                    family = [psutil.Process(service.pid), *psutil.Process(service.pid).children(recursive=True)]
                    peak = max(peak, sum(process.memory_info().rss for process in family))
                service.terminate()
                log = service.stderr.read()
            plant.terminate()
    return [
        Result("Target sets sent while memory was watched", log.count("Sent:"), least=1),
        Result("The daemon with its worker, peak MB", peak / 1e6, most=most),
    ]


def _edit(path, changes):
    text = path.read_text(encoding="utf-8")
    for old, new in changes.items():
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def demo():
    with rtod("demo", "--for", "160s", "--port", 0, "--json", stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        result = json.load(run.stdout)
    plant, timeline = result["plant"], result["timeline"]
    short = [point["seconds"] for point in timeline if point["share_of_gain"] < 0.95]
    earned = min((point["seconds"] for point in timeline if point["seconds"] > max(short)), default=np.inf)
    return [
        Result("Seconds to the first targets", result["seconds_to_first_targets"] or np.inf, most=30),
        Result("Seconds until the daily mean stays above 95 % of the gain", earned, most=180),
        Result("Share of the available gain over the last day, %", 100 * plant["share_of_gain"], least=95),
        Result("Highest true top propane, ppm", plant["limits"]["top_purity"]["worst"], most=5000),
        Result("Highest true compressor flow, t/h", plant["limits"]["compressor"]["worst"], most=462),
    ]


if __name__ == "__main__":
    run_parts({"speed": speed, "memory": memory, "demo": demo})
