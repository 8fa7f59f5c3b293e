"""Newton's method on the optimality conditions, for a model with many equations and few degrees of freedom.

Each iteration factorises the square model, and solves a small quadratic programme in what is left (reduced-space
SQP; Nocedal and Wright 2006, section 18.3). That costs a fraction of an interior-point iteration, and fewer are
needed. It has no safeguard but a cap on the step, so it answers only if it converges fast to a strict local minimum
with clear-cut active limits. Everything else is left to IPOPT.
"""

from dataclasses import dataclass

import numpy as np

from rtod.steps.quadratic import quadratic_step
from rtod.steps.solving import Found, Hessian, Task, Terms, curvature_along
from rtod.steps.square import Factorised, factorise
from rtod_models.numeric import Array, Indices, Sparse
from rtod_models.system import System

_MOST_FREE, _MOST_LIMITS = 30, 20_000
_MOST_ITERATIONS = 20

# The length of a step is the most that it moves any coordinate, over that one's size.
_LONGEST_STEP = 2.0
_CONVERGED = 1e-8
_SAME_CORNER = 1.0
"""After a shorter step onto limits that leave no freedom, the curvature no longer counts."""
_SAME_CURVATURE = 1e-4
"""Within this distance, the last Hessian serves again."""


@dataclass(frozen=True)
class _Reduced:
    """The problem near a point. It has a column for each free coordinate, and a last that restores the equations."""

    point: Array
    model: Factorised
    moves: Array
    gradient: Array
    normals: Array
    """A row for each limit, scaled."""
    levels: Array
    """Where those limits' subjects are now, scaled."""


