"""What the plant earns now beyond what it would have earned at its baseline, with today's feed and prices."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rtod.economics.nlp import EconomicNlp
from rtod.estimation.modifiers import Correction, MismatchSample
from rtod.ledger.trust import DISTURBANCE_ERROR, Trust
from rtod.numerics.holding import Holding
from rtod.numerics.uncertainty import State
from rtod_models.numeric import Array

_DAY = 86400.0
_SLOWLY = 1e-3
_UNPROVED_IN_A_MOVE = 1 / 3
_STILL_ARRIVING = 3.0
"""Sigmas of noise, by which the held values must have changed for a move to be judged again."""
_MISMATCH_SLOPE = 3.0
"""Prior sigma of how the mismatch changes across the decisions' whole ranges, in the model's own spread over them."""


@dataclass(frozen=True)
class Reference:
    """An operating point, as later ones are compared with it. `given` has its other inputs and fitted parameters.

    Under modifier adaptation it has the `observation` of how far the plant was from the model.
    """

    time: datetime
    held: Mapping[str, float]
    given: Mapping[str, float]
    observation: MismatchSample | None = None
    spread: float = 0.0
    prices: Sequence[float] = ()
    lineup: Mapping[str, float] = field(default_factory=dict)
    """The switches that are choices."""


@dataclass(frozen=True)
class Occasion:
    """Of one appraisal. `repeatability` is the share of a meter's sigma that differs between two steady states."""

    time: datetime
    prices: Array
    repeatability: float
    moved_at: datetime | None
    may_be_settling: bool = False

    @property
    def noise(self) -> float:
        """Of the difference between two steady states, as a share of a meter's sigma."""
        return self.repeatability * math.sqrt(2)


@dataclass(frozen=True)
class Yardstick:
    """What one appraisal leaves to the next. Until the first move, the baseline follows the plant."""

    baseline: Reference | None = None
    last: Reference | None = None
    trust: Trust = field(default_factory=Trust)
    before_move: Reference | None = None
    judged_at: Mapping[str, float] = field(default_factory=dict)
    """The held values when the last move was last judged."""
    has_switched: bool = False
    """Whether advice on the line-up has ever been followed."""
    owed: float = 0.0
    """For changeovers that are not yet booked, in the objective's unit times seconds."""

    def interrupted(self) -> "Yardstick":
        """After a stop of the plant, no change is put down to a move."""
        return Yardstick(self.baseline, trust=self.trust, has_switched=self.has_switched, owed=self.owed)

    def switched(
        self, unadvised: Mapping[str, float], is_new: Callable[[str], bool], owed: float | None
    ) -> "Yardstick":
        """What was `unadvised` would have happened anyway, so it joins the baseline, with what `is_new` as it is next
        seen. Something is `owed` if advice was followed.
        """
        baseline = self.baseline
        if baseline:
            held = {name: value for name, value in baseline.held.items() if not is_new(name)}
            baseline = replace(baseline, held=held, lineup={**baseline.lineup, **unadvised})
        has_switched = self.has_switched or owed is not None
        return Yardstick(baseline, trust=self.trust, has_switched=has_switched, owed=self.owed + (owed or 0.0))


@dataclass(frozen=True)
class Appraisal:
    """In the objective's unit, and positive when better. `gain` is against the baseline, and `modelled` is the same
    by the model alone. `change` is what the last move has earned so far, if there is news of that.

    `released` is what has been earned once since the last appraisal, by running hold-ups down, in the objective's unit
    times seconds. The plant has been as it is now for `steady_for` seconds.
    """

    gain: float
    gain_sigma: float
    modelled: float
    baseline: Mapping[str, float]
    change: float | None = None
    change_sigma: float | None = None
    released: float = 0.0
    steady_for: float = 0.0
    paid: float = 0.0
    """For changeovers, in the unit of `released`."""
    is_sudden: bool = False
    """Whether the rate has only now changed, as with a price."""
    passing_sigma: float = 0.0
    """The part of `gain_sigma` that is this steady state's own noise, and so averages out of a total."""


