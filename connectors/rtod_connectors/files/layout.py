"""What each column of a table is: a time, a tag's values, their quality, or a long table's tags and units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rtod_connectors.base import DataError
from rtod_connectors.files import cells as say
from rtod_connectors.files.cells import Kind, says, words
from rtod_connectors.files.columns import Column, affix, columns_of, counts_rows, partings
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.structure import Structure
from rtod_connectors.files.tags import keys_of, without_unit
from rtod_connectors.files.time_columns import attach_times, find_times, heads_times
from rtod_connectors.files.times import TimeColumn
from rtod_connectors.quality import are_plainly_quality, is_good_word, is_quality_word, may_be_quality
from rtod_connectors.units import is_unit

_WIDEST_LONG_TABLE = 8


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
    warnings: Sequence[str] = ()


def find_layout(structure: Structure, wanted: Collection[str], options: ReadOptions) -> Layout:
    columns = columns_of(structure, options)
    keys = {key for name in wanted for key in keys_of(name)}
    for column in columns:
        asked_for = keys_of(column.heading)[-1] in keys and column.kind not in (Kind.DATE, Kind.CLOCK)
        if asked_for and not column.role and not heads_times(column, columns):
            column.role = "value"
    find_times(columns, structure, options)
    _find_by_heading(columns)
    tag = next((c for c in columns if c.role == "tag"), None) or _find_tag_column(columns, keys, structure)
    if structure.tags is None and tag is None:
        raise DataError(f"there is no row of tags above the data on line {structure.first_line}. Add one.")
    values = _long_values(columns, tag, options) if tag else _wide_values(columns, structure)
    times = [column for column in columns if column.time]
    attach_times(values, times)
    for role in ("quality", "unit"):
        _attach([column for column in columns if column.role == role], values, bool(tag))
    units = structure.units[1] if structure.units else []
    used = {c.time for c in values}
    return Layout(
        kind="long" if tag else "time-per-tag" if len(used) > 1 else "wide",
        width=len(columns),
        columns=[_finished(column, units, bool(tag)) for column in values],
        tag_place=tag.place if tag else None,
        ignored=[c.name for c in columns if c.role in ("", "ignore", "unknown") and c.sample],
        unheaded=[c.place for c in columns if not (c.role or c.heading or c.sample)],
        warnings=_possible_quality(columns, keys, options) if tag is None else _ignored(columns),
    )


def _ignored(columns: Sequence[Column]) -> list[str]:
    return [
        f"the column {c.name} is ignored. If it holds quality, give --column {c.place + 1}=quality."
        for c in columns
        if c.role == "unknown" and len(set(c.sample)) > 1 and not counts_rows(c)
    ]


def _possible_quality(columns: Sequence[Column], keys: Collection[str], options: ReadOptions) -> list[str]:
    """A column of "OK" or of "Bad" may be a tag's quality, or an alarm, or a dead meter. Names the first."""
    if "value" in options.columns.values():
        return []
    for column in columns:
        unclaimed = column.role == "value" and column.kind is Kind.TEXT and keys_of(column.heading)[-1] not in keys
        if unclaimed and (mark := next(filter(may_be_quality, column.sample), None)):
            return [
                f'the column {column.name} holds "{mark}", and is taken for a tag. If it is the quality of another, '
                f"give --column {column.place + 1}=quality."
            ]
    return []


def _find_by_heading(columns: list[Column]) -> None:
    """Give their roles to the columns of descriptions, quality and units."""
    stems = {keys_of(c.heading)[-1] for c in columns} | {keys_of(c.stem)[-1] for c in columns if affix(c, "value")}
    stems |= {_instrument(c.heading) for c in columns}
    for column in columns:
        if not column.role:
            column.stem = column.word = ""
            if _is_description(column):
                column.role = "ignore"
            elif _is_quality(column, stems):
                column.role = "quality"
            elif _is_units(column, stems, len(columns)):
                column.role = "unit"
        if column.role == "quality" and not affix(column, "quality"):  # "FI-1 health" still says whose it is.
            named = ((stem, word) for stem, word in partings(column.heading) if keys_of(stem)[-1] in stems)
            stem, word = max(named, key=lambda parting: len(parting[0]), default=("", ""))
            column.stem, column.word = stem, words(word)


