"""Local times to UTC, through the hours that the clocks repeat and skip."""

from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from rtod_connectors.base import DataError
from rtod_connectors.series import SECOND, Array

_QUARTER = 900 * SECOND
"""Every change of the clocks falls on a quarter of an hour."""


def time_zone(name: str | None) -> tzinfo:
    """UTC if there is no name, and never the machine's own zone."""
    if not name or name.upper() == "UTC":
        return UTC
    try:
        if name.lower() != "localtime":
            return ZoneInfo(next((known for known in available_timezones() if known.lower() == name.lower()), name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise DataError(f'Unknown time zone "{name[:60]}". Use an IANA name, such as Europe/Lisbon.')


def readings_of(local: Array, zone: tzinfo) -> tuple[Array, Array]:
    """Two UTC readings of local microseconds: by the offset before a change of the clocks, and by that after.

    They are equal at an ordinary time. The first is earlier in a repeated hour, and later in a skipped one.
    """
    if zone is UTC:
        return local, local
    quarters, places = np.unique(local // _QUARTER, return_inverse=True)
    epoch = datetime(1970, 1, 1, tzinfo=zone)
    starts = [epoch + timedelta(minutes=15 * quarter) for quarter in quarters.tolist()]
    before, after = (
        np.array([(start.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for start in starts], np.int64)
        for fold in (0, 1)
    )
    return local - before[places] * SECOND, local - after[places] * SECOND
