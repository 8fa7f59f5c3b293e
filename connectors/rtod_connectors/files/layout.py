"""What each column of a table is: a time, a tag's values, their quality, or a long table's tags and units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from rtod_connectors.base import DataError
from rtod_connectors.files import cells as say
from rtod_connectors.files.cells import Kind, says, words
from rtod_connectors.files.dates import read_clock, split
from rtod_connectors.files.numbers import marks_of, to_number
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.structure import Structure
from rtod_connectors.files.tags import keys_of, without_unit
from rtod_connectors.files.times import NUMERIC_FORMS, TimeColumn
from rtod_connectors.quality import is_good_word, is_quality_word
from rtod_connectors.units import is_unit

_ELAPSED = re.compile(r"(?:time|elapsed|elapsed time|t) (s|sec|seconds|min|minutes|h|hr|hours|d|days)")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_AFFIXED = {"quality": (say.QUALITY, say.FLAG), "time": (say.TIME,), "value": (say.VALUE,), "unit": (say.UNIT,)}


@dataclass(frozen=True)
class Flag:
    """A column of quality. Its `kind` is "quality", "opc", or one of PI's "good", "questionable", "substituted"."""

    place: int
    heading: str
    kind: str


@dataclass(frozen=True)
class ValueColumn:
    """In a long table, `heading` is what is added to each row's tag."""

    place: int
    heading: str
    unit: str = ""
    time: TimeColumn | None = None
    flags: tuple[Flag, ...] = ()
    unit_place: int | None = None


@dataclass(frozen=True)
class Layout:
    kind: str
    width: int
    columns: Sequence[ValueColumn]
    tag_place: int | None = None
    ignored: Sequence[str] = ()
    unheaded: Sequence[int] = ()
    """Columns that must stay empty, since nothing says what they are."""


