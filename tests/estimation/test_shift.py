from datetime import timedelta

import numpy as np
import pytest

from rtod.estimation.steady.shift import MoveBasis, find_shift
from rtod.estimation.window import Window
from testbed.cases.power_house import power_house
from testbed.support import boiler_plant, boilers
from testbed.units import START, make_unit, readings, steady_window

UNIT = boilers(cycle={"window": "10min"})


def basis_of(values, minutes_ago):
    window = steady_window(UNIT, values, end=START - timedelta(minutes=minutes_ago))
    return MoveBasis(window, readings({name: np.mean(value) for name, value in values.items()}))


def test_a_meter_outside_the_steady_state_test_may_swing_but_not_jump():
    swing = 90 + 8 * np.sin(np.arange(UNIT.estimation.steady_test.history))

    def shift(before, after):
        now = steady_window(UNIT, boiler_plant() | {"steam_2": after})
        return find_shift(UNIT.estimation.steady_test, basis_of(boiler_plant() | {"steam_2": before}, 0), now)

    assert shift(swing, 98) is shift(90, 94) is shift(90, np.nan) is None
    assert "FI-102 went from 90 to 102" in shift(90, 102)


@pytest.mark.parametrize(("level", "is_named"), [(30, False), (20, False), (38, False), (14, True), (48, True)])
@pytest.mark.parametrize("projected", [False, True])
def test_a_store_may_go_on_filling_but_not_leave_its_course(level, is_named, projected):
    unit = make_unit(power_house())
    test = unit.estimation.steady_test
    per_sample = 10 * unit.timing.sample / 3600
    filling = 20 - per_sample * np.arange(test.history)[::-1]
    before = Window(START - timedelta(hours=1), unit.timing.sample, {"LI-1": filling})
    after = Window(START, unit.timing.sample, {"LI-1": np.full(test.history, float(level))})
    found = find_shift(test, MoveBasis(before, readings({"stored": 20}), projected), after)
    assert bool(found) == is_named


def share_found(change, minutes_late, trials=400):
    """How often a change of demand is found. Its meter has a sigma of 1.5 and a tolerance of 4.5."""
    random, found = np.random.default_rng(0), 0
    for _ in range(trials):
        seen = boiler_plant() | {"demand": 150 + random.normal(0, 1.5, 10).mean()}
        now = boiler_plant() | {"demand": 150 + change + random.normal(0, 1.5, UNIT.estimation.steady_test.history)}
        basis = basis_of(seen, minutes_late)
        found += bool(find_shift(UNIT.estimation.steady_test, basis, steady_window(UNIT, now)))
    return found / trials


def test_noise_alone_is_seldom_taken_for_a_move():
    assert all(share_found(0, late) < 0.01 for late in (0, 1, 3, 10, 60))


def test_a_change_of_one_tolerance_hides_in_one_sample_but_not_in_ten():
    assert share_found(4.5, 0) < 0.6
    assert share_found(4.5, 10) > 0.98


def test_bad_data_during_the_solve_is_named():
    demand = np.full(UNIT.estimation.steady_test.history, 150.0)
    demand[-4] = np.nan
    window = steady_window(UNIT, boiler_plant() | {"demand": demand})
    assert find_shift(UNIT.estimation.steady_test, basis_of(boiler_plant(), 2), window) is None
    assert "FI-100 has had bad" in find_shift(UNIT.estimation.steady_test, basis_of(boiler_plant(), 5), window)
