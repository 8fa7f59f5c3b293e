"""The benefit ledger, against the boilers' closed form and against twins that were never moved."""

import json
from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtod.cycle import Memory, run_cycle
from rtod.cycle.booking import book_findings, book_standing, shortfall_in_words
from rtod.errors import ConfigError
from rtod.ledger import Account, Appraisal, Bookkeeper, MoveResult, Standing, Totals
from rtod.plant.loop import ClosedLoop
from rtod.plant.simulated import SimulatedPlant
from rtod.reasons import Reason
from rtod.records.plain import plain, read
from rtod.unit import Overrides
from testbed.cases import ledger
from testbed.support import boiler_cost, boiler_optimum, boiler_plant, boilers
from testbed.units import START, example, make_unit, steady_window

UNIT, HOUR = boilers(), timedelta(hours=1)


def appraise(*plants, unit=UNIT, overrides=None):
    """The last of some cycles an hour apart, with a move after the first."""
    memory = Memory()
    for hour, plant in enumerate(plants):
        window = steady_window(unit, boiler_plant(**plant), end=START + 2 * hour * HOUR)
        cycle, memory = run_cycle(unit, window, memory, overrides if hour and overrides else Overrides())
        memory = replace(read(Memory, json.loads(json.dumps(plain(memory)))), moved_at=START)
    return cycle


def total(account):
    return sum(account.days.values(), Totals())


@given(st.floats(65, 100), st.floats(135, 158), st.floats(200, 900))
@settings(max_examples=20)
def test_a_move_is_valued_at_today_s_demand_and_price(steam, demand, price):
    benefit = appraise({}, {"steam_1": steam, "demand": demand}, overrides=Overrides({"fuel_price": price})).benefit
    true = (boiler_cost(60, demand) - boiler_cost(steam, demand)) * price / 400
    assert (benefit.modelled, benefit.gain) == pytest.approx((true, true), rel=1e-3)


def test_demand_prices_and_a_cleaned_boiler_earn_nothing_without_a_move():
    changed = {"demand": 140, "efficiency_2": 0.9}
    assert appraise({}, changed, overrides=Overrides({"fuel_price": 200})).benefit.gain == pytest.approx(0, abs=1e-3)


def test_a_gain_that_the_plant_does_not_bear_out_is_marked_down():
    """Boiler 1 loses efficiency with load, which the model does not know."""
    benefit = appraise({}, {"steam_1": 90, "efficiency_1": 0.84}).benefit
    true = boiler_cost(60) - boiler_cost(90, efficiency_1=0.84)
    assert true < 0.7 * benefit.modelled and abs(benefit.gain - true) < min(benefit.gain_sigma, benefit.modelled - true)


def test_a_stated_baseline_takes_the_place_of_the_first_state():
    benefit = appraise({}, {"steam_1": 90}, unit=boilers(ledger={"baseline": {"steam_1": 75}})).benefit
    assert (benefit.baseline, benefit.gain) == ({"steam_1": 75}, pytest.approx(boiler_cost(75) - boiler_cost(90), 1e-3))


@pytest.mark.parametrize(
    ("mode", "reason", "under"),
    [("advisory", "ok", "advisory"), ("closed-loop", "no_permit", "no_permit"), ("closed-loop", "ok", "move_limit")],
)
def test_gain_forgone_is_booked_by_reason_and_apart_from_an_operator_s_limit(mode, reason, under):
    cycle = appraise({}, {}, overrides=Overrides(limits={"steam_1.upper": 80}))
    account = book_standing(
        UNIT.economics, book_findings(UNIT.economics, Account(), cycle, START), START, mode, Reason(reason), Memory()
    )
    booked = total(UNIT.economics.bookkeeper.until(account, START + HOUR / 4))
    lost = {under: boiler_cost(60) - boiler_cost(80), "operator_limit": boiler_cost(80) - boiler_cost(boiler_optimum())}
    assert booked.forgone == pytest.approx({key: rate / 4 for key, rate in lost.items()}, rel=1e-3)
    assert (booked.realised, booked.service_factor) == (0, under == "move_limit")


@given(
    st.lists(st.floats(0.01, 30), min_size=1, max_size=30), st.sampled_from(["UTC", "America/Santiago", "Asia/Tehran"])
)
def test_every_hour_is_booked_once_however_the_cycles_and_midnights_fall(gaps, zone):
    keeper, now, days = Bookkeeper(3600, 1e9, 1, ZoneInfo(zone)), START + 24 * 90 * HOUR, {}
    account = keeper.appraised(Account(now, Standing(True, True, "ok")), Appraisal(10, 1, 10, {}), now)
    for gap in gaps:
        now += gap * HOUR
        account = keeper.appraised(account, Appraisal(10, 1, 10, {}), now)
        account = read(Account, json.loads(json.dumps(plain(account))))
        days |= account.days
    booked = sum(days.values(), Totals())
    assert (booked.hours, booked.realised / 10, booked.realised_sigma) == pytest.approx([sum(gaps)] * 3)
    assert all(day.hours <= 25 + 1e-9 for day in days.values())


