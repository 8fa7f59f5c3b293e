"""One RTO cycle: is the plant steady, what is its state, where would it earn most, is a move worth it?

`run_cycle` is a pure function of the unit, a window of data, the memory left by the last cycle, what
operators have overridden and any new laboratory results. It only recommends: writing is the handover's job.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from rtod.modifier_cycle import by_modifiers
from rtod.steps.benefit.forgone import Forgone, clear_gain, cost_of_limits
from rtod.steps.economics import Limit, with_margins
from rtod.steps.laboratory import LaboratoryReport, Result
from rtod.steps.lineup import read_lineup
from rtod.steps.moves import move_limits, setpoints, within
from rtod.steps.optimize import with_remedy
from rtod.steps.reconciliation import Reconciliation
from rtod.steps.significance import aim_of, analyse
from rtod.steps.snapshot import take_snapshot
from rtod.steps.suspects import chronic, note
from rtod.steps.uncertainty import State
from rtod.steps.window import Window
from rtod.unit.unit import NO_OVERRIDES, Overrides, Unit
from rtod.verdict import Cycle, Memory, Move, SoftValue, advice_in_words
from rtod.wording import duration
from rtod_models.errors import listing


def run_cycle(
    unit: Unit, window: Window, memory: Memory, overrides: Overrides = NO_OVERRIDES, results: Sequence[Result] = ()
) -> tuple[Cycle, Memory]:
    # 0. What has the laboratory said? That is about the past, so it counts whatever the plant is doing now.
    cycle, memory = _hear_laboratory(unit, results, memory, overrides, window.end)

    # 1. Is the plant steady?
    lineup = read_lineup(unit.switch_tags, window, unit.timing.samples)
    idle = unit.system.idle_parts(lineup.switches)
    out_of_service = overrides.out_of_service | {meter.name for meter in unit.meters if meter.name.startswith(idle)}
    snapshot = take_snapshot(unit.steady_test, window, memory.noisy, out_of_service)
    cycle, memory = replace(cycle, steady=snapshot), replace(memory, noisy=snapshot.noisy)
    since_move = (window.end - memory.moved_at).total_seconds() if memory.moved_at else math.inf
    if snapshot.reason in ("ok", "not_steady") and since_move < unit.timing.settle:
        left = duration(unit.timing.settle - since_move)
        return cycle.ending("settling", f"The plant has {left} left to settle after the last move."), memory
    if lineup.reason != "ok" and snapshot.reason != "no_data":
        return cycle.ending(lineup.reason, lineup.message), memory
    if snapshot.reason != "ok":
        return cycle.ending(snapshot.reason, snapshot.message), memory

    if unit.adapter:
        return by_modifiers(unit, unit.adapter, window, cycle, snapshot, memory, overrides)

    # 2. What is its true state?
    accepted, objection = dict(memory.parameters), None
    if laboratory := unit.laboratory:
        objection = laboratory.objection(memory.ledger, memory.calibration, window.end)
        calibrated = memory.calibration.at(window.end, laboratory.options.drift) if memory.calibration else {}
        if objection and not calibrated:
            return cycle.ending(*objection), memory
        accepted |= calibrated
    fit = unit.reconciler.reconcile(
        snapshot.readings, constants=lineup.switches, accepted=accepted, start=memory.warm_start
    )
    fit = replace(fit, meters={name: meter for name, meter in fit.meters.items() if name in unit.config.measurements})
    memory = replace(memory, suspicions=note(memory.suspicions, fit))
    cycle = replace(cycle, reconciliation=fit, suspect_meters=chronic(memory.suspicions))
    if fit.status != "ok" or fit.state is None:
        return cycle.ending(fit.status, fit.message), memory
    parameters = {**memory.parameters, **unit.reconciler.accept(fit)}
    memory = replace(memory, parameters=parameters, warm_start=fit.state.point)

    cycle = replace(cycle, warnings=(*cycle.warnings, *unit.extrapolations("In the plant", fit.values, fit.sigmas)))
    if objection:
        return cycle.ending(*objection), memory
    soft = {name: (fit.values[name], fit.sigmas[name]) for name in unit.config.soft_sensors}
    cycle = replace(cycle, soft_sensors={n: SoftValue(v, s or 0.0) for n, (v, s) in soft.items() if v is not None})

    if unit.appraiser is None:
        return cycle.ending("nothing_to_move", "The data are reconciled, and the unit has no decisions."), memory
    live, fault = unit.live_values(window, overrides, unit.system.idle_at(fit.state.point))
    if fault:
        return cycle.ending("bad_data", fault), memory

    # And what have the moves so far earned?
    prices = unit.prices(live, overrides)
    benefit, yardstick = unit.appraiser.appraise(fit.state, prices, memory.yardstick, window.end, memory.moved_at)
    cycle, memory = replace(cycle, prices=prices, benefit=benefit), replace(memory, yardstick=yardstick)
    return _recommend(unit, cycle, fit, fit.state, memory.in_force, unit.limits(live, overrides)), memory


def _hear_laboratory(
    unit: Unit, results: Sequence[Result], memory: Memory, overrides: Overrides, now: datetime
) -> tuple[Cycle, Memory]:
    if (laboratory := unit.laboratory) is None:
        return Cycle(), memory
    ledger, new = laboratory.take_in(results, memory.ledger, now, memory.noisy, overrides.out_of_service)
    calibration = memory.calibration
    if calibration is None or ledger.samples != memory.ledger.samples:
        calibration = laboratory.calibrate(unit.fitter, ledger, calibration)
    warnings = tuple(entry.message for entry in new if entry.message)
    cycle = Cycle(laboratory=LaboratoryReport(new, calibration), warnings=warnings)
    return cycle, replace(memory, ledger=ledger, calibration=calibration)


def _recommend(
    unit: Unit, cycle: Cycle, fit: Reconciliation, present: State, last: Move | None, limits: Sequence[Limit]
) -> Cycle:
    optimizer, idle = unit.optimizer, unit.system.idle_at(present.point)
    targets = [target for target in optimizer.economics.targets if not target.name.startswith(idle)]

    # 3. Where would it earn most?
    prices, limits = cycle.prices, with_margins(limits)
    optimum = optimizer.optimize(present, prices, limits)
    cycle = replace(cycle, optimum=optimum)
    if optimum.state is None:
        return cycle.ending(optimum.status, with_remedy(optimum, fit.lost_tags))
    if optimum.slacks:
        return cycle.ending("infeasible", f"The limits can be met only with {optimizer.in_words(optimum.slacks)}.")
    at_limits = cost_of_limits(optimizer, optimum, prices, limits, with_margins(unit.limits({})))
    cycle = replace(cycle, forgone=Forgone(clear_gain(optimum), at_limits))
    if control := unit.control.check(optimizer, optimum, prices) if unit.control else None:
        cycle = replace(cycle, control=control, warnings=(*cycle.warnings, *control.warnings))

    # 4. Is that far enough from here to be worth a move?
    aim = aim_of(optimizer, optimum, optimum.state, prices, limits)
    states, aims = (present, optimum.state), (last.aim if last else None, aim)
    significance = analyse(optimizer, optimum, states, aims, prices, limits, unit.significance)
    cycle = replace(cycle, significance=significance)
    if not significance.move:
        return cycle.ending("insignificant", significance.message)

    # 5. Go as far as one move may. The move limits join the problem, so the other limits still hold.
    sent = last.setpoints if last else {}
    if lost := [t.name for t in targets if t.max_move < math.inf and t.name not in sent and fit.values[t.name] is None]:
        return cycle.ending("unobservable", f"No measurement determines {listing(lost)}, so no move can be sized.")
    step, reach = optimum, move_limits(targets, fit.values, sent)
    if not within(optimum, reach):
        step, aim = optimizer.optimize(present, prices, [*limits, *reach]), replace(aim, reached=False)
        cycle = replace(cycle, step=step)
        if step.state is None:
            return cycle.ending(step.status, step.message)
        if step.slacks:
            return cycle.ending(
                "infeasible", f"One move can meet the limits only with {optimizer.in_words(step.slacks)}."
            )
    move = Move(setpoints(targets, step, [*limits, *reach], sent), aim, gain=step.gain, gain_sigma=step.gain_sigma)
    warnings = (*cycle.warnings, *unit.extrapolations("At the targets", step.values))
    outside = dict.fromkeys([*unit.outside_fit(fit.values, fit.sigmas), *unit.outside_fit(step.values)])
    caveat = f"; the model extrapolates in {listing(outside, most=3)}" if outside else ""
    caveat += "; its control checks give a warning" * bool(control and control.warnings)
    return replace(cycle, move=move, warnings=warnings).ending("ok", f"{advice_in_words(unit, move, step)}{caveat}.")
