"""What kind of thing a cell holds, and the words by which headings and labels are known."""

import re
import unicodedata
from datetime import datetime
from enum import Enum, auto
from functools import lru_cache

from rtod_connectors.files.dates import read_day, split
from rtod_connectors.files.numbers import marks_of

Row = tuple[int, list[str]]
"""A line's number, and its cells without surrounding space or empty ones at the end."""


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    """With or without a time of day."""
    CLOCK = auto()
    TEXT = auto()


# Each is matched against the whole of `words(cell)`.
_TIME = (
    r"date|time|timestamp|datetime|stamp|ts|data|hora|horario|tempo|fecha"
    r"|tiempo|datum|zeit|uhrzeit|zeitstempel|heure|horodatage|ora|tijd|epoch|unix|unixtime"
)
_OF_TIME = (
    r"utc|gmt|local|source|server|event|sample|start|end|excel|serial|of|day|and|e|y|s|ms|us|ns|sec|seconds|[0-9]+"
)
TIME = re.compile(rf"(?:(?:{_OF_TIME}) )*(?:{_TIME})+(?: (?:(?:{_TIME})+|{_OF_TIME}))*")
TAG = re.compile(
    r"(?:pi |opc )?(?:tag|point|item|node|variable|signal|sensor|channel|attribute|parameter|instrument|measurement"
    r"|ponto|variavel|etiqueta|messstelle|metric)s?(?: ?(?:name|id|path))?|name|nome|nombre|nom|path|id"
)
VALUE = re.compile(
    r"(?:ip |trend |numeric |raw |snapshot )*"
    r"(?:values?|val|valor|wert|messwert|valeur|valore|waarde|reading|result)(?: [0-9]+)?"
)
QUALITY = re.compile(
    r"(?:opc ?|data |ip |trend |value )*(?:quality|qual|qstatus|status|state|flag|qualidade|calidad|qualitat|qualite"
    r"|qualita|kwaliteit|gute|estado|q)(?: ?(?:code|id|flags?))?(?: [0-9]+)?"
)
FLAG = re.compile(r"(?:is ?)?(good|valid|bad|invalid|questionable|substituted)|(confidence|(?:percent|pct) ?good)")
UNIT = re.compile(
    r"(?:eng(?:ineering)? ?)?(?:units?|unidades?|unidad|einheit(?:en)?|unites?)(?: ?(?:of ?measure|abbreviation))?"
    r"|uom|eu"
)
SIGMA = re.compile(r"sigma")
DESCRIPTION = re.compile(
    r"desc|descript(?:ion|or)s?|descricao|descripcion|beschreibung|bezeichnung|comments?|comentarios?|notes?|remarks?"
    r"|annotated|quality ?detail"
)
SUMMARY = re.compile(
    r"(?:\S+ )?(?:(?:sub)?totals?|sum|average|avg|mean|median|min|minimum|max|maximum|count|std ?dev|stdev|range"
    r"|standard deviation|number of (?:values|samples|rows)|soma|suma|summe|somme|totale?|media|mittelwert|moyenne"
    r"|sd|variance|stddev|(?:low|high|lower|upper) (?:limit|range)|zero|span"
    r"|promedio|minimo|maximo|anzahl|contagem)(?: \S+)?"
)
_COMMENT = re.compile(r"//|#(?!#|N/?[A-Z]|[A-Z/0]+[!?])", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


@lru_cache(maxsize=8192)
def words(cell: str) -> str:
    """In lower case, without accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", cell[:100]) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_\d]+|\d+", plain.casefold()))


def says(vocabulary: re.Pattern[str], cell: str) -> bool:
    return vocabulary.fullmatch(words(cell)) is not None


def is_comment(cells: list[str]) -> bool:
    return _COMMENT.match(cells[0]) is not None


def label_of(cells: list[str]) -> str:
    return next(filter(None, cells), "")


def tidy(cells: list[str]) -> list[str]:
    stripped = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    while stripped and not stripped[-1]:
        stripped.pop()
    return stripped


def kind(cell: str, time_format: str | None = None) -> Kind:
    if not cell:
        return Kind.EMPTY
    if time_format and "%" in time_format and by_format(cell, time_format):
        return Kind.DATE
    if not _DIGIT.search(cell):
        return Kind.TEXT
    if marks_of(cell):
        return Kind.NUMBER
    day, clock = split(cell)
    return Kind.DATE if read_day(day) else Kind.CLOCK if clock and not day.strip() else Kind.TEXT


def by_format(cell: str, time_format: str) -> datetime | None:
    try:
        return datetime.strptime(cell, time_format)  # noqa: DTZ007
    except (ValueError, re.error):
        return None
