"""The guards against a process that misbehaves, in closed loop on plants that differ from their models."""

import json
import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtod.cycle import Memory, run_cycle
from rtod.cycle.alarms import process_alarms
from rtod.economics.problem import UPPER, Limit, LimitKind
from rtod.errors import ConfigError
from rtod.estimation.plausibility import Confirmation, price_doubt
from rtod.ledger import Account
from rtod.plant.events.loop import TroubledLoop
from rtod.plant.simulated import SimulatedPlant
from rtod.records.plain import plain, read
from rtod.unit import Overrides
from testbed.cases.events import PLANTS
from testbed.support import boiler_plant, boilers, run, write_csv, write_toml
from testbed.units import START, example, make_unit, steady_window

BOILERS = PLANTS["boilers"]()
REACTOR = PLANTS["fired-reactor"]()


class Loop(TroubledLoop):
    """Its memory goes through the store's form after every run."""

    def __init__(self, unit, hours=0.0, **start):
        settings = unit.simulation.model_copy(update={"start": unit.simulation.start | start})
        super().__init__(unit, SimulatedPlant(unit, settings=settings), np.random.default_rng(0))
        self.go(hours)

    def go(self, hours):
        cycles = list(self.run(self.plant.truth.time / 3600 + hours).values())
        self.memory = read(Memory, json.loads(json.dumps(plain(self.memory))))
        return cycles

    def said(self, alarm):
        return " ".join(one.message for one in self.alarms if one.alarm == alarm)

    def spoil(self, tag, value):
        self.spoilt[tag] = lambda _: value


def moves(cycles, name="steam_1"):
    return [cycle.move.values[name] for cycle in cycles if cycle.move]


@pytest.mark.parametrize("wild", [0, -9999, 3.4e38, -500, 50, 5000])
def test_a_wild_price_moves_nothing_and_books_nothing(wild):
    loop = Loop(REACTOR, 2)
    booked = loop.total.realised
    loop.spoil("PRICE.product", wild)
    cycles = loop.go(3)
    assert not moves(cycles, "feed") and cycles[-1].reason == "bad_data"
    assert f"PRICE.product reads {wild:g}" in loop.said("implausible_value")
    assert loop.total.realised <= booked and loop.total.hours_unverified >= 3
    loop.spoilt.clear()
    assert moves(loop.go(0.5), "feed") and not loop.said("implausible_value")


def priced(price, value, memory=None, overrides=None, hours=0):
    unit = boilers(economics={"prices": {"fuel_price": {"tag": "PRICE", **price}}})
    window = steady_window(unit, boiler_plant(), end=START + timedelta(hours=hours), PRICE=value)
    return run_cycle(unit, window, memory or Memory(), overrides or Overrides())


@pytest.mark.parametrize(
    ("price", "value", "reason"),
    [
        ({"value": 400}, 900, "ok"),
        ({"value": 400}, 4000, "bad_data"),
        ({"value": 400, "range": [1, 5000]}, 4000, "ok"),
        ({"value": 400, "range": [300, 500]}, 550, "bad_data"),
        ({}, 4000, "ok"),
        ({}, -9999, "bad_data"),
        ({}, np.where(np.arange(62) < 50, 400, 0), "bad_data"),
    ],
)
def test_a_price_is_believed_in_its_range_or_else_near_what_it_was(price, value, reason):
    assert priced(price, value)[0].reason == reason


def test_a_price_cannot_slide_away_and_an_engineer_can_confirm_it():
    memory = None
    reasons = []
    for minutes, value in enumerate([400, 200, 100, 50]):
        cycle, memory = priced({}, value, memory, hours=minutes / 60)
        reasons.append(cycle.reason)
    assert reasons == ["ok", "ok", "bad_data", "bad_data"]
    cycle, memory = priced({}, 50, memory, Overrides(confirmed={"fuel_price": Confirmation(50, START)}), hours=1)
    assert cycle.reason == priced({}, 45, memory, hours=100)[0].reason == "ok"


@given(st.floats(allow_nan=False), st.floats(1e-6, 1e9))
def test_no_price_far_from_its_usual_one_is_believed(value, usual):
    assert price_doubt(value, None, [usual]) or usual / 3.001 <= value <= usual * 3.001


