"""The recent samples of one unit's tags, in bounded memory however fast they arrive."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from rtod.steps.window import Window, resample
from rtod_connectors import Sample

_SLOTS = 4
"""Of each sample interval. A slot keeps its newest sample, and its first bad one."""


class Buffer:
    """Keeps what is needed for windows of `length` samples, `sample` seconds apart.

    A value holds until the next, however old: a constant tag sends nothing, and a lost link arrives as a
    bad sample. For `lenient` tags, an uncertain value counts as good. `stepped` tags are never interpolated.
    """

    def __init__(
        self,
        tags: Sequence[str],
        sample: float,
        length: int,
        *,
        speed: float = 1.0,
        lenient: Collection[str] = (),
        stepped: Collection[str] = (),
    ) -> None:
        self.tags, self.interval, self.span = tags, sample / speed / 2, sample * (length + 1)
        self.sample, self._length, self._lenient = sample, length, set(lenient)
        self._linear: set[str] = set()
        self._stepped = set(stepped)
        self._samples = {tag: deque[Sample](maxlen=2 * _SLOTS * (length + 2)) for tag in tags}

    def is_like(self, other: "Buffer") -> bool:
        mine, theirs = ((set(b.tags), b.sample, b._length, b._lenient) for b in (self, other))
        return mine == theirs

    def add(self, tag: str, sample: Sample) -> None:
        kept = self._samples[tag]
        if sample.quality == "uncertain" and tag in self._lenient:
            sample = replace(sample, quality="good")
        if kept and sample.time < kept[-1].time:
            sample = replace(sample, time=kept[-1].time)
        slot = self._slot(sample)
        same_slot = [kept[-i] for i in (1, 2) if len(kept) >= i and self._slot(kept[-i]) == slot]
        if len(same_slot) == 2 or (same_slot and same_slot[0].quality == "good"):
            kept.pop()
        kept.append(sample)

    def fill(self, tag: str, since: datetime, until: datetime, samples: Sequence[Sample]) -> None:
        kept = list(self._samples[tag])
        # What has been received since the gap stands. A gap's own mark may be a little after its start.
        last_bad = max((i for i, s in enumerate(kept) if s.quality == "bad" and s.time <= until), default=-1)
        after = [sample for sample in kept[last_bad + 1 :] if sample.time > since] or kept[-1:]
        before = [sample for sample in kept if sample.time < since and sample is not after[0]]
        self._samples[tag].clear()
        for sample in [*before, *(s for s in samples if s.time < after[0].time), *after]:
            self.add(tag, sample)

    def revise(self, tag: str, since: datetime | None, samples: Sequence[Sample], *, linear: bool) -> None:
        kept = self._samples[tag]
        while kept and (since is None or kept[-1].time >= since):
            kept.pop()
        (self._linear.add if linear and tag not in self._stepped else self._linear.discard)(tag)
        for sample in samples:
            self.add(tag, sample)

    def restart(self, now: datetime) -> None:
        """Forget all but the present values, which a constant tag would not send again."""
        for kept in self._samples.values():
            newest = [replace(sample, time=now) for sample in list(kept)[-1:]]
            kept.clear()
            kept.extend(newest)

    def latest(self, tag: str) -> Sample | None:
        return self._samples[tag][-1] if self._samples[tag] else None

    def window(self, end: datetime) -> Window:
        grid = self.sample * np.arange(1 - self._length, 1, dtype=np.float64)
        series, faults = {}, {}
        for tag, kept in self._samples.items():
            times = np.array([(sample.time - end).total_seconds() for sample in kept])
            series[tag] = resample(
                times, np.array([sample.usable for sample in kept]), grid, linear=tag in self._linear
            )
            bad = next((sample for sample in reversed(kept) if sample.quality != "good"), None)
            if bad and np.isnan(series[tag]).any():
                faults[tag] = bad.status or bad.quality
        return Window(end, self.sample, series, faults)

    def _slot(self, sample: Sample) -> int:
        return int(sample.time.timestamp() * _SLOTS // self.sample)
