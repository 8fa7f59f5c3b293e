"""The plant's time. It is passed in, so that a simulated day can take seconds through the same code."""

import time
from datetime import UTC, datetime, timedelta

_JUMP = 1.0


class Clock:
    """UTC, running `speed` times as fast as real time from the moment it is made.

    It advances on the monotonic clock, and follows the machine's clock only when `follow` is called. So a
    step of that clock cannot tear a window of data unnoticed.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.start = datetime.now(UTC)
        self._origin, self._offset = time.monotonic(), 0.0

    def now(self) -> datetime:
        return self.start + timedelta(seconds=(time.monotonic() - self._origin) * self.speed + self._offset)

    def steady_now(self) -> datetime:
        """What `now` would be if the machine's clock had never been adjusted."""
        return self.now() - timedelta(seconds=self._offset)

    def follow(self) -> float:
        """Take up the machine clock's drift, and return its jump in seconds if it has made one, else 0."""
        before = time.monotonic()
        offset = (datetime.now(UTC) - self.start).total_seconds() - (before - self._origin)
        if time.monotonic() - before > 0.01:
            return 0.0  # This thread was paused between the two clocks.
        change, self._offset = offset - self._offset, offset
        return change if abs(change) > _JUMP else 0.0
