"""Before deciding: how does the plant stand against its limits and its targets, and what must a move allow for?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtod.cycle.estimate import Belief
from rtod.cycle.verdict import GuardReport, Logbook, Memory
from rtod.economics.following import Gap, as_clamped, gap_of
from rtod.economics.moves import MOST_LEAD, Setpoint, move_limits, unanchored
from rtod.economics.nlp import EconomicNlp
from rtod.economics.problem import Limit, LimitKind, TargetRule
from rtod.economics.regain import no_further
from rtod.economics.significance import CLEAR_VIOLATION
from rtod.economics.terms import Terms
from rtod.economics.unwatched import unwatched_rows
from rtod.numerics.uncertainty import Uncertainty
from rtod.unit import UnitEconomics

_AT_TARGET = 4.0
"""Sigmas, within which the plant is at a target."""
_SAME_OFFSET = 0.25
_OFFSET_RANK = 10**6
"""It gives way before the unit file's soft limits do, and after the margins."""


@dataclass(frozen=True)
class Guards:
    """`values` and `sigmas` are of the limited quantities that the data determine, by subject."""

    values: Mapping[str, float]
    sigmas: Mapping[str, float]
    broken: Sequence[Limit]
    """Clearly so."""
    targets: Sequence[TargetRule]
    """Those of the parts that are in service."""
    sent: Mapping[str, Setpoint]
    """The targets that the next move starts from. One that the plant has left far behind is not among them."""
    is_stale: bool
    """Whether there is such a one."""
    gaps: Mapping[str, Gap]
    at_targets: Mapping[str, float]
    """As `values`, were the plant at the targets in force. It is empty unless that could matter."""
    unwatched: Sequence[Limit]
    limits: Sequence[Limit]
    """The cycle's own, to join the others."""
    reach: Sequence[Limit]
    """How far one move may go."""

    @property
    def is_unanswered(self) -> bool:
        """Whether the plant has not answered the last change of some target."""
        return any(gap.misses for gap in self.gaps.values())


def guard(economics: UnitEconomics, belief: Belief, terms: Terms, log: Logbook) -> Guards:
    problem = economics.optimizer.problem
    limits = problem.in_force(belief.state.point, terms.limits)
    values, sigmas, errors = _limited_values(economics, belief, terms)
    broken = [limit for limit in limits if _is_clearly_broken(limit, values, sigmas)]

    idle = economics.system.idle_at(belief.state.point)
    targets = [target for target in economics.targets if not idle.owns(target.name)]
    doubts = _doubts(economics, belief)
    clamped = as_clamped(log.memory.sent, belief.values, limits)
    # What has taken over a balance goes where that takes it, so its target is only information.
    loose = economics.holding.let_go(belief.state.point) if economics.holding else []
    clamped = {name: setpoint for name, setpoint in clamped.items() if name not in loose}
    gaps = {} if _is_too_soon(economics, belief, log.memory) else _gaps(economics, belief, clamped, doubts, log.memory)
    sent = _within_lead(targets, clamped, belief.values, doubts)
    anchored = [target for target in targets if not unanchored([target], belief.values, sent)]
    anchored = [target for target in anchored if target.name not in loose]
    reach = move_limits(anchored, belief.values, sent, doubts)
    reach += _no_further_ahead(gaps, sent, patience=2 if broken else 1)

    at_targets = {}
    if sent and (gaps or broken or log.memory.offsets):
        at_targets = _at_targets(economics, belief, terms, sent, values)
    offsets = _offsets(limits, values, sigmas, at_targets, log.memory.offsets, has_gaps=bool(gaps))
    unwatched = _unwatched(problem, belief, limits, errors, sigmas, log)
    own = [_inside(limit, offsets[_key(limit)]) for limit in limits if _key(limit) in offsets]
    own += [_not_approached(limit, values[limit.subject]) for limit in unwatched]

    log.remember(offsets=offsets)
    log.steps.guards = GuardReport(
        broken={limit.name: limit.excess(values[limit.subject]) for limit in broken},
        gaps={name: gap.size for name, gap in gaps.items()},
        offsets=offsets,
        unwatched=tuple(dict.fromkeys(limit.name for limit in unwatched)),
    )
    is_stale = len(sent) < len(clamped)
    return Guards(values, sigmas, broken, targets, sent, is_stale, gaps, at_targets, unwatched, own, reach)


def _limited_values(
    economics: UnitEconomics, belief: Belief, terms: Terms
) -> tuple[dict[str, float], dict[str, float], Uncertainty]:
    """Under modifier adaptation, they are the model's plus the mismatch that has just been seen."""
    problem = economics.optimizer.problem
    watched, errors = problem.watch_state(belief.state, terms.price_vector)
    spreads = errors.sigmas
    if economics.adapter and belief.correction:
        newest = belief.correction.newest
        rows = [problem.subjects[subject] for subject in economics.adapter.mismatch.subjects]
        watched[rows] += newest.mismatch_at(terms.price_vector)[1:]
        spreads[rows] = newest.sigmas[1:]
    values = {}
    sigmas = {}
    for subject, row in problem.subjects.items():
        if np.isfinite(watched[row] + spreads[row]):
            values[subject] = float(watched[row])
            own = economics.meter_sigma(subject, values[subject]) if belief.reconciliation is None else 0.0
            sigmas[subject] = max(float(spreads[row]), own, 1e-6 * float(errors.sizes[row]))
    return values, sigmas, errors


def _is_clearly_broken(limit: Limit, values: Mapping[str, float], sigmas: Mapping[str, float]) -> bool:
    if limit.rank or limit.subject not in values:
        return False
    return limit.excess(values[limit.subject]) > CLEAR_VIOLATION * sigmas[limit.subject]


