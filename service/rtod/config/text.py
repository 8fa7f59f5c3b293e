"""Which characters a name or a comment may hold: those of any language, and none that hides or moves other text."""

import unicodedata

_HIDDEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
"""Unicode's categories of controls, formatting marks, halves of a character, and line breaks."""
_JOINERS_AND_MARKS = "\u200c\u200d\u200e\u200f"
"""The zero-width non-joiner and joiner, and the two marks of direction."""
_FLAG, _FLAG_LETTERS = "\U0001f3f4", range(0xE0020, 0xE0080)


def hidden_positions(text: str) -> list[int]:
    """Of the characters that neither show nor help to spell what does."""
    if text.isprintable():
        return []
    return [i for i, one in enumerate(text) if unicodedata.category(one) in _HIDDEN and not _spells(text, i)]


def _spells(text: str, i: int) -> bool:
    """Persian, Hindi and emoji need joiners. Within ASCII, one would only make two names that look alike differ."""
    if text[i] in _JOINERS_AND_MARKS:
        return any(one.isprintable() and not one.isascii() for one in text[max(i - 1, 0) : i + 2])
    return ord(text[i]) in _FLAG_LETTERS and _FLAG in text[max(i - 8, 0) : i]


def check_visible(text: str) -> str:
    """The text, if it is one line and all of it shows. Otherwise a `ValueError` names the first character at fault."""
    if positions := hidden_positions(text):
        character = text[positions[0]]
        name = unicodedata.name(character, "a control or a line break").lower()
        raise ValueError(
            f"Character {positions[0] + 1} does not show: it is U+{ord(character):04X}, {name}. Delete it."
        )
    return text
