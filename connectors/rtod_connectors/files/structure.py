"""Where a file's table is: its first row of data, and the rows of tags and units above that."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from rtod_connectors.base import DataError
from rtod_connectors.files import cells as say
from rtod_connectors.files.cells import Kind, Row, is_comment, kind, label_of, says
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.tags import keys_of
from rtod_connectors.units import is_unit

_HEADING_ROWS = 20
_ROLE_WORDS = (say.TIME, say.VALUE, say.QUALITY, say.FLAG, say.UNIT)
_OF_A_TIME = re.compile(r"(?i)\b(utc|gmt|local|yy|yyyy|jjjj|aaaa|dd|hh)\b")
_LABELLED = 0.6
"""What the label "Units" adds to a row's share of units. It may also mean the plant's units, as in "Unit, CDU1"."""


@dataclass(frozen=True)
class Structure:
    above: Sequence[Row]
    """Every row before the data."""
    tags: Row | None
    units: Row | None
    roles: Row | None
    """A second heading, such as "Time, Value" under each tag."""
    body: Sequence[Row]
    """A sample of the rows of data."""
    first_line: int
    kinds: Sequence[Kind]
    """What each column mostly holds in that sample."""
    warnings: Sequence[str] = ()


def find_structure(head: Sequence[Row], wanted: Collection[str], options: ReadOptions) -> Structure:
    if not head:
        raise DataError("it is empty. Export the data again.")
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in head)
    whole, head = head, [(line, cells[margin:]) for line, cells in head]
    kinds = [[kind(cell, options.time_format) for cell in cells] for _, cells in head]
    keys = {key for name in wanted for key in keys_of(name)}
    stated = next((i for i, (line, _) in enumerate(head) if line == options.header_line), None)
    if options.header_line and stated is None:
        raise DataError(f"line {options.header_line} is empty or far down the file. Correct --header-line.")
    begin = 0 if stated is None else stated + 1
    dated, numeric = (_find_body(head, kinds, begin, mark, keys) for mark in (Kind.DATE, Kind.NUMBER))
    # A title may hold a date, above a table whose times are numbers.
    dates_are_titles = bool(dated and numeric) and len(numeric) >= len(dated) and dated[-1] < numeric[0] - 1
    places = dated if dated and not dates_are_titles else numeric
    if not places:
        raise DataError(
            f"it has no rows of numbers under a heading in its first {head[-1][0]} lines. Give each tag a column "
            "headed by the tag, or say how it is written with --delimiter, --header-line or --time-format."
        )
    columns = _column_kinds([kinds[i] for i in places])
    first = places[0]
    near = [i for i in range(max(first - _HEADING_ROWS, 0), first) if _labels(head[i][1], kinds[i], columns, keys)]
    timed = any(says(say.TIME, head[i][1][0]) for i in near)
    best = max(near, key=lambda i: _rank(head, i, columns, keys, first, timed), default=None)
    tags = best if stated is None else stated
    others = [i for i in range(max(first - _HEADING_ROWS, 0), first) if i != tags]
    # Above the tags, a row such as "Interval, 1 min" is a title.
    below = [i for i in others if (tags is not None and i > tags) or not _is_title(head[i][1], columns)]
    units, warnings = _find_units(head, below, columns)
    roles = next((i for i in reversed(others) if _is_roles(head[i][1]) and i in near), None)
    if tags is not None and not dated and first - 1 not in (tags, units, roles) and _all_bad(head[first - 1][1]):
        first -= 1

    def row(i: int | None) -> Row | None:
        return None if i is None else (whole[i][0], [re.sub(r"^(#|//)\s*(?=\w)", "", whole[i][1][0]), *whole[i][1][1:]])

    body, columns = [whole[i] for i in places], [*[Kind.EMPTY] * margin, *columns]
    heading = row(tags)
    numbered = len(body) > 1 and all(cells[0] == str(i) for i, (_, cells) in enumerate(body, 1))
    if heading and heading[1][0] and numbered and all(len(cells) == len(heading[1]) + 1 for _, cells in body):
        heading = heading[0], ["", *heading[1]]  # R gives its row numbers no heading.
    return Structure(whole[:first], heading, row(units), row(roles), body, whole[first][0], columns, warnings)


def _find_units(
    head: Sequence[Row], candidates: Sequence[int], columns: Sequence[Kind]
) -> tuple[int | None, list[str]]:
    """The place of the row of units, if there is one; or else a warning about a row that might have been."""
    shares = {i: share for i in candidates if (share := _share_of_units(head[i][1], columns))}
    doubtful = [i for i in shares if _may_be_codes(head[i][1], columns)]
    if sure := [i for i in shares if i not in doubtful]:
        return max(reversed(sure), key=shares.__getitem__), []
    return None, [
        f'line {line}, "{cells[0][:40]}", is not read as a row of units. If it is one, start it with "Units".'
        for line, cells in (head[i] for i in doubtful[:1])
    ]


def _may_be_codes(cells: Sequence[str], columns: Sequence[Kind]) -> bool:
    """Whether a row has a label of its own and only units that are also codes, as "Plant, A" and "Type, FT" do."""
    label, in_words = cells[0], re.fullmatch(r"[\w .:]+", cells[0])
    if not in_words or not _is_title(cells, columns) or is_unit(label) or _OF_A_TIME.search(label):
        return False
    return all(re.fullmatch("[a-z]|[A-Z]{1,2}", cell) for cell in cells[1:] if is_unit(cell))


def _find_body(
    head: Sequence[Row], kinds: Sequence[Sequence[Kind]], begin: int, mark: Kind, keys: Collection[str]
) -> list[int]:
    """The rows of the longest run that have such a cell, and of other runs in the same columns."""

    def is_data(i: int) -> bool:
        cells = head[i][1]
        if mark not in kinds[i] or is_comment(cells) or (kinds[i][0] is Kind.TEXT and cells[0].endswith(":")):
            return False
        if mark is Kind.DATE:
            return sum(map(bool, cells)) > 1 or (i > begin and Kind.DATE in kinds[i - 1])
        named = any(keys_of(cell)[-1] in keys for cell in cells)
        return not (says(say.SUMMARY, label_of(cells)) and not named) and not says(say.TIME, cells[0])

    runs = [list(run) for chosen, run in groupby(range(begin, len(head)), is_data) if chosen]
    shaped = []
    for run in runs:
        places = _places(run, kinds, mark)
        # Rows such as "Start, DATE, DATE" may stand directly above the data.
        while len(run) > 1 and mark is Kind.DATE and not any(kinds[run[0]][p : p + 1] == [mark] for p in places):
            run = run[1:]
        has_values = any(Kind.NUMBER in kinds[i] for i in run) or len(run) > 3
        if places and has_values and (run[0] > 0 or len(run) > 1):
            shaped.append((run, places))
    if not shaped:
        return []
    longest, places = max(reversed(shaped), key=lambda found: (len(found[0]), max(len(kinds[i]) for i in found[0])))
    columns = _column_kinds([kinds[i] for i in longest])
    alike = [
        run for run in runs if run[0] >= longest[0] or _continues(head, kinds, run, longest, columns, places, mark)
    ]
    body = [i for run in alike for i in run if i >= longest[0] or run[-1] < longest[0]]
    return [i for i in body if any(kinds[i][p : p + 1] == [mark] for p in places) or i in longest]


def _continues(
    head: Sequence[Row],
    kinds: Sequence[Sequence[Kind]],
    run: list[int],
    longest: list[int],
    columns: Sequence[Kind],
    places: list[int],
    mark: Kind,
) -> bool:
    """Whether an earlier run is the same table: in the same columns, and under a heading of its own."""
    labelled = any(kinds[i][0] is Kind.TEXT for i in run) and columns[0] is not Kind.TEXT
    if run[-1] >= longest[0] or (labelled and len(run) == 1) or not set(_places(run, kinds, mark)) & set(places):
        return run[-1] >= longest[0]
    if mark is Kind.NUMBER and len(run) == 1 and len(head[run[0]][1]) < len(columns) and kinds[run[0]][0] is Kind.TEXT:
        return False
    if len(run) == 1 and len(_places(run, kinds, Kind.DATE)) > columns.count(Kind.DATE):
        return False  # A start and an end.
    if mark is Kind.DATE and not any(Kind.NUMBER in kinds[i] for i in run) and labelled:
        return False
    return any(_labels(head[i][1], kinds[i], columns, ()) for i in range(max(run[0] - _HEADING_ROWS, 0), run[0]))


def _places(run: Sequence[int], kinds: Sequence[Sequence[Kind]], mark: Kind) -> list[int]:
    return [i for i, found in enumerate(_column_kinds([kinds[i] for i in run])) if found is mark]


def _column_kinds(rows: Sequence[Sequence[Kind]]) -> list[Kind]:
    counts = [Counter[Kind]() for _ in range(max(map(len, rows)))]
    for row in rows:
        for count, found in zip(counts, row, strict=False):
            count[found] += 1
    return list(map(_main_kind, counts))


def _main_kind(count: Counter[Kind]) -> Kind:
    """Text among numbers is a bad value, so any number outweighs it."""
    best = max((Kind.NUMBER, Kind.DATE, Kind.CLOCK), key=count.__getitem__)
    if count[best] and (best is Kind.NUMBER or 2 * count[best] >= count[Kind.TEXT]):
        return best
    return Kind.TEXT if count[Kind.TEXT] else Kind.EMPTY


def _over_values(cells: Sequence[str], columns: Sequence[Kind]) -> list[str]:
    """A row's cell for each column of numbers: above it, or else above its own column of times."""
    padded = [*cells, *[""] * len(columns)]
    paired = columns.count(Kind.NUMBER) == 1 or columns.count(Kind.DATE) != 1

    def over(i: int) -> str:
        if padded[i] or not (i and paired) or columns[i - 1] in (Kind.TEXT, Kind.EMPTY):
            return padded[i]
        return over(i - 1) if columns[i - 1] is Kind.CLOCK else padded[i - 1]

    return [over(i) for i, found in enumerate(columns) if found is Kind.NUMBER]


