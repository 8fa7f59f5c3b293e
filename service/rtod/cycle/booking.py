"""What the moves have earned, and a cycle's end entered in the ledger. The service and the simulated loop both book
through here.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from rtod.config.fields import Mode
from rtod.cycle.estimate import Belief
from rtod.cycle.verdict import Logbook, Memory, Move, Steps
from rtod.economics.terms import Terms
from rtod.estimation.window import Window
from rtod.ledger import Account, MoveResult, Occasion, Standing
from rtod.ledger.repeatability import UNKNOWN, repeatability_of
from rtod.reasons import BLIND, WORKING, Reason
from rtod.unit import Unit, UnitEconomics
from rtod.wording import number

_SETTLINGS = 2
"""Of the plant's settling time, for which a move's result is judged again at every cycle."""


def appraise(unit: Unit, belief: Belief, terms: Terms, window: Window, log: Logbook) -> None:
    """What the plant earns now, beyond its baseline."""
    appraiser = unit.economics.appraiser
    snapshot = log.steps.steady
    if appraiser is None or snapshot is None or terms.fault or terms.doubt:
        return
    memory = log.memory
    repeatability = unit.economics.ledger_settings.repeatability
    if repeatability is None and not snapshot.projected:
        repeatability = repeatability_of(window, unit.timing.samples, unit.estimation.meters, snapshot.readings)
    settling = timedelta(seconds=_SETTLINGS * unit.estimation.settling_time)
    occasion = Occasion(
        time=belief.time,
        prices=terms.price_vector,
        repeatability=repeatability or UNKNOWN,
        moved_at=memory.moved_at,
        may_be_settling=memory.moved_at is not None and belief.time - memory.moved_at < settling,
    )
    if belief.is_predicted:  # It shows nothing of the plant, so nothing is learnt, and no move is judged.
        benefit, _ = appraiser.appraise(belief.state, occasion, memory.yardstick.interrupted())
        log.steps.benefit = benefit and replace(benefit, paid=0.0, is_sudden=True)
        return
    benefit, yardstick = appraiser.appraise(belief.state, occasion, memory.yardstick, belief.correction)
    if benefit and memory.in_force is None and not memory.earns_by_lineup:  # Its gain is not booked either.
        benefit = replace(benefit, paid=0.0)
    log.steps.benefit = benefit and replace(benefit, steady_for=0.0 if snapshot.projected else unit.timing.window)
    log.remember(yardstick=yardstick)


def book_findings(economics: UnitEconomics, account: Account, steps: Steps, now: datetime) -> Account:
    """What a cycle found, before anything is sent."""
    if steps.benefit:
        account = economics.bookkeeper.appraised(account, steps.benefit, now, steps.forgone)
    return replace(economics.bookkeeper.until(account, now), forgone=steps.forgone or account.forgone)


def book_move(economics: UnitEconomics, account: Account, move: Move, now: datetime) -> Account:
    result = MoveResult(now, move.gain, move.gain_sigma, probe=move.probe_cost is not None)
    return economics.bookkeeper.moved(account, result)


def book_standing(
    economics: UnitEconomics, account: Account, now: datetime, mode: Mode, reason: Reason, memory: Memory
) -> Account:
    """A unit is in service while its loop is closed, and it has moved, is settling or has found nothing to gain."""
    is_closed = mode == "closed-loop"
    is_running = reason is not Reason.STOPPED
    in_force = is_running and memory.in_force is not None
    is_short = in_force and account.forgone.available >= economics.significance.min_gain
    why: str
    if not is_closed:
        why = mode
    elif reason is Reason.OK:
        why = "move_limit"
    elif reason is Reason.NOT_FOLLOWING or (reason is Reason.INSIGNIFICANT and is_short):
        why = "targets_not_reached"
    else:
        why = reason.value
    standing = Standing(in_force, is_closed and reason in WORKING, why, is_running and memory.earns_by_lineup)
    account = economics.bookkeeper.until(account, now)
    if reason in BLIND:
        account = economics.bookkeeper.unseen(account)
    return replace(account, standing=standing)


def shortfall_in_words(economics: UnitEconomics, account: Account) -> str | None:
    found = economics.bookkeeper.shortfall(account)
    if found is None:
        return None
    count, predicted, realised = found
    moves = "The last move was" if count == 1 else f"The last {count} moves were"
    return (
        f"{moves} predicted to gain {number(predicted, economics.money, digits=3)}, and gained "
        f"{number(realised, economics.money, digits=3)}. Check that the MPC reaches its targets, and then the model."
    )
