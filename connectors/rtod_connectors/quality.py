"""What quality marks mean. A numeric scale is never guessed: 0 is good on one, and bad on another."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

from rtod_connectors.series import GOOD, State

QualityScale = Literal["opc-da", "ip21", "opc-ua"]

_GOOD = re.compile(r"good|ok$|valid$|normal$|true$|yes$|g$|bom$|boa$|buen[oa]$|gut$|bon(ne)?$|buon[oa]$|goed$")
_UNCERTAIN = re.compile(r"uncertain|suspect|questionable|doubtful|u$|q$|incert|inciert|duvidos|dudos|unsicher")
_BAD = re.compile(r"bad|invalid|false$|no$|b$|m[aá]u?$|ruim$|mal[oa]$|schlecht$|mauvais")
# The words that seldom mean anything but quality. A pump can be "OK", "Normal" or "True" too.
_PLAINLY_GOOD = re.compile(r"good|(bom|boa|gut|buen[oa]|goed)$")
_PASSES = ("ok", "valid")
_FAILS = ("bad", "invalid", "uncertain", "suspect", "questionable", "doubtful")


class ScaleNeeded(ValueError):
    """The mark is a number, and no scale was given."""


def is_good_word(mark: str) -> bool:
    return _GOOD.match(mark.casefold()) is not None


def is_quality_word(mark: str) -> bool:
    return any(words.match(mark.casefold()) for words in (_GOOD, _UNCERTAIN, _BAD))


def are_plainly_quality(marks: Sequence[str]) -> bool:
    """Whether a column holds quality, whatever its heading: "Good", or "OK" beside such as "Bad", and little else."""
    found = {mark.casefold() for mark in marks}
    both_ways = not found.isdisjoint(_PASSES) and not found.isdisjoint(_FAILS)
    plain = both_ways or any(map(_PLAINLY_GOOD.match, found))
    return plain and 2 * sum(map(is_quality_word, marks)) >= len(marks)


def may_be_quality(mark: str) -> bool:
    return mark.casefold() in ("good", *_PASSES, *_FAILS)


def read_quality(mark: str, scale: QualityScale | None) -> State:
    """No mark is good, and an unknown one is bad."""
    text = unicodedata.normalize("NFKC", mark).strip().casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,8}", text):
        return _on_scale(int(text, 16), scale)
    if re.fullmatch(r"[+-]?[0-9]{1,10}([.,][0-9]*)?(e[+-]?0*[0-9])?", text):
        code = float(text.replace(",", "."))
        if code.is_integer() or scale is None:  # With no scale, 98.5 may well be a product's quality.
            return _on_scale(int(code), scale)
    if not text or (_GOOD.match(text) and not re.search(r"no_?data|bad|suspect|uncertain", text)):
        return GOOD
    if text.startswith(("substituted", "modified")):
        return "good", "substituted"
    return "uncertain" if _UNCERTAIN.match(text) else "bad", mark.strip()


def _on_scale(code: int, scale: QualityScale | None) -> State:
    if scale is None:
        raise ScaleNeeded
    if scale == "opc-da":
        good, uncertain = code % 256 >= 192 and code > 0, 64 <= code % 256 < 128
    elif scale == "ip21":  # 4, 5 and 6 are 0, 1 and 2 after someone has changed the value.
        good, uncertain = code in (0, 4), code in (1, 5)
    else:  # The top two of 32 bits.
        good, uncertain = code % 2**32 >> 30 == 0, code % 2**32 >> 30 == 1
    return GOOD if good else ("uncertain" if uncertain else "bad", f"quality {code}")
