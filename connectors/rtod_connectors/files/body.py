"""The rows of a table, block by block, into each tag's stamps, values and quality."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from rtod_connectors.base import DataError
from rtod_connectors.files.bulk import distinct, numbers
from rtod_connectors.files.cells import Row, tidy
from rtod_connectors.files.layout import Flag, Layout, ValueColumn, more_cells
from rtod_connectors.files.marks import Mark
from rtod_connectors.files.numbers import marks_of, to_number
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.strays import Strays
from rtod_connectors.files.structure import Structure
from rtod_connectors.files.tags import keys_of
from rtod_connectors.files.times import STAMP, TimeColumn, TimeReader
from rtod_connectors.quality import ScaleNeeded, is_good_word, read_quality
from rtod_connectors.series import GOOD, Array, Legend, State

MAX_TAGS = 100_000
_TRUE = re.compile(r"-?1([.,]0*)?|[xyt]|verdadeiro|verdadero|wahr|vrai", re.IGNORECASE)
_SEVERITY = {"good": 0, "uncertain": 1, "bad": 2}


@dataclass
class Gathered:
    """One heading's rows, in pieces. A wide table keeps its stamps apart, as its tags share them."""

    heading: str
    column: ValueColumn
    stamps: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    codes: list[Array] = field(default_factory=list)
    units: set[str] = field(default_factory=set)

    def joined(self) -> tuple[Array, Array]:
        """The values and codes. The pieces are let go."""
        values, self.values = np.concatenate(self.values), []
        return values, np.concatenate(self.codes)


