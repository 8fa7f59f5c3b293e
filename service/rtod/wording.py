"""Numbers and durations as they appear in sentences."""

import math
from datetime import UTC, datetime


def number(value: float | None, unit: str = "", *, digits: int = 4) -> str:
    """A value with sensible digits and its unit, in plain notation where that is readable."""
    if value is None or not math.isfinite(value):
        return "unknown"
    text = f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value + 0.0:.{digits}g}"
    return f"{text} {unit}".rstrip()


def uncertain(value: float | None, sigma: float | None, unit: str = "") -> str:
    """A value ± one sigma, both rounded to two digits of the sigma."""
    if value is None or not sigma or not 1e-4 < sigma < 1e9 or sigma < 1e-6 * abs(value):
        return number(value, unit)
    decimals = max(0, 1 - math.floor(math.log10(sigma)))
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {sigma:.{decimals}f} {unit}".rstrip()


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def duration(seconds: float) -> str:
    for size, unit, least in ((86400, "d", 3), (3600, "h", 2), (60, "min", 2), (1, "s", 1)):
        if seconds >= size * least:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.0f} ms"
