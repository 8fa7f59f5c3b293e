"""Whether the plant is still where a cycle found it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtod.estimation.measurements import Reading
from rtod.estimation.steady import SteadyTest, Watch
from rtod.estimation.steady.detector import despike
from rtod.estimation.window import Window
from rtod.wording import Sentence

_SIGMAS = 4.0
_DEVIATIONS = 6.0
"""Median absolute ones, which is four sigmas of Gaussian noise."""
_CLOSEST = 0.5
"""Of a tolerance. A plant that the steady-state test accepts may wander by this much."""


@dataclass(frozen=True)
class MoveBasis:
    """The window and the readings that a move rests on. `projected` ones are not what the meters showed."""

    window: Window
    readings: Mapping[str, Reading]
    projected: bool = False


def find_shift(test: SteadyTest, basis: MoveBasis, window: Window) -> Sentence | None:
    """A sentence on a tag that has moved, or None.

    The newest value shows a large change at once. The mean of the samples since the cycle began shows one that
    noise would hide in a single value. A tolerance is three sigmas of that noise.
    """
    fresh = min(max(int((window.end - basis.window.end).total_seconds() / window.sample), 1), test.window)
    share = max(_SIGMAS / 3 * math.sqrt(1 / fresh + 1 / test.window), _CLOSEST)
    for watch in test.watches:
        if watch.is_level and watch.meter.name in basis.readings:
            if change := _off_course(watch, basis, window, test.window):
                return change
        elif watch.decides and watch.meter.name in basis.readings and not basis.projected:
            then, values = basis.readings[watch.meter.name].value, despike(window.series[watch.meter.tag])
            tolerance = watch.tolerances(np.array([then]))[0]
            for now, allowed in ((values[-1], tolerance), (values[-fresh:].mean(), share * tolerance)):
                if math.isnan(now):
                    return _since(watch, "has had bad or missing data")
                if abs(now - then) > allowed:
                    return _since(watch, f"went {watch.show_change(then, now)}")
        elif watch.meter.name in basis.readings and (jump := _jump(watch, basis, window, test.window)):
            return jump
    return None


def _off_course(watch: Watch, basis: MoveBasis, after: Window, samples: int) -> Sentence | None:
    """A store may have gone on filling or draining, at up to twice the rate that was seen, or may have stopped."""
    now = despike(after.series[watch.meter.tag])[-1]
    if math.isnan(now):
        return _since(watch, "has had bad or missing data")
    seen = basis.window.series[watch.meter.tag][-samples:]
    good = np.flatnonzero(np.isfinite(seen))
    per_sample = float(np.polyfit(good, seen[good], 1)[0]) if len(good) > 1 else 0.0
    elapsed = (after.end - basis.window.end).total_seconds() / after.sample
    then = basis.readings[watch.meter.name].value
    expected = per_sample * elapsed
    allowed = watch.tolerances(np.array([then]))[0] + abs(expected)
    return _since(watch, f"went {watch.show_change(then, now)}") if abs(now - then - expected) > allowed else None


def _jump(watch: Watch, basis: MoveBasis, after: Window, samples: int) -> Sentence | None:
    """A meter that was not found steady may wander as far as it was seen to. One that decides may not fail."""
    seen, now = basis.window.series[watch.meter.tag][-samples:], despike(after.series[watch.meter.tag])[-1]
    usual = float(np.median(seen))
    band = 2 * watch.tolerances(np.array([usual]))[0] + _DEVIATIONS * np.median(np.abs(seen - usual))
    if basis.projected:
        usual = float(despike(seen)[-1])
        if watch.decides and math.isnan(now):
            return _since(watch, "has had bad or missing data")
    moved = abs(now - usual) > band
    return _since(watch, f"went {watch.show_change(usual, now)}") if moved else None


def _since(watch: Watch, change: str) -> Sentence:
    return Sentence(f"{watch.meter.tag} {change} since the cycle began", named=True)
