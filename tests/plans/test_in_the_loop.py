"""Line-ups and rolling plans in closed loop, on a plant whose efficiencies differ from its model's."""

import json
from dataclasses import replace
from datetime import timedelta
from itertools import groupby

import pytest

from rtod.cycle import Memory
from rtod.plant.loop import ClosedLoop
from rtod.plant.scorecard import Hardships, score
from rtod.plant.simulated import SimulatedPlant
from rtod.records.plain import plain, read
from testbed.cases.power_house import power_house, without_battery
from testbed.support import boiler_cost, boiler_optimum, boilers, run, run_json, write_toml
from testbed.units import example, make_unit


class Loop(ClosedLoop):
    def __init__(self, tables, *, ignoring=False):
        unit = make_unit(tables)
        super().__init__(unit, SimulatedPlant(unit), ignore_targets=ignoring)

    def go(self, hours):
        cycles = self.run(self.plant.truth.time / 3600 + hours)
        self.memory = read(Memory, json.loads(json.dumps(plain(self.memory))))
        return cycles


def at_price(price, **more):
    return without_battery(economics={"prices": {"power": price}}, **more)


def test_advice_is_followed_booked_and_held_for_its_minimum_time():
    loop = Loop(at_price(60, simulation={"disturbances": [{"at": "1h", "set": {"power": 200}}]}))
    cycles = loop.go(5)
    advice = {hour: cycle.lineup.advised for hour, cycle in cycles.items() if cycle.lineup and cycle.lineup.advised}
    assert list(advice.values()) == [{"a.online": 0, "b.online": 0}, {"a.online": 1, "b.online": 1}]
    stopped, started = advice
    assert 2 <= started - stopped < 2.4
    assert loop.plant.changeover_costs == 600


def test_the_ledger_books_a_change_that_was_advised_as_the_truth_has_it():
    card = score(make_unit(at_price(60)), Hardships(), 12 * 3600, seed=0)
    assert card.share_of_gain > 0.9
    assert abs(card.ledger - card.earned) < max(2 * card.ledger_sigma, 0.05 * card.earned)


def test_advice_that_is_followed_is_booked_though_no_target_is_ever_sent():
    loop = Loop(at_price(60, significance={"min_gain": 1e9}))
    before = loop.plant.performance.objective
    loop.go(6)
    saved = before - loop.plant.performance.objective
    assert loop.memory.moved_at is None
    assert loop.plant.choices == {"a.online": 0, "b.online": 0}
    assert 4.5 * saved < loop.total.realised < 6 * saved


def test_advice_that_is_not_taken_stands_is_forgone_and_leaves_the_targets_right():
    loop = Loop(at_price(60), ignoring=True)
    cycles = [cycle for cycle in loop.go(4).values() if cycle.lineup]
    assert {tuple(cycle.lineup.advised.items()) for cycle in cycles} == {(("a.online", 0), ("b.online", 0))}
    assert len({cycle.lineup.since for cycle in cycles}) == 1
    assert cycles[0].move.values == pytest.approx({"a.load": 15, "b.load": 10}, abs=1e-4)
    truth = 30 * ((4 + 15 + 0.9) / 0.50 + (3 + 12 + 0.6) / 0.45) - 60 * 25
    assert cycles[0].lineup.gain == pytest.approx(truth, abs=3 * cycles[0].lineup.gain_sigma)
    assert loop.total.forgone["lineup_not_changed"] == pytest.approx(3.5 * truth, rel=0.05)

    loop.overrides = replace(loop.overrides, put_off={"a.online": loop.now + timedelta(hours=2)})
    advised = [cycle.lineup.advised for cycle in loop.go(3).values() if cycle.lineup]
    assert [advice for advice, _ in groupby(advised)] == [{"b.online": 0}, {"a.online": 0, "b.online": 0}]


@pytest.mark.parametrize("price", [73.5, 74.2])
def test_noise_does_not_make_advice_flicker_where_it_hardly_pays(price):
    """The first generator breaks even at 2 √(4 · 0.004) + 1 = 1.253 units of fuel, or 75 EUR; the second at 98."""
    loop = Loop(at_price(price, simulation={"noise_share": 1.0, "start": {"b.online": 0}}), ignoring=True)
    advised = [cycle.lineup.advised for cycle in loop.go(6).values() if cycle.lineup]
    assert len(advised) > 10
    assert len(list(groupby(advised))) <= 2


def test_a_trip_is_neither_earned_nor_lost():
    trip = {"disturbances": [{"at": "3h", "set": {"a.online": 0}}]}
    loop = Loop(at_price(200, simulation=trip, choices={"a.online": {"min_off": "1d"}}))
    loop.go(5)
    assert loop.memory.yardstick.baseline.lineup == {"a.online": 0, "b.online": 1}
    assert loop.account.rate.gain > 0


def test_a_plan_charges_before_the_tariff_rises_and_a_price_does_not_wait_for_steady_state():
    unsteady = {"disturbances": [{"at": "5h", "drift": {"demand": -100}}], "forecast_error": None}
    loop = Loop(power_house(plan={"horizon": "8h"}, simulation=unsteady))
    cycles = loop.go(6.1)
    assert loop.plant.truth["stored"] > 30
    assert cycles[5.5].reason == "not_steady"
    assert "the plant is not steady, so this rests on the last fit" in cycles[6.0].message
    assert cycles[6.0].move.values["charging"] < 0
    assert cycles[6.0].lineup.advised["a.online"] == 1


