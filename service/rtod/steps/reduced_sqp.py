"""Newton's method on the optimality conditions, for a model with many equations and few degrees of freedom.

Each iteration factorises the square model, and solves a small quadratic programme in what is left (reduced-space
SQP; Nocedal and Wright 2006, section 18.3). That costs a fraction of an interior-point iteration, and fewer are
needed. It has no safeguard but a cap on the step, so it answers only if it converges fast to a strict local minimum
with clear-cut active limits. Everything else is left to IPOPT.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rtod_models.numeric import Array, Indices, MatrixFunction, VectorFunction

_MOST_FREE, _MOST_LIMITS = 30, 20_000
_MOST_ITERATIONS = 15
_LONGEST_STEP = 1.0
_CLEAR = 1e-6
"""A scaled curvature, multiplier or slack below this is too near zero to trust."""


@dataclass(frozen=True)
class Found:
    """Multipliers are positive at an upper bound; those of the unknowns come first, and then those of the rows."""

    x: Array
    multipliers: Array
    iterations: int


class ReducedSqp:
    """For the problem of an IPOPT `solver`, whose first rows are equations that determine the `dependent` unknowns."""

    def __init__(self, solver: ca.Function, dependent: Indices, most_iterations: int) -> None:
        self._most_iterations = min(most_iterations, _MOST_ITERATIONS)
        self._rows = MatrixFunction(solver.get_function("nlp_jac_g"), 1, also=0)
        self._gradient = MatrixFunction(solver.get_function("nlp_grad_f"), 1)
        self._hessian = MatrixFunction(solver.get_function("nlp_hess_l"))
        self._jacobian, self._triangle = self._rows.live(), self._hessian.live()
        self._transposed, self._lower_triangle = self._jacobian.T, self._triangle.T
        places = self._rows.matrix(np.arange(1.0, self._rows.function.nnz_out(1) + 1))
        self._others = np.setdiff1d(np.arange(places.shape[1]), dependent)
        # Which order of columns keeps the factors sparse depends only on the pattern, so it is found once.
        square = places[: len(dependent), dependent]
        square.data = np.random.default_rng(0).uniform(1, 2, square.nnz)
        self._dependent = dependent[np.argsort(splu(square).perm_c)]
        self._square = sparse.csc_array(places[: len(dependent), self._dependent])
        self._square.sort_indices()
        self._entries = self._square.data.astype(np.intp) - 1

    def solve(self, x: Array, data: Array, lower: Array, upper: Array) -> Found | None:
        """`lower` and `upper` bound the unknowns, and then the rows."""
        size, dependent = len(x), self._dependent
        equations, movable = slice(size, size + len(dependent)), lower < upper
        free, limited = self._others[movable[self._others]], np.isfinite(lower) | np.isfinite(upper)
        limited[self._others], limited[equations] = limited[self._others] & movable[self._others], False
        limits, bounded, rows = (np.flatnonzero(part) for part in (limited, limited[:size], limited[size:]))
        if not (0 < len(free) <= _MOST_FREE and len(limits) <= _MOST_LIMITS and movable[dependent].all()):
            return None
        if lower[equations].any() or upper[equations].any():
            return None

        x, pulls, last, cornered = x.copy(), np.zeros(len(lower)), np.inf, False
        for iteration in range(1, self._most_iterations + 1):
            self._rows.update(x, data)
            gradient, values = self._gradient.dense(x, data), np.concatenate([x, self._rows.other])
            if (factors := self._factorise()) is None:
                return None
            moves = self._moves(factors, free, values[equations])
            slopes = np.vstack([moves[bounded], (self._jacobian @ moves)[rows]])
            if iteration == 1:
                self._balance(pulls, gradient, factors)
            if not cornered:  # Where the limits leave no freedom, the curvature hardly counts.
                self._hessian.update(x, data, 1.0, pulls[size:])
                diagonal = self._triangle.diagonal()[:, None]
            bent = self._triangle @ moves + self._lower_triangle @ moves - diagonal * moves
            curvature, reached = moves[:, :-1].T @ bent, values[limits] + slopes[:, -1]
            room = lower[limits] - reached, upper[limits] - reached
            slope = gradient @ moves[:, :-1] + curvature[:, -1]
            if (answer := _step(curvature[:, :-1], slope, slopes[:, :-1], *room, pulls[limits])) is None:
                return None

            along, pulls[limits], strict = np.append(answer[0], 1.0), *answer[1:]
            length = float(np.abs(moves @ along).max())
            along /= max(1.0, length / _LONGEST_STEP)
            x += moves @ along
            forces = gradient + bent @ along
            self._balance(pulls, forces, factors)
            # Convergence is quadratic by now, so the error that is left is far smaller than this step.
            converged = length < 1e-10 or (length < min(1e-5, last / 100) and iteration > 1)
            if converged and strict:
                pulls[:size] -= np.where(movable[:size], 0.0, self._unbalanced(pulls, forces))
                return Found(x, pulls, iteration)
            if converged and iteration > 1:
                return None
            last, cornered = length, strict and length < 0.1 and np.count_nonzero(pulls[limits]) == len(free)
        return None

    def _factorise(self) -> Any:
        self._square.data = self._jacobian.data[self._entries]
        with suppress(RuntimeError):
            if np.isfinite(self._jacobian.data).all():
                return splu(self._square, "NATURAL", relax=1, panel_size=1)
        return None

    def _moves(self, factors: Any, free: Indices, residuals: Array) -> Array:
        """A column for each free unknown, and a last one that only restores the equations."""
        moves = np.zeros((self._jacobian.shape[1], len(free) + 1))
        moves[free, np.arange(len(free))] = 1.0
        misses = (self._jacobian @ moves)[: len(residuals)]
        misses[:, -1] = residuals
        moves[self._dependent] = factors.solve(-misses)
        return moves

    def _unbalanced(self, pulls: Array, forces: Array) -> Array:
        return np.asarray(forces + pulls[: len(forces)] + self._transposed @ pulls[len(forces) :])

    def _balance(self, pulls: Array, forces: Array, factors: Any) -> None:
        """Correct the equations' multipliers, so that no force is left on a dependent unknown."""
        equations = slice(len(forces), len(forces) + len(self._dependent))
        pulls[equations] -= factors.solve(self._unbalanced(pulls, forces)[self._dependent], "T")


