"""What every connector speaks: samples with time and quality, and the interface of a live source."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

Quality = Literal["good", "uncertain", "bad"]


class DataError(ValueError):
    """A file or an address cannot be read. The message names the cause and the fix."""


class LinkError(Exception):
    """A source did not answer. If a write was under way, it may or may not have landed."""


class WriteError(Exception):
    """A write was refused, or read back as something else."""


@dataclass(frozen=True, slots=True)
class Sample:
    """`status` says, in the source's words, why a value is not good."""

    time: datetime
    value: float
    quality: Quality = "good"
    status: str = ""

    @property
    def usable(self) -> float:
        """The value if it is good, and otherwise NaN."""
        return self.value if self.quality == "good" else math.nan


@dataclass(frozen=True)
class Write:
    """A value for a tag. Rounding it to the tag's type must not take it outside `lower` to `upper`."""

    tag: str
    value: float
    lower: float = -math.inf
    upper: float = math.inf


def agrees(read: float, written: float) -> bool:
    """Whether a value reads back as written, allowing for single precision on the way. NaN never does."""
    return read == written or (abs(read - written) <= 1e-6 * abs(written) and not (read % 1 == written % 1 == 0))


class Source(Protocol):
    """A live source. `read` and `write` raise `LinkError` when it cannot be reached."""

    @property
    def fault(self) -> str | None:
        """Why the link is down, with the likely fix, or None while it is up."""

    def subscribe(self, tags: Sequence[str], interval: float, deliver: Callable[[str, Sample], None]) -> None:
        """Before `run`: ask for every change of these tags, looked for each `interval` real seconds."""

    async def run(self) -> None:
        """Keep the link up until cancelled. A lost link is delivered as a bad sample of every tag."""

    async def read(self, tags: Sequence[str]) -> dict[str, Sample]:
        """The present values, fresh from the source."""

    async def check_writes(self, writes: Sequence[Write]) -> None:
        """Raise `WriteError` if any of these could not be written. Writes nothing."""

    async def write(self, writes: Sequence[Write], *, verify: bool = True) -> dict[str, float]:
        """Write, read back, and return the values as the source holds them. Never retries."""
