"""A model's path through time, by a stiff integrator that chooses its own steps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rtod_models.errors import ModelError, SimulationError
from rtod_models.model import Model
from rtod_models.numeric import Array, Indices, column
from rtod_models.simulate import SteadySolver
from rtod_models.system import System

MAX_VALUES = 200_000_000
_OPTIONS = {
    "reltol": 1e-7,
    "abstol": 1e-7,
    "suppress_algebraic": True,
    "max_num_steps": 100_000,
    "linear_solver": "csparse",
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


@dataclass(frozen=True)
class Trajectory:
    """`times` in seconds, and every name's value at each. At the time of a change, it has not yet acted."""

    times: Array
    values: Mapping[str, Array]


def integrate(
    model: Model,
    seconds: float,
    *,
    changes: Mapping[float, Mapping[str, float]] | None = None,
    values: Mapping[str, float] | None = None,
    points: int = 2000,
) -> Trajectory:
    """Run from the steady state at `values`, by variable-order BDF (SUNDIALS IDAS), reporting `points` steps.

    `changes` sets inputs and parameters at given seconds, where the integrator restarts. Raises `ModelError` for a
    wrong request, and `SimulationError` if there is no steady state or no path.
    """
    system, changes = System.of(model), dict(sorted((changes or {}).items()))
    _check(system, seconds, changes, points)
    point, fault = SteadySolver(system).solve(system.start(values or {}))
    if fault:
        raise SimulationError(fault)
    times = np.union1d(np.linspace(0, seconds, points + 1), list(changes))
    states = np.sort(system.dynamic)
    others, given = np.setdiff1d(system.variables, states), np.setdiff1d(np.arange(system.size), system.variables)
    settings, moved = np.empty((len(given), len(times) - 1)), point
    for i, time in enumerate(times[:-1].tolist()):
        moved = system.with_values(moved, changes[time]) if time in changes else moved
        settings[:, i] = moved[given]

    def part(at: Indices) -> ca.SX:
        return column([system.point[int(i)] for i in at])

    # The rates join the algebraic unknowns, so that a der() may stand anywhere in an equation.
    speeds = ca.SX.sym("speed", len(states))
    rates = ca.jtimes(system.decoded[system.dynamic.tolist(), 0], part(states), speeds) * system.seconds_per_time_unit
    residuals, formulas = system.equations(system.decoded, rates)
    dae = {"x": part(states), "z": ca.vertcat(speeds, part(others)), "u": part(given), "ode": speeds, "alg": residuals}
    start = np.concatenate([np.zeros(len(states)), point[others]])
    try:
        path = ca.integrator("path", "idas", dae, 0.0, times[1:], _OPTIONS)(x0=point[states], z0=start, u=settings)
    except RuntimeError as error:
        flag = re.search(r"IDA_\w+", str(error))
        raise SimulationError(
            f"The integration failed{f' ({flag[0]})' if flag else ''}. Check the changes, and that each der() is of a "
            "variable that no equation without a der() fixes."
        ) from None
    evaluate = ca.Function("values", [dae["x"], dae["z"], dae["u"]], [formulas]).map(len(times) - 1)
    table = np.column_stack([system.evaluate(point), evaluate(path["xf"], path["zf"], settings).full()])
    return Trajectory(times, dict(zip(system.names, table, strict=True)))


def _check(system: System, seconds: float, changes: Mapping[float, Mapping[str, float]], points: int) -> None:
    if not len(system.dynamic):
        raise ModelError("The model has no der(), so it has nothing to integrate. Use simulate().")
    if not 0 < seconds < np.inf or not all(0 <= time < seconds for time in changes):
        raise ModelError("A run must last more than zero seconds, and each change must fall within it.")
    if not 0 < points * len(system.names) <= MAX_VALUES:
        raise ModelError(f"A run reports 1 to {MAX_VALUES // len(system.names)} points of this model. Change points.")
    for name in (name for change in changes.values() for name in change):
        if name in system.quantities and system.quantities[name].role not in ("input", "parameter"):
            raise ModelError(f'"{name}" follows from the equations, and cannot be set. Change an input or parameter.')