def test_an_overfilled_store_counts_as_a_broken_limit_and_is_planned_back():
    tables = power_house(plan={"horizon": "4h"}, simulation={"start": {"stored": 59}})
    card = score(make_unit(tables), Hardships(), 3 * 3600, seed=0)
    assert card.violations["reserve"].worst == pytest.approx(2, abs=0.1)
    assert 0.1 < card.violations["reserve"].share_of_time < 0.8
    assert "no_plan" not in card.alarms


def test_a_cycle_that_comes_straight_after_a_move_does_not_blame_the_mpc():
    loop = Loop(power_house(plan={"horizon": "4h"}, cycle={"every": "2min"}))
    while loop.memory.in_force is None:
        loop.step()
    cycle = loop.step()
    assert cycle.steady.projected
    assert cycle.guards.gaps == {}
    assert "not_following" not in [concern.trouble for concern in loop.memory.concerns]


@pytest.mark.parametrize("is_forecast", [True, False])
def test_a_load_that_arrives_as_forecast_is_answered_at_once_and_a_meter_s_jump_is_not(is_forecast):
    step = {"at": "150min", "set" if is_forecast else "readings": {"demand": 85}}
    loop = Loop(power_house(plan={"horizon": "4h"}, simulation={"disturbances": [step], "forecast_error": None}))
    cycle = list(loop.go(2.65).values())[-1]
    assert ("this rests on the last fit" in cycle.message) == is_forecast
    assert (cycle.reason == "not_steady") != is_forecast


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda forecast: None, "no forecast of demand"),
        (lambda forecast: replace(forecast, issued=0.0), "is stale"),
        (lambda forecast: forecast.between(0, forecast.starts[2]), "is short"),
        (lambda forecast: replace(forecast, values=[-9999.0] * len(forecast.values)), "cannot be"),
    ],
)
def test_without_a_good_forecast_the_store_stands_still_and_that_is_said(spoil, words):
    loop = Loop(power_house(plan={"horizon": "8h", "step": "1h"}))
    true = loop.plant.conditions.forecasts
    loop.plant.conditions.forecasts = lambda time: {"demand": one} if (one := spoil(true(time)["demand"])) else {}
    cycles = [cycle for cycle in loop.go(2.5).values() if cycle.plan]
    assert words in cycles[0].message
    assert "for the present alone" in cycles[0].message
    assert loop.plant.truth["stored"] == pytest.approx(20, abs=0.3)
    assert "no_plan" in [alarm.alarm for alarm in loop.alarms]


def test_the_loop_goes_on_when_the_swing_boiler_stops():
    equations = [
        "demand = steam_1 + b.online * b.steam",
        "fuel_1 * efficiency_1 = 0.060 * steam_1 + 0.00020 * steam_1**2",
        "b.fuel = 0.07 * b.steam + 0.0004 * b.steam**2",
    ]
    tables = example("boilers")
    tables["model"] |= {"equations": equations, "parameters": {"efficiency_1": 0.9}}
    tables["model"]["variables"] = {"b.steam": {"guess": 40}, "fuel_1": {"guess": 5}, "b.fuel": {"guess": 4}}
    tables["model"]["inputs"]["demand"]["guess"] = 100
    tables |= {
        "measurements": {name: {"sigma": "1%"} for name in ("demand", "steam_1", "fuel_1", "b.steam")},
        "estimate": {"efficiency_1": {}},
        "switches": {"b.online": {"tag": "RUN"}},
        "economics": {"minimize": "400 * (fuel_1 + b.online * b.fuel)"},
        "simulation": {"disturbances": [{"at": "6h", "set": {"b.online": 0}}], "start": {"efficiency_1": 0.88}},
    }
    unit = make_unit(tables)
    loop = ClosedLoop(unit, SimulatedPlant(unit))
    last = list(loop.run(12, every=0.5).values())[-1]
    assert loop.plant.truth["steam_1"] == pytest.approx(100)
    assert (last.reason, last.reconciliation.dof, loop.alarms) == ("insignificant", 1, [])
    assert loop.account.rate.gain == pytest.approx(0, abs=1e-3)


def test_a_price_steps_in_a_scorecard_and_in_a_record(tmp_path):
    step = {"disturbances": [{"at": "2h", "set": {"fuel_price": 600}}], "wander": None}
    card = score(boilers(simulation=step), Hardships(), 4 * 3600, seed=0)
    assert card.available == pytest.approx((2 + 2 * 1.5) * (boiler_cost() - boiler_cost(boiler_optimum())), rel=0.01)
    tagged = {"prices": {"fuel_price": {"tag": "PRICE", "value": 400}}}
    unit = write_toml(tmp_path / "unit.toml", example("boilers", simulation=step, economics=tagged))
    assert run("plant", unit, "--history", tmp_path / "h.csv", "--for", "3h").exit_code == 0
    gains = [cycle["gain"] for cycle in run_json("replay", unit, "--data", tmp_path / "h.csv")["cycles"]]
    assert gains[-1] / gains[0] == pytest.approx(1.5, rel=0.05)


def test_a_back_test_plans_on_the_record_and_lists_its_advice(tmp_path):
    unit = write_toml(tmp_path / "unit.toml", power_house(plan={"horizon": "4h"}, cycle={"every": "2h"}))
    assert run("plant", unit, "--history", tmp_path / "h.csv", "--for", "9h").exit_code == 0
    result = run_json("replay", unit, "--data", tmp_path / "h.csv")
    assert any("own future stands in for the forecast of demand" in warning for warning in result["warnings"])
    assert {"a.online": 0, "b.online": 0} in [cycle["lineup"] for cycle in result["cycles"]]
