"""The recent samples of one unit's tags, in bounded memory however fast they arrive."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from rtod.steps.window import Window, resample
from rtod_connectors import Sample


class Buffer:
    """Keeps what is needed for windows of `length` samples, `sample` seconds apart.

    A value holds until the next, however old: a constant tag sends nothing, and a lost link arrives as a
    bad sample.
    """

    SLOTS = 4
    """Of each sample interval. A slot keeps its newest sample, and its first bad one."""

    def __init__(self, tags: Sequence[str], sample: float, length: int) -> None:
        self._sample, self._length = sample, length
        self._samples = {tag: deque[Sample](maxlen=2 * self.SLOTS * (length + 2)) for tag in tags}

    def add(self, tag: str, sample: Sample) -> None:
        kept = self._samples[tag]
        if kept and sample.time < kept[-1].time:
            sample = replace(sample, time=kept[-1].time)
        slot = self._slot(sample)
        same_slot = [kept[-i] for i in (1, 2) if len(kept) >= i and self._slot(kept[-i]) == slot]
        if len(same_slot) == 2 or (same_slot and same_slot[0].quality == "good"):
            kept.pop()
        kept.append(sample)

    def latest(self, tag: str) -> Sample | None:
        return self._samples[tag][-1] if self._samples[tag] else None

    def window(self, end: datetime) -> Window:
        grid = self._sample * np.arange(1 - self._length, 1, dtype=np.float64)
        series, faults = {}, {}
        for tag, kept in self._samples.items():
            times = np.array([(sample.time - end).total_seconds() for sample in kept])
            series[tag] = resample(times, np.array([sample.usable for sample in kept]), grid)
            bad = next((sample for sample in reversed(kept) if sample.quality != "good"), None)
            if bad and np.isnan(series[tag]).any():
                faults[tag] = bad.status or bad.quality
        return Window(end, self._sample, series, faults)

    def _slot(self, sample: Sample) -> int:
        return int(sample.time.timestamp() * self.SLOTS // self._sample)
