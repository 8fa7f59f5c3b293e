import math
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtod_connectors import DataError
from rtod_connectors.files import ReadOptions, read_table

FIRST = datetime(2026, 3, 13, 23, 58, tzinfo=UTC)
reusing_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("a", "b°"), **options):
        (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(tmp_path / "data.csv", wanted, ReadOptions(**options))

    return read


@reusing_tmp_path
@given(
    values=st.lists(st.tuples(st.integers(-(10**8), 10**8), st.integers(0, 9999)), min_size=1, max_size=6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
    dates=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%d-%b-%Y %H:%M"]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(["title", "units", "blank", "summary", "reversed", "capitals", "quotes", "thousands"])
    ),
)
def test_a_table_reads_the_same_however_it_was_saved(read, values, encoding, style, dates, newline, extras):
    (delimiter, mark), times = style, [FIRST + timedelta(minutes=i) for i in range(len(values))]
    quoted = "quotes" in extras or "thousands" in extras

    def cell(value):
        return format(value / 100, ",.2f" if "thousands" in extras else ".2f").translate(
            {44: ".", 46: ","} if mark == "," else {}
        )

    body = [[time.strftime(dates), cell(a), cell(b)] for time, (a, b) in zip(times, values, strict=True)]
    rows = [["Export of unit 3"], []] * ("title" in extras) + [
        ["Time", "A", "B°"] if "capitals" in extras else ["time", "a", "b°"]
    ]
    rows += [["", "t/h", "°C"]] * ("units" in extras) + (body[::-1] if "reversed" in extras else body)
    rows += [["", "", ""]] * ("blank" in extras) + [["Total", cell(1), cell(2)]] * ("summary" in extras)
    text = newline.join(delimiter.join(f'"{c}"' if quoted else c for c in row) for row in rows)
    table = read(text.encode(encoding))
    assert table.times == times
    assert table.columns == {"a": [a / 100 for a, _ in values], "b°": [b / 100 for _, b in values]}


@reusing_tmp_path
@given(st.binary(max_size=60) | st.text('ab°,;\t\n"0123456789.-:/TZ ', max_size=60).map(lambda text: "time,a\n" + text))
def test_any_bytes_give_a_table_or_a_message(read, content):
    try:
        assert read(content).columns
    except DataError as error:
        assert "data.csv" in str(error)


def test_text_is_bad_and_an_empty_cell_is_absent(read):
    first, second, third, fourth = read("a,x\n1,0\nBad Input,0\n,0\ninf,0\n").columns["a"]
    assert (first, math.isnan(second), third, math.isnan(fourth)) == (1, True, None, True)


def test_typographic_and_full_width_numbers(read):
    assert read("a;x\n−1\u00a0250.5;0\n１２．５;0\n").columns == {"a": [-1250.5, 12.5]}


def test_elapsed_time_counts_from_1970(read):
    assert [time.timestamp() for time in read("Time (min),a\n0,1\n1.5,2\n").times] == [0, 90]


@pytest.mark.parametrize("text", ["a,Расход\n1,2\n".encode("cp1251"), "a,é\n1,2\n".encode() + b"\xff"])
def test_another_code_page_is_not_taken_for_a_western_one(read, text):
    with pytest.raises(DataError, match="in UTF-8"):
        read(text)


def test_local_times_through_the_autumn_change(read):
    text = "time,a\n" + "".join(
        f"2025-10-26 {clock},{i}\n" for i, clock in enumerate(["00:30", "01:00", "01:30", "01:00", "01:30"])
    )
    times = read(text, timezone="Europe/Lisbon").times
    assert times == [datetime(2025, 10, 25, 23, 30, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(5)]
    with pytest.raises(DataError, match="--timezone"):
        read(text)


def test_options_settle_what_the_file_cannot(read):
    assert read("time,a\n03/04/2026 08:00,1\n", date_order="mdy").times == [datetime(2026, 3, 4, 8, tzinfo=UTC)]
    assert read("a;x\n1.250;0\n", decimal=",").columns == {"a": [1250]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "names a column such as a"),
        ("a\n", "no numbers"),
        ("time,a\n03/04/2026 08:00,1\n", "--date-order"),
        ("a;x\n1.250;0\n", "--decimal"),
        ("a;x\n1.5;0\n2,5;0\n", "one decimal mark"),
        ("a,b°\n1,5,2,5\n", "line 2 has more cells"),
        ("a,a\n1,2\n", "2 columns"),
        ("time,a\n2026-01-01,1\nyesterday,2\n", 'line 3: "yesterday"'),
        ("time,a\n2026-02-30 08:00,1\n", "not a possible time"),
        ("time,tag,value\n2026-01-01,a,1\n2026-01-01,b°,2\n", "column of its own"),
        ("time,a,quality\n2026-01-01,1,Bad\n", "holds quality"),
        ('a\n"1\n2\n', "quotation marks"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x81\x9d", "not a text file"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_fix(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)
