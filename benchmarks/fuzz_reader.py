"""Coverage-guided fuzzing of the export reader: pip install atheris; python -m benchmarks.fuzz_reader -runs=100000

Any bytes must give a `DataError`, or series whose times rise and whose good values are finite.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import polars  # noqa: F401  It is imported first, so that it is not instrumented.

with atheris.instrument_imports(include=["rtod_connectors"]):
    from rtod_connectors import DataError
    from rtod_connectors.files import ReadOptions
    from rtod_connectors.files.export import read_export

FOLDER = Path(tempfile.mkdtemp())
PUNCTUATION = ["\n"] * 3 + [","] * 4 + [";", "\t", " ", '"', "#"]
TAGS = ["a", "b", "a (kg/h)", "a quality", "\\\\s\\b", "kg/h"]
HEADINGS = ["time", "Date", "Tag", "Value", "Quality", "OPCQuality", "Good", "Unit", "sigma", "time_min", "Average"]
NUMBERS = ["0", "1", "2.5", "1,5", "1.250", "192", "1e999", "45955.5", "45956", "45957.1", "1761435000", "20251025"]
DATES = [
    "2025-10-26 01:10",
    "2025-10-26 01:40",
    "2025-03-30 01:30",
    "03/04/2025",
    "25/10/25",
    "25-Oct-25",
    "9999-12-31",
]
CLOCKS = [" 23:30", "12:00", "24:00", "Z", "+01:00", " CST"]
WORDS = [*PUNCTUATION, *TAGS, *HEADINGS, "Bad", "PM", *NUMBERS, "-", ".", *DATES, *CLOCKS]


def read(data):
    choice = data[0] if data else 0
    options = ReadOptions(
        timezone="Europe/Lisbon" if choice & 1 else None,
        date_order="dmy" if choice & 2 else None,
        quality_scale="ip21" if choice & 4 else None,
        header_line=2 if choice & 0xF0 == 0xF0 else None,
        time_format="serial" if choice & 0xF0 == 0xE0 else None,
        columns={"2": ("time", "tag", "quality", "value")[choice & 3]} if choice & 0xF0 == 0xD0 else {},
    )
    # As raw bytes, and as a string of an export's own words, which reaches far deeper.
    for content in (data[1:], "".join(WORDS[byte % len(WORDS)] for byte in data[1:]).encode()):
        (FOLDER / "data").write_bytes(content)
        with suppress(DataError):
            for series in read_export(FOLDER / "data", options, ["a", "b"] if choice & 8 else None).series.values():
                assert (np.diff(series.times) > 0).all() and np.isfinite(series.values[series.has("good")]).all()
                assert len(list(series.samples())) == len(series)


if __name__ == "__main__":
    (seeds := FOLDER / "seeds").mkdir()
    for sample in (Path(__file__).parents[1] / "tests" / "data" / "exports").glob("0*"):
        (seeds / sample.name).write_bytes(b"\x03" + sample.read_bytes()[: None if sample.suffix == ".xlsx" else 500])
    atheris.Setup([sys.argv[0], "-seed=1", "-timeout=20", "-max_len=12000", *sys.argv[1:], str(seeds)], read)
    atheris.Fuzz()