@dataclass(eq=False)
class _Column:
    place: int
    heading: str
    kind: Kind
    sample: list[str]
    role: str = ""
    stem: str = ""
    """The heading without the word that gave the role, as in "f1 quality"."""
    word: str = ""
    time: TimeColumn | None = None
    attached: list["_Column"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f'"{self.heading}"' if self.heading else f"number {self.place + 1}"


def find_layout(structure: Structure, wanted: Collection[str], options: ReadOptions) -> Layout:
    columns = _columns(structure, options)
    keys = {key for name in wanted for key in keys_of(name)}
    for column in columns:
        column.role = column.role or (
            "value"
            if column.kind not in (Kind.DATE, Kind.CLOCK)
            and keys_of(column.heading)[-1] in keys
            and not _heads_times(column, columns)
            else ""
        )
    _find_times(columns, options)
    _find_by_heading(columns)
    tag = next((c for c in columns if c.role == "tag"), None) or _find_tag_column(columns, keys, structure)
    if structure.tags is None and tag is None:
        raise DataError(f"there is no row of tags above the data on line {structure.first_line}. Add one.")
    values = _long_values(columns, tag, options) if tag else _wide_values(columns, structure)
    times = [column for column in columns if column.time]
    _attach_times(values, times)
    for role in ("quality", "unit"):
        _attach([column for column in columns if column.role == role], values, bool(tag))
    units = structure.units[1] if structure.units else []
    used = {c.time for c in values}
    return Layout(
        "long" if tag else "time-per-tag" if len(used) > 1 else "wide",
        len(columns),
        [_finished(column, units, bool(tag)) for column in values],
        tag.place if tag else None,
        [c.name for c in columns if c.role in ("", "ignore") and c.sample],
        [c.place for c in columns if not (c.role or c.heading or c.sample)],
    )


def _columns(structure: Structure, options: ReadOptions) -> list[_Column]:
    tags, roles = (row[1] if row else [] for row in (structure.tags, structure.roles))
    width = max(len(tags), len(roles), len(structure.kinds))
    columns = []
    for place in range(width):
        heading, role = ("".join(row[place : place + 1]) for row in (tags, roles))
        sample = [cells[place] for _, cells in structure.body if any(cells[place : place + 1])]
        found = structure.kinds[place] if place < len(structure.kinds) else Kind.EMPTY
        if role and not says(say.VALUE, role) and not (heading and says(say.TIME, role)):
            heading = f"{heading} {role}".strip()
        columns.append(_Column(place, " ".join(heading.split()), found, sample))
    for name, role in options.columns.items():
        chosen = [c for c in columns if keys_of(name)[0] in keys_of(c.heading)]
        chosen = chosen or [c for c in columns if name == str(c.place + 1)]
        if not chosen:
            known = ", ".join(c.heading for c in columns[:12] if c.heading)
            raise DataError(f'it has no column "{name}". Give --column a number from 1, or a heading such as {known}.')
        for column in chosen:
            column.role = role
    return columns


def _heads_times(column: _Column, columns: Sequence[_Column]) -> bool:
    """Whether a tag stands above its own times, written as numbers, with its values in the next column."""
    after = columns[column.place + 1 : column.place + 2]
    return bool(after and not after[0].heading and after[0].sample and _numeric_form(column, True))


def _find_times(columns: list[_Column], options: ReadOptions) -> None:
    stated = any(column.role == "time" for column in columns)
    dated = any(column.kind is Kind.DATE and column.role != "ignore" for column in columns)
    for column in (c for c in columns if c.role == "time" or not (c.role or stated)):
        heading, named = words(without_unit(column.heading)[0]), _affix(column, "time") or column.role == "time"
        if column.kind is Kind.DATE:
            column.time = TimeColumn(column.place, "text")
        elif column.kind is Kind.NUMBER and (not dated or column.role or _heads_times(column, columns)):
            first = all(c.kind is Kind.EMPTY for c in columns[: column.place])
            likely = not column.heading or first or _heads_times(column, columns)
            elapsed = _ELAPSED.fullmatch(words(column.heading))
            stated_form = options.time_format if options.time_format in NUMERIC_FORMS else None
            form = (named or likely) and _numeric_form(column, not named)
            if stated_form and (named or form or first):
                column.time = TimeColumn(column.place, stated_form)
            elif elapsed and not (form and str(form).startswith("unix")):
                column.time = TimeColumn(column.place, "elapsed", seconds=_SECONDS[elapsed[1][0]])
            elif form:
                column.time = TimeColumn(column.place, str(form))
        if column.time:
            utc = re.search(r"(?:\b|_)(?:utc|gmt) ?(?:([+-])(\d\d?)(?::?(\d\d))?)?(?:\b|_|$)", column.heading.lower())
            offset = int(f"{utc[1] or '+'}1") * (int(utc[2] or 0) * 3600 + int(utc[3] or 0) * 60) if utc else None
            column.role, column.time = "time", replace(column.time, heading=column.heading, offset=offset)
        elif column.kind is Kind.EMPTY and says(say.TIME, heading):
            column.role = "ignore"
    _join_clocks(columns)
    for column in (c for c in columns if c.kind is Kind.DATE and not c.role):
        column.role = "ignore"
    for column in columns:
        lone = not any(c.time for c in columns) and len(column.sample) > 1 and not column.role
        if (column.role == "time" and not column.time) or (lone and says(say.TIME, column.heading)):
            raise DataError(
                f'the column {column.name} holds "{"".join(column.sample[:1])[:40]}", which is not a date and time. '
                'Give --time-format; or head elapsed time with its unit, as in "time_min"; or give --column '
                f"{column.place + 1}=ignore."
            )


def _numeric_form(column: _Column, must_be_ordered: bool) -> str | None:
    numbers = [to_number(cell, marks[0]) for cell in column.sample if (marks := marks_of(cell))]
    steps = [b - a for a, b in pairwise(numbers) if a != b]
    rising = max(sum(step > 0 for step in steps), sum(step < 0 for step in steps))
    if not numbers or (must_be_ordered and (len(steps) < 2 or rising < 0.95 * len(steps))):
        return None
    middle = sorted(numbers)[len(numbers) // 2]
    return next((form for form, (low, high) in NUMERIC_FORMS.items() if low <= middle < high), None)


def _join_clocks(columns: list[_Column]) -> None:
    """Give each column of dates the time of day, and the AM or PM, that stand in columns of their own."""
    for column in (c for c in columns if c.kind is Kind.CLOCK and c.role in ("", "time")):
        dates = [c for c in columns if c.time and c.time.clock is None and not any(map(_has_clock, c.sample))]
        date = min(dates, key=lambda c: (abs(c.place - column.place), c.place), default=None)
        column.role = "ignore" if any(c.time for c in columns) else ""
        if date and date.time:
            after = columns[column.place + 1 : column.place + 2]
            half = [
                c for c in after if c.sample and all(words(cell) in ("am", "pm", "a m", "p m") for cell in c.sample)
            ]
            date.time = replace(date.time, clock=column.place, half=half[0].place if half else None)
            date.heading = date.heading or column.heading
            for part in (column, *half):
                part.role = "clock"


def _has_clock(cell: str) -> bool:
    clock = read_clock(split(cell)[1])
    return bool(clock and clock.micros)


def _affix(column: _Column, role: str) -> bool:
    """Whether a heading is one of a role's words, alone or before or after a stem. Notes the stem."""
    heading = without_unit(column.heading)[0] if role != "quality" else column.heading
    cuts = [(heading[: cut.start()], heading[cut.end() :]) for cut in re.finditer(r"[\s._:|/(\[-]+", heading[:200])]
    for stem, word in [("", heading), *cuts, *((after, before) for before, after in cuts)]:
        if any(says(vocabulary, word) for vocabulary in _AFFIXED[role]):
            column.stem, column.word = stem.strip(" ()[]") if stem[-1:] != "]" else stem, words(word)
            return True
    return False


def _find_by_heading(columns: list[_Column]) -> None:
    """A pump's "P1.Status" is a tag in its own right, unless the table also has "P1" or it holds quality words."""
    stems = {keys_of(c.heading)[-1] for c in columns} | {keys_of(c.stem)[-1] for c in columns if _affix(c, "value")}
    for column in columns:
        if column.role == "quality":
            _affix(column, "quality")
        if column.role:
            continue
        column.stem = column.word = ""
        worded = any(map(is_good_word, column.sample)) and 2 * sum(map(is_quality_word, column.sample)) > len(
            column.sample
        )
        plainly = worded and any(cell.lower().startswith(("good", "bom", "boa", "gut")) for cell in column.sample)
        if says(say.DESCRIPTION, column.heading) and (
            column.kind is not Kind.NUMBER or "quality" in words(column.heading)
        ):
            column.role = "ignore"
        elif (
            _affix(column, "quality") and (not column.stem or keys_of(column.stem)[-1] in stems or worded)
        ) or plainly:
            modes = column.kind is Kind.TEXT and not worded and column.word.startswith(("state", "estado"))
            column.role = "" if modes and not any(map(is_quality_word, column.sample)) else "quality"
        elif (
            column.kind is not Kind.NUMBER
            and _affix(column, "unit")
            and (column.stem or all(map(is_unit, column.sample[:1])) or len(columns) < 8)
        ):
            column.role = "unit"


def _find_tag_column(columns: Sequence[_Column], keys: Collection[str], structure: Structure) -> _Column | None:
    free = [c for c in columns if not c.role and c.sample]
    numeric = [c for c in columns if c.role in ("", "value") and c.kind is Kind.NUMBER]
    valued = any(says(say.VALUE, without_unit(c.heading)[0]) for c in columns)
    stamps = [tuple(c.sample) for c in columns if c.time or c.role == "clock"]
    repeats = bool(stamps) and len(set(zip(*stamps, strict=False))) < 0.8 * len(stamps[0])

    def rank(column: _Column) -> tuple[bool, ...]:
        named = any(keys_of(cell)[-1] in keys for cell in column.sample) and column.kind is Kind.TEXT
        headed = says(say.TAG, column.heading) and (
            valued or (column.kind is Kind.TEXT and (len(numeric) == 1 or repeats))
        )
        full = column.kind is Kind.TEXT and len(column.sample) == len(structure.body) and len(numeric) == 1
        bare = full and (valued or structure.tags is None or (repeats and len(set(column.sample)) > 1))
        wide = any(c.role == "value" for c in columns) and not valued
        return (
            named and not wide,
            headed and column.kind is Kind.TEXT and not wide,
            headed and not wide,
            bare and not wide,
        )

    best = max(free, key=rank, default=None)
    if best is None or not any(rank(best)):
        return None
    best.role = "tag"
    return best


def _long_values(columns: Sequence[_Column], tag: _Column, options: ReadOptions) -> list[_Column]:
    free = [c for c in columns if c.role in ("", "value")]
    sigmas = [c for c in free if says(say.SIGMA, c.heading)]
    stated = [c for c in free if c.role == "value" and "value" in options.columns.values()]
    named = [c for c in free if says(say.VALUE, without_unit(c.heading)[0])]
    values = stated or named[:1] or [c for c in free if c.kind is Kind.NUMBER and c not in sigmas]
    if len(values) != 1:
        raise DataError(
            f"the column {tag.name} holds tags, and {len(values)} columns could hold their values. Give --column "
            f"HEADING=value; or, if each tag has a column of its own, --column {tag.place + 1}=ignore."
        )
    for column in free:
        column.role = "value" if column in values or column in sigmas else "ignore"
        column.stem = ".sigma" if column in sigmas else ""
    if tag.heading == "":  # With no headings, a number beside the value may be its quality.
        for column in (c for c in columns if c.role == "ignore" and c.kind is Kind.TEXT):
            column.role = "unit" if all(map(is_unit, column.sample)) else column.role
    return [*values, *sigmas[:1]]


def _wide_values(columns: Sequence[_Column], structure: Structure) -> list[_Column]:
    values: list[_Column] = []
    columns = [column for column in columns if column.role != "clock"]
    if len(columns) > 1 and columns[-1].time and columns[-1].heading and not columns[-2].heading:
        columns = columns[::-1]  # Each tag heads its times, and has its values before them.
    for before, column in zip([None, *columns], columns, strict=False):
        if column.role not in ("", "value"):
            continue
        column.stem = ""
        generic = not column.heading or says(say.VALUE, without_unit(column.heading)[0])
        owner = before if before and (before.time or (before.kind is Kind.EMPTY and before.heading)) else None
        if (
            generic
            and owner
            and owner.heading
            and not says(say.TIME, without_unit(owner.heading)[0])
            and (owner.time or column.sample)
        ):
            if not owner.time and column.kind is Kind.NUMBER:
                raise DataError(
                    f"the column {owner.name} is empty, and the numbers beside it have no heading or no times. Restore "
                    "what is missing, or remove both columns."
                )
            unit = without_unit(column.heading)[1]
            column.heading = (owner.stem if _affix(owner, "time") else owner.heading) + (f" ({unit})" if unit else "")
            owner.stem = without_unit(column.heading)[0]
            values = [value for value in values if value is not owner]
        elif column.role == "" and _affix(column, "value") and column.stem and _has_sibling(column, columns):
            unit = without_unit(column.heading)[1]
            column.heading = column.stem + (f" ({unit})" if unit else "")
        if column.heading:
            column.role = "value"
            values.append(column)
        elif column.sample and not any(c.heading for c in columns if c.place > column.place) and structure.tags:
            line = next(line for line, cells in structure.body if any(cells[column.place :]))
            raise more_cells(line, structure.tags[0])
    if not values:
        raise DataError("it has no column of values beside its times. Give each tag a column, headed by the tag.")
    return sorted(values, key=lambda column: column.place)


def more_cells(line: int, heading: int) -> DataError:
    return DataError(
        f"line {line} has more cells than the heading on line {heading} names. Head every column. If the numbers have "
        "decimal commas, separate the cells with semicolons."
    )


def _has_sibling(column: _Column, columns: Sequence[_Column]) -> bool:
    return any(c.role in ("time", "quality") and keys_of(c.stem)[-1] == keys_of(column.stem)[-1] for c in columns)


def _attach_times(values: Sequence[_Column], times: Sequence[_Column]) -> None:
    """A tag's times are those that name it, else the nearest on the side where the table has its times."""
    if not times:
        return
    exact = [c for c in times if c.time and (c.time.offset is not None or all(map(_has_offset, c.sample)))]
    together = not any(times[0].place < value.place < times[-1].place for value in values)
    named = {keys_of(c.stem)[-1]: c for c in times if c.stem}
    if together and len(exact) == 1 and not any(keys_of(value.heading)[-1] in named for value in values):
        times = exact  # The same times, in UTC and in a local zone.
    leftward = times[0].place < values[0].place
    for value in values:
        side = [c for c in times if (c.place < value.place) == leftward] or times
        chosen = named.get(keys_of(value.heading)[-1]) or min(side, key=lambda c: abs(c.place - value.place))
        value.time = chosen.time
    for column in times:
        if all(value.time != column.time for value in values):
            raise DataError(
                f"it has {len(times)} columns of times, and no values go with the column {column.name}. Name the one "
                "to use, with --column HEADING=time."
            )


def _has_offset(cell: str) -> bool:
    clock = read_clock(split(cell)[1])
    return bool(clock and clock.offset is not None)


def _attach(extras: Sequence[_Column], values: Sequence[_Column], long: bool) -> None:
    """One that names a tag is that tag's. One alone is the whole row's. Otherwise each is its neighbour's."""
    by_name = {keys_of(value.heading)[-1]: value for value in values}
    unnamed = [extra for extra in extras if not (extra.stem and keys_of(extra.stem)[-1] in by_name)]
    together = unnamed and not any(unnamed[0].place < value.place < unnamed[-1].place for value in values)
    for extra in extras:
        if long or (extra in unnamed and together and len({value.time for value in values}) == 1):
            if not long and sum(other.word == extra.word for other in unnamed) > 1:
                raise DataError(
                    f"nothing says which tag the column {extra.name} belongs to. Head it with the tag too, as in "
                    f'"{values[0].heading} {extra.role}".'
                )
            owners = list(values)
        elif extra not in unnamed:
            owners = [by_name[keys_of(extra.stem)[-1]]]
        else:
            leftward = values[0].place < unnamed[0].place
            side = [value for value in values if (value.place < extra.place) == leftward] or values
            owners = [min(side, key=lambda value: abs(value.place - extra.place))]
        for owner in owners:
            owner.attached.append(extra)


def _finished(column: _Column, units: Sequence[str], long: bool) -> ValueColumn:
    flags = []
    for extra in (c for c in column.attached if c.role == "quality"):
        flag = say.FLAG.fullmatch(extra.word)
        flags.append(Flag(extra.place, extra.heading, flag[1] if flag else "opc" if "opc" in extra.word else "quality"))
    if any(flag.kind == "opc" for flag in flags):  # AVEVA's Historian gives a scale of its own beside OPC's.
        numeric = {c.place for c in column.attached if c.kind is Kind.NUMBER}
        flags = [flag for flag in flags if flag.kind != "quality" or flag.place not in numeric]
    unit = "".join(units[column.place : column.place + 1])
    if not unit and column.time and column.time.place == column.place - 1:
        unit = next((cell for cell in units[column.time.place : column.place] if is_unit(cell)), "")
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit
    if long:
        unit = unit or without_unit(column.heading)[1]
    unit_place = next((c.place for c in column.attached if c.role == "unit"), None)
    return ValueColumn(
        column.place, column.stem if long else column.heading, unit.strip("- "), column.time, tuple(flags), unit_place
    )
