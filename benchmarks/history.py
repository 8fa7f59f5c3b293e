"""python -m benchmarks.history [read] [replay]: reading a year's export, and back-testing a year of the splitter."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.support import START, Result, report
from rtod_connectors.files.export import read_export
from rtod_models.examples import example_folder

YEAR, TAGS, REPEATS = 525_600, 50, 5


def stamped(table):
    minutes = pl.duration(minutes=pl.int_range(table.height))
    return table.select((pl.lit(START) + minutes).dt.strftime("%Y-%m-%dT%H:%M:%SZ").alias("time"), pl.all())


def best_times(*jobs):
    """The least wall and CPU seconds of each job, taking them in turn."""
    times = []
    for job in jobs * REPEATS:
        began = time.perf_counter(), time.process_time()
        job()
        times.append((time.perf_counter() - began[0], time.process_time() - began[1]))
    return np.array(times).reshape(REPEATS, len(jobs), 2).min(axis=0)


def reading(folder):
    random = np.random.default_rng(0)
    table = stamped(pl.DataFrame({f"FI-{i}": random.normal(20 * i + 5, 1, YEAR).round(3) for i in range(TAGS)}))
    year, tenth, untidy = (folder / f"{name}.csv" for name in ("year", "tenth", "untidy"))
    table.write_csv(year)
    table.head(YEAR // 10).write_csv(tenth)
    dead = pl.int_range(YEAR) % 1000 == 7
    days = pl.col("time").str.replace(r"(\d+)-(\d+)-(\d+)T(.*)Z", "$3/$2/$1 $4")
    pl.DataFrame(
        [table.select(days).to_series(), *(_untidy(table[name], dead) for name in table.columns[1:])]
    ).write_csv(untidy, separator=";")
    found = read_export(year).series
    assert len(found) == TAGS and np.array_equal(found["FI-49"].values, table["FI-49"].to_numpy())
    assert read_export(untidy).series["FI-49"].has("bad").sum() == 526
    del found, table
    bare, ours, short, messy = best_times(
        lambda: pl.read_csv(year), lambda: read_export(year), lambda: read_export(tenth), lambda: read_export(untidy)
    )
    return [
        Result("File, MB", year.stat().st_size / 1e6),
        Result("Bare polars, s", bare[0]),
        Result("rtod, s", ours[0]),
        Result("rtod / polars, wall time", ours[0] / bare[0], most=3),
        Result("rtod / polars, CPU time", ours[1] / bare[1], most=3),
        Result("A year / a tenth of it, wall time", ours[0] / short[0], most=12),
        Result("With decimal commas, day-first dates and bad cells / polars on the clean file", messy[0] / bare[0]),
    ]


def _untidy(column, dead):
    text = pl.lit(column).cast(pl.String).str.replace(".", ",", literal=True)
    return pl.select(pl.when(dead).then(pl.lit("I/O Timeout")).otherwise(text).alias(column.name)).to_series()


def command(*arguments):
    """Its output, wall seconds, CPU seconds and peak MB, in a process of its own."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "rtod", *map(str, arguments)], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return output, time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1000


def back_test(folder):
    """The year is a simulated week, forwards and backwards in turn, so that it has no jumps."""
    command("plant", "splitter", "--history", folder / "week.csv", "--for", "7d")
    week = pl.read_csv(folder / "week.csv").drop("time")
    table = stamped(pl.concat([week, week.reverse()] * 27).head(YEAR + 1))
    runs = []
    for rows in (YEAR // 10 + 1, YEAR + 1):
        table.head(rows).write_csv(folder / "record.csv")
        unit, outputs = (
            example_folder("splitter") / "unit.toml",
            ["--report", folder / "r.html", "--csv", folder / "r.csv"],
        )
        runs.append(command("replay", unit, "--data", folder / "record.csv", "--json", *outputs))
    (_, short_wall, short_cpu, _), (output, wall, cpu, memory) = runs
    summary = json.loads(output)["summary"]
    print("Cycles by reason:", summary["reasons"])
    return [
        Result("Cycles", summary["cycles"], least=2190),
        Result("Cycles that found an optimum", summary["passed"]["found an optimum"], least=summary["cycles"] / 2),
        Result("Wall time, s", wall, most=300),
        Result("CPU time, s", cpu, most=300),
        Result("Peak memory, MB", memory, most=1000),
        Result("A year / a tenth of it, wall time", wall / short_wall, most=12),
        Result("A year / a tenth of it, CPU time", cpu / short_cpu, most=12),
    ]


if __name__ == "__main__":
    parts = {"replay": back_test, "read": reading}  # In this order, as a child starts with its parent's peak memory.
    with tempfile.TemporaryDirectory() as scratch:
        met = [report(name, part(Path(scratch))) for name, part in parts.items() if name in (sys.argv[1:] or parts)]
    sys.exit(not all(met))