def _doubts(economics: UnitEconomics, belief: Belief) -> dict[str, float]:
    """How far the plant may seem to be from each target when it is at it."""
    doubts = {}
    for name in economics.target_names:
        if (value := belief.values[name]) is not None:
            sigma = max(belief.sigmas.get(name) or 0.0, economics.meter_sigma(name, value))
            doubts[name] = max(_AT_TARGET * sigma, 1e-3 * economics.span(name))
    return doubts


def _is_too_soon(economics: UnitEconomics, belief: Belief, memory: Memory) -> bool:
    """A cycle that does not wait for steady state may come before the plant has had time to follow the last move."""
    if not belief.is_predicted or memory.moved_at is None:
        return False
    return (belief.time - memory.moved_at).total_seconds() < economics.timing.settle


def _gaps(
    economics: UnitEconomics, belief: Belief, sent: Mapping[str, Setpoint], doubts: Mapping[str, float], memory: Memory
) -> dict[str, Gap]:
    """Of the targets that the MPC is meant to hold. The others are only information, or ride a limit."""
    starts = memory.in_force.starts if memory.in_force else {}
    gaps = {}
    for name in economics.holding.names if economics.holding else ():
        plant = belief.values[name]
        if name not in sent or sent[name].riding or plant is None:
            continue
        if gap := gap_of(sent[name].value, plant, doubts[name], starts.get(name)):
            gaps[name] = gap
    return gaps


def _within_lead(
    targets: Sequence[TargetRule],
    sent: Mapping[str, Setpoint],
    present: Mapping[str, float | None],
    doubts: Mapping[str, float],
) -> dict[str, Setpoint]:
    kept = dict(sent)
    for target in targets:
        plant = present[target.name]
        if target.name in sent and plant is not None:
            room = min(doubts[target.name], target.max_move / 2)
            if abs(sent[target.name].value - plant) > MOST_LEAD * target.max_move + room:
                del kept[target.name]
    return kept


def _no_further_ahead(gaps: Mapping[str, Gap], sent: Mapping[str, Setpoint], patience: int) -> list[Limit]:
    """A target that the plant has not answered so many times running may only come back towards it."""
    limits = []
    for name, gap in gaps.items():
        if gap.misses >= patience and name in sent:
            limits.append(Limit(f"{name}.not_followed", name, gap.ahead, gap.target, LimitKind.MOVE))
    return limits


def _at_targets(
    economics: UnitEconomics, belief: Belief, terms: Terms, sent: Mapping[str, Setpoint], values: Mapping[str, float]
) -> dict[str, float]:
    holding = economics.holding
    if holding is None:
        return {}
    here = belief.state.point
    held = holding.values(here)
    held |= {name: sent[name].value for name in held if name in sent and not sent[name].riding}
    there = holding.solve(here, held)
    if there is None:
        return {}
    problem = economics.optimizer.problem
    change = problem.watch(there, terms.price_vector) - problem.watch(here, terms.price_vector)
    return {subject: value + float(change[problem.subjects[subject]]) for subject, value in values.items()}


def _offsets(
    limits: Sequence[Limit],
    values: Mapping[str, float],
    sigmas: Mapping[str, float],
    at_targets: Mapping[str, float],
    before: Mapping[str, float],
    *,
    has_gaps: bool,
) -> dict[str, float]:
    """How much nearer to each limit the plant is than its targets would put it. Noise does not change one."""
    offsets = {}
    for limit in limits if at_targets else ():
        old = before.get(_key(limit), 0.0)
        is_broken = _is_clearly_broken(limit, values, sigmas)
        if limit.subject not in at_targets or not (old or has_gaps or is_broken):
            continue
        sigma = sigmas[limit.subject]
        new = limit.side * (values[limit.subject] - at_targets[limit.subject])
        if old and abs(new - old) <= max(sigma, _SAME_OFFSET * old) and not is_broken:
            offsets[_key(limit)] = old
        elif new > sigma:
            offsets[_key(limit)] = new
    return offsets


def _key(limit: Limit) -> str:
    is_one_sided = limit.kind in (LimitKind.DECISION, LimitKind.LIVE)
    return limit.name if is_one_sided else f"{limit.name}.{limit.side.word}"


def _inside(limit: Limit, offset: float) -> Limit:
    name = f"{limit.name}.offset"
    rank = (limit.rank or 0) + _OFFSET_RANK
    guards = limit.guards or limit.name
    return replace(limit.eased(-offset), name=name, kind=LimitKind.GUARD, rank=rank, margin=0.0, guards=guards)


def _unwatched(
    problem: EconomicNlp,
    belief: Belief,
    limits: Sequence[Limit],
    errors: Uncertainty,
    sigmas: Mapping[str, float],
    log: Logbook,
) -> list[Limit]:
    fit = belief.reconciliation
    constraints = [limit for limit in limits if limit.kind is LimitKind.CONSTRAINT and limit.subject in sigmas]
    if fit is None or not constraints:
        return []
    if not any(meter.state == "missing" for meter in fit.meters.values()):
        log.remember(watched={limit.subject: sigmas[limit.subject] for limit in constraints})
        return []
    blind = [name for name, score in fit.estimability.items() if name in fit.held or score < 1e-3]
    watched = {problem.subjects[subject]: sigma for subject, sigma in log.memory.watched.items()}
    rows = unwatched_rows(errors, belief.state, [problem.system.index[name] for name in blind], watched)
    return [limit for limit in constraints if rows[problem.subjects[limit.subject]] and math.isfinite(limit.bound)]


def _not_approached(limit: Limit, value: float) -> Limit:
    """It is soft, so that a limit which is known to be broken comes first."""
    return replace(no_further(limit, value), name=f"{limit.name}.unwatched", rank=1)
