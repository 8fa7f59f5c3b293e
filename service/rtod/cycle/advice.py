"""What a cycle says and remembers of line-ups, plans and shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from rtod.economics.plans.report import Plan
from rtod.wording import Sentence


@dataclass(frozen=True)
class LineupAdvice:
    """`advised` has the switches to change, if any, and `values` the targets that would then be best.

    The `gain` is over the best that the present line-up can do, and repays the changeover in `payback` seconds. It is
    None if the change `is_needed` to keep the limits. No line-up is better by more than `gap`, if that is known.
    """

    time: datetime
    message: Sentence
    present: Mapping[str, float]
    advised: Mapping[str, float] = field(default_factory=dict)
    values: Mapping[str, float | None] = field(default_factory=dict)
    objective: float | None = None
    gain: float | None = None
    gain_sigma: float | None = None
    changeover_cost: float = 0.0
    payback: float | None = None
    is_needed: bool = False
    proved: bool = False
    gap: float | None = None
    since: datetime | None = None
    """When this change was first advised."""


@dataclass(frozen=True)
class LineupLog:
    """Each choice as it was last seen, when it was seen to change, and the advice that stands."""

    switches: Mapping[str, float] = field(default_factory=dict)
    changed_at: Mapping[str, datetime] = field(default_factory=dict)
    advice: LineupAdvice | None = None


@dataclass(frozen=True)
class RollingPlan:
    """The `plan` that was `made` last. Its first period keeps some quantities between the two ends of their `pins`.

    It stands `until` that period ends, or the `prices` or the rest of its `grounds` change.
    """

    made: datetime
    until: datetime
    plan: Plan
    prices: Mapping[str, float]
    grounds: str
    pins: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Decided:
    """What the last optimum was found for, and when the plant was last reconciled."""

    fitted_at: datetime
    in_a_hurry: bool
    prices: Mapping[str, float]
    switches: Mapping[str, float]
    inputs: Mapping[str, float] = field(default_factory=dict)
    """Those that are forecast."""


@dataclass(frozen=True)
class SharedUse:
    """The unit's quantities that the site shares, as they are."""

    values: Mapping[str, float]
    sigmas: Mapping[str, float]
