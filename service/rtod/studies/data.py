"""A data file as a unit's measurements."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import fmean

from rtod.steps.measurements import Meter, Reading
from rtod.unit import Unit
from rtod_connectors import DataError
from rtod_connectors.files import ReadOptions, read_table
from rtod_models.errors import listing

Column = list[float | None]


@dataclass(frozen=True)
class Data:
    """Columns by model name. A cell is None where it is empty and NaN where it is bad."""

    file: str
    times: list[datetime] | None
    lines: list[int]
    columns: Mapping[str, Column]
    spreads: Mapping[str, Column]
    live: Mapping[str, float]
    """The last good value of each price, limit or switch tag that the file has."""
    warnings: tuple[str, ...]

    def means(self) -> dict[str, Reading]:
        return {
            name: Reading(fmean(good), fmean(_good(self.spreads.get(name, [])) or [0.0]))
            for name, cells in self.columns.items()
            if (good := _good(cells))
        }

    def row(self, i: int) -> dict[str, Reading]:
        return {
            name: Reading(good[0], sum(_good(self.spreads.get(name, [])[i : i + 1])))
            for name, cells in self.columns.items()
            if (good := _good(cells[i : i + 1]))
        }


def load_data(unit: Unit, path: Path, options: ReadOptions, *, exact: tuple[str, ...] = ()) -> Data:
    """A column is headed by a tag or by its model name. `TAG.sigma` states its standard deviation.

    `exact` names further columns to read, such as inputs that are known without error.
    """
    if not unit.meters:
        raise DataError(f"{unit.source.path.name} has no [measurements] to read from {path.name}. Add them.")
    tags = {meter.tag for meter in unit.meters}
    headings = {m.name: [m.tag, *([m.name] if m.name not in tags else [])] for m in unit.meters}
    headings |= {name: [name] for name in exact}
    wanted = [f"{h}{suffix}" for suffix in ("", ".sigma") for both in headings.values() for h in both]
    table = read_table(path, dict.fromkeys([*wanted, *unit.live_tags]), options)

    found = {name: heading for name, both in headings.items() for heading in reversed(both) if heading in table.columns}
    columns = {name: table.columns[heading] for name, heading in found.items()}
    spreads = {name: table.columns[f"{h}.sigma"] for name, h in found.items() if f"{h}.sigma" in table.columns}
    if not any(_good(columns.get(meter.name, [])) for meter in unit.meters):
        raise DataError(f"{path.name} has no number for any measurement. Add columns such as {listing(sorted(tags))}.")
    live = {tag: good[-1] for tag in unit.live_tags if (good := _good(table.columns.get(tag, [])))}
    warnings = [_warning(meter, columns.get(meter.name), table.lines, path.name) for meter in unit.meters]
    for tag in unit.switch_tags.values():
        if len(set(_good(table.columns.get(tag, [])))) > 1:
            warnings.append(f"{path.name}: the switch {tag} changes, so means over the whole file mix two line-ups.")
    return Data(path.name, table.times, table.lines, columns, spreads, live, tuple(filter(None, warnings)))


def _good(cells: Column) -> list[float]:
    return [cell for cell in cells if cell is not None and not math.isnan(cell)]


def _warning(meter: Meter, cells: Column | None, lines: list[int], file: str) -> str | None:
    if cells is None:
        return f"{file} has no column {meter.tag}, so {meter.name} is unmeasured. Add it, or correct the tag."
    if not (good := _good(cells)) or not meter.accepts(fmean(good)):
        return f"{file} has no usable value of {meter.tag}, so {meter.name} is unmeasured."
    if bad := [line for line, cell in zip(lines, cells, strict=True) if cell is not None and math.isnan(cell)]:
        return (
            f"{file}: {len(bad)} of {len(cells)} values of {meter.tag} are not numbers, from line {bad[0]}; left out."
        )
    return None
