"""A back-test: every cycle that would have run over recorded data, through the cycle that the service runs.

The record cannot answer a move, so each cycle advises from where the plant really was, with no target in force.
"""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from rtod.cycle import run_cycle
from rtod.records import plain
from rtod.steps.window import Window
from rtod.studies.data import Data
from rtod.studies.results import RecordedResults
from rtod.studies.signals import held_signals, signals_of, timing_warnings
from rtod.unit import Unit
from rtod.verdict import Cycle, Memory, announce
from rtod.wording import duration
from rtod_connectors import DataError, Sample
from rtod_connectors.series import SECOND, Series, to_micros, to_time
from rtod_models.errors import listing

MAX_CYCLES = 1_000_000
STEPS = ("ran", "had good data", "were steady", "fitted the model", "found an optimum", "advised a move")


@dataclass(frozen=True)
class Replayed:
    """One cycle. `passed` is a place in `STEPS`. The gain is that of the full optimum, and is a prediction."""

    id: int
    started: str
    outcome: str
    reason: str
    message: str
    passed: int = 0
    targets: Mapping[str, float] = field(default_factory=dict)
    objective: float | None = None
    gain: float | None = None
    gain_sigma: float | None = None
    lasts: float = 0.0
    """Seconds until the next cycle, or the end of the data."""
    chi2: float | None = None
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    parameter_sigmas: Mapping[str, float | None] = field(default_factory=dict)
    blocked_by: list[str] = field(default_factory=list)
    """The tags that were not steady, or had no good data."""
    suspects: Mapping[str, float | None] = field(default_factory=dict)
    """By tag, with the bias where it is known."""
    shadow_prices: Mapping[str, float | None] = field(default_factory=dict)
    """Of the limits that bind."""
    soft_sensors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Replay:
    """Cycles fall every `[cycle] every` from the start of the data, once a window has filled."""

    def __init__(self, unit: Unit, data: Data, span: tuple[int | None, int | None] = (None, None)) -> None:
        if not data.timed:
            raise DataError(f"{data.file} has no column of times, so no cycle can be placed in it. Add one.")
        self.warnings = [*data.warnings, *timing_warnings(unit, data, unit.timing.sample)]
        self.unit = unit = self._without_absent_limits(unit, data)
        self._check_columns(data)
        measured = signals_of(unit, data, unit.timing.sample)
        self._signals = {meter.tag: measured[meter.name] for meter in unit.meters if meter.name in measured}
        self._signals |= held_signals({**self._stand_ins(data), **data.tags})

        self._results = RecordedResults(unit, unit.laboratory, data, self._signals) if unit.laboratory else None
        self.warnings += self._results.warnings if self._results else []

        timing, present = (
            unit.timing,
            [series for name, series in data.columns.items() if len(series) and name in measured],
        )
        self.start = max(min(int(series.times[0]) for series in present), span[0] or -(2**62))
        self.end = min(max(int(series.times[-1]) for series in present), span[1] or 2**62)
        self._every = round(timing.every * SECOND)
        self._grid = np.rint(timing.sample * SECOND * np.arange(1 - unit.history, 1)).astype(np.int64)
        filled = round((timing.window - timing.sample) * SECOND)
        self._first = self.start + math.ceil(filled / self._every) * self._every
        self._first = min(self._first, max(self.end, self.start + filled))  # A short file still has one cycle.
        self.count = (self.end - self._first) // self._every + 1
        if not 0 < self.count <= MAX_CYCLES:
            spans = f"{data.file} spans {duration(max(self.end - self.start, 0) / SECOND)}"
            if any(span):
                first, last = (to_time(pick(int(s.times[i]) for s in present)) for pick, i in ((min, 0), (max, -1)))
                spans = f"{spans} of the range given (it runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC)"
            raise DataError(
                f"{spans}, and a cycle needs {duration(timing.window)}. Give more data, or shorten [cycle] window."
                if self.count <= 0
                else f"{spans}, which is over {MAX_CYCLES} cycles. Check its dates, or give --from and --to."
            )

    def run(self, done: int = 0, memory: Memory | None = None) -> Iterator[tuple[Replayed, Memory]]:
        """The cycles after the first `done`, each with the memory that it leaves."""
        memory = memory or Memory()
        for i in range(done, self.count):
            window = self.window(self._first + i * self._every)
            before = to_time(self._first + (i - 1) * self._every) if i else None
            try:
                results = self._results.arriving(before, window.end) if self._results else ()
                cycle, memory = run_cycle(self.unit, window, memory, results=results)
            except Exception as error:  # As in the service, one cycle's fault does not end the rest.
                cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
                cycle = Cycle(
                    "failed", "error", announce("failed", f"The cycle stopped on an internal error ({cause}).")
                )
            yield self._summary(i + 1, window, cycle), memory

    def window(self, end: int) -> Window:
        grid = end + self._grid
        series = {tag: np.full(len(grid), np.nan) for tag in self.unit.read_tags}
        series |= {tag: signal.on(grid) for tag, signal in self._signals.items()}
        faults = {
            tag: self._signals[tag].fault(grid) if tag in self._signals else "nothing was recorded"
            for tag, values in series.items()
            if np.isnan(values).any()
        }
        return Window(to_time(end), self.unit.timing.sample, series, faults)

    def _without_absent_limits(self, unit: Unit, data: Data) -> Unit:
        absent = [tag for tag in unit.limit_tags.values() if tag not in data.tags]
        if not absent:
            return unit
        self.warnings.append(f"{data.file} has no {listing(absent)}, so the MPC's limits there are left out.")
        unit = copy.copy(unit)
        unit.limit_tags = {key: tag for key, tag in unit.limit_tags.items() if tag not in absent}
        unit.live_tags = [tag for tag in unit.live_tags if tag not in absent]
        return unit

    def _check_columns(self, data: Data) -> None:
        watches = self.unit.steady_test.watches
        if absent := [watch.meter.tag for watch in watches if watch.required and watch.meter.name not in data.columns]:
            raise DataError(f"{data.file} has no column {listing(absent)}, which [steady] needs. Add it.")

    def _stand_ins(self, data: Data) -> dict[str, Series]:
        """The unit file's own values, for prices and switches that were not recorded."""
        unit, declared = self.unit, {**self.unit.prices({}), **self.unit.switches({})}
        absent = {name: tag for name, tag in {**unit.price_tags, **unit.switch_tags}.items() if tag not in data.tags}
        for name, tag in absent.items():
            if name not in declared:
                raise DataError(
                    f"{data.file} has no column {tag}. Add it, or give the price {name} a value beside its tag."
                )
            self.warnings.append(f"{data.file} has no column {tag}, so {name} is {declared[name]:g} throughout.")
        return {tag: Series.of([Sample(to_time(-(2**51)), declared[name])]) for name, tag in absent.items()}

    def _summary(self, number: int, window: Window, cycle: Cycle) -> Replayed:
        unit, fit, optimum, steady = self.unit, cycle.reconciliation, cycle.optimum, cycle.steady
        fitted, solved = (
            bool(cycle.modifiers or (fit and fit.status == "ok")),
            bool(optimum and optimum.state and not optimum.slacks),
        )
        sound = steady is not None and cycle.reason not in ("no_data", "bad_data")
        was_steady = fit is not None or bool(steady and steady.reason == "ok" and cycle.laboratory and sound)
        names = [name for name in unit.config.estimate if fit and fitted and name not in fit.held]
        doubted = [*fit.gross_errors, *(name for group in fit.suspects for name in group)] if fit else []
        findings = steady.findings if steady and not steady.readings else {}
        deciding = {watch.meter.name: watch.meter.tag for watch in unit.steady_test.watches if watch.decides}
        details = {
            "passed": 5 if cycle.move else 4 if solved else 3 if fitted else 2 if was_steady else int(sound),
            "targets": {name: point.value for name, point in cycle.move.setpoints.items()} if cycle.move else {},
            "chi2": fit and fit.chi2,
            "lasts": min(self._every, self.end - to_micros(window.end)) / SECOND,
            "soft_sensors": cycle.soft_sensors,
            "warnings": cycle.warnings,
            "parameters": {name: fit.values[name] for name in names if fit},
            "parameter_sigmas": {name: fit.sigmas[name] for name in names if fit},
            "blocked_by": [
                tag
                for name, tag in deciding.items()
                if findings.get(name, "steady") not in ("steady", "out_of_service")
                and steady
                and name not in steady.left_out
            ],
            "suspects": {fit.meters[name].tag: fit.meters[name].bias for name in doubted if fit},
        }
        if optimum and solved:
            details |= {"objective": optimum.current_objective, "gain": optimum.gain, "gain_sigma": optimum.gain_sigma}
            details["shadow_prices"] = {name: optimum.shadow_prices.get(name) for name in optimum.active}
        return Replayed(number, plain(window.end), cycle.outcome, cycle.reason, cycle.message, **plain(details))
