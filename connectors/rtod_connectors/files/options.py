"""What a user can say about a file, in place of each thing that the reader would otherwise detect."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from rtod_connectors.quality import QualityScale

DateOrder = Literal["dmy", "mdy", "ymd"]
ROLES = ("time", "tag", "value", "quality", "unit", "ignore")


@dataclass(frozen=True)
class ReadOptions:
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: str | None = None
    quality_scale: QualityScale | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    time_format: str | None = None
    """ "serial", "unix", "unix-ms", or a pattern for `strptime`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """One of `ROLES`, by a column's heading or its number from 1."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By tag."""