class ReducedSqp:
    """For a problem whose symbols are the model's point."""

    def __init__(self, system: System, terms: Terms, hessian: Hessian, most_iterations: int) -> None:
        self._system, self._terms, self._hessian = system, terms, hessian
        self._most_iterations = min(most_iterations, _MOST_ITERATIONS)
        self._equations = slice(system.size, system.size + len(system.equation_names))
        self._others = np.setdiff1d(np.arange(system.size), system.variables)

    def solve(self, start: Array, task: Task) -> Found | None:
        if (choice := self._free_and_limited(task)) is None:
            return None
        free, limits = choice
        size = len(start)
        lower, upper = task.lower[limits] / task.scales[limits], task.upper[limits] / task.scales[limits]
        point, pulls, length = start, np.zeros(len(limits)), np.inf
        hessians: list[Sparse] = []
        drift = np.inf  # How far the point has moved since the Hessians were right.
        for iteration in range(1, self._most_iterations + 1):
            if (here := self._reduce(point, task, free, limits)) is None:
                return None
            cornered = length < _SAME_CORNER and np.count_nonzero(pulls) == len(free)
            if not cornered and drift > _SAME_CURVATURE:
                # The equations' curvature means little until a first step has shown which limits are active.
                pulls, whole = _refreshed(pulls, here), iteration > 1
                hessians = self._hessians(task, here, limits, pulls, whole=whole)
                drift = 0.0 if whole else np.inf
            curvature = curvature_along(hessians, here.moves)
            reached = here.levels + here.normals[:, -1]
            slope = here.gradient[:-1] + curvature[:-1, -1]
            step = quadratic_step(
                curvature[:-1, :-1], slope, here.normals[:, :-1], lower - reached, upper - reached, pulls
            )
            if step is None:
                return None

            move, pulls = here.moves @ np.append(step.along, 1.0), step.pulls
            last, length = length, float(np.abs(move / task.scales[:size]).max())
            if length < _CONVERGED and step.strict and iteration > 1:
                return Found(point, self._multipliers(task, here, limits, pulls), iteration, "Solved_By_SQP")
            if max(last, length) < _CONVERGED:
                return None
            drift = drift + length if step.strict else np.inf
            point = np.clip(point + move / max(1.0, length / _LONGEST_STEP), task.lower[:size], task.upper[:size])
        return None

    def _free_and_limited(self, task: Task) -> tuple[Indices, Indices] | None:
        """The coordinates that are chosen, and the places in the task that have a limit. None if it does not suit."""
        others, movable = self._others, task.lower < task.upper
        limited = np.isfinite(task.lower) | np.isfinite(task.upper)
        limited[others] &= movable[others]
        limited[self._equations] = False
        free, limits = others[movable[others]], np.flatnonzero(limited)
        all_equations_hold = not (task.lower[self._equations].any() or task.upper[self._equations].any())
        small = 0 < len(free) <= _MOST_FREE and len(limits) <= _MOST_LIMITS
        return (free, limits) if small and all_equations_hold and movable[self._system.variables].all() else None

    def _reduce(self, point: Array, task: Task, free: Indices, limits: Indices) -> _Reduced | None:
        system = self._system
        model = factorise(system, point, system.sizes(point))
        if model is None or not np.isfinite(system.jacobian.live_at(point).data).all():
            return None
        moves = model.moves(free, task.scales[free], system.residual(point))

        own, own_values = self._terms.slopes.live_at(point, task.data) @ moves, self._terms.values(point, task.data)
        bounded, rows = self._split(limits)
        normals = np.vstack([moves[bounded], own[rows]]) / task.scales[limits, None]
        levels = np.concatenate([point[bounded], own_values[rows]]) / task.scales[limits]
        return _Reduced(point, model, moves, task.weight * own[0], normals, levels)

    def _split(self, limits: Indices) -> tuple[Indices, Indices]:
        """Into coordinates, and rows of the terms."""
        count = np.searchsorted(limits, self._system.size)
        return limits[:count], limits[count:] - self._equations.stop + 1

    def _loads(self, task: Task, here: _Reduced, limits: Indices, pulls: Array) -> tuple[Array, Array]:
        """The Lagrangian's weight on each of the terms, and its gradient without the equations."""
        (bounded, rows), unscaled = self._split(limits), pulls / task.scales[limits]
        weights = np.zeros(len(task.lower) - self._equations.stop + 1)
        weights[0], weights[rows] = task.weight, unscaled[len(bounded) :]
        forces = self._terms.gradient(here.point, task.data, weights)
        forces[bounded] += unscaled[: len(bounded)]
        return weights, forces

    def _hessians(self, task: Task, here: _Reduced, limits: Indices, pulls: Array, *, whole: bool) -> list[Sparse]:
        """The parts of the Lagrangian's: the terms', and if `whole`, the equations'."""
        weights, forces = self._loads(task, here, limits, pulls)
        own = self._terms.hessian.half(here.point, task.data, weights)
        return [own, self._hessian.half(here.point, here.model.multipliers(forces))] if whole else [own]

    def _multipliers(self, task: Task, here: _Reduced, limits: Indices, pulls: Array) -> Array:
        size, forces = self._system.size, self._loads(task, here, limits, pulls)[1]
        of_equations, multipliers = here.model.multipliers(forces), np.zeros(len(task.lower))
        fixed = task.lower[:size] == task.upper[:size]
        multipliers[:size] = np.where(fixed, -(forces + here.model.forces(of_equations)), 0.0)
        multipliers[self._equations] = of_equations
        multipliers *= task.scales
        multipliers[limits] = pulls
        return multipliers


def _refreshed(pulls: Array, here: _Reduced) -> Array:
    """The active limits' multipliers that best balance the gradient here. Those of a long step are far out."""
    active, fresh = pulls != 0, pulls.copy()
    if active.any() and np.isfinite(here.normals).all() and np.isfinite(here.gradient).all():
        fresh[active] = -np.linalg.lstsq(here.normals[active, :-1].T, here.gradient[:-1], rcond=None)[0]
    return np.where(fresh * pulls > 0, fresh, 1e-3 * pulls)