class Body:
    """Gathers the blocks that `add` is given. Raises `DataError`, with the line, for a row that fits no rule."""

    def __init__(
        self,
        structure: Structure,
        layout: Layout,
        columns: Sequence[ValueColumn],
        options: ReadOptions,
        times: TimeReader,
        mark: Mark,
        wanted: Collection[str] | None,
    ) -> None:
        self._layout, self._columns, self._options, self._times = layout, columns, options, times
        self._mark, self._proof = mark.mark, mark.proof
        self._heading_line = structure.tags[0] if structure.tags else structure.first_line
        self._keys = None if wanted is None else {key for name in wanted for key in keys_of(name)}
        self.strays, self.legend = Strays(structure), Legend()
        self.stamps: dict[TimeColumn | None, list[Array]] = defaultdict(list)
        self.gathered: dict[tuple[int, str], Gathered] = {}
        self.scales: set[str] = set()
        self.last_lines: dict[TimeColumn | None, int] = defaultdict(int)
        self.last_row: list[str] = []

    def add(self, block: pl.DataFrame, *, aligned: bool) -> None:
        """`aligned` says that spaces part the columns, so that an empty cell would shift the others."""
        for time in dict.fromkeys(column.time for column in self._columns):
            columns = [column for column in self._columns if column.time == time]
            stamps = self._timed(block, time, columns) if time else self._untimed(block)
            kept = stamps["day"] >= 0
            rows = block if kept.all() else block.filter(kept)
            if rows.height:
                self._check_width(rows, aligned)
                self.last_lines[time], self.last_row = rows["line"][-1], _row(rows.row(-1))[1]
                stamps = stamps if kept.all() else stamps[kept]
                if self._layout.tag_place is None:
                    self._add_wide(rows, stamps, columns)
                else:
                    self._add_long(rows, stamps, columns)

    def _timed(self, block: pl.DataFrame, time: TimeColumn, columns: Sequence[ValueColumn]) -> Array:
        stamps = self._times.stamps(block, time)
        own = [column.place for column in columns]
        if (stamps["day"] < 0).any():
            used = pl.any_horizontal(pl.col(str(place)).is_not_null() for place in [*time.places, *own])
            for line, cells in map(_row, block.filter(stamps["day"] < 0).filter(used).iter_rows()):
                text = " ".join(filter(None, (cells[p] for p in time.places if p < len(cells))))
                has_values = any(cells[p] for p in own if p < len(cells))
                if text or has_values:
                    self.strays.untimed((line, cells), time, text, has_values)
        return stamps

    def _untimed(self, block: pl.DataFrame) -> Array:
        stamps = np.zeros(block.height, STAMP)
        stamps["line"] = block["line"].to_numpy()
        places = [str(column.place) for column in self._layout.columns]
        plain = pl.all_horizontal(pl.col("0", *set(places) - {"0"}).cast(pl.Float64, strict=False).is_not_null())
        odd = np.flatnonzero(~block.select(plain).to_series().to_numpy())
        for i, (line, cells) in zip(odd, map(_row, block[odd].iter_rows()), strict=True):
            tag = self._layout.tag_place == 0 and bool(cells) and keys_of(cells[0])[-1] in (self._keys or ())
            stamps["day"][i] = -1 if not tag and self.strays.is_known((line, cells)) else 0
        return stamps

    def _check_width(self, rows: pl.DataFrame, aligned: bool) -> None:
        for place in [*self._layout.unheaded, self._layout.width]:
            cells = rows[str(place)]
            if cells.null_count() < len(cells) and len(filled := (cells.str.strip_chars() != "").arg_true()):
                raise more_cells(rows["line"][filled[0]], self._heading_line)
        if aligned and len(short := rows[str(self._layout.width - 1)].is_null().arg_true()):
            raise DataError(
                f"line {rows['line'][short[0]]} has fewer cells than the others, and spaces do not show which is "
                "empty. Save the file with tabs or commas."
            )

    def _add_wide(self, rows: pl.DataFrame, stamps: Array, columns: Sequence[ValueColumn]) -> None:
        self.stamps[columns[0].time].append(stamps)
        alone = self._layout.kind == "time-per-tag" and len(columns) == 1
        for column, values, codes in self._read(rows, columns, [alone] * len(columns)):
            found = self.gathered.setdefault((column.place, ""), Gathered(column.heading, column))
            found.values.append(values)
            found.codes.append(codes)
            if column.unit_place is not None:
                found.units.update(distinct(rows[str(column.unit_place)].str.strip_chars())[0])

    def _add_long(self, rows: pl.DataFrame, stamps: Array, columns: Sequence[ValueColumn]) -> None:
        tags, which = distinct(rows[str(self._layout.tag_place)].str.strip_chars())
        if self._keys is not None:
            asked = np.array([not tag or keys_of(tag)[-1] in self._keys for tag in tags])[which]
            rows, stamps, which = rows.filter(asked), stamps[asked], which[asked]
        if not rows.height:
            return
        for column, values, codes in self._read(rows, columns, [not c.heading for c in columns]):
            units = None if column.unit_place is None else distinct(rows[str(column.unit_place)].str.strip_chars())
            for tag, own in _groups(tags, which):
                if not tag and (numeric := own[~np.isnan(values[own])]).size:
                    raise DataError(
                        f"line {stamps['line'][numeric[0]]} has a value and no tag. Give every row its tag."
                    )
                if tag:
                    found = self.gathered.setdefault((column.place, tag), Gathered(tag + column.heading, column))
                    found.stamps.append(stamps[own])
                    found.values.append(values[own])
                    found.codes.append(codes[own])
                    if units:
                        found.units.update(units[0][i] for i in np.unique(units[1][own]).tolist())
            if len(self.gathered) > MAX_TAGS:
                raise DataError(f"it has more than the limit of {MAX_TAGS} tags. Check which column holds them.")

    def _read(
        self, rows: pl.DataFrame, columns: Sequence[ValueColumn], empty_is_bad: Sequence[bool]
    ) -> Iterator[tuple[ValueColumn, Array, Array]]:
        found = numbers(rows, [column.place for column in columns], self._mark)
        for column, (values, textual), bad in zip(columns, found, empty_is_bad, strict=True):
            yield column, values, self._codes(rows, column, values, textual, empty_is_bad=bad)

    def _codes(
        self, rows: pl.DataFrame, column: ValueColumn, values: Array, textual: Array, *, empty_is_bad: bool
    ) -> Array:
        """A cell that is NaN and has the code 0 is absent."""
        cells = rows[str(column.place)]
        codes = np.zeros(len(values), np.uint8)
        for flag in column.flags:
            flagged = self._flags(rows, flag)
            severity = np.array([_SEVERITY[quality] for quality, _ in self.legend.states])
            codes = np.where((severity[flagged] > severity[codes]) | (codes == 0), flagged, codes)
        if column.flags or empty_is_bad:
            severity = np.array([_SEVERITY[quality] for quality, _ in self.legend.states])[codes]
            hollow = np.isnan(values) & (severity < 2)
            codes[hollow] = np.where(empty_is_bad | (severity[hollow] > 0), self.legend.code("bad", "no value"), 0)
        if len(textual):
            texts, which = distinct(cells.gather(textual).cast(pl.String).str.strip_chars())
            self._check_mark(texts, rows["line"].to_numpy()[textual], which)
            codes[textual] = np.array([self.legend.code("bad", text[:60]) for text in texts], np.uint8)[which]
        return codes

    def _check_mark(self, texts: Sequence[str], lines: Array, which: Array) -> None:
        if self._proof is None:
            return
        for i, text in enumerate(texts):
            if (marks := marks_of(text)) and self._mark not in marks:
                raise DataError(
                    f'line {self._proof[0]} has "{self._proof[1]}" and line {lines[which == i][0]} has "{text}". Use '
                    "one decimal mark throughout; or give --decimal, and the others count as bad values."
                )

    def _flags(self, rows: pl.DataFrame, flag: Flag) -> Array:
        marks, which = distinct(rows[str(flag.place)].str.strip_chars())
        codes = []
        for i, mark in enumerate(marks):
            try:
                codes.append(self.legend.code(*self._state(mark, flag)))
            except ScaleNeeded:
                raise DataError(
                    f'line {rows["line"].to_numpy()[which == i][0]}: the column "{flag.heading}" gives quality as the '
                    f"number {mark}, and scales differ. Give --quality-scale opc-da, where 192 is good, or ip21, "
                    f"where 0 is; or --column {flag.place + 1}=ignore."
                ) from None
        return np.array(codes, np.uint8)[which]

    def _state(self, mark: str, flag: Flag) -> State:
        if flag.kind in ("quality", "opc"):
            scale = self._options.quality_scale or ("opc-da" if flag.kind == "opc" else None)
            if scale and mark[:1].isdigit():
                self.scales.add(scale)
            return read_quality(mark, scale)
        if not mark:
            return GOOD
        if flag.kind == "confidence":  # A percentage, which Honeywell's PHD sets to 0 or −1 for a bad value.
            share = to_number(mark.rstrip("% "), self._mark)
            return GOOD if share >= 100 else ("uncertain" if share > 0 else "bad", f"confidence {mark}")
        is_set = is_good_word(mark) or _TRUE.fullmatch(mark) is not None
        if flag.kind in ("good", "valid", "bad", "invalid"):
            return GOOD if is_set == (flag.kind in ("good", "valid")) else ("bad", "not good")
        return GOOD if not is_set else ("uncertain" if flag.kind == "questionable" else "good", flag.kind)


def _groups(tags: Sequence[str], which: Array) -> Iterator[tuple[str, Array]]:
    order = np.argsort(which, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        yield tags[which[own[0]]], own


def _row(cells: tuple[object, ...]) -> Row:
    return int(str(cells[0])), tidy(["" if cell is None else str(cell) for cell in cells[1:]])
