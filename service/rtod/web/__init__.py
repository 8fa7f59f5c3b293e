"""The status page: alarms, and each unit's mode and latest cycles, rendered on the server with no script."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from rtod.clock import Clock
from rtod.runtime import UnitRunner
from rtod.runtime.alarms import Alarm
from rtod.store import CycleRecord

__all__ = ["PAGE_HEADERS", "status_page"]

PAGE_HEADERS = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}

_templates = Environment(loader=PackageLoader("rtod", "web"), autoescape=True, undefined=StrictUndefined)


def status_page(
    units: Sequence[tuple[UnitRunner, Sequence[CycleRecord]]], alarms: Sequence[Alarm], clock: Clock
) -> str:
    return _templates.get_template("status.html").render(units=units, alarms=alarms, now=clock.now(), speed=clock.speed)
