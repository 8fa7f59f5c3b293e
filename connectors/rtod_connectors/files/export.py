"""Reading an export: detect its layout on a sample, read it in bulk, and account for every row."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from rtod_connectors.base import DataError
from rtod_connectors.files.body import Body, Gathered
from rtod_connectors.files.duplicates import merge
from rtod_connectors.files.grid import Grid, TextGrid
from rtod_connectors.files.layout import Layout, ValueColumn, find_layout
from rtod_connectors.files.marks import Mark, find_mark
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.structure import Structure, find_structure
from rtod_connectors.files.tags import Name, keys_of, name_all, name_wanted
from rtod_connectors.files.text import read_bytes
from rtod_connectors.files.times import TimeColumn, TimeReader
from rtod_connectors.files.workbook import is_workbook, sheets_of
from rtod_connectors.series import Array, Series

MAX_BYTES = 2_000_000_000
_ZONE_IN_TITLE = re.compile(
    r"time ?zone|fuso|zeitzone|local time|(?:utc|gmt) ?[+-]\d|\b(?:europe|america|asia)/", re.IGNORECASE
)


@dataclass(frozen=True)
class Export:
    """If it is not `timed`, each row is a snapshot, and a series has line numbers for its times."""

    series: Mapping[str, Series]
    timed: bool
    detected: Mapping[str, object]
    warnings: Sequence[str]


def read_export(path: Path, options: ReadOptions | None = None, wanted: Collection[str] | None = None) -> Export:
    """Every tag of a file or, under the names given, those that are `wanted`. Raises `DataError` rather than guess."""
    data, options = read_bytes(path, max_bytes=MAX_BYTES), options or ReadOptions()
    try:
        grids: Sequence[Grid] = sheets_of(data, options) if is_workbook(data) else [TextGrid(data, options)]
        del data
        export = _read(*_choose(grids, wanted or (), options), wanted, options)
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    return replace(export, warnings=[f"{path.name}: {warning}" for warning in export.warnings])


def _choose(grids: Sequence[Grid], wanted: Collection[str], options: ReadOptions) -> tuple[Grid, Structure, Layout]:
    """Of a workbook's sheets, the only one with a table; or with times; or with the wanted tags."""
    tables, faults = [], []
    for grid in grids:
        try:
            structure = find_structure(grid.head, wanted, options)
            tables.append((grid, structure, find_layout(structure, wanted, options)))
        except DataError as error:
            faults.append((len(grid.head), f'sheet "{grid.facts["sheet"]}": {error}' if len(grids) > 1 else str(error)))
    if not tables or (faults and max(faults)[0] > max(len(grid.head) for grid, _, _ in tables) + 20):
        raise DataError(max(faults)[1] + " Or name another sheet, with --sheet." * (len(grids) > 1))
    keys = {keys_of(name)[-1] for name in wanted}

    def rank(layout: Layout) -> tuple[bool, bool]:
        named = layout.kind == "long" or any(keys_of(column.heading)[-1] in keys for column in layout.columns)
        return named and bool(keys), layout.columns[0].time is not None

    best = [table for table in tables if rank(table[2]) == max(rank(layout) for _, _, layout in tables)]
    if len(best) > 1:
        names = ", ".join(f'"{grid.facts["sheet"]}"' for grid, _, _ in best[:10])
        raise DataError(f"the sheets {names} each hold a table. Name one, with --sheet.")
    return best[0]


