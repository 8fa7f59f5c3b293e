"""The economic optimisation as an NLP: limits to bounds, one solve, and how its answer moves with the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from rtod.steps import algebra
from rtod.steps.economics import LOWER, UPPER, Economics, Limit
from rtod.steps.nlp import Bounds, Nlp, Solution, SolverOptions
from rtod.steps.uncertainty import State, Uncertainty
from rtod_models.numeric import Array, Indices, MatrixFunction, Sparse, VectorFunction, column
from rtod_models.system import System


@dataclass(frozen=True)
class Solved:
    """A solution, with the shadow price of each active limit in objective units per unit of its subject."""

    solution: Solution
    active: Mapping[Limit, float]


class EconomicNlp:
    """Variables and decisions are free. The other `uncertain` coordinates are fixed, but have derivatives."""

    def __init__(self, system: System, economics: Economics, uncertain: Indices, options: SolverOptions) -> None:
        self.system, self.economics, self.options = system, economics, options
        self.decisions = np.array([system.index[name] for name in economics.decisions], dtype=np.intp)
        self.free = np.sort(np.concatenate([system.variables, self.decisions]))
        self._given = np.setdiff1d(uncertain, self.free)
        self._sign = -1.0 if economics.maximize else 1.0

        named = [limit.subject for limit in economics.limits] + [target.name for target in economics.targets]
        self.subjects = {name: i for i, name in enumerate(dict.fromkeys([*named, *economics.decisions]), 1)}
        """The row of each limited or targeted quantity in `watch`, where the objective is row 0."""
        symbols = {**system.symbols, **economics.formulas}
        self.watched = column([economics.objective, *(symbols[name] for name in self.subjects)])
        self.watch = VectorFunction([system.point, economics.price_symbols], self.watched)
        # A limit on a free quantity is a bound on its coordinate, and so takes its transform too.
        free_names = {system.names[i] for i in self.free}
        self._rows = [name for name in self.subjects if name not in free_names]
        first_row = system.size + len(system.equation_names)
        self._slots = {name: system.index[name] for name in self.subjects if name in free_names}
        self._slots |= {name: first_row + i for i, name in enumerate(self._rows)}

    def prepare(self) -> None:
        """Build everything that a first solve would."""
        _ = self._nlp, self.gradients, self.system.jacobian, self.system.gradients

    @cached_property
    def gradients(self) -> MatrixFunction:
        arguments = [self.system.point, self.economics.price_symbols]
        return MatrixFunction.jacobian(arguments, self.watched, self.system.point)

    def watch_state(self, state: State, prices: Array) -> tuple[Array, Uncertainty]:
        return self.watch(state.point, prices), state.uncertainty.of(self.gradients(state.point, prices))

    def model_bounds(self, point: Array) -> tuple[Array, Array]:
        lower, upper = point.copy(), point.copy()
        lower[self.free], upper[self.free] = self.system.lower[self.free], self.system.upper[self.free]
        return lower, upper

    def model_limit(self, slot: int, side: int) -> Limit:
        quantity = self.system.quantities[self.system.names[slot]]
        word, bound = ("upper", quantity.upper) if side == UPPER else ("lower", quantity.lower)
        return Limit(f"{quantity.name}.{word}", quantity.name, side, bound, "model")

    def solve(self, start: Array, prices: Array, limits: Sequence[Limit]) -> Solved:
        system, size = self.system, self.system.size
        equations, loose = np.zeros(len(system.equation_names)), np.full(len(self._rows), np.inf)
        lower, upper = self.model_bounds(start)
        edges = {LOWER: np.concatenate([lower, equations, -loose]), UPPER: np.concatenate([upper, equations, loose])}
        tightest: dict[tuple[int, int], Limit] = {}
        for limit in reversed(limits):  # Of equal limits the first gets the credit.
            slot = self._slots[limit.subject]
            level = system.coordinate(limit.subject, limit.bound) if slot < size else limit.bound
            if limit.side * level <= limit.side * edges[limit.side][slot]:
                edges[limit.side][slot], tightest[slot, limit.side] = level, limit
        bounds = Bounds(edges[LOWER][:size], edges[UPPER][:size], edges[LOWER][size:], edges[UPPER][size:])
        solution = self._nlp.solve(start, prices, bounds, system.sizes, self._weight(start, prices))

        active, slopes = {}, system.slopes(solution.point)
        for side, mask in ((LOWER, solution.at_lower), (UPPER, solution.at_upper)):
            for slot in np.flatnonzero(mask).tolist():
                if (slot, side) in tightest or (slot < size and slot in self.free):
                    limit = tightest.get((slot, side)) or self.model_limit(slot, side)
                    active[limit] = float(abs(solution.multipliers[slot]) / (slopes[slot] if slot < size else 1))
        return Solved(solution, active)

    def uncertainties(
        self, solved: Solved, prices: Array, present: Uncertainty
    ) -> tuple[Uncertainty, Uncertainty] | None:
        """The error of the optimal point, and the error of the plant's state were its decisions applied.

        The first differentiates the optimality conditions, in the space of the decisions (after Miletic
        and Marlin 1998). None if the equations are singular at the optimum.
        """
        system, point, count = self.system, solved.solution.point, len(self.decisions)
        sizes, independent = system.sizes(point), np.concatenate([self.decisions, self._given])
        matrix = algebra.equilibrate(system.jacobian(point), sizes)[0]
        moves = algebra.responses(matrix, system.variables, independent)
        if moves is None:
            return None
        moves = sizes[:, None] * moves
        hessian = self._nlp.hessian(point, prices, solved.solution.multipliers[system.size :])
        hessian.data = np.nan_to_num(hessian.data, posinf=0.0, neginf=0.0)
        curvature = moves[:, :count].T @ (hessian @ moves)
        pinned = self._limit_gradients(list(solved.active), point, prices) @ moves
        pinned = pinned / np.maximum(np.linalg.norm(pinned, axis=1, keepdims=True), 1e-300)

        # The active limits fix part of the decisions; the rest keeps the reduced gradient at zero.
        follow = -np.linalg.pinv(pinned[:, :count], rcond=1e-8) @ pinned[:, count:]
        loose = algebra.split_space(pinned[:, :count], 1e-8)[1]
        pull = loose.T @ (curvature[:, :count] @ follow + curvature[:, count:])
        follow -= loose @ np.linalg.pinv(loose.T @ curvature[:, :count] @ loose, rcond=1e-10) @ pull

        errors = present.rows(self._given)
        applied = moves[:, count:] / sizes[self._given]
        optimal = applied + moves[:, :count] @ follow / sizes[self._given]
        return replace(errors.of(optimal), sizes=sizes), replace(errors.of(applied), sizes=sizes)

    def _limit_gradients(self, limits: Sequence[Limit], point: Array, prices: Array) -> Sparse:
        rows = sparse.vstack([sparse.eye_array(self.system.size), self.gradients(point, prices)], format="csr")
        index = [
            self.system.index[limit.subject]
            if limit.kind == "model"
            else self.system.size + self.subjects[limit.subject]
            for limit in limits
        ]
        return rows[np.array(index, dtype=np.intp)]

    def _weight(self, start: Array, prices: Array) -> float:
        """Scale the objective to a slope of 10. Look a little way off too: the start may be the optimum."""
        sizes, away = self.system.sizes(start), start.copy()
        away[self.free] += 0.01 * sizes[self.free]
        slopes = [self.gradients(point, prices)[[0]].toarray()[0] * sizes for point in (start, away)]
        steepest = float(np.max(np.nan_to_num(np.abs(slopes), posinf=0.0)[:, self.free], initial=0.0))
        return 10 / steepest if steepest > 0 else 1.0

    @cached_property
    def _nlp(self) -> Nlp:
        system = self.system
        rows = ca.vertcat(system.residuals, self.watched[[self.subjects[name] for name in self._rows], 0])
        movable = np.union1d(self.free, self._given)
        objective = self._sign * self.economics.objective
        return Nlp(system.point, movable, objective, rows, self.economics.price_symbols, self.options)
