"""Parameters shared by many steady states, with errors in all variables.

For given parameters each state is a reconciliation of its own, so the cost grows only in proportion to the
number of states. The parameters then minimise the sum of the states' χ².
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from rtod.steps import minimisers
from rtod.steps.algebra import split_space
from rtod.steps.estimability import Method, ranking, sensitivity, weak_directions
from rtod.steps.gross_errors import chi2_limit
from rtod.steps.least_squares import LeastSquares
from rtod.steps.measurements import Reading
from rtod.steps.uncertainty import by_name, known
from rtod_models.errors import listing
from rtod_models.numeric import Array
from rtod_models.simulate import SteadySolver

_CONVERGED = 1e-5


@dataclass(frozen=True)
class Observed:
    """One steady state. `exact` holds inputs that are known without error."""

    label: str
    readings: Mapping[str, Reading]
    exact: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class FitOptions:
    alpha: float = 0.05
    estimability: Method = "ranking"
    min_estimability: float = 1.0
    folds: int = 5
    unknown_sigmas: bool = False
    """Take the size of the errors from the residuals. That leaves no test of fit."""


@dataclass(frozen=True)
class CrossValidation:
    """Each block of consecutive states, judged by parameters fitted to the others."""

    folds: int
    chi2: float
    dof: int
    chi2_limit: float | None
    values: Sequence[Mapping[str, float]]
    rms: Mapping[str, float | None]
    """Of each meter's adjustment in the left-out states, in sigmas."""


@dataclass(frozen=True)
class Fit:
    """A held parameter has no sigma, and the sigmas of the others take it as known."""

    status: Literal["ok", "poor_fit", "solver_failed"]
    message: str
    values: Mapping[str, float] = field(default_factory=dict)
    sigmas: Mapping[str, float | None] = field(default_factory=dict)
    limits: Mapping[str, tuple[float, float] | None] = field(default_factory=dict)
    correlations: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    chi2: float | None = None
    dof: int | None = None
    chi2_limit: float | None = None
    estimability: Mapping[str, float] = field(default_factory=dict)
    held: tuple[str, ...] = ()
    at_bounds: tuple[str, ...] = ()
    state_chi2: Mapping[str, float] = field(default_factory=dict)
    method: str = ""
    cross_validation: CrossValidation | None = None


@dataclass(frozen=True)
class _Solved:
    residuals: Array
    slopes: Array
    dof: int
    adjustments: Array
    """By meter, in sigmas; NaN where there is no reading."""


class _SteadyState:
    """One state's reconciliation as a function of the scaled parameters. It restarts from its last answer."""

    def __init__(self, problem: LeastSquares, observed: Observed, scales: Array) -> None:
        system = problem.system
        self.label, self._problem, self._scales, self._given = observed.label, problem, scales, observed
        observations = problem.observations(observed.readings, {})
        self._observed = replace(observations, present=observations.present & problem.is_meter)
        self._exact = np.array([system.index[name] for name in observed.exact], dtype=np.intp)
        determined = len(self._exact) == len(system.positions("input")) and not system.squareness_fault
        self._simulator = SteadySolver(system) if determined else None
        self._point: Array | None = None

    def solve(self, parameters: Array) -> _Solved | None:
        problem, system, observed = self._problem, self._problem.system, self._observed
        names = [estimate.name for estimate in problem.estimates]
        fixed = {**self._given.exact, **dict(zip(names, (parameters * self._scales).tolist(), strict=True))}
        found = None if self._point is None else self._reconcile(system.with_values(self._point, fixed))
        cold = (self._reconcile(start) for start in islice(problem.cold_starts(self._given.readings, fixed), 3))
        found = found or next(filter(None, cold), None)
        if found is None:
            return None
        point, pinned = found
        errors = problem.errors(point, observed)
        if not np.all(np.abs(errors) < 1e100):
            return None
        self._point = point
        linear = problem.linearise(point, observed).using(observed.present).pinning(pinned)
        per_scale = system.slopes(point)[problem.parameters] / self._scales
        slopes = sensitivity(linear, linear.directions[problem.parameters] * per_scale[:, None])
        residuals = linear.whiten(errors[observed.present])
        adjustments = np.where(observed.present, errors, np.nan)[problem.is_meter]
        return _Solved(residuals, -slopes[: len(residuals)], linear.pinning(problem.parameters).dof, adjustments)

    def _reconcile(self, start: Array) -> tuple[Array, list[int]] | None:
        problem = self._problem
        if self._simulator:
            point, fault = self._simulator.solve(start)
            return None if fault else (point, self._exact.tolist())
        fixed = np.concatenate([problem.parameters, self._exact])
        solution, fault = problem.solve(start, self._observed, self._observed.present, fixed=fixed)
        active = np.setdiff1d(problem.on_bounds(solution), problem.parameters)
        return None if fault else (solution.point, np.union1d(active, self._exact).tolist())