def _labels(cells: Sequence[str], kinds: Sequence[Kind], columns: Sequence[Kind], keys: Collection[str]) -> bool:
    """Whether a row could be a heading of those columns."""
    if any(keys_of(cell)[-1] in keys for cell in cells):
        return True
    over = _over_values(cells, columns) or cells
    worded = Kind.TEXT in kinds and not (says(say.SUMMARY, label_of(list(cells))) and Kind.NUMBER in kinds)
    return worded and Kind.DATE not in kinds and (2 * sum(map(bool, over)) >= len(over) or says(say.TIME, cells[0]))


def _rank(
    head: Sequence[Row], i: int, columns: Sequence[Kind], keys: Collection[str], first: int, timed: bool
) -> tuple[float, ...]:
    """How well a row suits as the row of tags: a list of signs, the strongest first.

    Tags usually stand above descriptions, and titles end in a colon.
    """
    (line, cells), over = head[i], _over_values(head[i][1], columns) or head[i][1]
    step = min((b[0] - a[0] for a, b in pairwise(head[first - 1 :])), default=1)
    label = cells[0] if columns[0] is not Kind.NUMBER else ""
    shapes = [0 if " " in re.sub(r"\s*[(\[].*", "", cell) else 1 + bool(re.search(r"[\d_.]", cell)) for cell in over]
    fitted = sum(bool(cell) for cell, found in zip(cells, columns, strict=False) if found is not Kind.EMPTY)
    stray = sum(map(bool, cells)) > 2 * fitted or any(kind(cell) is Kind.NUMBER for cell in over)
    worded = [cell if len(cell) > 1 else "?" * len(cell) for cell in cells]  # T and F may be tags.
    long = any(says(say.TAG, cell) for cell in cells) and any(says(say.VALUE, cell) for cell in cells)
    wanted = sum(
        keys_of(cell)[-1] in keys for cell, found in zip(cells, columns, strict=False) if found is not Kind.TEXT
    )
    wanted += sum(keys_of(cell)[-1] in keys for cell in over)
    other_heading = (
        _share_of_units(worded, columns) > 0.3 or _is_roles(cells) or says(say.DESCRIPTION, label) or _all_bad(cells)
    )
    adjoins = head[first - 1][0] - line <= (first - 1 - i) * step  # No empty line parts it from the last heading.
    return (
        long and Kind.TEXT in columns,
        wanted,
        says(say.TAG, label) and all(over),
        not other_heading,
        not (label.endswith(":") or stray or is_comment(cells)),
        round(sum(map(bool, over)) / len(over), 1),
        adjoins,
        len(cells) > 1,
        not (timed and len(cells) == 2 and _is_title(cells, columns)),  # "Interval, 1h" above "Time, flow".
        sum(shapes) / len(shapes),
        any(says(say.TIME, cell) for cell in cells),
        -i,
    )