def test_a_limit_is_regained_even_while_a_price_is_doubted():
    loop = Loop(BOILERS, 1.5)
    loop.spoil("PRICE.fuel", 0)
    loop.plant.upset({"demand": 190})
    loop.go(4)
    assert loop.plant.truth["steam_2"] <= 100.5


def test_a_reading_outside_its_range_is_bad_live_and_in_a_file(tmp_path):
    tables = example("boilers", measurements={"steam_2": {"range": [0, 120]}})
    unit = make_unit(tables)
    cycle, memory = run_cycle(unit, steady_window(unit, boiler_plant() | {"steam_2": 130}), Memory())
    assert (cycle.reason, cycle.reconciliation.meters["steam_2"].state) == ("ok", "missing")
    assert "FI-102 reads 130, outside its range" in next(process_alarms(unit, memory, Account())).message
    data = write_csv(tmp_path / "data.csv", [boiler_plant() | {"steam_2": 900}, boiler_plant()])
    result = run("reconcile", write_toml(tmp_path / "unit.toml", tables), "--data", data)
    assert "outside its range" in result.output and "The data fit the model" in result.output
    with pytest.raises(ConfigError, match="lower end first"):
        boilers(measurements={"steam_2": {"range": [120, 0]}})


def test_a_wild_limit_of_the_mpc_is_not_followed():
    loop = Loop(REACTOR, 2)
    loop.spoil("MPC.feed_high", 0.0)
    assert not moves(loop.go(2), "feed") and "MPC.feed_high reads 0" in loop.said("implausible_value")


@pytest.mark.parametrize("ran_for", [0, 4])
def test_a_tripped_plant_is_sent_nothing_and_its_restart_is_no_gain(ran_for):
    loop = Loop(REACTOR, ran_for)
    booked = loop.total.realised
    loop.running = 0.0
    loop.targets = dict(loop.first_targets)
    cycles = loop.go(8)
    assert not moves(cycles, "feed") and "taken to be stopped" in cycles[-1].message
    assert "taken to be stopped" in loop.said("not_optimising")
    loop.running = 1.0
    restarted = next(cycle for cycle in loop.go(1.5) if cycle.benefit)
    assert abs(restarted.benefit.gain) < 20 and loop.total.realised <= booked + 100
    assert restarted.move.values["feed"] <= 18 + 2 * 2


def test_a_trip_shows_in_the_meters_when_zero_is_within_the_decision_s_bounds():
    unit = boilers(decisions={"steam_1": {"lower": 0}})
    _, memory = run_cycle(unit, steady_window(unit, boiler_plant()), Memory())
    cycle, after = run_cycle(unit, steady_window(unit, boiler_plant(0.2, 0.5)), memory)
    assert cycle.reason == "out_of_range" and after.parameters == memory.parameters


def test_check_asks_for_a_running_test(tmp_path):
    for steady, is_asked in (({}, True), ({"range": {"demand": [50, 250]}}, False)):
        output = run("check", write_toml(tmp_path / "unit.toml", example("boilers", steady=steady))).output
        assert ("no running test" in output) == is_asked


def test_a_limit_that_nothing_watches_is_not_approached_and_the_parameter_grows_doubtful():
    loop = Loop(REACTOR, 1.5)
    loop.spoil("TI-3", math.nan)
    loop.spoil("TI-4", math.nan)
    early = loop.go(1.5)[-1]
    skin = loop.plant.truth["skin"]
    late = loop.go(20)[-1]
    assert loop.plant.truth["skin"] <= skin + 3 and skin < 525
    assert (late.reason, late.guards.unwatched) == ("unobservable", ("tubes",)) and "restore TI-3" in late.message
    assert late.reconciliation.sigmas["fouling"] > early.reconciliation.sigmas["fouling"] + 0.05
    assert "No meter now watches tubes" in loop.said("meter_lost")


def test_one_of_two_meters_is_enough_to_watch_a_limit():
    loop = Loop(REACTOR, 1)
    loop.spoil("TI-3", math.nan)
    loop.go(12)
    assert loop.plant.truth["skin"] == pytest.approx(535, abs=3) and "TI-3" in loop.said("meter_lost")