def _is_description(column: Column) -> bool:
    numbers = column.kind is Kind.NUMBER and "quality" not in words(column.heading)
    return says(say.DESCRIPTION, column.heading) and not numbers


def _is_quality(column: Column, stems: Collection[str]) -> bool:
    """A pump's "P1.Status" is a tag in its own right, unless the table also has "P1" or it holds quality words."""
    if are_plainly_quality(column.sample):
        return True
    quality_words = sum(map(is_quality_word, column.sample))
    worded = any(map(is_good_word, column.sample)) and 2 * quality_words > len(column.sample)
    if not (affix(column, "quality") and _is_about_a_tag(column, stems, worded)):
        return False
    holds_modes = column.kind is Kind.TEXT and column.word.startswith(("state", "estado")) and not quality_words
    return not holds_modes


def _is_units(column: Column, stems: Collection[str], width: int) -> bool:
    if column.kind is Kind.NUMBER or not affix(column, "unit"):
        return False
    if column.stem:  # "Unit 2 feed" is a tag, even while it has no numbers.
        return keys_of(column.stem)[-1] in stems or any(map(is_unit, column.sample))
    return all(map(is_unit, column.sample[:1])) or width < _WIDEST_LONG_TABLE


def _is_about_a_tag(column: Column, stems: Collection[str], worded: bool) -> bool:
    if column.word == "q":  # Q is also a duty, and T_q a temperature, so only a few codes beside a tag count.
        coded = set(column.sample) <= {"0", "1", "2", "24", "64", "192"}
        return worded or (bool(column.stem) and coded and keys_of(column.stem)[-1] in stems)
    all_words = bool(column.sample) and all(map(is_quality_word, column.sample))
    return not column.stem or keys_of(column.stem)[-1] in stems or worded or all_words


def _instrument(heading: str) -> str:
    """FI-100, of FI-100.PV."""
    return re.sub(r"[._/: ](?:pv|cv|out|meas|f_cv)$", "", keys_of(heading)[-1])


def _find_tag_column(columns: Sequence[Column], keys: Collection[str], structure: Structure) -> Column | None:
    """The column that names each row's tag, if the table is a long one."""
    free = [c for c in columns if not c.role and c.sample]
    numeric = [c for c in columns if c.role in ("", "value") and c.kind is Kind.NUMBER]
    valued = any(says(say.VALUE, without_unit(c.heading)[0]) for c in columns)
    stamps = [tuple(c.sample) for c in columns if c.time or c.role == "clock"]
    repeats = bool(stamps) and len(set(zip(*stamps, strict=False))) < 0.8 * len(stamps[0])

    wide = any(c.role == "value" for c in columns) and not valued
    if wide:
        return None

    def rank(column: Column) -> tuple[bool, ...]:
        text = column.kind is Kind.TEXT
        named = text and any(keys_of(cell)[-1] in keys for cell in column.sample)
        headed = says(say.TAG, column.heading) and (valued or (text and (len(numeric) == 1 or repeats)))
        full = text and len(column.sample) == len(structure.body) and len(numeric) == 1
        bare = full and (valued or structure.tags is None or (repeats and len(set(column.sample)) > 1))
        return named, headed and text, headed, bare

    best = max(free, key=rank, default=None)
    if best is None or not any(rank(best)):
        return None
    best.role = "tag"
    return best