def _share_of_units(cells: Sequence[str], columns: Sequence[Kind]) -> float:
    """Of a row's cells above numbers, and more if it is labelled as the units."""
    labelled = says(say.UNIT, label_of(list(cells))) and columns[0] is not Kind.TEXT
    given = [cell.strip("[]") for cell, found in zip(cells, columns, strict=False) if found is Kind.NUMBER and cell]
    given = [cell[1:-1] if cell[:1] + cell[-1:] == "()" else cell for cell in given]
    return sum(map(is_unit, given)) / max(sum(cell != "-" for cell in given), 1) + _LABELLED * labelled


def _is_title(cells: Sequence[str], columns: Sequence[Kind]) -> bool:
    label = cells[0] if columns[0] is not Kind.NUMBER or not is_unit(cells[0]) else ""
    return bool(label) and not says(say.UNIT, label) and not says(say.TIME, label)


def _is_roles(cells: Sequence[str]) -> bool:
    given = list(filter(None, cells))
    return len(given) > 1 and all(any(says(words, cell) for words in _ROLE_WORDS) for cell in given)


def _all_bad(cells: Sequence[str]) -> bool:
    return all(
        re.fullmatch(r"(?i)|bad( input)?|i/o timeout|no data|shutdown|null|nan|#?n/?[ad]", cell) for cell in cells
    )