@pytest.mark.parametrize("clamp", [60, 66])
def test_a_target_does_not_run_away_from_an_mpc_that_cannot_follow(clamp):
    loop = Loop(BOILERS)
    loop.clamps = [Limit.bound_on("steam_1", UPPER, clamp, LimitKind.LIVE)]
    sent = moves(loop.go(24))
    assert max(sent) <= clamp + 20 and len(sent) <= 5
    assert "against a target of" in loop.said("not_following")
    loop.clamps = []
    loop.go(8)
    assert loop.plant.truth["steam_1"] > 85 and not loop.said("not_following")


def test_a_plant_far_beyond_a_limit_is_walked_back_by_whole_moves():
    loop = Loop(BOILERS, 8)
    start = loop.targets["steam_1"]
    loop.overrides = Overrides(limits={"steam_1.upper": start - 35})
    cycles = loop.go(7)
    assert np.diff([start, *moves(cycles)]) == pytest.approx([-10, -10, -10, -5], abs=0.01)
    assert "a step back towards steam_1.upper" in cycles[0].message and not loop.said("limit_violated")


def test_walking_back_breaks_no_other_limit():
    loop = Loop(REACTOR, 12)
    loop.overrides = Overrides(limits={"tubes": 490})
    for cycle in loop.go(9):
        assert cycle.move is None or cycle.reconciliation.values["conversion"] >= 0.54
    assert loop.plant.truth["skin"] <= 491.5 and loop.plant.truth["conversion"] >= 0.54


def test_a_limit_that_can_be_regained_is_although_another_cannot():
    constraints = {"never": "demand <= 100", "cap": "steam_1 <= 55"}
    unit = boilers(economics={"constraints": constraints})
    cycle, _ = run_cycle(unit, steady_window(unit, boiler_plant()), Memory())
    assert cycle.move.values == pytest.approx({"steam_1": 55})


def test_a_limit_that_cannot_be_regained_is_an_alarm_even_while_the_plant_is_not_steady():
    loop = Loop(BOILERS, 1)
    for i in range(8):
        loop.plant.upset({"demand": 220 + 10 * (i % 2)})
        assert loop.go(0.5)[-1].reason == "not_steady"
    assert "beyond boiler_2_capacity" in loop.said("limit_violated")


def test_it_goes_on_from_where_the_mpc_s_lowered_limit_has_put_the_plant():
    loop = Loop(BOILERS, 8)
    loop.settings["MPC.high"] = 65.0
    assert moves(loop.go(3)) == pytest.approx([65])
    loop.settings["MPC.high"] = 200.0
    assert moves(loop.go(0.5)) == pytest.approx([75], abs=0.3)


def test_a_steady_offset_that_breaks_a_limit_is_corrected_once():
    loop = Loop(BOILERS)
    loop.overrides = Overrides(limits={"steam_1.upper": 75})
    loop.go(4)
    loop.offsets = {"steam_1": 6.0}
    assert moves(loop.go(12)) == pytest.approx([69], abs=0.5)
    loop.offsets = {}
    assert moves(loop.go(4)) == pytest.approx([75])


def test_a_better_optimum_beyond_a_valley_is_named_and_not_sent_for_ever():
    tables = {
        "model": {"inputs": {"u": {"guess": -1}}, "variables": {"y": {}}, "equations": ["y = (u**2 - 1)**2 - 0.3 * u"]},
        "measurements": {"u": {"sigma": 0.003}},
        "economics": {"minimize": "y"},
        "decisions": {"u": {"lower": -2, "upper": 2}},
        "targets": {"u": {"max_move": 0.2}},
        "search": {"method": "multistart", "starts": 4},
        "cycle": {"every": "2h"},
    }
    cycles = Loop(make_unit(tables)).go(10)
    assert len(moves(cycles, "u")) == 1
    assert cycles[-1].reason == "out_of_reach" and "u at 1.04" in cycles[-1].message


def test_meters_that_cannot_be_told_apart_share_one_alarm_with_no_bias():
    loop = Loop(BOILERS, 2)
    loop.plant.biases["steam_2"] = 15
    loop.go(5)
    (alarm,) = (alarm for alarm in loop.alarms if alarm.alarm == "suspect_meter")
    assert "One of demand, steam_1 and steam_2" in alarm.message and "bias" not in alarm.message


