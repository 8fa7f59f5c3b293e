"""A new price, a new period of the plan or a load that arrives as forecast does not wait for steady state.

The model was fitted when the plant was last steady. It is now solved at the newest inputs, and nothing is learnt.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtod.cycle.advice import Decided
from rtod.cycle.estimate import Belief
from rtod.cycle.observe import known_parameters
from rtod.cycle.plan import prices_differ
from rtod.cycle.verdict import Logbook
from rtod.economics.terms import Terms
from rtod.estimation.measurements import Reading
from rtod.estimation.window import Window
from rtod.numerics.uncertainty import State
from rtod.reasons import Hold, Reason
from rtod.unit import Unit
from rtod_models.simulate import SteadySolver

_NEWEST = 3
"""Samples."""
_CLEAR_STEP = 6.0
"""Sigmas of a meter."""
_TRUSTED = 2 * 86400.0
"""Seconds since the plant was last reconciled."""


def note_decision(unit: Unit, belief: Belief, terms: Terms, log: Logbook) -> None:
    last = log.memory.decided
    fitted_at = last.fitted_at if last and belief.is_predicted else belief.time
    switches = {name: float(belief.state.point[unit.system.index[name]]) for name in unit.estimation.switch_tags}
    forecast = unit.economics.planning.forecasts
    inputs = {name: value for name in forecast if (value := belief.values.get(name)) is not None}
    log.remember(decided=Decided(fitted_at, belief.is_predicted, terms.prices, switches, inputs))


def known_switches(unit: Unit, live: Mapping[str, float]) -> dict[str, float] | None:
    switches = {name: live.get(tag, np.nan) for name, tag in unit.estimation.switch_tags.items()}
    return switches if all(state in (0, 1) for state in switches.values()) else None


def is_urgent(
    unit: Unit, hold: Hold, terms: Terms, switches: Mapping[str, float], window: Window, log: Logbook
) -> bool:
    memory = log.memory
    decided = memory.decided
    if decided is None or hold.reason not in (Reason.NOT_STEADY, Reason.SETTLING) or terms.fault or terms.doubt:
        return False
    if unit.estimation.learner or (window.end - decided.fitted_at).total_seconds() > _TRUSTED:
        return False
    is_period_over = memory.plan is not None and bool(memory.plan.pins) and window.end >= memory.plan.until
    if is_period_over or prices_differ(decided.prices, terms.prices) or decided.switches != switches:
        return True
    if _has_load_arrived(unit, decided, window, log):
        return True
    is_on_its_way = decided.in_a_hurry and memory.in_force is not None and not memory.in_force.aim.reached
    has_rested = memory.moved_at is None or (window.end - memory.moved_at).total_seconds() >= unit.timing.settle
    return is_on_its_way and has_rested


def _has_load_arrived(unit: Unit, decided: Decided, window: Window, log: Logbook) -> bool:
    """Whether the forecast and the meter both say that an input has changed. Either alone might be wrong."""
    expected = unit.economics.planning.expected(window.forecasts, window.end.timestamp())
    readings = newest_readings(unit, window, log)
    for name in decided.inputs.keys() & expected.keys() & readings.keys():
        before = decided.inputs[name]
        now = readings[name].value
        is_clear = abs(now - before) > _CLEAR_STEP * unit.economics.meter_sigma(name, now)
        if is_clear and abs(now - expected[name]) < abs(before - expected[name]) / 2:
            return True
    return False


def newest_readings(unit: Unit, window: Window, log: Logbook) -> dict[str, Reading]:
    """Of the meters that are in use and that were not suspect."""
    left_out = {*(log.steps.steady.left_out if log.steps.steady else ()), *log.memory.suspects}
    readings = {}
    for meter in unit.estimation.meters:
        values = window.series[meter.tag][-_NEWEST:]
        if meter.name not in left_out and np.isfinite(values).all():
            readings[meter.name] = Reading(float(np.median(values)))
    return readings


def predict(
    unit: Unit, readings: Mapping[str, Reading], switches: Mapping[str, float], window: Window, log: Logbook
) -> Belief | None:
    """None unless every input in service has a reading, and the model has a steady state there."""
    estimation = unit.estimation
    system = unit.system
    parameters = {name: one.value for name, one in known_parameters(estimation, log.memory, window.end).items()}
    idle = system.idle_parts(switches)
    inputs = [name for name in unit.model.names("input") if not idle.owns(name)]
    if not all(name in readings for name in inputs):
        return None
    values = {}
    for name in inputs:
        quantity = system.quantities[name]
        values[name] = min(max(readings[name].value, quantity.lower), quantity.upper)
    start = system.start({}) if log.memory.warm_start is None else log.memory.warm_start
    point, fault = SteadySolver(system).solve(system.with_values(start, {**parameters, **switches, **values}))
    if fault or log.steps.steady is None:
        return None
    log.steps.steady = replace(log.steps.steady, readings=readings, projected=True)
    return Belief(window.end, State.exact(point), system.values(point), is_predicted=True)
