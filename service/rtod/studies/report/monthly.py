"""One month of a unit's ledger as a page to print. It has no script, and needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean

from rtod.cycle.verdict import Steps
from rtod.ledger import MoveResult, Totals
from rtod.studies.backtest.replayed import Replayed, findings_of
from rtod.studies.chart import templates
from rtod.studies.report.findings import Hindrance, Saving, limit_worths, meter_means, target_means
from rtod.unit import Unit

_MOVES_LISTED = 10


@dataclass(frozen=True)
class Month:
    """`name` is such as "2026-03". `sample` has cycles that found an optimum, spread over it."""

    name: str
    days: Mapping[str, Totals]
    moves: Sequence[MoveResult]
    sample: Sequence[Steps]
    baseline_in_words: str


def monthly_report(unit: Unit, month: Month, now: datetime) -> str:
    economics = unit.economics
    total = sum(month.days.values(), Totals())
    cycles = [Replayed(0, "", "", "", "", **findings_of(unit, steps)) for steps in month.sample]
    saving = Saving(total.realised, total.realised_sigma, total.hours, _baseline(unit, month.sample, total))
    negligible = 1e-3 * max(sum(total.forgone.values()), 0.0)
    hindrances = [Hindrance(reason, worth) for reason, worth in total.forgone.items() if worth > negligible]
    judged = [move for move in month.moves if move.realised is not None]
    return templates.get_template("monthly.html").render(
        unit=unit,
        month=month,
        total=total,
        saving=saving,
        money=economics.currency,
        maximize=bool(economics.problem and economics.problem.maximize),
        zone=economics.bookkeeper.zone,
        now=now,
        largest_day=max((abs(day.realised) for day in month.days.values()), default=0.0),
        moves=sorted(judged, key=lambda move: -abs(move.realised or 0.0))[:_MOVES_LISTED],
        hindrances=sorted(hindrances, key=lambda one: -one.worth),
        targets=target_means(unit, cycles),
        meters=meter_means(unit, cycles),
        limits=limit_worths(unit, cycles, total.service_factor or 1.0),
    )


def _baseline(unit: Unit, sample: Sequence[Steps], total: Totals) -> float | None:
    """The objective as cycles found it, less what they found the targets to be earning, over the verified hours."""
    sign = unit.economics.problem.sign if unit.economics.problem else 1
    rates = [
        steps.optimum.current_objective - sign * steps.benefit.gain
        for steps in sample
        if steps.optimum and steps.optimum.current_objective is not None and steps.benefit
    ]
    hours = total.hours - total.hours_unverified
    return fmean(rates) * hours * 3600 / unit.economics.bookkeeper.per if rates else None
