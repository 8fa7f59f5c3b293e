"""Rates made into money: each day's benefit, service and gain forgone, and how each move turned out."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from rtod.ledger.appraisal import Appraisal
from rtod.ledger.forgone import Forgone

LONGEST_GAP = timedelta(days=7)
"""After an appraisal. Later hours are booked as unverified."""
_LONGEST_OUTAGE = timedelta(days=400)
_FIRST_DAY = date(1900, 1, 1)
_LAST_DAY = date(9000, 1, 1)
_DAYS_OPEN = 10
_MOVES_KEPT = 5
_SHORT_MOVES = 3
_LOOKS = 5
_AT_LIMITS = "operator_limit"
_LINEUP = "lineup_not_changed"
_HOLDUP_ERROR = 0.2
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Totals:
    """Of some period, in hours and money. Sigmas add as they are, since most of their causes persist."""

    hours: float = 0.0
    hours_in_service: float = 0.0
    hours_unverified: float = 0.0
    moves: int = 0
    predicted: float = 0.0
    realised: float = 0.0
    realised_sigma: float = 0.0
    forgone: Mapping[str, float] = field(default_factory=dict)

    def __add__(self, other: "Totals") -> "Totals":
        forgone = {
            key: self.forgone.get(key, 0) + other.forgone.get(key, 0) for key in {**self.forgone, **other.forgone}
        }
        sums = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "forgone"}
        return Totals(**sums, forgone=forgone)

    def times(self, factor: float) -> "Totals":
        """Of its money."""
        return replace(
            self,
            predicted=factor * self.predicted,
            realised=factor * self.realised,
            realised_sigma=factor * self.realised_sigma,
            forgone={why: factor * lost for why, lost in self.forgone.items()},
        )

    def voided(self) -> "Totals":
        """With its hours and moves, and no money."""
        return Totals(self.hours, self.hours_in_service, hours_unverified=self.hours, moves=self.moves)

    @property
    def service_factor(self) -> float | None:
        return min(self.hours_in_service / self.hours, 1.0) if self.hours else None


@dataclass(frozen=True)
class MoveResult:
    """In the objective's unit. `looks` counts the first few appraisals that have seen its result."""

    time: datetime
    predicted: float | None
    predicted_sigma: float | None
    probe: bool = False
    realised: float | None = None
    realised_sigma: float | None = None
    looks: int = 0

    def voided(self) -> "MoveResult":
        return MoveResult(self.time, None, None, self.probe)

    @property
    def promised(self) -> float:
        """Nothing, for a probe or a move that was made to meet a limit."""
        return 0.0 if self.probe else max(self.predicted or 0.0, 0.0)

    @property
    def shortfall(self) -> float:
        return 0.0 if self.realised is None or not self.promised else self.promised - self.realised


@dataclass(frozen=True)
class Standing:
    """How things stand until the next cycle. `reason` is why any gain that is available is not being taken."""

    in_force: bool = False
    in_service: bool = False
    reason: str = "off"
    earns_by_lineup: bool = False


@dataclass(frozen=True)
class Rate:
    time: datetime
    gain: float
    sigma: float
    passing_sigma: float = 0.0

    @property
    def lasting_sigma(self) -> float:
        """What is left of the sigma in a sum over many appraisals."""
        return math.sqrt(max(self.sigma**2 - self.passing_sigma**2, 0.0))


@dataclass(frozen=True)
class Account:
    """`days` are the last few, by ISO date; the store keeps them all. What is `provisional` was booked at the last
    appraisal's rate, and is put right at the next. `promised` is the rate that the last move should have led to.
    """

    booked_to: datetime | None = None
    standing: Standing = Standing()
    forgone: Forgone = field(default_factory=Forgone)
    rate: Rate | None = None
    promised: float = 0.0
    provisional: Mapping[str, Totals] = field(default_factory=dict)
    days: Mapping[str, Totals] = field(default_factory=dict)
    moves: tuple[MoveResult, ...] = ()