def test_nothing_is_earned_while_stopped_or_long_unverified():
    start = Account(START, Standing(True, True, "ok"))
    stopped, blind = (
        total(keeper.until(keeper.appraised(start, Appraisal(10, 1, 10, {}), START), START + 216 * HOUR))
        for keeper in (Bookkeeper(3600, 3600, 1), Bookkeeper(3600, 1e9, 1))
    )
    assert (stopped.hours, stopped.hours_in_service, stopped.realised) == (216, 1, 10)
    assert (blind.hours_unverified, blind.realised) == (24, 1920)


@pytest.mark.parametrize(("realised", "sigma", "alarm"), [(20, 5, True), (90, 5, False), (20, 200, False)])
def test_the_alarm_needs_repeated_shortfalls_beyond_noise(realised, sigma, alarm):
    moves = tuple(MoveResult(START + i * HOUR, 100, 5, False, realised, sigma, 1) for i in range(3))
    assert shortfall_in_words(UNIT.economics, Account(moves=moves[:2])) is None
    assert ("predicted to gain 300 USD/h" in (shortfall_in_words(UNIT.economics, Account(moves=moves)) or "")) == alarm


@pytest.mark.parametrize("ignored", [False, True])
def test_each_move_is_judged_once_the_plant_has_settled(ignored):
    loop = ClosedLoop(UNIT, SimulatedPlant(UNIT, 3), ignore_targets=ignored)
    loop.run(9, every=0.5)
    first = next(iter(loop.moves.values()))
    assert first.predicted == pytest.approx(boiler_cost(60) - boiler_cost(70), rel=0.05)
    assert first.realised == pytest.approx(0 if ignored else first.predicted, abs=2 * first.realised_sigma)
    assert first.realised_sigma < 0.25 * first.predicted
    assert bool(shortfall_in_words(UNIT.economics, loop.account)) == ignored


@pytest.mark.parametrize("case", [case for case in ledger.CASES if "Splitter" not in case])
def test_the_total_is_what_the_plant_earned_beyond_its_twin(case):
    _, earns, make = ledger.CASES[case]
    found = ledger.book(replace(make(0), hours=14), seed=0)
    booked = found.total
    true = found.true
    assert abs(booked.realised - true * earns) <= 2 * booked.realised_sigma
    assert booked.realised_sigma < (0.4 * true if earns else 0.15 * max(abs(booked.predicted), 1000))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ledger": {"baseline": {"steam_2": 1}}}, "not held by the MPC"),
        ({"ledger": {"baseline": {"steam_1": -1}}}, "cannot be -1"),
        ({"ledger": {"timezone": "Europe/Pariss"}}, "Europe/Paris"),
        ({"mpc": {"holds": ["steam1"]}}, 'Did you mean "steam_1"'),
        ({"mpc": {"holds": []}}, "one for each decision"),
    ],
)
def test_a_ledger_that_cannot_be_kept_is_refused(changes, message):
    with pytest.raises(ConfigError, match=message):
        make_unit(example("boilers", **changes))


def test_what_a_move_draws_from_a_hold_up_is_booked_once():
    """A tank that drains through a valve holds 50 t for each t/h. All that leaves it is sold, at 7 USD/t."""
    tank = {
        "model": {
            "equations": ["der(held) = feed - sold", "held = 50 * sold / opening"],
            "inputs": {"feed": {"guess": 2}, "opening": {"guess": 1}},
            "variables": {"held": {"guess": 100}, "sold": {"guess": 2}},
        },
        "measurements": {name: {"sigma": "1%"} for name in ("feed", "opening", "held")},
        "economics": {"maximize": "7 * sold", "unit": "USD/h"},
        "decisions": {"opening": {"lower": 0.5, "upper": 2}},
    }
    unit, memory, account = make_unit(tank), Memory(), Account(START, Standing(True, True, "ok"))
    for i, opening in enumerate([1, 1.25, 1.25]):
        now = START + i * HOUR / 10
        window = steady_window(unit, {"feed": 2, "opening": opening, "held": 100 / opening}, end=now)
        cycle, memory = run_cycle(unit, window, replace(memory, moved_at=START - HOUR if i else None))
        account = book_findings(unit.economics, account, cycle, now)
    assert total(account).realised == pytest.approx(7 * (100 - 80), rel=1e-4)
