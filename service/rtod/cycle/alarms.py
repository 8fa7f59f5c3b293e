"""The alarms about the process itself. The service adds those about its links, its store and its writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from rtod.cycle.booking import shortfall_in_words
from rtod.cycle.verdict import Memory
from rtod.estimation.reconcile.suspects import REMEMBERED
from rtod.ledger import Account
from rtod.unit import Unit
from rtod.wording import number
from rtod_models.errors import listing


@dataclass(frozen=True)
class Alarm:
    """A `passing` condition often clears by itself, so it is raised only after the site's delay."""

    alarm: str
    subject: str
    message: str
    passing: bool = False
    since: datetime | None = None


def process_alarms(unit: Unit, memory: Memory, account: Account) -> Iterator[Alarm]:
    for concern in memory.concerns:
        if concern.is_alarm:
            subject = f"{unit.name}: {concern.subject}" if concern.subject else unit.name
            yield Alarm(concern.trouble.value, subject, concern.message)
    if shortfall := shortfall_in_words(unit.economics, account):
        yield Alarm("gain_shortfall", unit.name, shortfall)
    if laboratory := unit.estimation.laboratory:
        for name, message in laboratory.concerns(memory.laboratory).items():
            yield Alarm("laboratory", f"{unit.name}: {name}", message)
    yield from _suspect_meters(unit, memory)


def _suspect_meters(unit: Unit, memory: Memory) -> Iterator[Alarm]:
    """Meters that the data cannot tell apart share one alarm, which states no bias. So do those of one instrument."""
    instruments = {meter.name: meter.instrument for meter in unit.estimation.meters}
    announced = set[str | tuple[str, ...]]()
    for name, suspect in memory.suspects.items():
        how_often = f"in {suspect.suspected} of the last {REMEMBERED} reconciliations"
        if not suspect.group and (instrument := instruments.get(name)):
            if instrument not in announced:
                announced.add(instrument)
                message = f"The instrument {instrument} was suspect {how_often}. Have it checked."
                yield Alarm("suspect_meter", f"{unit.name}: {instrument}", message)
        elif not suspect.group:
            bias = number(suspect.bias, unit.system.quantities[name].unit, digits=3)
            message = f"{name} was suspect {how_often}, with a bias of {bias}. Have it checked."
            yield Alarm("suspect_meter", f"{unit.name}: {name}", message)
        elif suspect.group not in announced:
            announced.add(suspect.group)
            names = listing(suspect.group, most=8)
            message = f"One of {names} was wrong {how_often}, and the data cannot say which. Have them checked."
            yield Alarm("suspect_meter", f"{unit.name}: {', '.join(suspect.group[:8])}", message)
