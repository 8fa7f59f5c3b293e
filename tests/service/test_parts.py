"""The buffer, the store and the simulated plant, each alone."""

import math
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.support import START
from rtod.errors import ConfigError
from rtod.plant.simulated import SimulatedPlant
from rtod.records import read_memory, read_window
from rtod.runtime.buffer import Buffer
from rtod.store import CycleRecord, Store, UnitRecord
from rtod.store.tables import metadata
from rtod_connectors import Sample
from tests.support import ROOT, boiler_cost, boiler_optimum, boilers


def at(seconds):
    return START + timedelta(seconds=seconds)


@given(st.lists(st.tuples(st.integers(1, 3000), st.booleans()), min_size=1, max_size=300))
def test_the_buffer_holds_the_newest_value_and_hides_no_bad_one(events):
    buffer, now, samples = Buffer(["t"], 1.0, 10), 0, []
    for gap, good in events:
        now += gap
        samples.append((now / 1000, good))
        buffer.add("t", Sample(at(now / 1000), now / 1000, "good" if good else "uncertain"))
    end = math.ceil(now / 1000) - 1e-4 + 1
    for second, value in zip(end + np.arange(-9, 1), buffer.window(at(end)).series["t"], strict=True):
        before = [sample for sample in samples if sample[0] <= second]
        spoilt = not before or not before[-1][1] or any(not good for t, good in before if t > second - 1 > end - 9.5)
        assert math.isnan(value) if spoilt else value == before[-1][0]


def test_a_flood_neither_grows_the_buffer_nor_empties_the_window():
    buffer = Buffer(["t"], 1.0, 10)
    for i in range(50_000):
        buffer.add("t", Sample(at(i / 1000), 1.0))
    assert len(buffer._samples["t"]) <= 96
    assert buffer.window(at(50)).series["t"].tolist() == [1.0] * 10


UNIT = UnitRecord("u", "advisory", "advisory", 0, "v", {})
CYCLE = CycleRecord("u", START, "sent", "ok", "Sent.", {"x": 1.5}, {"a": None}, {"b": [1, 2]})


def test_the_migrations_build_todays_schema(tmp_path):
    Store(tmp_path / "s.db").close()
    with sa.create_engine(f"sqlite:///{tmp_path / 's.db'}").connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_an_intent_that_was_never_completed_shows_after_a_restart(tmp_path):
    with closing(Store(tmp_path / "s.db")) as store:
        done = store.save(CYCLE, UNIT)
        intent = store.save(replace(CYCLE, outcome="failed"), replace(UNIT, sequence=7), pending=True)
        assert [cycle.id for cycle in store.cycles("u", 10)] == [done.id]
    with closing(Store(tmp_path / "s.db")) as store:
        assert store.resume("u").sequence == 7
        assert (store.cycle("u", intent.id), store.cycle("u", done.id)) == (intent, done)
        assert store.cycle("another", done.id) is None


def test_a_store_of_format_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((ROOT / "tests" / "data" / "store-format-1.sql").read_text(encoding="utf-8"))
    with closing(Store(tmp_path / "old.db")) as store:
        unit, cycle = store.resume("boilers"), store.cycle("boilers", store.cycles("boilers", 1)[0].id)
    assert (cycle.outcome, unit.sequence) == ("sent", 1)
    assert read_memory(unit.memory).in_force.setpoints["steam_1"].value == cycle.targets["steam_1"]
    assert read_window(cycle.inputs["window"]).latest("FI-100") == pytest.approx(150, abs=2)


def test_a_store_that_cannot_be_used_is_left_alone(tmp_path):
    (tmp_path / "notes.db").write_text("not a database, but somebody's notes" * 10)
    with pytest.raises(ConfigError, match="not a database"):
        Store(tmp_path / "notes.db")
    assert (tmp_path / "notes.db").read_text().startswith("not a database")
    Store(tmp_path / "new.db").close()
    with closing(sqlite3.connect(tmp_path / "new.db")) as newer, newer:
        newer.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ConfigError, match="newer rtod"):
        Store(tmp_path / "new.db")


@pytest.mark.parametrize(("targets", "steam_1"), [({"steam_1": 80}, 80), ({"steam_2": 65}, 85), ({"steam_2": 120}, 50)])
def test_the_ideal_mpc_reaches_any_target_within_the_limits(targets, steam_1):
    plant = SimulatedPlant(boilers(targets={name: {} for name in targets}))
    plant.targets = targets
    for _ in range(60):
        plant.step()
    assert plant.truth["steam_1"] == pytest.approx(steam_1, abs=0.01)
    assert (plant.score.final_objective, plant.score.best_objective) == pytest.approx(
        (boiler_cost(steam_1), boiler_cost(boiler_optimum())), rel=1e-5
    )


def test_an_analyser_samples_holds_and_reports_late():
    analyser = {
        "analysers": {"demand": {"every": "10min", "delay": "5min"}},
        "noise": {"demand": 1e-9, "steam_1": "2%"},
    }
    plant, demands, steams = SimulatedPlant(boilers(simulation=analyser)), [], []
    for minute in range(1, 1001):
        plant.step({"demand": 150 + minute / 100})
        demands.append(round(100 * (plant.readings["demand"] - 150)))
        steams.append(plant.readings["steam_1"])
    assert demands[:34] == [0] * 14 + [10] * 10 + [20] * 10
    assert np.std(steams) == pytest.approx(1.2, rel=0.1)
