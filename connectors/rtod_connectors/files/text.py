"""The one place where a file's bytes become text."""

import codecs
import re
from pathlib import Path

from rtod_connectors.base import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Almost any bytes decode as Windows-1252. Western text has no long runs beyond ASCII, and no UTF-8 pairs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")


def read_text(path: Path, *, max_bytes: int) -> tuple[str, str]:
    """The text and its encoding."""
    decoded = decode(read_bytes(path, max_bytes=max_bytes))
    if decoded is None:
        raise DataError(
            f"{path.name} is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as text or CSV, in UTF-8."
        )
    return decoded


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = b"" if size > max_bytes else file.read(size + 1 if size else max_bytes + 1)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot open {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    if max(len(data), size) > max_bytes:
        raise DataError(f"{path.name} is larger than the limit of {max_bytes // 1_000_000} MB. Split it.")
    return data


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str] | None:
    """By its byte-order mark, else UTF-16 or UTF-8, else Windows-1252. None if it is none of those."""
    encodings = [encoding] if encoding else [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    head = data[:400]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except UnicodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\0").removesuffix("\x1a")
        if "\0" not in text and (encodings or name == "utf-8" or not _NOT_WESTERN.search(data)):
            return text, name
    return None