@dataclass(frozen=True)
class Bookkeeper:
    """`per` is the seconds in the objective's unit of time. A standing lasts for `patience` seconds at most, after
    which the service must have been stopped. A move should show its whole gain well within `settled` seconds.
    """

    per: float
    patience: float
    settled: float
    zone: tzinfo = UTC

    def until(self, account: Account, now: datetime) -> Account:
        """Book the time that has passed, as things stood."""
        start = account.booked_to
        days = dict(list(account.days.items())[-_DAYS_OPEN:])
        provisional = {day: totals for day, totals in account.provisional.items() if day in days}
        if start is not None and start < now:
            start = max(start, now - _LONGEST_OUTAGE)
            stopped = min(now, start + timedelta(seconds=self.patience))
            for standing, span in ((account.standing, (start, stopped)), (Standing(reason="stopped"), (stopped, now))):
                for day, begin, hours in self._by_day(*span):
                    booked, earned = self._booking(account, standing, begin, hours)
                    days[day] = days.get(day, Totals()) + booked + replace(earned, hours=0.0)
                    if earned.hours:
                        provisional[day] = provisional.get(day, Totals()) + earned
        return replace(account, booked_to=now, days=days, provisional=provisional)

    def appraised(
        self, account: Account, appraisal: Appraisal, now: datetime, forgone: Forgone | None = None
    ) -> Account:
        """The new rate holds for as long as the plant has been steady. Before that it is taken as the mean of the two,
        and may have been anywhere between them. What was being forgone meanwhile falls with the new `forgone`.
        """
        account = self.until(account, now)
        new = Rate(now, appraisal.gain, appraisal.gain_sigma, appraisal.passing_sigma)
        old = account.rate or new
        seconds = (now - old.time).total_seconds()
        unsure = max(1 - appraisal.steady_for / seconds, 0.0) if seconds > 0 else 0.0
        gain = old.gain if appraisal.is_sudden else new.gain + unsure * (old.gain - new.gain) / 2
        # A plant that gets there early does so on the way down too, so these errors cancel as the changes do.
        lateness = (abs(new.gain) - abs(old.gain)) / 3
        sigma = max(new.lasting_sigma + unsure * ((old.lasting_sigma - new.lasting_sigma) / 2 + lateness), 0.0)
        fallen = 0.0
        if forgone and forgone.available < account.forgone.available:
            fallen = (1 - unsure / 2) * (1 - forgone.available / account.forgone.available)

        days = dict(account.days)
        for day, booked in account.provisional.items():
            periods = booked.hours * 3600 / self.per
            days[day] += Totals(
                realised=gain * periods - booked.realised,
                realised_sigma=sigma * periods - booked.realised_sigma,
                forgone={
                    why: -fallen * lost for why, lost in booked.forgone.items() if why not in (_AT_LIMITS, _LINEUP)
                },
            )
        if account.provisional and (once := appraisal.released / self.per):
            days[max(account.provisional)] += Totals(realised=once, realised_sigma=_HOLDUP_ERROR * abs(once))
        if appraisal.paid:
            paid = Totals(predicted=-appraisal.paid / self.per, realised=-appraisal.paid / self.per)
            days[self.day(now)] = days.get(self.day(now), Totals()) + paid
        return replace(account, rate=new, provisional={}, days=days, moves=_followed(account, appraisal))

    def unseen(self, account: Account) -> Account:
        """The plant cannot be seen, or has stopped. So the hours since the last appraisal will never be confirmed."""
        days = dict(account.days)
        for day, booked in account.provisional.items():
            days[day] += replace(booked.times(-1), hours=0.0, hours_unverified=booked.hours)
        return replace(account, rate=None, forgone=Forgone(), provisional={}, days=days)

    def voided(self, account: Account, first: str, last: str) -> Account:
        """Without the money of these days, by ISO date. If they include today, the books start again."""
        days = {day: totals.voided() if first <= day <= last else totals for day, totals in account.days.items()}
        provisional = {day: totals for day, totals in account.provisional.items() if not first <= day <= last}
        moves = tuple(move.voided() if first <= self.day(move.time) <= last else move for move in account.moves)
        account = replace(account, days=days, provisional=provisional, moves=moves)
        if account.rate and self.day(account.rate.time) <= last:
            return replace(account, rate=None, forgone=Forgone(), promised=0.0)
        return account

    def moved(self, account: Account, move: MoveResult) -> Account:
        account = self.until(account, move.time)
        day = self.day(move.time)
        predicted = move.predicted or 0.0
        left = max(account.forgone.available - max(predicted, 0.0), 0.0)
        return replace(
            account,
            standing=replace(account.standing, in_force=True),
            forgone=replace(account.forgone, available=left),
            promised=(account.rate.gain if account.rate else 0.0) + predicted,
            days={**account.days, day: account.days.get(day, Totals()) + Totals(moves=1)},
            moves=(*account.moves, move)[-_MOVES_KEPT - 1 :],
        )

    def shortfall(self, account: Account) -> tuple[int, float, float] | None:
        """If gains keep falling short: how many moves were judged, and the sums predicted and realised.

        That is three of the last five short by half, or two in a row, or one that stays so for long; and by more than
        noise.
        """
        judged = [move for move in account.moves if move.promised and move.realised is not None][-_MOVES_KEPT:]
        short = [move for move in judged if move.shortfall > move.promised / 2]
        if len(short) < _SHORT_MOVES:
            last = account.moves[-1] if account.moves else None
            lasted = last and account.rate and (account.rate.time - last.time).total_seconds() >= self.settled
            is_repeated = short[-2:] == judged[-2:] and len(short) > 1
            has_had_time = last and last in short and last.looks >= _LOOKS and (lasted or is_repeated)
            judged = short[-1 - is_repeated :] if has_had_time else []
        promised, missing = sum(move.promised for move in judged), sum(move.shortfall for move in judged)
        if missing <= 2 * math.hypot(*(move.realised_sigma or 0.0 for move in judged)):
            return None
        return len(judged), promised, promised - missing

    def _booking(self, account: Account, standing: Standing, begin: datetime, hours: float) -> tuple[Totals, Totals]:
        """What is final, and what is provisional."""
        periods = hours * 3600 / self.per
        rate = account.rate
        rates_lost = {standing.reason: account.forgone.available, _AT_LIMITS: account.forgone.at_limits}
        rates_lost[_LINEUP] = account.forgone.lineup
        lost = {why: amount * periods for why, amount in rates_lost.items() if amount}
        booked = Totals(hours, hours * standing.in_service)
        if not standing.in_force and not standing.earns_by_lineup:
            return replace(booked, forgone=lost), Totals()
        if rate is None or begin - rate.time > LONGEST_GAP:
            return replace(booked, hours_unverified=hours), Totals()
        last = account.moves[-1] if account.moves else None
        unseen = abs(last.predicted or 0.0) if last and last.time >= rate.time else 0.0
        return booked, Totals(
            hours,
            predicted=account.promised * periods,
            realised=rate.gain * periods,
            realised_sigma=(rate.lasting_sigma + unseen) * periods,
            forgone=lost,
        )

    def _by_day(self, start: datetime, end: datetime) -> Iterator[tuple[str, datetime, float]]:
        while start < end:
            tomorrow = start.astimezone(self.zone).date() + timedelta(days=1)
            stop = min(end, datetime.combine(tomorrow, time(), self.zone).astimezone(UTC))
            stop = stop if stop > start else end  # Where the clocks go back over midnight.
            yield self.day(start), start, (stop - start) / _HOUR
            start = stop

    def span(self, first: date, last: date) -> tuple[datetime, datetime]:
        """From the start of one day to the end of another."""
        first, last = (min(max(day, _FIRST_DAY), _LAST_DAY) for day in (first, last))
        start = datetime.combine(first, time(), self.zone)
        end = datetime.combine(last + timedelta(days=1), time(), self.zone)
        return start.astimezone(UTC), end.astimezone(UTC)

    def day(self, moment: datetime) -> str:
        return moment.astimezone(self.zone).date().isoformat()


def _followed(account: Account, appraisal: Appraisal) -> tuple[MoveResult, ...]:
    """The first appraisal after a move judges it, and later ones do again while the plant is still on its way."""
    if not account.moves:
        return account.moves
    *earlier, move = account.moves
    if move.realised is None:
        rate = account.rate
        # Two moves since the last appraisal cannot be told apart.
        is_alone = rate is not None and move.time >= rate.time and not (earlier and earlier[-1].time >= rate.time)
        if not is_alone or appraisal.change is None:
            return account.moves
    elif not account.standing.in_force:
        return account.moves
    if appraisal.change is not None:
        move = replace(move, realised=appraisal.change, realised_sigma=appraisal.change_sigma)
    return (*earlier, replace(move, looks=min(move.looks + 1, _LOOKS)))