def _step(
    curvature: Array, slope: Array, normals: Array, lower: Array, upper: Array, pulls: Array
) -> tuple[Array, Array, bool] | None:
    """The quadratic programme's solution, its multipliers, and whether it is a strict minimum with the same limits."""
    if not all(np.isfinite(part).all() for part in (curvature, slope, normals)) or not np.all(lower <= upper):
        return None
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    normals, lower, upper, active = normals / lengths[:, None], lower / lengths, upper / lengths, pulls != 0
    # The objective may curve downwards across an active limit. A penalty that is zero on the limit mends that.
    stiffness, levels = 10 * max(1.0, np.abs(curvature).max()), np.where(pulls > 0, upper, lower)[active]
    for penalised in (normals[:0], normals[active]):
        values, axes = np.linalg.eigh(curvature + stiffness * penalised.T @ penalised)
        if values[0] > _CLEAR:
            break
    slope = slope - stiffness * levels[: len(penalised)] @ penalised
    convex = axes * np.maximum(np.abs(values), _CLEAR) @ axes.T
    solver = _quadratic_solver(*normals.shape)
    result = solver(convex.ravel(), slope, normals.ravel(order="F"), lower, upper)
    step, found = result[: len(slope)], result[len(slope) :]
    slack = np.minimum(normals @ step - lower, upper - normals @ step)
    if not (np.isfinite(result).all() and np.all(slack > -1e-8)):
        return None
    clear = np.all(np.where(active, np.abs(found) / lengths, slack * lengths) > _CLEAR)
    return step, found / lengths, bool(values[0] > _CLEAR and clear and np.array_equal(np.sign(found), np.sign(pulls)))


@lru_cache(maxsize=32)
def _quadratic_solver(limits: int, unknowns: int) -> VectorFunction:
    shapes = {
        "h": (unknowns, unknowns),
        "g": (unknowns, 1),
        "a": (limits, unknowns),
        "lba": (limits, 1),
        "uba": (limits, 1),
    }
    given = {name: ca.MX.sym(name, *shape) for name, shape in shapes.items()}
    options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-12}}
    found = ca.conic("step", "daqp", {name: given[name].sparsity() for name in "ha"}, options)(**given)
    return VectorFunction(list(given.values()), ca.vertcat(found["x"], found["lam_a"]))
