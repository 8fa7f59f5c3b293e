"""What the routes return."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from rtod.config.fields import Mode
from rtod.records import plain
from rtod.runtime import UnitRunner
from rtod.steps.suspects import chronic
from rtod.steps.uncertainty import known
from rtod.store import CycleRecord


class CycleSummary(BaseModel):
    id: int | None = Field(description="Null only for a cycle that the store failed to record.")
    started: datetime
    outcome: str = Field(description="sent, advised, held or failed.")
    reason: str
    message: str
    targets: dict[str, float]

    @classmethod
    def of(cls, record: CycleRecord) -> "CycleSummary":
        return cls.model_validate(record, from_attributes=True)


class CycleInFull(CycleSummary):
    """A step that the cycle did not reach is null."""

    model_config = ConfigDict(extra="allow")

    steady: dict[str, Any] | None = None
    reconciliation: dict[str, Any] | None = None
    optimum: dict[str, Any] | None = None
    significance: dict[str, Any] | None = None
    step: dict[str, Any] | None = None
    inputs: dict[str, Any]


class CyclePage(BaseModel):
    cycles: list[CycleSummary]
    next: int | None = Field(description="Pass as `before` to get the older cycles; null when there are none.")


class UnitSummary(BaseModel):
    name: str
    mode: Mode
    alive: bool
    last_cycle: CycleSummary | None

    @classmethod
    def of(cls, runner: UnitRunner) -> "UnitSummary":
        last = runner.last_cycle and CycleSummary.of(runner.last_cycle)
        return UnitSummary(name=runner.unit.name, mode=runner.mode, alive=runner.alive, last_cycle=last)


class UnitList(BaseModel):
    units: list[UnitSummary]


class Tag(BaseModel):
    tag: str
    name: str | None = Field(description="The model's name for it, if it is a measurement.")
    unit: str
    value: float | None
    time: datetime | None
    quality: str
    status: str


class SourceState(BaseModel):
    name: str
    connected: bool
    fault: str | None


class Target(BaseModel):
    tag: str | None
    unit: str
    max_move: float | None
    in_force: float | None


class UnitInFull(UnitSummary):
    tags: list[Tag]
    sources: list[SourceState]
    targets: dict[str, Target]
    sequence: int
    heartbeat_fault: str | None
    suspect_meters: dict[str, Any]

    @classmethod
    def of(cls, runner: UnitRunner) -> "UnitInFull":
        unit, fault, move = runner.unit, runner.source.fault, runner.memory.in_force
        names = {meter.tag: meter.name for meter in unit.meters}
        return UnitInFull(
            **dict(UnitSummary.of(runner)),
            tags=[_tag(runner, tag, names.get(tag)) for tag in unit.read_tags],
            sources=[SourceState(name=str(unit.config.cycle.source), connected=fault is None, fault=fault)],
            targets={
                target.name: Target(
                    tag=unit.target_tags.get(target.name),
                    unit=unit.system.quantities[target.name].unit,
                    max_move=known(target.max_move),
                    in_force=move.setpoints[target.name].value if move else None,
                )
                for target in (unit.economics.targets if unit.economics else ())
            },
            sequence=runner.sequence,
            heartbeat_fault=runner.heartbeat_fault,
            suspect_meters=plain(chronic(runner.memory.suspicions)),
        )


def _tag(runner: UnitRunner, tag: str, name: str | None) -> Tag:
    sample = runner.buffer.latest(tag)
    return Tag(
        tag=tag,
        name=name,
        unit=runner.unit.system.quantities[name].unit if name else "",
        value=known(sample.value) if sample else None,
        time=sample.time if sample else None,
        quality=sample.quality if sample else "bad",
        status=sample.status if sample else "nothing has arrived yet",
    )


class ModeChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    mode: Mode


class Health(BaseModel):
    status: str
    stalled: list[str] = Field(description="The units whose cycle loop has not run lately.")