def _long_values(columns: Sequence[Column], tag: Column, options: ReadOptions) -> list[Column]:
    free = [c for c in columns if c.role in ("", "value")]
    sigmas = [c for c in free if says(say.SIGMA, c.heading)]
    stated = [c for c in free if c.role == "value" and "value" in options.columns.values()]
    named = [c for c in free if says(say.VALUE, without_unit(c.heading)[0])]
    plain = [c for c in named if " " not in words(without_unit(c.heading)[0])]
    values = (
        stated
        or (plain if len(plain) == 1 else named)
        or [c for c in free if c.kind is Kind.NUMBER and c not in sigmas]
    )
    if len(values) != 1:
        raise DataError(
            f"the column {tag.name} holds tags, and {len(values)} columns could hold their values. Give --column "
            f"HEADING=value; or, if each tag has a column of its own, --column {tag.place + 1}=ignore."
        )
    for column in free:
        column.role = "value" if column in values or column in sigmas else "ignore" if column in named else "unknown"
        pairs = set(zip(tag.sample, column.sample, strict=False))
        if column.kind is Kind.TEXT and says(say.TAG, column.heading) and len(pairs) > len(set(tag.sample)):
            raise DataError(
                f"the column {column.name} parts the rows of one tag. Join the two into one name; or, if they are one "
                f"series, give --column {column.place + 1}=ignore."
            )
        column.stem = ".sigma" if column in sigmas else ""
    if tag.heading == "":  # With no headings, a number beside the value may be its quality.
        for column in (c for c in columns if c.role == "unknown" and c.kind is Kind.TEXT):
            column.role = "unit" if all(map(is_unit, column.sample)) else column.role
    return [*values, *sigmas[:1]]


def _wide_values(columns: Sequence[Column], structure: Structure) -> list[Column]:
    values: list[Column] = []
    columns = [column for column in columns if column.role != "clock"]
    if len(columns) > 1 and columns[-1].time and columns[-1].heading and not columns[-2].heading:
        columns = columns[::-1]  # Each tag heads its times, and has its values before them.
    for before, column in zip([None, *columns], columns, strict=False):
        if column.role not in ("", "value"):
            continue
        column.stem = ""
        generic = not column.heading or says(say.VALUE, without_unit(column.heading)[0])
        owner = before if before and (before.time or (before.kind is Kind.EMPTY and before.heading)) else None
        if generic and owner and _heads_a_tag(owner) and (owner.time or column.sample):
            if not owner.time and column.kind is Kind.NUMBER:
                raise DataError(
                    f"the column {owner.name} is empty, and the numbers beside it have no heading or no times. Restore "
                    "what is missing, or remove both columns."
                )
            unit = without_unit(column.heading)[1]
            column.heading = (owner.stem if affix(owner, "time") else owner.heading) + (f" ({unit})" if unit else "")
            owner.stem = without_unit(column.heading)[0]
            values = [value for value in values if value is not owner]
        elif column.role == "" and affix(column, "value") and column.stem and _has_sibling(column, columns):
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


def _heads_a_tag(column: Column) -> bool:
    return bool(column.heading) and not says(say.TIME, without_unit(column.heading)[0])


def more_cells(line: int, heading: int) -> DataError:
    return DataError(
        f"line {line} has more cells than the heading on line {heading} names. Head every column. If the numbers have "
        "decimal commas, separate the cells with semicolons."
    )


def _has_sibling(column: Column, columns: Sequence[Column]) -> bool:
    return any(c.role in ("time", "quality") and keys_of(c.stem)[-1] == keys_of(column.stem)[-1] for c in columns)


def _attach(extras: Sequence[Column], values: Sequence[Column], long: bool) -> None:
    """One that names a tag is that tag's. One alone is the whole row's. Otherwise each is its neighbour's."""
    by_name = {
        key: value
        for name in (_instrument, lambda h: keys_of(h)[-1])
        for value in values
        if (key := name(value.heading))
    }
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


def _flag_kind(column: Column) -> str:
    if flag := say.FLAG.fullmatch(column.word):
        return flag[1] or "confidence"
    return "opc" if "opc" in column.word else "quality"


def _finished(column: Column, units: Sequence[str], long: bool) -> ValueColumn:
    flags = [
        Flag(extra.place, extra.heading, _flag_kind(extra)) for extra in column.attached if extra.role == "quality"
    ]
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
