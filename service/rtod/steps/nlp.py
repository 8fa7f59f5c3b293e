"""One nonlinear programme, built once and solved many times. A solution is checked before it is "ok"."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from rtod.steps.reduced_sqp import Found, ReducedSqp
from rtod.steps.scaled_problem import scaled_problem
from rtod_models.model import Symbol
from rtod_models.numeric import QUIET_IPOPT, Array, Indices, Mask, MatrixFunction, VectorFunction
from rtod_models.numeric import row_sizes as largest_terms
from rtod_models.system import System

Status = Literal["ok", "infeasible", "solver_failed"]

FEASIBILITY = 1e-7
"""How far a row may be from its bound, relative to its largest term."""

_FEWEST_FOR_SQP = 200
"""Equations. IPOPT is as quick on fewer."""
_MOST_RESCALINGS = 6
_MOST_WARM_ITERATIONS = 12
_CONVERGED = {
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
    "Solved_By_SQP",
}
_CAUSES = {
    "Infeasible_Problem_Detected": "no point satisfies the equations and limits",
    "Maximum_Iterations_Exceeded": "the solver ran out of iterations",
    "Maximum_WallTime_Exceeded": "the solver ran out of time",
    "Diverging_Iterates": "the solver ran off to infinity, so a bound is missing or a guess is far out",
    "Invalid_Number_Detected": "an equation is not a number at the starting point",
    "Not_Enough_Degrees_Of_Freedom": "there are more equations than unknowns",
}


@dataclass(frozen=True)
class SolverOptions:
    max_iterations: int = 500
    time_limit: float = 60.0
    tolerance: float = 1e-9
    max_violation: float = 1e4
    """How far an iterate may stray from the equations, as a multiple of the start's violation or of 1."""


@dataclass(frozen=True)
class Bounds:
    """Limits on the coordinates and on the rows. A coordinate is fixed by equal bounds."""

    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array


@dataclass(frozen=True)
class Solution:
    """`multipliers` are those of the unscaled objective, positive at an upper bound; coordinates first."""

    status: Status
    cause: str
    solver_status: str
    iterations: int
    point: Array
    multipliers: Array
    at_lower: Mask
    at_upper: Mask
    weight: float = 1.0
    """By which the solver scaled the objective."""


