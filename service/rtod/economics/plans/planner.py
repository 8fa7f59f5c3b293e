"""The best plan: pick the line-ups on a linear model, solve the true one with those fixed, and repeat nearer to it.

The linear model's bound, less its error at the plan that was found, says how much better a plan could be. That holds
only where the model is a sum over small groups, so for any other the gap is not known.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rtod.economics.nlp import EconomicNlp
from rtod.economics.plans.continuous import ContinuousPlan, Schedule
from rtod.economics.plans.groups import Grouping, find_groups
from rtod.economics.plans.master import Caution, Master
from rtod.economics.plans.period import PeriodModel
from rtod.economics.plans.rules import Periods, PlanRules
from rtod.economics.plans.samples import Grid
from rtod.economics.plans.scales import Scales
from rtod.numerics.linear_program import LinearSolution
from rtod.reasons import Status
from rtod_models.numeric import Array
from rtod_models.parts import Parts
from rtod_models.simulate import Newton

_ROUNDS = 6
_WIDENINGS = 3
_SMALL = 100
"""Choices times periods. A problem of this size is solved more closely."""
_CLOSE_IF_SMALL = 2e-5
_CLOSE = 4e-4
_MOST_NODES = 2000
_GIVES = 1e-6


@dataclass(frozen=True)
class Shortfall:
    """The first period that no plan gets through. `gives` are what would have to give there: a name, its subject and
    how far. The limits that are `reached` are in the way too.
    """

    period: int
    gives: list[tuple[str, str | None, float]]
    reached: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Planned:
    """Costs are in money, and are the objective with the sign that is minimised. No plan is `gap` cheaper."""

    status: Status
    schedule: Schedule | None = None
    changeover_cost: float = 0.0
    gap: float | None = None
    shortfall: Shortfall | None = None

    @property
    def cost(self) -> float:
        """With the penalty of any soft limit that gives."""
        return self.schedule.cost + self.schedule.penalty + self.changeover_cost if self.schedule else np.inf


class Planner:
    """Not thread-safe."""

    def __init__(self, problem: EconomicNlp, rules: PlanRules) -> None:
        self._problem = problem
        self.rules = rules
        self._groupings: dict[Parts, Grouping] = {}

    @cached_property
    def model(self) -> PeriodModel:
        return PeriodModel(self._problem, self.rules)

    @cached_property
    def continuous(self) -> ContinuousPlan:
        return ContinuousPlan(self.model)

    def solve(self, periods: Periods) -> Planned:
        return _Search(self, periods, self._grouping(periods.present)).run()

    def can_bound(self, point: Array) -> bool:
        """Whether it can say how much better than its own a plan could be."""
        return self._grouping(point).is_exact

    def _grouping(self, point: Array) -> Grouping:
        model = self.model
        running = model.all_on(point)
        idle = model.system.idle_at(running)
        if idle not in self._groupings:
            self._groupings[idle] = find_groups(model, running)
        return self._groupings[idle]


class _Search:
    def __init__(self, planner: Planner, periods: Periods, grouping: Grouping) -> None:
        self._model = model = planner.model
        self._continuous = planner.continuous
        self._periods = periods
        self._is_exact = grouping.is_exact
        self._grids = [Grid(model, group, periods) for group in grouping.groups]
        self._caution = Caution()
        self._anchors = model.with_corners(periods.points, periods.prices)
        self._scales = Scales.of(model, periods, self._anchors, is_exact=grouping.is_exact)
        is_small = len(model.choices) * periods.count <= _SMALL
        self._closeness = _CLOSE_IF_SMALL if is_small else _CLOSE
        self._rounds = _ROUNDS if is_small else _ROUNDS // 2
        if not grouping.is_exact:  # The linear model itself is then wrong by more than that.
            self._closeness *= 5
            self._rounds = self._rounds // 2 + 1
        self._tried: dict[bytes, Planned] = {}

    def run(self) -> Planned:
        best = Planned(Status.SOLVER_FAILED)
        bound = -np.inf
        for _ in range(self._rounds):
            master, found = self._pick()
            if found.x is None:
                break
            z = found.x[master.z]
            z[:, self._model.choices] = z[:, self._model.choices] > 0.5
            is_repeat = z[:, self._model.choices].tobytes() in self._tried
            trial = self._on_true_model(z)
            best = min(best, trial, key=lambda solved: solved.cost)
            promised = found.cost * self._scales.money
            # Chords lie above a convex cost, so the linear model's bound may be too high by its own error.
            bound = found.bound * self._scales.money - 2 * max(promised - trial.cost, 0.0)
            if self._is_exact and best.cost - bound <= 2 * self._closeness * self._size(best):
                break
            is_unfinished = found.cost - found.bound > 2 * self._closeness * abs(found.cost)
            if is_unfinished and abs(trial.cost - promised) <= self._closeness * self._size(best):
                break  # The tables are right, so finer ones would not close the gap that the search has left.
            is_deceived = trial.cost - promised > self._closeness * self._size(best)
            mixed = master.mixed_groups(found.x) - self._caution.groups if is_deceived else set()
            if is_repeat and not mixed and not self._is_exact:
                break
            self._caution.groups |= mixed
            self._move_nearer(trial, z)

        if best.schedule is None:
            best = self._on_true_model(self._anchors) if self._is_free_to_stay() else best
            return best if best.schedule else self._explain()
        gap = max(best.cost - bound, 0.0) if self._is_exact and np.isfinite(bound) else None
        return Planned(Status.OK, best.schedule, best.changeover_cost, gap)

    def _pick(self) -> tuple[Master, LinearSolution]:
        widenings = 0
        while True:
            master = Master(self._model, self._periods, self._scales, self._anchors, self._grids, self._caution)
            found = self._solve(master, self._closeness)
            if found.x is not None and (corners := master.open_corners(found.x) - self._caution.corners):
                self._caution.corners |= corners
            elif widenings < _WIDENINGS and self._widen(None if found.x is None else found.x[master.z]):
                widenings += 1
            elif found.x is None and not found.is_infeasible and len(self._caution.corners) < self._model.corners:
                self._caution.corners = set(range(self._model.corners))  # An open one can leave it unbounded.
            else:
                return master, found

    def _solve(self, master: Master, gap: float) -> LinearSolution:
        return master.program.solve(gap, _MOST_NODES, self._model.problem.options.time_limit / 2)

    def _widen(self, z: Array | None) -> bool:
        grown = [grid.widen(None if z is None else self._running(grid, z)) for grid in self._grids]
        return any(grown)

    def _running(self, grid: Grid, z: Array) -> Array:
        """A group's free coordinates, in the periods in which it runs."""
        choice = grid.group.choice
        return (z if choice is None else z[z[:, self._model.choices[choice]] > 0.5])[:, grid.group.free]

    def _on_true_model(self, z: Array) -> Planned:
        model = self._model
        lineups = z[:, model.choices]
        known = self._tried.get(lineups.tobytes())
        if known and known.schedule and not self._caution.groups:
            return known
        starts = z if self._is_exact else self._simulated(z)
        scales = Scales.of(model, self._periods, np.vstack([self._anchors, starts]), is_exact=self._is_exact)
        schedule = self._continuous.solve(self._periods, scales, starts)
        changes = np.diff(np.vstack([self._periods.present[model.choices], lineups]), axis=0)
        cost = sum(
            choice.start_cost * np.sum(column > 0.5) + choice.stop_cost * np.sum(column < -0.5)
            for choice, column in zip(model.rules.choices, changes.T, strict=True)
        )
        solved = Planned(Status.OK if schedule else Status.SOLVER_FAILED, schedule, float(cost))
        self._tried[lineups.tobytes()] = solved
        return solved

    def _simulated(self, z: Array) -> Array:
        """The linear model's variables may be far from satisfying the equations."""
        system = self._model.system
        points = z[:, : system.size].copy()
        newton = Newton(system, 1e-6, keep_factors=True)
        for t, start in enumerate(points):
            solved, converged = newton.solve(system.residual, lambda x: system.jacobian(x)[:, system.variables], start)
            points[t] = solved if converged else start
        return self._model.with_corners(points, self._periods.prices)

    def _move_nearer(self, trial: Planned, z: Array) -> None:
        model = self._model
        if trial.schedule:
            self._anchors = model.with_corners(trial.schedule.points, self._periods.prices)
        elif self._periods.count == 1 and len(model.choices):
            self._caution.ruled_out.append((0, z[0, model.choices]))
        elif not self._is_exact:
            self._anchors = z
        self._scales = Scales.of(model, self._periods, np.vstack([self._anchors, z]), is_exact=self._is_exact)
        for grid in self._grids if self._is_exact else ():
            grid.refine(self._running(grid, np.vstack([self._anchors, z])))

    def _is_free_to_stay(self) -> bool:
        """Whether the present line-up keeps the rules. The linear model may have missed a plan with it."""
        model = self._model
        periods = self._periods
        for point, prices in zip(periods.points, periods.prices, strict=True):
            watched = model.problem.watch(point, prices)
            for limit in periods.limits:
                is_rule = limit.subject in model.problem.economics.rules and not limit.rank
                if is_rule and limit.excess(watched[model.problem.subjects[limit.subject]]) > _GIVES:
                    return False
        return True

    def _size(self, solved: Planned) -> float:
        """An objective may add up to nearly nothing, so its terms count too."""
        terms = 0.01 * self._scales.money * self._periods.count
        return max(abs(solved.cost), terms) if solved.schedule else terms

    def _explain(self) -> Planned:
        model = self._model
        periods = self._periods
        caution = Caution(self._caution.groups, self._caution.corners)
        master = Master(model, periods, self._scales, self._anchors, self._grids, caution, elastic=True)
        x = self._solve(master, 0.01).x
        used = [give for give in master.gives if x is not None and x[give.column] > _GIVES]
        if x is None or not used:
            return Planned(Status.SOLVER_FAILED)
        period = min(give.period for give in used)
        gives = [(give.name, give.subject, float(x[give.column] * give.size)) for give in used if give.period == period]
        z = x[master.z[period]]
        watched = x[master.watched[period]]
        reached = []
        for one in model.limits(periods):
            excess = one.limit.excess(watched[one.row - model.cost_row] * self._scales.rows[one.row])
            if z[model.choices[one.choices]].round().all() and abs(excess) < _GIVES * self._scales.rows[one.row]:
                reached.append(one.limit.name)
        for store, place in zip(model.rules.stores, model.levels, strict=True):
            ends = (("lower", model.system.lower[place]), ("upper", model.system.upper[place]))
            reached += [f"{store.name}.{word}" for word, end in ends if abs(z[place] - end) < _GIVES]
        return Planned(Status.INFEASIBLE, shortfall=Shortfall(period, gives, reached))
