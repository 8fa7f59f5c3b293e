"""The plant's time. It is passed in, so that a simulated day can take seconds through the same code."""

import time
from datetime import UTC, datetime, timedelta


class Clock:
    """UTC, running `speed` times as fast as real time from the moment it is made.

    It advances on the monotonic clock, so a step of the machine's clock cannot tear a window of data.
    """

    def __init__(self, speed: float = 1.0, *, start: datetime | None = None) -> None:
        self.speed = speed
        self.start = start or datetime.now(UTC)
        self._origin = time.monotonic()

    def now(self) -> datetime:
        return self.start + timedelta(seconds=(time.monotonic() - self._origin) * self.speed)
