"""The only code that writes to the plant: checks, targets, read-back, and the sequence number last."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtod.cycle import Move
from rtod.steps.measurements import Reading
from rtod.steps.steady.detector import despike
from rtod.steps.window import Window
from rtod.unit import Unit
from rtod.wording import number
from rtod_connectors import LinkError, Sample, Source, Write
from rtod_connectors.base import agrees

_HEARTBEAT_WRAP = 32767  # Fits the smallest integer that control systems commonly offer.
_MOVED = 2.0
"""Tolerances. One is three sigmas of noise, so a single sample does not reach two by chance."""


class Refusal(Exception):
    """Nothing was written, for this reason."""

    def __init__(self, reason: str, sentence: str) -> None:
        super().__init__(sentence)
        self.reason = reason


class Handover:
    """Its methods raise the source's `LinkError` and `WriteError`."""

    def __init__(self, unit: Unit, source: Source) -> None:
        self._unit, self._source, self._mpc = unit, source, unit.config.mpc
        self._beat = 0

    async def beat(self) -> None:
        if self._mpc.heartbeat:
            self._beat = self._beat % _HEARTBEAT_WRAP + 1
            await self._source.write([Write(self._mpc.heartbeat, self._beat)], verify=False)

    async def still_in_force(self, move: Move) -> bool:
        """Whether the MPC still accepts targets, and still holds these. Without a link, assume so."""
        tags = self._unit.target_tags
        try:
            held = await self._source.read([*tags.values(), *filter(None, [self._mpc.permit])])
        except LinkError:
            return True
        same = all(agrees(held[tags[name]].usable, point.value) for name, point in move.setpoints.items())
        return same and self._permitted(held)

    async def clear(self, move: Move, readings: Mapping[str, Reading], window: Window, last_sequence: int) -> int:
        """Check that a move may still be sent, and return its sequence number. Raises `Refusal` if not."""
        unit, mpc = self._unit, self._mpc
        held = await self._source.read([*unit.limit_tags.values(), *filter(None, [mpc.permit, mpc.sequence])])
        if mpc.permit and not self._permitted(held):
            state = f"cannot be read ({held[mpc.permit].status})" if held[mpc.permit].status else "is false"
            raise Refusal("no_permit", f"The MPC is not accepting targets, as {mpc.permit} {state}.")
        for (name, side), tag in unit.limit_tags.items():
            value, limit = move.setpoints[name].value, held[tag].usable
            if not side * (value - limit) <= 0:
                shown = held[tag].status or number(limit)
                raise Refusal(
                    "plant_moved",
                    f"The limit {tag} became {shown} during the solve, which rules out {name} {number(value)}.",
                )
        self._check_plant(readings, window)

        seen = held[mpc.sequence].usable if mpc.sequence else 0.0
        sequence = max(last_sequence, int(np.nan_to_num(seen))) + 1
        await self._source.check_writes([*self._writes(move), *self._sequence(sequence)])
        return sequence

    async def send(self, move: Move, sequence: int) -> Move:
        """Returns the move with its values as the plant holds them, which may be rounded."""
        held = await self._source.write(self._writes(move))
        if self._mpc.sequence:
            await self._source.write(self._sequence(sequence))
        tags = self._unit.target_tags
        return replace(move, setpoints={n: replace(p, value=held[tags[n]]) for n, p in move.setpoints.items()})

    def _permitted(self, held: Mapping[str, Sample]) -> bool:
        return self._mpc.permit is None or held[self._mpc.permit].usable > 0

    def _check_plant(self, readings: Mapping[str, Reading], window: Window) -> None:
        for watch in self._unit.steady_test.watches:
            if watch.decides and watch.meter.name in readings:
                then, now = (readings[watch.meter.name].value, float(despike(window.series[watch.meter.tag])[-1]))
                if not abs(now - then) <= _MOVED * watch.tolerances(np.array([then]))[0]:
                    raise Refusal(
                        "plant_moved", f"{watch.meter.tag} went from {number(then)} to {number(now)} during the solve."
                    )

    def _writes(self, move: Move) -> list[Write]:
        tags = self._unit.target_tags
        return [Write(tags[name], p.value, p.lower, p.upper) for name, p in move.setpoints.items()]

    def _sequence(self, sequence: int) -> list[Write]:
        return [Write(self._mpc.sequence, sequence, sequence, sequence)] if self._mpc.sequence else []