def test_the_readings_of_a_failed_instrument_share_one_alarm_that_names_it():
    unit = make_unit(example("boilers", measurements={name: {"instrument": "FX-2"} for name in ("fuel_1", "fuel_2")}))
    memory = Memory(suspicions={"fuel_1": (0.01,) * 5, "fuel_2": (3.0,) * 5})
    (alarm,) = process_alarms(unit, memory, Account())
    assert alarm.subject == "boilers: FX-2"
    assert "FX-2 was suspect in 5 of the last 10" in alarm.message


def test_a_ramp_that_passes_in_any_one_window_is_not_steady(tmp_path):
    tables = example("boilers", cycle={"every": "30min", "settle": "3h"})
    random = np.random.default_rng(0)
    rows = []
    for minute in range(600):
        plant = boiler_plant(demand=140 + 0.04 * min(minute, 400))
        time = (START + timedelta(minutes=minute)).isoformat()
        rows.append({"time": time} | {name: value * random.normal(1, 0.002) for name, value in plant.items()})
    files = (write_toml(tmp_path / "unit.toml", tables), "--data", write_csv(tmp_path / "data.csv", rows), "--json")
    cycles = json.loads(run("replay", *files).stdout)["cycles"]
    assert all("FI-100 is rising slowly" in cycle["message"] for cycle in cycles[5:12])
    assert [cycle["reason"] for cycle in cycles[-3:]] == ["ok"] * 3
    assert [period["state"] for period in json.loads(run("steady", *files).stdout)["periods"]][-2:] == [
        "transient",
        "steady",
    ]


def test_a_column_that_has_not_settled_blames_no_meter(splitter):
    loop = Loop(splitter)
    cycles = loop.go(40)
    assert 20 < splitter.estimation.settling_time / 3600 < 28
    assert not loop.memory.suspicions and not loop.alarms
    assert all(cycle.reason != "poor_fit" and "check" not in cycle.message for cycle in cycles)


@pytest.mark.parametrize("after", [0, 0.4])
def test_a_meter_that_freezes_early_is_found(after):
    loop = Loop(BOILERS, after)
    loop.spoil("FI-202", 8.9)
    assert loop.go(4)[-1].steady.findings["fuel_2"] == "frozen" and "FI-202 is frozen" in loop.said("meter_lost")


def test_a_trip_in_the_newest_sample_is_not_taken_for_a_spike():
    unit = boilers()
    window = steady_window(unit, boiler_plant())
    window.series["FI-101"][-1] = 0.1
    assert run_cycle(unit, window, Memory())[0].move
    for values in window.series.values():
        values[-1] = 0.1
    assert run_cycle(unit, window, Memory())[0].reason == "not_steady"


def test_a_meter_that_thaws_is_not_used_while_its_frozen_value_fills_the_window():
    loop = Loop(BOILERS, 8)
    loop.spoil("FI-202", 0.9 * loop.plant.readings["fuel_2"] + 1e-3)
    loop.go(3)
    loop.spoilt.clear()
    assert all("fuel_2" in cycle.steady.left_out for cycle in loop.go(0.4) if cycle.steady.findings)
    assert not loop.go(1)[-1].steady.left_out


def test_a_setpoint_that_never_changes_is_not_frozen():
    loop = Loop(BOILERS)
    loop.spoil("FI-100", 150.0)
    loop.go(9)
    assert not loop.said("meter_lost") and loop.plant.truth["steam_1"] > 85


def test_nothing_is_booked_while_the_link_is_cut():
    loop = Loop(BOILERS, 8)
    before = loop.total
    for meter in BOILERS.estimation.meters:
        loop.spoil(meter.tag, math.nan)
    loop.go(10)
    assert (loop.total.realised, loop.total.predicted) == pytest.approx((before.realised, before.predicted))
    assert loop.total.hours_unverified == pytest.approx(10)


def test_realised_and_forgone_do_not_exceed_what_was_there():
    loop = Loop(BOILERS)
    loop.lag = 3 * 3600
    gains = [cycle.optimum.gain for cycle in loop.go(20) if cycle.optimum]
    assert 0.8 * 19 * gains[0] < loop.total.realised + sum(loop.total.forgone.values()) <= 19 * gains[0] * 1.02


def test_a_clock_that_jumps_ages_nothing():
    memory = Loop(BOILERS, 2).memory
    later = memory.shifted(timedelta(days=400))
    assert later.shifted(timedelta(days=-400)) == replace(memory, trail=())
    assert later.parameters["efficiency_1"].time.year == 2027
