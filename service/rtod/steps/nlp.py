"""One nonlinear programme, built once and solved many times. A solution is checked before it is "ok"."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np
from scipy import sparse

from rtod_models.model import Symbol
from rtod_models.numeric import QUIET_IPOPT, Array, Indices, Mask, MatrixFunction, Sparse, VectorFunction
from rtod_models.numeric import row_sizes as largest_terms

Status = Literal["ok", "infeasible", "solver_failed"]

FEASIBILITY = 1e-7
"""How far a row may be from its bound, relative to its largest term."""

_MOST_RESCALINGS = 6
_CONVERGED = {
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Search_Direction_Becomes_Too_Small",
    "Feasible_Point_Found",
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
    """Minimise `objective` over the `movable` entries of `symbols`, subject to bounds on them and on `rows`.

    Scales are passed to IPOPT as data, so that every solve is scaled for its own starting point.
    """

    def __init__(
        self, symbols: Symbol, movable: Indices, objective: Symbol, rows: Symbol, data: Symbol, options: SolverOptions
    ) -> None:
        self._movable = movable
        self._still = np.setdiff1d(np.arange(symbols.numel()), movable)
        self._rows = VectorFunction([symbols, data], rows)
        x, still = ca.SX.sym("x", len(movable)), ca.SX.sym("still", len(self._still))
        sizes, scales = ca.SX.sym("size", len(movable)), ca.SX.sym("scale", 1 + rows.numel())
        order = np.argsort(np.concatenate([movable, self._still])).tolist()
        formulas = ca.Function("formulas", [symbols, data], [ca.densify(ca.vertcat(objective, rows))])
        scaled = scales * formulas(ca.vertcat(sizes * x, still)[order], data)
        problem = {"x": x, "p": ca.vertcat(still, data, sizes, scales), "f": scaled[0], "g": scaled[1:, 0]}
        tuning = {
            "ipopt.max_iter": options.max_iterations,
            "ipopt.max_wall_time": options.time_limit,
            "ipopt.tol": 1e-9,
            "ipopt.compl_inf_tol": 1e-11,
            "ipopt.bound_relax_factor": 1e-10,
            "ipopt.honor_original_bounds": "no",  # The answer is checked first, and clipped after.
            "ipopt.diverging_iterates_tol": 1e12,
            # Starts are close to solutions, so do not push them far into the interior.
            "ipopt.mu_init": 1e-3,
            "ipopt.bound_push": 1e-4,
            "ipopt.bound_frac": 1e-4,
        }
        self._solver = ca.nlpsol("nlp", "ipopt", problem, QUIET_IPOPT | tuning)
        self._jacobian = MatrixFunction(self._solver.get_function("nlp_jac_g"), 1)

    def solve(
        self,
        start: Array,
        data: Array,
        bounds: Bounds,
        sizes: Callable[[Array], Array],
        weight: Callable[[Array], float] = lambda _: 1.0,
    ) -> Solution:
        """At a point, `sizes` gives the typical size of each coordinate and `weight` the objective's scale."""
        start, spans = np.clip(start, bounds.lower, bounds.upper), bounds.upper - bounds.lower

        def sizes_at(point: Array) -> Array:
            return np.clip(np.where(spans > 0, 100 * spans, np.inf), 1e-12 * sizes(point), sizes(point))

        for attempt in range(_MOST_RESCALINGS):
            solution = self._attempt(start, data, bounds, sizes_at, weight(start))
            if solution.solver_status not in _CONVERGED:
                break
            # If the start was a poor guide to the scales, the tolerances meant little.
            growth = np.append(sizes_at(solution.point) / sizes_at(start), weight(solution.point) / solution.weight)
            if np.max(np.abs(np.log10(growth))) <= 2 and (solution.status == "ok" or attempt):
                break
            start = solution.point
        return solution

    def hessian(self, point: Array, data: Array, row_multipliers: Array) -> Sparse:
        """Of the Lagrangian, by every coordinate. Rows and columns of unmovable ones are zero."""
        upper = self._hessian(*self._unscaled(point, data, len(row_multipliers)), 1.0, row_multipliers).tocoo()
        at = (self._movable[upper.row], self._movable[upper.col])
        upper = sparse.csr_array((upper.data, at), shape=(len(point), len(point)))
        return upper + sparse.triu(upper, 1).T

    @cached_property
    def _hessian(self) -> MatrixFunction:
        return MatrixFunction(self._solver.get_function("nlp_hess_l"))

    def _unscaled(self, point: Array, data: Array, rows: int) -> tuple[Array, Array]:
        ones = np.ones(len(self._movable) + 1 + rows)
        return point[self._movable], np.concatenate([point[self._still], data, ones])

    def _measure(self, point: Array, data: Array, sizes: Array) -> tuple[Array, Array]:
        rows = self._rows(point, data)
        terms = largest_terms(self._jacobian(*self._unscaled(point, data, len(rows))), sizes[self._movable])
        return rows, np.fmax(terms, np.where(np.isfinite(rows), np.abs(rows), 0.0))

    def _attempt(
        self, start: Array, data: Array, bounds: Bounds, sizes_at: Callable[[Array], Array], weight: float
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
        found = self._solver(
            x0=start[at] / sizes[at],
            p=np.concatenate([start[self._still], data, sizes[at], [weight], 1 / row_sizes]),
            lbx=bounds.lower[at] / sizes[at],
            ubx=bounds.upper[at] / sizes[at],
            lbg=bounds.row_lower / row_sizes,
            ubg=bounds.row_upper / row_sizes,
        )
        stats = self._solver.stats()
        verdict, iterations = stats["return_status"], stats.get("iter_count", 0)
        if verdict not in _CONVERGED:
            status: Status = "infeasible" if verdict == "Infeasible_Problem_Detected" else "solver_failed"
            cause = _CAUSES.get(verdict, f"the solver stopped with {verdict}")
            return Solution(status, cause, verdict, iterations, *nothing)

        point, pulls = start.copy(), np.zeros(len(lower))
        point[at] = found["x"].full().ravel() * sizes[at]
        pulls[at], pulls[len(start) :] = found["lam_x"].full().ravel(), found["lam_g"].full().ravel()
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
        values, scales = np.concatenate([point, rows]), np.concatenate([sizes, row_sizes])
        near = np.clip(np.abs(pulls), 1e-8, 1e-4) * scales
        at_lower, at_upper = (values - lower < near) & (pulls <= 0), (upper - values < near) & (pulls > 0)
        return Solution("ok", "", verdict, iterations, point, pulls / scales / weight, at_lower, at_upper, weight)
