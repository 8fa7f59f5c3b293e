"""A stand-in for the splitter's MPC, for the simulated plant. Its structure and tuning are assumed.

Bottoms flow holds the top purity, with feed-forward from the propane fed. Reflux holds the bottom purity,
overridden by the compressor and pump limits. The flow targets are information only.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

COMPRESSOR_LIMIT, PUMP_LIMIT = 460.2, 468.0  # t/h (Menezes 2016)


class PurityControl:
    """Two velocity-form PI loops on the logarithms of the analyses."""

    every = 600.0
    """Seconds between runs."""

    def __init__(self) -> None:
        self._filtered: tuple[float, float, float] | None = None

    def act(
        self, readings: Mapping[str, Sequence[float]], targets: Mapping[str, float], setpoints: Mapping[str, float]
    ) -> Mapping[str, float]:
        """New setpoints, given the samples since the last run and the targets in force, if any."""
        mean = {name: fmean(samples) for name, samples in readings.items()}
        new_top, new_bottom = (math.log(readings["top_propane"][-1]), math.log(readings["bottom_propylene"][-1]))
        new_propane = mean["feed_flow"] * (1 - readings["feed_propylene"][-1] / 100)
        top, bottom, propane = self._filtered or (new_top, new_bottom, new_propane)
        d_top, d_bottom, d_propane = ((new_top - top) / 3, (new_bottom - bottom) / 3, (new_propane - propane) / 6)
        self._filtered = (top + d_top, bottom + d_bottom, propane + d_propane)
        if not targets:
            return setpoints

        top_error = _clip(top + d_top - math.log(targets["top_propane"]), 0.5)
        bottom_error = _clip(bottom + d_bottom - math.log(targets["bottom_propylene"]), 0.5)
        reflux_move = min(
            40 * (d_bottom + bottom_error / 36),
            0.3 * (COMPRESSOR_LIMIT - mean["reboiler_flow"] - mean["cooler_flow"]),
            0.3 * (PUMP_LIMIT - mean["reflux_flow"] - mean["top_flow"]),
        )
        return {
            "bottom_flow": setpoints["bottom_flow"] + d_propane + _clip(6 * (d_top + top_error / 48), 0.3),
            "reflux_flow": setpoints["reflux_flow"] + _clip(reflux_move, 2),
        }


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


def build() -> PurityControl:
    return PurityControl()