class _Estimate(NamedTuple):
    value: float
    sigma: float
    passing_sigma: float = 0.0


@dataclass(frozen=True)
class _Worth:
    """The objective, as a profit, at some held values; and its slopes by what is given and by the levels held.

    `by_held` is the last again, by the coordinates of the present point, whose errors the held values share.
    """

    value: float
    by_given: Array
    by_levels: Array
    by_equations: Array
    by_held: Array
    point: Array


class Appraiser:
    """`fitted` names the estimated parameters, and `stated` any baseline values that the unit file gives."""

    def __init__(
        self,
        problem: EconomicNlp,
        holding: Holding,
        fitted: Sequence[str],
        stated: Mapping[str, float],
        choices: Sequence[str] = (),
    ) -> None:
        self._choices = choices
        self._problem = problem
        self.holding = holding
        self._stated = stated
        self._system = system = problem.system
        self._sign = problem.economics.sign
        self._inputs = [system.names[i] for i in np.setdiff1d(system.positions("input"), holding.free)]
        self._fitted = list(fitted)

    def appraise(
        self, present: State, occasion: Occasion, yardstick: Yardstick, correction: Correction | None = None
    ) -> tuple[Appraisal | None, Yardstick]:
        """There is none if the data do not determine the gain, or the plant could not run at its baseline now."""
        point = present.point
        prices = occasion.prices
        here = self._reference(point, occasion, correction)
        yardstick = _rebased(yardstick, correction) if correction else yardstick
        baseline = yardstick.baseline if (occasion.moved_at or yardstick.has_switched) and yardstick.baseline else here
        baseline = replace(baseline, held={**here.held, **baseline.held}, lineup={**here.lineup, **baseline.lineup})
        yardstick = replace(yardstick, baseline=baseline)
        held = {**baseline.held, **self._stated}
        actual = self._worth(point, point, prices)
        is_moved = held != here.held or baseline.lineup != here.lineup
        left_alone = self._held_at(point, held, prices, baseline.lineup) if is_moved else actual
        if actual is None or left_alone is None:
            return None, yardstick

        modelled = actual.value - left_alone.value
        if is_moved and math.isnan(self._meters_error(present, actual, left_alone, occasion, 1.0)):
            return None, yardstick
        change = None
        released = 0.0
        if yardstick.last and yardstick.last.time < occasion.time:
            released = self._released(yardstick.last, actual, prices) if occasion.moved_at else 0.0
            change, yardstick = self._follow(yardstick, yardstick.last, here, present, actual, occasion)

        if shown := self._shown(baseline, here, left_alone, point, occasion):
            # The plant was never measured at a stated baseline, so the way from there rests on the model alone.
            unseen = self._step(left_alone, baseline.held, held)
            gain = modelled + shown.value
            doubt = math.hypot(shown.sigma, unseen)
        else:
            share, share_sigma = yardstick.trust.share()
            gain = share * modelled
            doubt = share_sigma * modelled
        unproved = yardstick.trust.unproved
        meters = self._meters_error(present, actual, left_alone, occasion, unproved) if is_moved else 0.0
        passing = occasion.repeatability * self._sigma(present, left_alone.by_held) if is_moved else 0.0
        appraisal = Appraisal(
            gain,
            math.hypot(meters, doubt),
            modelled,
            held,
            change=change.value if change else None,
            change_sigma=change.sigma if change else None,
            released=released,
            paid=yardstick.owed,
            passing_sigma=math.hypot(passing, shown.passing_sigma if shown else 0.0),
        )
        return appraisal, replace(yardstick, last=here, owed=0.0)

    def _reference(self, point: Array, occasion: Occasion, correction: Correction | None) -> Reference:
        values = self._system.evaluate(point)
        given = {name: float(values[self._system.index[name]]) for name in (*self._inputs, *self._fitted)}
        lineup = {name: float(values[self._system.index[name]]) for name in self._choices}
        held = self.holding.values(point)
        here = Reference(occasion.time, held, given, prices=occasion.prices.tolist(), lineup=lineup)
        return replace(here, observation=correction.newest, spread=correction.spread) if correction else here

    def _meters_error(
        self, present: State, actual: _Worth, other: _Worth, occasion: Occasion, unproved: float
    ) -> float:
        """Of the difference between two worths. The meters' noise counts whole.

        A bias is in both, so it counts only as far as their slopes differ. It is then one more error of the model's, so
        it counts only as far as that is `unproved` by what the plant has shown.
        """
        bias = self._sigma(present, actual.by_given + actual.by_held - other.by_given - other.by_held)
        noise = occasion.noise * self._sigma(present, other.by_held)
        return math.hypot(bias * (unproved if self._fitted else 1.0), noise)

    def _follow(
        self, yardstick: Yardstick, last: Reference, here: Reference, present: State, actual: _Worth, occasion: Occasion
    ) -> tuple[_Estimate | None, Yardstick]:
        """Learn from the time since the `last` appraisal, and judge the newest move if there is news of it.

        A move is judged again, from where it began and at the prices of then, for as long as the plant is arriving.
        """
        is_first_look = occasion.moved_at is not None and occasion.moved_at >= last.time
        change, trust = self._since(last, here, present, actual, occasion, yardstick.trust, is_first_look)
        if is_first_look:
            return change, replace(yardstick, trust=trust, before_move=last, judged_at=here.held)
        yardstick = replace(yardstick, trust=trust)
        start = yardstick.before_move
        if start is None or len(start.prices) != len(occasion.prices):
            return None, yardstick
        noise = occasion.noise * self._sigma(present, actual.by_held)
        is_arriving = abs(self._step(actual, here.held, yardstick.judged_at)) > _STILL_ARRIVING * noise
        if not is_arriving and not occasion.may_be_settling:
            return None, yardstick
        then = replace(occasion, prices=np.array(start.prices))
        worth = self._worth(present.point, present.point, then.prices)
        change = self._since(start, here, present, worth, then, trust, True)[0] if worth else None
        return change, replace(yardstick, judged_at=here.held)

    def _since(
        self,
        last: Reference,
        here: Reference,
        present: State,
        actual: _Worth,
        occasion: Occasion,
        trust: Trust,
        moved: bool,
    ) -> tuple[_Estimate | None, Trust]:
        """What the change of the held values has earned; and the trust that the model has earned."""
        point = present.point
        days = (here.time - last.time).total_seconds() / _DAY
        before = self._held_at(point, last.held, occasion.prices) if moved else actual
        if before is None:
            return None, trust
        modelled = actual.value - before.value
        meters = self._meters_error(present, actual, before, occasion, _UNPROVED_IN_A_MOVE)
        if shown := self._shown(last, here, before, point, occasion):
            return _Estimate(modelled + shown.value, math.hypot(shown.sigma, meters)), trust

        fitted = np.isin(np.arange(len(point)), [self._system.index[name] for name in self._fitted])
        surprise = self._effect(before, point, last, self._fitted)
        disturbance = self._effect(before, point, last, self._inputs)
        spread = self._sigma(present, before.by_given * fitted)
        # Where no parameter can take up an error in the objective, only the global test can show one, and coarsely.
        noise = occasion.noise if spread else 1.0
        spread = spread or self._sigma(present, actual.by_given + actual.by_held)
        if math.isnan(spread + meters):
            return None, trust
        trust = replace(trust, drift_scale=trust.drift_scale or spread)
        sigma = noise * spread
        usual, doubt = trust.expected(disturbance, days)
        earned = _Estimate(modelled + surprise - usual, math.hypot(sigma, doubt, meters))
        return earned, trust.after(modelled, disturbance, days, surprise, sigma)

    def _released(self, last: Reference, actual: _Worth, prices: Array) -> float:
        """Whatever path the hold-ups took, their rates add up to their change, and each equation has its price."""
        system = self._system
        if not len(system.dynamic) or (before := self._held_at(actual.point, last.held, prices)) is None:
            return 0.0
        ends = [(worth, system.evaluate(worth.point)[: system.size]) for worth in (before, actual)]
        slow, total = _SLOWLY * (ends[1][1] - ends[0][1])[system.dynamic], 0.0
        for worth, values in ends:
            moving, still = (system.equations(values, rates)[0].full().ravel() for rates in (slow, 0 * slow))
            total -= float(worth.by_equations @ (moving - still)) / _SLOWLY / len(ends)
        return total * system.seconds_per_time_unit if math.isfinite(total) else 0.0

    def _shown(
        self, then: Reference, here: Reference, worth: _Worth, point: Array, occasion: Occasion
    ) -> _Estimate | None:
        """Under modifier adaptation, the gain that the plant has shown beyond the model's."""
        if then.observation is None or here.observation is None:
            return None
        mismatches = [float(one.mismatch_at(occasion.prices)[0]) for one in (then.observation, here.observation)]
        shown = self._sign * (mismatches[1] - mismatches[0])
        disturbance = DISTURBANCE_ERROR * self._effect(worth, point, then, self._inputs)
        old_sigma = then.observation.sigmas[0]
        new_sigma = here.observation.sigmas[0]
        # The meters' biases are in both, and count only as far as the objective has come to weigh them differently.
        noise = math.hypot(occasion.noise * new_sigma, new_sigma - old_sigma, disturbance)
        # The less the decisions have moved, the less of any change can be their doing.
        moved = np.subtract(here.observation.place, then.observation.place)[: len(here.held)]
        credible = _MISMATCH_SLOPE * here.spread * float(np.abs(moved).max())
        share = credible / math.hypot(credible, noise) if credible else 0.0
        return _Estimate(share**2 * shown, share * noise, share * occasion.repeatability * new_sigma)

    def _effect(self, worth: _Worth, point: Array, then: Reference, names: Sequence[str]) -> float:
        """To first order, what the change of some given values since then is worth."""
        old = self._system.with_values(point, {name: then.given[name] for name in names if name in then.given})
        return float(worth.by_given @ (point - old))

    def _step(self, worth: _Worth, to: Mapping[str, float], start: Mapping[str, float]) -> float:
        """To first order, what a change of the held values is worth."""
        return float(worth.by_levels @ (self.holding.levels_of(to) - self.holding.levels_of(start)))

    def _held_at(
        self, present: Array, held: Mapping[str, float], prices: Array, lineup: Mapping[str, float] | None = None
    ) -> _Worth | None:
        point = self.holding.solve(self._system.with_values(present, lineup) if lineup else present, held)
        return None if point is None else self._worth(point, present, prices)

    def _worth(self, point: Array, present: Array, prices: Array) -> _Worth | None:
        value = self._sign * float(self._problem.watch(point, prices)[0])
        slope = self._sign * self._problem.gradients(point, prices)[[0]].toarray()[0]
        slopes = self.holding.total_slope(point, slope) if math.isfinite(value) else None
        return slopes and _Worth(value, *slopes, self.holding.level_slopes(present).T @ slopes.by_levels, point)

    def _sigma(self, present: State, slope: Array) -> float:
        return float(present.uncertainty.of(sparse.csr_array(slope[None, :])).sigmas[0])


def _rebased(yardstick: Yardstick, correction: Correction) -> Yardstick:
    """With its observations against the model as it is now."""

    def again(reference: Reference | None) -> Reference | None:
        if reference is None or reference.observation is None:
            return reference
        return replace(reference, observation=correction.rebase(reference.observation))

    return replace(
        yardstick,
        baseline=again(yardstick.baseline),
        last=again(yardstick.last),
        before_move=again(yardstick.before_move),
    )
