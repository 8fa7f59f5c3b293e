"""One of rtod's problems as GEKKO, Pyomo and a Nelder-Mead search solve it. Each is built once and solved often."""

import operator
import re
import resource
import shutil
import time
from collections import Counter
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from rtod_models.numeric import VectorFunction
from rtod_models.simulate import SteadySolver

_OPERATORS = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
}
_FUNCTIONS = {ca.OP_EXP: "exp", ca.OP_LOG: "log", ca.OP_SQRT: "sqrt"}


@dataclass(frozen=True)
class Problem:
    """Minimise the first of `formulas`, subject to the model's equations and bounds on the others.

    `symbols` are the model's point and then any data. Only the `free` ones move.
    """

    system: object
    symbols: ca.SX
    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    formulas: ca.SX
    limits: list[tuple[float, float]]

    def translated(self, values, library, shared):
        """The formulas and the residuals in a peer's own terms. `shared` names a term that is used more than once."""
        function = ca.Function(
            "all", [self.symbols], [ca.vertcat(self.formulas, self.system.residuals)], {"live_variables": False}
        )
        steps = [
            (function.instruction_id(k), function.instruction_input(k), function.instruction_output(k))
            for k in range(function.n_instructions())
        ]
        uses = Counter(i for op, inputs, _ in steps if op != ca.OP_INPUT for i in inputs)
        terms, results = {}, {}
        for k, (op, inputs, outputs) in enumerate(steps):
            if op == ca.OP_OUTPUT:
                results[outputs[1]] = terms[inputs[0]]
            elif op == ca.OP_INPUT:
                terms[outputs[0]] = values[inputs[1]]
            elif op == ca.OP_CONST:
                terms[outputs[0]] = function.instruction_constant(k)
            else:
                term = (_OPERATORS.get(op) or getattr(library, _FUNCTIONS[op]))(*(terms[i] for i in inputs))
                terms[outputs[0]] = shared(term) if uses[outputs[0]] > 1 else term
        ordered = [results[i] for i in range(len(results))]
        return ordered[0], ordered[1 : 1 + len(self.limits)], ordered[1 + len(self.limits) :]


def _cpu():
    """Seconds used by this process and by the children that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work, *arguments):
    began = _cpu()
    return work(*arguments), _cpu() - began


class Gekko:
    name = "GEKKO"

    def __init__(self, problem, start):
        from gekko import GEKKO

        self._model = m = GEKKO(remote=False)
        free = set(problem.free.tolist())
        self._values = [
            m.Var(value, *(float(b[i]) if np.isfinite(b[i]) else None for b in (problem.lower, problem.upper)))
            if i in free
            else m.Param(value)
            for i, value in enumerate(start.tolist())
        ]
        objective, rows, residuals = problem.translated(self._values, m, self._shared)
        m.Equations([residual == 0 for residual in residuals])
        for row, (lower, upper) in zip(rows, problem.limits, strict=True):
            m.Equations([row >= lower] * (lower > -np.inf) + [row <= upper] * (upper < np.inf))
        m.Minimize(objective)
        m.options.IMODE, m.options.SOLVER = 3, 3  # Steady-state optimisation, by IPOPT.

    def _shared(self, term):
        """Naming short terms too would make each call about half as long again."""
        return self._model.Intermediate(term) if len(str(term)) > 1000 else term

    def solve(self, start):
        """The solution, and the seconds that the solver reports."""
        for variable, value in zip(self._values, start.tolist(), strict=True):
            variable.value = value
        self._model.solve(disp=False, debug=0)
        if self._model.options.APPSTATUS != 1:
            return start * np.nan, np.nan
        return np.array([variable.value[0] for variable in self._values]), self._model.options.SOLVETIME

    def close(self):
        self._model.cleanup()


class Pyomo:
    name = "Pyomo with IPOPT"

    def __init__(self, problem, start):
        import pyomo.environ as pyo

        if not shutil.which("ipopt"):
            raise ImportError("no ipopt executable is on the PATH")
        self._model = m = pyo.ConcreteModel()
        free = problem.free.tolist()
        m.x = pyo.Var(free, bounds=lambda _, i: (problem.lower[i], problem.upper[i]))
        m.p = pyo.Param(sorted(set(range(len(start))) - set(free)), mutable=True, initialize=0.0)
        m.shared, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
        self._values = [m.x[i] if i in m.x else m.p[i] for i in range(len(start))]
        objective, rows, residuals = problem.translated(self._values, pyo, self._shared)
        for residual in residuals:
            m.rows.add(residual == 0)
        for row, (lower, upper) in zip(rows, problem.limits, strict=True):
            m.rows.add((lower, row, upper))
        m.cost = pyo.Objective(expr=objective)
        # As rtod tunes IPOPT for a start that is near the solution.
        self._solver = pyo.SolverFactory("ipopt", options={"mu_init": 1e-3, "bound_push": 1e-4, "bound_frac": 1e-4})

    def _shared(self, term):
        self._model.shared[count := len(self._model.shared)] = term
        return self._model.shared[count]

    def solve(self, start):
        for variable, value in zip(self._values, start.tolist(), strict=True):
            if variable.is_variable_type():
                variable.set_value(value, skip_validation=True)
            else:
                variable.set_value(value)
        result = self._solver.solve(self._model)
        if result.solver.termination_condition != "optimal":
            return start * np.nan, np.nan
        seconds = re.findall(r"Total (?:CPU secs|seconds) in .*= *([\d.]+)", self._solver._log)
        return np.array([variable.value for variable in self._values]), sum(map(float, seconds))

    def close(self):
        pass


class NelderMead:
    """Menezes's method: SciPy's default simplex, with penalties, around a simulation.

    That is rtod's own Newton solver, which starts from the last simulation that converged.
    """

    name = "Nelder-Mead"

    def __init__(self, problem, cost, tolerance):
        """`cost` is a formula that includes the penalties, and `tolerance` is in its unit."""
        self._problem, self._simulator, self._tolerance = problem, SteadySolver(problem.system), tolerance
        self._at = np.setdiff1d(problem.free, problem.system.variables)
        self._cost = VectorFunction([problem.symbols], cost)

    def solve(self, start):
        problem, at, values, simulating = self._problem, self._at, start.copy(), []
        size, scales = problem.system.size, np.where(np.abs(start[at]) > 0.1, start[at], 1.0)

        def cost(ratios):
            trial, began = values.copy(), time.process_time()
            trial[at] = np.clip(start[at] + (ratios - 1) * scales, problem.lower[at], problem.upper[at])
            trial[:size], fault = self._simulator.newton(trial[:size])
            simulating.append(time.process_time() - began)
            if fault:
                return np.inf
            values[:] = trial
            return self._cost(trial)[0]

        options = {"xatol": 1e-4, "fatol": self._tolerance}
        cost(minimize(cost, np.ones(len(at)), method="Nelder-Mead", options=options).x)
        return values, sum(simulating)

    def close(self):
        pass