def _read(
    grid: Grid, structure: Structure, layout: Layout, wanted: Collection[str] | None, options: ReadOptions
) -> Export:
    columns = list(layout.columns)
    if wanted is not None and layout.kind != "long":
        names = name_wanted([column.heading for column in columns], wanted)
        columns = [column for column, name in zip(columns, names, strict=True) if name.asked]
        if not columns:
            found = ", ".join(column.heading for column in layout.columns[:6])
            raise DataError(
                f"none of its headings, such as {found}, names a column such as {', '.join(list(wanted)[:4])}. Head "
                "each column with its tag, or give --header-line."
            )
    mark = _mark(grid, structure, layout, columns, options)
    times = TimeReader(options, mark.mark, from_serials=grid.facts["format"] == "workbook")
    body = Body(structure, layout, columns, options, times, mark, wanted)
    numeric = [c.place for c in columns if mark.mark == "." and not c.heading[:1].isdigit()]
    for block in _one_ahead(grid.blocks(structure.first_line, layout.width, numeric)):
        body.add(block, aligned=grid.facts.get("delimiter", "").startswith("space"))
    for time in dict.fromkeys(column.time for column in columns):
        body.strays.finish(time, body.last_lines[time])
    times.settle()

    series, counts, warnings = _assemble(body, times, layout, wanted, options)
    if not series:
        asked = f" for a tag such as {', '.join(list(wanted)[:4])}" if wanted else ""
        raise DataError(
            f"it has no rows of numbers{asked} from line {structure.first_line} on. Check what was exported."
        )
    if grid.may_be_cut and _is_short(body.last_row, structure, layout):
        last = max(body.last_lines.values())
        warnings.append(f"line {last} is short and has no end, so the file may have been cut off.")
    if options.quality_scale and not body.scales:
        warnings.append("no column of numeric quality was found. If it has one, give --column HEADING=quality.")
    warnings += [*structure.warnings, *layout.warnings, *filter(None, [mark.warning])]
    if times.zone_assumed:
        warnings += _zone_in_title(structure)
    detected = _detected(grid, structure, layout, times, options) | {
        "decimal": mark.mark,
        "quality_scale": min(body.scales, default=None),
        "rows_skipped": len(body.strays.skipped),
        "skipped_lines": sorted(body.strays.skipped)[:20],
        **counts,
    }
    return Export(series, columns[0].time is not None, detected, [*warnings, *body.strays.warnings, *times.warnings])


def _zone_in_title(structure: Structure) -> list[str]:
    for line, cells in structure.above:
        if _ZONE_IN_TITLE.search(text := " ".join(cells)):
            return [f'line {line} says "{text[:80]}", and the times are read as UTC. Give --timezone.']
    return []


