from datetime import timedelta

import numpy as np

from benchmarks.support import START, readings, steady_window
from rtod.steps.shift import Basis, find_shift
from tests.support import boiler_plant, boilers

UNIT = boilers(cycle={"window": "10min"})


def share_found(change, minutes_late, trials=400):
    """How often a change of demand is found. Its meter has a sigma of 1.5 and a tolerance of 4.5."""
    random, found = np.random.default_rng(0), 0
    for _ in range(trials):
        seen = boiler_plant() | {"demand": 150 + random.normal(0, 1.5, 10).mean()}
        now = boiler_plant() | {"demand": 150 + change + random.normal(0, 1.5, UNIT.steady_test.history)}
        basis = Basis(START - timedelta(minutes=minutes_late), readings(seen))
        found += bool(find_shift(UNIT.steady_test, basis, steady_window(UNIT, now)))
    return found / trials


def test_noise_alone_is_seldom_taken_for_a_move():
    assert all(share_found(0, late) < 0.01 for late in (0, 1, 3, 10, 60))


def test_a_change_of_one_tolerance_hides_in_one_sample_but_not_in_ten():
    assert share_found(4.5, 0) < 0.6
    assert share_found(4.5, 10) > 0.98


def test_bad_data_during_the_solve_is_named():
    demand = np.full(UNIT.steady_test.history, 150.0)
    demand[-4] = np.nan
    window, seen = steady_window(UNIT, boiler_plant() | {"demand": demand}), readings(boiler_plant())
    assert find_shift(UNIT.steady_test, Basis(START - timedelta(minutes=2), seen), window) is None
    assert "FI-100 has had bad" in find_shift(UNIT.steady_test, Basis(START - timedelta(minutes=5), seen), window)