class Nlp:
    """Minimise `objective` over the `movable` entries of `symbols`, subject to bounds on them and on rows.

    `symbols` start with the system's point, and the rows are its equations followed by `rows`.
    Scales are passed to IPOPT as data, so that every solve is scaled for its own starting point.
    """

    def __init__(
        self,
        system: System,
        symbols: Symbol,
        movable: Indices,
        objective: Symbol,
        rows: Symbol,
        data: Symbol,
        options: SolverOptions,
    ) -> None:
        self._system, self._movable = system, movable
        self._still = np.setdiff1d(np.arange(symbols.numel()), movable)
        self._rows = VectorFunction([symbols, data], rows)
        self._row_slopes = MatrixFunction.jacobian([symbols, data], rows, symbols)
        problem, derivatives = scaled_problem(system, symbols, movable, objective, rows, data)
        tuning = {
            "ipopt.max_iter": options.max_iterations,
            "ipopt.max_wall_time": options.time_limit,
            "ipopt.tol": options.tolerance,
            "ipopt.theta_max_fact": options.max_violation,
            "ipopt.compl_inf_tol": 1e-11,
            "ipopt.bound_relax_factor": 1e-10,
            "ipopt.honor_original_bounds": "no",  # The answer is checked first, and clipped after.
            "ipopt.diverging_iterates_tol": 1e12,
            # Starts are close to solutions, so do not push them far into the interior.
            "ipopt.mu_init": 1e-3,
            "ipopt.bound_push": 1e-4,
            "ipopt.bound_frac": 1e-4,
        }
        self._problem = problem
        self._settings: dict[str, Any] = QUIET_IPOPT | tuning | derivatives
        self._solver = ca.nlpsol("nlp", "ipopt", problem, self._settings)

    def solve(
        self,
        start: Array,
        data: Array,
        bounds: Bounds,
        sizes: Callable[[Array], Array],
        weight: Callable[[Array], float] = lambda _: 1.0,
        multipliers: Array | None = None,
        *,
        quick: bool = False,
    ) -> Solution:
        """At a point, `sizes` gives the typical size of each coordinate and `weight` the objective's scale.

        If the start solves a problem that is nearly this one, its `multipliers` save most of the iterations.
        With `quick`, reduced-space SQP is tried before IPOPT, which suits a start that satisfies the equations.
        """
        start, spans = np.clip(start, bounds.lower, bounds.upper), bounds.upper - bounds.lower

        def sizes_at(point: Array) -> Array:
            typical = sizes(point)
            return np.clip(np.where(spans > 0, 100 * spans, np.inf), 1e-12 * typical, typical)

        def well_scaled(solution: Solution) -> bool:
            """If the start was a poor guide to the scales, the tolerances meant little."""
            growth = np.append(sizes_at(solution.point) / sizes_at(start), weight(solution.point) / solution.weight)
            return bool(np.max(np.abs(np.log10(growth))) <= 2)

        if quick and self.sqp:
            solution = self._attempt(start, data, bounds, sizes_at, weight(start), sqp=self.sqp)
            if solution.status == "ok" and well_scaled(solution):
                return solution
        if multipliers is not None:
            solution = self._attempt(start, data, bounds, sizes_at, weight(start), multipliers)
            if solution.status == "ok":
                return solution
        for attempt in range(_MOST_RESCALINGS):
            solution = self._attempt(start, data, bounds, sizes_at, weight(start))
            if solution.solver_status not in _CONVERGED:
                break
            if well_scaled(solution) and (solution.status == "ok" or attempt):
                break
            start = solution.point
        return solution

    def curvature(self, point: Array, data: Array, row_multipliers: Array, moves: Array) -> Array:
        """Of the Lagrangian, between each two columns of `moves`. Unmovable coordinates count for nothing."""
        upper = self._hessian(*self._unscaled(point, data, len(row_multipliers)), 1.0, row_multipliers)
        upper.data[~np.isfinite(upper.data)] = 0.0
        moves = moves[self._movable]
        half = moves.T @ (upper @ moves - upper.diagonal()[:, None] * moves / 2)
        return np.asarray(half + half.T)

    @cached_property
    def sqp(self) -> ReducedSqp | None:
        system = self._system
        if len(system.equation_names) < _FEWEST_FOR_SQP or system.squareness_fault:
            return None
        return ReducedSqp(
            self._solver, np.searchsorted(self._movable, system.variables), self._settings["ipopt.max_iter"]
        )

    @cached_property
    def _hessian(self) -> MatrixFunction:
        return MatrixFunction(self._solver.get_function("nlp_hess_l"))

    @cached_property
    def _resolver(self) -> ca.Function:
        pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
        warm = {f"ipopt.warm_start_{push}": 1e-8 for push in pushes} | {"ipopt.mu_init": 1e-9}
        most = min(self._settings["ipopt.max_iter"], _MOST_WARM_ITERATIONS)
        settings = self._settings | warm | {"ipopt.warm_start_init_point": "yes", "ipopt.max_iter": most}
        return ca.nlpsol("again", "ipopt", self._problem, settings)

    def _unscaled(self, point: Array, data: Array, rows: int) -> tuple[Array, Array]:
        ones = np.ones(len(self._movable) + 1 + rows)
        return point[self._movable], np.concatenate([point[self._still], data, ones])

    def _measure(self, point: Array, data: Array, sizes: Array) -> tuple[Array, Array]:
        system, moving = self._system, sizes.copy()
        own, moving[self._still] = point[: system.size], 0.0
        rows = np.concatenate([system.residual(own), self._rows(point, data)])
        parts = (system.jacobian(own), moving[: system.size]), (self._row_slopes(point, data), moving)
        terms = np.concatenate([largest_terms(*part) for part in parts])
        return rows, np.fmax(terms, np.where(np.isfinite(rows), np.abs(rows), 0.0))

    def _ipopt(self, x: Array, data: Array, lower: Array, upper: Array, pulls: Array | None) -> tuple[Found, str]:
        size, solver = len(x), self._solver if pulls is None else self._resolver
        warm = {} if pulls is None else {"lam_x0": pulls[:size], "lam_g0": pulls[size:]}
        found = solver(x0=x, p=data, lbx=lower[:size], ubx=upper[:size], lbg=lower[size:], ubg=upper[size:], **warm)
        x, *multipliers = (found[key].full().ravel() for key in ("x", "lam_x", "lam_g"))
        stats = solver.stats()
        return Found(x, np.concatenate(multipliers), stats.get("iter_count", 0)), stats["return_status"]

    def _attempt(
        self,
        start: Array,
        data: Array,
        bounds: Bounds,
        sizes_at: Callable[[Array], Array],
        weight: float,
        multipliers: Array | None = None,
        sqp: ReducedSqp | None = None,
    ) -> Solution:
        at, sizes = self._movable, sizes_at(start)
        lower = np.concatenate([bounds.lower, bounds.row_lower])
        upper = np.concatenate([bounds.upper, bounds.row_upper])
        nothing = (start, np.zeros(len(lower)), np.zeros(len(lower), bool), np.zeros(len(lower), bool))
        if not (np.isfinite(start).all() and np.isfinite(data).all() and np.isfinite(weight)):
            return Solution("solver_failed", "a value given to the solver is not a number", "", 0, *nothing)
        if not (lower <= upper).all() or np.isposinf(lower).any() or np.isneginf(upper).any():
            return Solution("infeasible", "two limits cross", "", 0, *nothing)

        row_sizes = self._measure(start, data, sizes)[1]
        scales = np.concatenate([sizes, row_sizes])
        slots = np.concatenate([at, np.arange(len(start), len(lower))])
        given = np.concatenate([start[self._still], data, sizes[at], [weight], 1 / row_sizes])
        scaled = start[at] / sizes[at], given, (lower / scales)[slots], (upper / scales)[slots]
        if sqp is None:
            found, verdict = self._ipopt(
                *scaled, None if multipliers is None else (multipliers * scales * weight)[slots]
            )
        elif answer := sqp.solve(*scaled):
            found, verdict = answer, "Solved_By_SQP"
        else:
            return Solution("solver_failed", "SQP gave up", "", 0, *nothing)
        iterations = found.iterations
        if verdict not in _CONVERGED:
            status: Status = "infeasible" if verdict == "Infeasible_Problem_Detected" else "solver_failed"
            cause = _CAUSES.get(verdict, f"the solver stopped with {verdict}")
            return Solution(status, cause, verdict, iterations, *nothing)

        point, pulls = start.copy(), np.zeros(len(lower))
        point[at], pulls[slots] = found.x * sizes[at], found.multipliers
        rows, typical = self._measure(point, data, sizes_at(point))
        excess = np.maximum(bounds.row_lower - rows, rows - bounds.row_upper)
        # A typical size that is far too large would excuse any error, so look at the actual terms too.
        doubtful = (excess > 1e-4) & (bounds.row_lower == bounds.row_upper)
        gross = doubtful.any() and np.any(doubtful & (excess > 1e-3 * self._measure(point, data, np.abs(point))[1]))
        point = np.clip(point, bounds.lower, bounds.upper)
        if gross or not (np.isfinite(point).all() and (excess <= FEASIBILITY * typical).all()):
            cause = "the solver's answer does not satisfy the equations, so check the guesses and scales"
            return Solution("solver_failed", cause, verdict, iterations, point, *nothing[1:], weight)

        # An interior-point answer has slack × multiplier near zero: a bound is active if the slack is the
        # smaller of the two.
        values = np.concatenate([point, rows])
        near = np.clip(np.abs(pulls), 1e-8, 1e-4) * scales
        at_lower, at_upper = (values - lower < near) & (pulls <= 0), (upper - values < near) & (pulls > 0)
        return Solution("ok", "", verdict, iterations, point, pulls / scales / weight, at_lower, at_upper, weight)
