"""What a cycle finds and concludes, and what it leaves to the next."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from rtod.cycle.advice import Decided, LineupAdvice, LineupLog, RollingPlan, SharedUse
from rtod.cycle.concerns import Concern, Sighting, Trouble, updated
from rtod.economics.control import ControlReport
from rtod.economics.following import Start
from rtod.economics.moves import Setpoint
from rtod.economics.optimizer import Optimum
from rtod.economics.plans.report import Plan
from rtod.economics.significance import Aim, Significance
from rtod.estimation.laboratory import Calibration, LaboratoryLog, LaboratoryReport
from rtod.estimation.measurements import Accepted
from rtod.estimation.modifiers import MismatchSample, ModifierReport
from rtod.estimation.plausibility import Believed
from rtod.estimation.reconcile.result import Reconciliation
from rtod.estimation.reconcile.suspects import Groups, Suspect, Suspicions, chronic
from rtod.estimation.steady.lifeless import Unchanged
from rtod.estimation.steady.snapshot import Snapshot
from rtod.estimation.steady.trail import Landmark
from rtod.estimation.transients import Horizon
from rtod.ledger import Appraisal, Forgone, Yardstick
from rtod.reasons import Hold, Outcome, Reason, Stage
from rtod.wording import Sentence
from rtod_models.numeric import Array


@dataclass(frozen=True)
class Move:
    """A set of targets, and the optimum that it heads for."""

    setpoints: Mapping[str, Setpoint]
    aim: Aim
    probe_cost: float | None = None
    """If it is a probe: what it is expected to give up, for the sake of what it will show."""
    gain: float | None = None
    gain_sigma: float | None = None
    starts: Mapping[str, Start] = field(default_factory=dict)
    """Where each target and the plant were before it, to show whether the plant answers."""
    repeats: int = 0
    """How many times running this set has been offered again to a plant that did not take it."""
    usage: Mapping[str, float] = field(default_factory=dict)
    """What the quantities that the site shares would be at these targets."""

    @property
    def values(self) -> dict[str, float]:
        return {name: setpoint.value for name, setpoint in self.setpoints.items()}


@dataclass(frozen=True)
class Memory:
    """What one cycle leaves to the next. The handover sets `in_force` and `moved_at`."""

    parameters: Mapping[str, Accepted] = field(default_factory=dict)
    noisy: frozenset[str] = frozenset()
    suspicions: Suspicions = field(default_factory=dict)
    in_force: Move | None = None
    moved_at: datetime | None = None
    laboratory: LaboratoryLog = field(default_factory=LaboratoryLog)
    calibration: Calibration | None = None
    observations: tuple[MismatchSample, ...] = ()
    yardstick: Yardstick = field(default_factory=Yardstick)
    suspect_groups: Groups = field(default_factory=dict)
    unchanged: Mapping[str, Unchanged] | None = None
    frozen: Mapping[str, float] = field(default_factory=dict)
    """The value at which each meter is frozen, or was within the window."""
    trail: tuple[Landmark, ...] = ()
    running: Mapping[str, float] = field(default_factory=dict)
    """The readings when the plant was last known to be running."""
    believed: Mapping[str, Believed] = field(default_factory=dict)
    """Prices, by tag."""
    watched: Mapping[str, float] = field(default_factory=dict)
    """The sigma of each limited quantity when no meter was missing."""
    offsets: Mapping[str, float] = field(default_factory=dict)
    """By limit and side, how much nearer to it the plant runs than its targets would put it."""
    concerns: tuple[Concern, ...] = ()
    lineup: LineupLog = field(default_factory=LineupLog)
    plan: RollingPlan | None = None
    decided: Decided | None = None
    warm_start: Array | None = field(default=None, repr=False, compare=False)

    def shifted(self, jump: timedelta) -> "Memory":
        """As it would be had the clock always read this much later."""
        parameters = {name: replace(one, time=one.time and one.time + jump) for name, one in self.parameters.items()}
        return replace(
            self,
            moved_at=self.moved_at and self.moved_at + jump,
            parameters=parameters,
            unchanged=self.unchanged
            and {name: replace(one, since=one.since + jump) for name, one in self.unchanged.items()},
            trail=(),
            lineup=replace(self.lineup, changed_at={name: at + jump for name, at in self.lineup.changed_at.items()}),
            plan=None,
            decided=None,
            concerns=tuple(replace(concern, since=concern.since + jump) for concern in self.concerns),
        )

    @property
    def earns_by_lineup(self) -> bool:
        """Whether advice on the line-up has been followed, and is all that rtod has ever changed."""
        return self.yardstick.has_switched and self.moved_at is None

    @property
    def suspects(self) -> dict[str, Suspect]:
        return chronic(self.suspicions, self.suspect_groups)

    @property
    def sent(self) -> Mapping[str, Setpoint]:
        """The targets in force."""
        return self.in_force.setpoints if self.in_force else {}


@dataclass(frozen=True)
class SoftValue:
    value: float
    sigma: float


@dataclass(frozen=True)
class GuardReport:
    """`broken` is how far the plant is clearly beyond limits, and `gaps` how far it is from targets that it is not at.

    `offsets` is how far inside limits the targets are kept for that reason. No meter watches those `unwatched`.
    """

    broken: Mapping[str, float]
    gaps: Mapping[str, float]
    offsets: Mapping[str, float]
    unwatched: tuple[str, ...]


@dataclass
class Steps:
    """The result of each step that a cycle reached."""

    steady: Snapshot | None = None
    horizon: Horizon | None = None
    reconciliation: Reconciliation | None = None
    suspect_meters: Mapping[str, Suspect] = field(default_factory=dict)
    prices: Mapping[str, float] = field(default_factory=dict)
    usage: SharedUse | None = None
    plan: Plan | None = None
    lineup: LineupAdvice | None = None
    guards: GuardReport | None = None
    optimum: Optimum | None = None
    modifiers: ModifierReport | None = None
    control: ControlReport | None = None
    significance: Significance | None = None
    step: Optimum | None = None
    """The best point within the move limits, where those fall short of the optimum."""
    move: Move | None = None
    benefit: Appraisal | None = None
    forgone: Forgone | None = None
    laboratory: LaboratoryReport | None = None
    soft_sensors: Mapping[str, SoftValue] = field(default_factory=dict)
    """Those that this cycle can vouch for."""
    warnings: tuple[str, ...] = ()


class Logbook:
    """What the stages of one cycle have found so far, and what they will leave to the next."""

    def __init__(self, memory: Memory) -> None:
        self.steps = Steps()
        self.memory = memory

    def remember(self, **changes: Any) -> None:
        self.memory = replace(self.memory, **changes)

    def note(self, trouble: Trouble, seen: Iterable[Sighting], now: datetime, unseen: Collection[str] = ()) -> None:
        self.remember(concerns=updated(self.memory.concerns, trouble, seen, now, unseen))

    def warn(self, warnings: Iterable[str]) -> None:
        self.steps.warnings = (*self.steps.warnings, *warnings)


@dataclass(kw_only=True)
class Cycle(Steps):
    """A cycle's steps, and its verdict."""

    outcome: Outcome
    reason: Reason
    stage: Stage | None
    sentence: Sentence

    @staticmethod
    def held(hold: Hold, steps: Steps) -> "Cycle":
        return Cycle(**vars(steps), outcome=hold.outcome, reason=hold.reason, stage=hold.stage, sentence=hold.sentence)

    @staticmethod
    def advised(sentence: Sentence, steps: Steps) -> "Cycle":
        return Cycle(**vars(steps), outcome=Outcome.ADVISED, reason=Reason.OK, stage=Stage.ADVISE, sentence=sentence)

    @property
    def message(self) -> str:
        return self.outcome.announce(self.sentence)
