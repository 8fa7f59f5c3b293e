"""The keys of a unit file's `[control]` table."""

from typing import Annotated

from pydantic import Field

from rtod.config.fields import Number, Positive, Section, Text


class Spare(Section):
    travel: tuple[Number, Number] | None = None
    effect: Text | None = None


class Loop(Spare):
    moves: Text
    headroom: Positive | None = None


class Control(Section):
    loops: Annotated[dict[str, Loop], Field(max_length=200)] = {}
    spare: Annotated[dict[str, Spare], Field(max_length=200)] = {}
    mpc_gains: dict[str, dict[str, Number]] = {}
    saturation: Annotated[Number, Field(ge=0, lt=0.5)] = 0.05
    max_condition: Annotated[Number, Field(ge=1)] = 10.0
    rga: tuple[Number, Number] = (0.5, 2.0)
    gain_ratio: Annotated[Number, Field(gt=1)] = 2.0