class Fitter:
    def __init__(self, problem: LeastSquares, options: FitOptions) -> None:
        self._problem, self._options = problem, options
        quantities = [problem.system.quantities[estimate.name] for estimate in problem.estimates]
        pairs = list(zip(problem.estimates, quantities, strict=True))
        self._names = [q.name for q in quantities]
        self._scales = np.array([e.prior or q.size for e, q in pairs])
        self._start = np.array([q.guess for q in quantities]) / self._scales
        self._lower = np.array([max(e.lower, q.lower) for e, q in pairs]) / self._scales
        self._upper = np.array([min(e.upper, q.upper) for e, q in pairs]) / self._scales
        self._priors = np.eye(len(pairs))[[e.prior is not None for e, _ in pairs]]

    def fit(self, observed: Sequence[Observed]) -> Fit:
        options, none = self._options, np.zeros((0, len(self._names)))
        states = [_SteadyState(self._problem, state, self._scales) for state in observed]
        if broken := [state.label for state in states if state.solve(self._start) is None]:
            return Fit("solver_failed", f"The model has no solution for {listing(broken)} at the starting values.")
        best, method, converged = self._minimise(states, self._start, none)
        whole = self._stack(states, best, none)
        if whole is None or not converged:
            return Fit("solver_failed", "No method reached a minimum. Start from better values, or add bounds.")

        data = whole[1][: len(whole[1]) - len(self._priors)]
        scores = {self._names[i]: score for i, score in ranking(data).items()}
        held = weak_directions(data, options.estimability, options.min_estimability)
        held = np.where(np.abs(held) > 1e-6, held, 0.0)
        if len(held):
            back = np.clip(best - held.T @ (held @ (best - self._start)), self._lower, self._upper)
            tied, _, settled = self._minimise(states, back, held)
            found = self._stack(states, tied, held)
            rise = np.inf if found is None else found[0] @ found[0] - whole[0] @ whole[0]
            # Weak as they are, the data may still reject the starting values.
            best, held = (tied, held) if settled and rise <= chi2_limit(len(held), options.alpha) else (best, none)
        result = replace(self._report(states, best, held), estimability=scores, method=method)
        return replace(result, cross_validation=self._cross_validate(states, best, held))

    def _stack(self, states: Sequence[_SteadyState], parameters: Array, held: Array) -> tuple[Array, Array] | None:
        """All residuals, then the priors, with no slope along the held directions."""
        solved = []
        for state in states:
            if (one := state.solve(parameters)) is None:
                return None
            solved.append(one)
        residuals = np.concatenate([*(s.residuals for s in solved), self._priors @ (parameters - self._start)])
        slopes = np.vstack([*(s.slopes for s in solved), self._priors])
        return (residuals, slopes - slopes @ held.T @ held) if np.isfinite(slopes).all() else None

    def _minimise(self, states: Sequence[_SteadyState], start: Array, held: Array) -> tuple[Array, str, bool]:
        """Rotational discrimination; then a trust region, if that stalls or the data reject its answer."""

        def evaluate(parameters: Array) -> tuple[Array, Array] | None:
            return self._stack(states, parameters, held)

        def judge(parameters: Array) -> tuple[bool, float, int]:
            if (found := evaluate(parameters)) is None:
                return False, np.inf, 0
            residuals, slopes = found
            free, chi2 = minimisers.movable(parameters, *found, self._lower, self._upper), float(residuals @ residuals)
            return (
                minimisers.left_to_gain(residuals, slopes[:, free]) < _CONVERGED * (1 + chi2 / 1e3),
                chi2,
                len(residuals),
            )

        first = minimisers.rotational_discrimination(evaluate, start, self._lower, self._upper)
        converged, chi2, count = judge(first)
        if converged and chi2 <= chi2_limit(count - len(start), self._options.alpha):
            return first, "rotational discrimination", True
        room = np.where(self._lower < self._upper, 0.0, 1e-12)  # SciPy refuses equal bounds.
        second = minimisers.trust_region(evaluate, start, self._lower - room, self._upper + room)
        second = np.clip(second - held.T @ (held @ (second - start)), self._lower, self._upper)
        second = minimisers.rotational_discrimination(evaluate, second, self._lower, self._upper)
        rescued, lower_chi2, _ = judge(second)
        if lower_chi2 < chi2 - _CONVERGED or (rescued and not converged and lower_chi2 < chi2 + _CONVERGED):
            return second, "trust region", rescued
        return first, "rotational discrimination", converged

    def _report(self, states: Sequence[_SteadyState], best: Array, held: Array) -> Fit:
        options, names = self._options, self._names
        solved = {state.label: one for state in states if (one := state.solve(best))}
        chi2s = {label: float(one.residuals @ one.residuals) for label, one in solved.items()}
        chi2 = sum(chi2s.values()) + float(np.sum((self._priors @ (best - self._start)) ** 2))
        on_bound = (best <= self._lower + 1e-8) | (best >= self._upper - 1e-8)
        free = split_space(np.vstack([held, np.eye(len(names))[on_bound]]))[1]
        slopes = np.vstack([*(one.slopes for one in solved.values()), self._priors])
        norms = np.maximum(np.linalg.norm(slopes @ free, axis=0), 1e-300)
        seen, blind = split_space(slopes @ free / norms)
        factor = free / norms @ seen @ np.linalg.pinv(slopes @ free / norms @ seen, rcond=0) * self._scales[:, None]
        dof = sum(one.dof for one in solved.values()) + len(self._priors) - seen.shape[1]

        is_held = np.any(held != 0, axis=0) | np.any(np.abs(free @ blind) > 1e-6, axis=1)
        sigmas = np.where(is_held | on_bound, np.nan, np.linalg.norm(factor, axis=1))
        correlations = factor @ factor.T / np.outer(sigmas, sigmas)
        width, limit = float(ndtri(1 - options.alpha / 2)), chi2_limit(dof, options.alpha)
        if options.unknown_sigmas:
            sigmas = sigmas * (np.sqrt(chi2 / dof) if dof > 0 else np.nan)
            width, limit = float(stdtrit(dof, 1 - options.alpha / 2)), np.inf
        values = dict(zip(names, (best * self._scales).tolist(), strict=True))
        spreads = by_name(names, sigmas)
        verdict = "fits" if chi2 <= limit else "does not fit"
        test = f"χ² {chi2:.4g}, limit {limit:.4g}" if np.isfinite(limit) else f"χ² {chi2:.4g}, with no test of fit"
        return Fit(
            status="ok" if chi2 <= limit else "poor_fit",
            message=f"The model {verdict} these {len(states)} steady states ({test}).",
            values=values,
            sigmas=spreads,
            limits={
                n: None if s is None else (values[n] - width * s, values[n] + width * s) for n, s in spreads.items()
            },
            correlations={name: by_name(names, row) for name, row in zip(names, correlations, strict=True)},
            chi2=chi2,
            dof=dof,
            chi2_limit=known(limit),
            held=tuple(name for name, flag in zip(names, is_held, strict=True) if flag),
            at_bounds=tuple(name for name, flag in zip(names, on_bound, strict=True) if flag),
            state_chi2=chi2s,
        )

    def _cross_validate(self, states: Sequence[_SteadyState], best: Array, held: Array) -> CrossValidation | None:
        folds = min(self._options.folds, len(states))
        if folds < 2:
            return None
        tested: list[_Solved] = []
        values = []
        for block in np.array_split(np.arange(len(states)), folds):
            training = [state for i, state in enumerate(states) if i not in block]
            parameters, _, converged = self._minimise(training, best, held)
            solved = [one for i in block if (one := states[i].solve(parameters))]
            if not converged or len(solved) < len(block):
                return None
            tested += solved
            values.append(dict(zip(self._names, (parameters * self._scales).tolist(), strict=True)))
        squares, dof = np.array([one.adjustments for one in tested]) ** 2, sum(one.dof for one in tested)
        counts = np.sum(~np.isnan(squares), axis=0)
        rms = np.sqrt(np.nansum(squares, axis=0) / np.where(counts > 0, counts, np.nan))
        chi2 = sum(float(one.residuals @ one.residuals) for one in tested)
        limit = known(chi2_limit(dof, self._options.alpha))
        return CrossValidation(folds, chi2, dof, limit, values, by_name([m.name for m in self._problem.meters], rms))
