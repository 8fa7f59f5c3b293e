"""A table's columns while their roles are being found, and the words in their headings that give a role."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from rtod_connectors.base import DataError
from rtod_connectors.files import cells as say
from rtod_connectors.files.cells import Kind, says, words
from rtod_connectors.files.options import ReadOptions
from rtod_connectors.files.structure import Structure
from rtod_connectors.files.tags import keys_of, without_unit
from rtod_connectors.files.times import TimeColumn

_AFFIXED = {"quality": (say.QUALITY, say.FLAG), "time": (say.TIME,), "value": (say.VALUE,), "unit": (say.UNIT,)}


@dataclass(eq=False)
class Column:
    place: int
    heading: str
    kind: Kind
    sample: list[str]
    role: str = ""
    stem: str = ""
    """The heading without the word that gave the role, as in "f1 quality"."""
    word: str = ""
    time: TimeColumn | None = None
    attached: list["Column"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f'"{self.heading}"' if self.heading else f"number {self.place + 1}"


def columns_of(structure: Structure, options: ReadOptions) -> list[Column]:
    tags, roles = (row[1] if row else [] for row in (structure.tags, structure.roles))
    width = max(len(tags), len(roles), len(structure.kinds))
    columns = []
    for place in range(width):
        heading, role = ("".join(row[place : place + 1]) for row in (tags, roles))
        sample = [cells[place] for _, cells in structure.body if any(cells[place : place + 1])]
        found = structure.kinds[place] if place < len(structure.kinds) else Kind.EMPTY
        if role and not says(say.VALUE, role) and not (heading and says(say.TIME, role)):
            heading = f"{heading} {role}".strip()
        columns.append(Column(place, " ".join(heading.split()), found, sample))
    for name, role in options.columns.items():
        chosen = [c for c in columns if keys_of(name)[0] in keys_of(c.heading)]
        chosen = chosen or [c for c in columns if name == str(c.place + 1)]
        if not chosen:
            known = ", ".join(c.heading for c in columns[:12] if c.heading)
            raise DataError(f'it has no column "{name}". Give --column a number from 1, or a heading such as {known}.')
        for column in chosen:
            column.role = role
    return columns


def affix(column: Column, role: str) -> bool:
    """Whether a heading is one of a role's words, alone or before or after a stem. Notes the stem."""
    heading = without_unit(column.heading)[0] if role != "quality" else column.heading
    for stem, word in [("", heading), *partings(heading)]:
        if any(says(vocabulary, word) for vocabulary in _AFFIXED[role]):
            column.stem, column.word = stem, words(word)
            return True
    return False


def partings(heading: str) -> list[tuple[str, str]]:
    """Each way to read a heading as a stem and a word, with the stem first and then with it last."""
    cuts = [(heading[: cut.start()], heading[cut.end() :]) for cut in re.finditer(r"[\s._:|/(\[-]+", heading[:200])]
    both_ways = [*cuts, *((after, before) for before, after in cuts)]
    return [(stem if stem.endswith("]") else stem.strip(" ()[]"), word) for stem, word in both_ways]


def counts_rows(column: Column) -> bool:
    """Whether it only numbers the rows."""
    whole = all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in column.sample)
    return whole and all(int(b) - int(a) == 1 for a, b in pairwise(column.sample))