def _one_ahead(blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The next block is cut into cells while this one is used."""
    with ThreadPoolExecutor(1) as helper:
        coming = helper.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = helper.submit(next, blocks, None)
            yield block


def _is_short(last: Sequence[str], structure: Structure, layout: Layout) -> bool:
    """Whether the last row has fewer cells than any before it, or a last one with far fewer characters."""
    rows = [cells for _, cells in structure.body[:-1]]
    if not rows or layout.kind == "time-per-tag":
        return False
    return len(last) < min(map(len, rows)) or len(last[-1]) < min(len(cells[-1]) for cells in rows) - 2


def _mark(
    grid: Grid, structure: Structure, layout: Layout, columns: Sequence[ValueColumn], options: ReadOptions
) -> Mark:
    if given := options.decimal or grid.decimal:
        return Mark(given)

    def from_columns(chosen: Sequence[ValueColumn]) -> Mark:
        places = [*(c.place for c in chosen), *{c.time.place for c in chosen if c.time and c.time.form != "text"}]
        sample = [(line, cells[p]) for line, cells in structure.body[:50] for p in places[:200] if p < len(cells)]
        return find_mark(sample, grid.blocks(structure.first_line, layout.width), places, grid.delimiter)

    try:
        return from_columns(columns)
    except DataError as error:
        if len(columns) == len(layout.columns) or "--decimal" not in str(error):
            raise
    return from_columns(layout.columns)  # Columns that are not wanted can still settle the mark.


def _assemble(
    body: Body, times: TimeReader, layout: Layout, wanted: Collection[str] | None, options: ReadOptions
) -> tuple[dict[str, Series], dict[str, object], list[str]]:
    def in_utc(stamps: list[Array], column: TimeColumn | None) -> tuple[Array, Array]:
        joined = np.concatenate(stamps)
        lines = joined["line"].copy()
        return times.in_utc(joined, column) if column else lines.astype(np.int64), lines

    shared = {column: in_utc(stamps, column) for column, stamps in body.stamps.items()}
    headings = [found.heading for found in body.gathered.values()]
    names = name_all(headings) if wanted is None else name_wanted(headings, wanted, any_case=layout.kind == "long")
    conflict = body.legend.code("bad", "contradicted by another row")
    parts: dict[str, list[Series]] = defaultdict(list)
    asked = [(name, found) for name, found in zip(names, body.gathered.values(), strict=True) if name.asked]
    with ThreadPoolExecutor(2) as helpers:
        columns = list(helpers.map(Gathered.joined, [found for _, found in asked]))
    for (name, found), (values, codes) in zip(asked, columns, strict=True):
        moments, lines = shared.get(found.column.time) or in_utc(found.stamps, found.column.time)
        found.stamps = []
        whole = Series(moments, values, codes, body.legend.states, _unit(name, found, options), lines=lines)
        absent = np.isnan(values) & (codes == 0)
        parts[name.tag].append(whole.take(~absent) if absent.any() else whole)
    read = {keys_of(tag)[-1] for tag in parts}
    if unread := [tag for tag in options.units if keys_of(tag)[-1] not in read]:
        raise DataError(f'--unit names "{unread[0]}", which is not one of the tags read. Check its spelling.')

    series, repeats, conflicts, warnings = {}, 0, 0, []
    for tag, pieces in parts.items():
        merged = merge(tag, _together(tag, pieces), conflict, zone_assumed=times.zone_assumed)
        series[tag] = merged.series
        repeats += merged.repeats
        conflicts += len(merged.conflicts)
        for first, second in merged.conflicts[:1]:
            more = f", as do {len(merged.conflicts) - 1} more pairs" * (len(merged.conflicts) > 1)
            warnings.append(
                f"lines {first} and {second} give {tag} conflicting values for one time{more}. They count as bad."
            )
    return series, {"duplicates_merged": repeats, "conflicts": conflicts}, warnings[:10]


def _unit(name: Name, found: Gathered, options: ReadOptions) -> str:
    for tag, unit in options.units.items():
        if keys_of(tag)[-1] == keys_of(name.tag)[-1]:
            return unit
    if len(units := sorted({unit.casefold(): unit for unit in found.units if unit}.values())) > 1:
        raise DataError(f"it gives {name.tag} in both {units[0]} and {units[1]}. Export it in one unit.")
    return next(iter(units), "") or found.column.unit or name.unit


def _together(tag: str, pieces: Sequence[Series]) -> Series:
    if len(pieces) == 1:
        return pieces[0]
    if len({piece.unit for piece in pieces}) > 1:
        raise DataError(f"it has {tag} in {len(pieces)} columns, with different units. Keep one of them.")
    joined = {
        key: np.concatenate([getattr(piece, key) for piece in pieces]) for key in ("times", "values", "codes", "lines")
    }
    return replace(pieces[0], **joined)  # type: ignore[arg-type]


def _detected(
    grid: Grid, structure: Structure, layout: Layout, times: TimeReader, options: ReadOptions
) -> dict[str, object]:
    clocks = list(dict.fromkeys(column.time for column in layout.columns if column.time))
    flags = dict.fromkeys(flag.heading or str(flag.place + 1) for column in layout.columns for flag in column.flags)
    return {
        **grid.facts,
        "layout": layout.kind,
        "header_line": structure.tags[0] if structure.tags else None,
        "unit_line": structure.units[0] if structure.units else None,
        "first_line": structure.first_line,
        "time_columns": [place + 1 for clock in clocks for place in clock.places],
        "time_format": clocks[0].form if clocks else None,
        "date_order": times.order,
        "timezone": (options.timezone or "UTC") if times.zoneless else "stated in the file" if clocks else None,
        "timezone_assumed": times.zone_assumed,
        "quality_columns": list(flags),
        "ignored_columns": [name.strip('"') for name in layout.ignored],
    }
