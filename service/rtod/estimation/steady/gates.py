"""The whole steady-state test: gates that no detector can replace, then the detector."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtod.estimation.measurements import Meter
from rtod.estimation.steady.detector import Detector, Finding, Findings, despike, rolling, rolling_count
from rtod.wording import number
from rtod_models.numeric import Array, Mask

# White noise turns at two samples in three; a smooth swing or a setpoint at far fewer.
_NOISY_TURNS = 0.45


@dataclass(frozen=True)
class Watch:
    """How one meter takes part in the test."""

    meter: Meter
    tested: bool = True
    required: bool = False
    """Whether a cycle must wait for this meter, and not go on without it."""
    is_level: bool = False
    """Whether it is a store's, which is meant to move."""
    tolerance: float | None = None
    """In the meter's unit, or a fraction of the reading if `relative`. The default is three sigmas."""
    relative: bool = False
    max_hold: float | None = None
    """Samples without change after which it is frozen. The default is a window, once it has shown noise."""
    lower: float = -math.inf
    upper: float = math.inf
    unit: str = ""
    as_on_tag: Callable[[float], float] = float
    """A value in the model's unit as the tag itself shows it, in `unit`."""

    def show(self, value: float) -> str:
        return number(self.as_on_tag(float(value)), self.unit)

    def show_span(self, first: float, last: float) -> str:
        return f"{number(self.as_on_tag(float(first)))} to {self.show(last)}"

    def show_change(self, first: float, last: float) -> str:
        return f"from {self.show_span(first, last)}"

    @property
    def decides(self) -> bool:
        return self.tested or self.required

    def tolerances(self, levels: Array) -> Array:
        if self.tolerance is None:
            return 3 * self.meter.sigmas_at(levels)
        sizes = np.where(levels == 0, self.meter.typical, np.abs(levels)) if self.relative else np.ones(len(levels))
        return self.tolerance * sizes


@dataclass(frozen=True)
class SteadyTest:
    """Works on series by model name, and judges the `window` samples that end at each one."""

    watches: Sequence[Watch]
    detector: Detector
    window: int

    @property
    def history(self) -> int:
        """How many samples the newest answer depends on."""
        holds = [math.floor(w.max_hold) + 2 for w in self.watches if w.max_hold and math.isfinite(w.max_hold)]
        return max([self.detector.history(self.window), self.window + 2, *holds])

    def findings(self, series: Mapping[str, Array], noisy: Collection[str] = ()) -> dict[str, Findings]:
        """The finding for each series given, at each sample. `noisy` names those that showed noise earlier."""
        watches = [watch for watch in self.watches if watch.meter.name in series]
        gates = {w.meter.name: self.gate(w, series[w.meter.name], w.meter.name in noisy) for w in watches}
        return self.detect(series, gates)

    def detect(self, series: Mapping[str, Array], gates: Mapping[str, Findings]) -> dict[str, Findings]:
        """The `gates` of some of the series, with what the detector finds in those."""
        found = dict(gates)
        tested = {}
        tolerances = {}
        for watch in self.watches:
            name = watch.meter.name
            if watch.tested and name in gates:
                tested[name] = series[name]
                levels = rolling(despike(series[name]), self.window, lambda rows: rows.mean(axis=1))
                tolerances[name] = watch.tolerances(levels)
        if tested:
            for name, movement in self.detector.detect(tested, tolerances, self.window).items():
                found[name] = np.maximum(found[name], movement)
        return found

    def gate(self, watch: Watch, values: Array, was_noisy: bool = False) -> Findings:
        """Whether a series can be used at all: STEADY if so, and otherwise why not."""
        steps = np.arange(len(values))
        window = self.window
        changed = np.append(True, values[1:] != values[:-1])
        unchanged = steps - np.maximum.accumulate(np.where(changed, steps, 0))
        if watch.max_hold is None:
            # Exactly zero is a shut flow below its meter's cut-off.
            frozen = (unchanged >= window - 1) & (values != 0)
            if not was_noisy and frozen.any():
                frozen &= self.has_shown_noise(values)
        else:
            frozen = unchanged > watch.max_hold
        findings = np.full(len(values), Finding.STEADY.value)
        if math.isfinite(watch.lower) or math.isfinite(watch.upper):
            smooth = despike(values)
            findings[rolling_count((smooth < watch.lower) | (smooth > watch.upper), window) > 0] = Finding.OUT_OF_RANGE
        findings[frozen] = Finding.FROZEN
        findings[rolling_count(~np.isfinite(values), window) > 0] = Finding.BAD
        findings[: window - 1] = Finding.FILLING
        return findings

    def has_shown_noise(self, values: Array) -> Mask:
        """At each sample, whether some window so far looked like a live sensor's."""
        changes = np.sign(np.diff(values, prepend=np.nan))
        turns = np.append(False, changes[1:] * changes[:-1] < 0)
        # A tag may freeze before a whole window has been seen, so its first samples are judged by themselves.
        seen = np.minimum(np.cumsum(np.isfinite(values)), self.window)
        enough = np.maximum(_NOISY_TURNS * (seen - 2), 4)
        return np.maximum.accumulate(rolling_count(turns, self.window) >= enough)
