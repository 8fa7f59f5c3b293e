"""A unit's plan as a question for the planner. The cycle and `rtod plan` both ask it so."""

import math
from collections.abc import Mapping

import numpy as np

from rtod.config.planning import PlanSection
from rtod.economics.plans.rules import Periods
from rtod.economics.problem import UPPER
from rtod.economics.terms import Terms
from rtod.unit.economics import UnitEconomics
from rtod_models.numeric import Array

_TOO_SHORT = 0.02
"""Of a step."""


def edges_from(now: float, origin: float, section: PlanSection) -> Array:
    """Periods end at whole steps from the `origin`, so the first may be short. In seconds since 1970."""
    first = math.floor((now - origin) / section.step + _TOO_SHORT) + 1
    return np.append(now, origin + section.step * (first + np.arange(section.periods)))


def periods_of(
    economics: UnitEconomics,
    edges: Array,
    present: Array,
    terms: Terms,
    columns: Mapping[str, Array],
    kept_until: Mapping[str, float],
) -> Periods:
    """`columns` have a value for each period, of some prices, inputs and parameters. The rest stay as they are."""
    system = economics.system
    count = len(edges) - 1
    prices = np.zeros((count, len(terms.prices)))
    for i, (name, price) in enumerate(terms.prices.items()):
        prices[:, i] = columns.get(name, price)
    given = [name for name in columns if name not in terms.prices]
    points = [system.with_values(present, {name: float(columns[name][t]) for name in given}) for t in range(count)]
    levels = system.values(present)
    ends = {}
    for store in economics.planning.rules.stores:
        level = store.start if store.start is not None else levels[store.name]
        tops = [one.bound for one in terms.limits if one.subject == store.name and one.side is UPPER and not one.rank]
        # A store that has been overfilled is not asked to end beyond its limit too.
        ends[store.name] = store.end if store.end is not None else min([level or 0.0, *tops])
    return Periods(edges, present, np.array(points), prices, terms.limits, ends, kept_until)
