"""Past a stated limit a file is refused, with exit status 2. Within them, odd pieces of a long file change nothing."""

import csv
import gzip
import io
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import forewarn
from service.files.formats import delimited, limits
from service.files.formats.source import Source
from service.files.layout import Layout
from tests.files.test_no_silent_misread import read
from tests.support.processes import forewarn as command


def endless(start):
    """Members of a gzip file add up, so a line of gigabytes costs nothing to make."""
    return gzip.compress(start) + gzip.compress(b"x" * (4 << 20)) * 750


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: endless(b"asset,time\n"), "line 2: the line is longer than the limit of 16 MB"),
        (lambda: endless(b'{"type":"'), "line 1: the line is longer than the limit of 256 MB"),
        (lambda: b"[" * 200_000, "nested past the limit of 64 levels"),
        (lambda: b'{"a":' * 200_000 + b"1" + b"}" * 200_000, "nested past the limit of 64 levels"),
        (
            lambda: b",".join(b"c%d" % n for n in range(60_000)) + b"\n1\n",
            "60,000 columns, and the limit is 50,000",
        ),
        (lambda: b",".join(b'"c%d"' % n for n in range(60_000)) + b"\n1\n", "60,000 columns"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, content, message):
    (tmp_path / "big").write_bytes(content())
    ran = command("analyze", tmp_path / "big")
    assert (ran.code, message in ran.err) == (2, True), ran.err[:300]


def test_brackets_in_text_are_no_nesting():
    assert not limits.is_too_deep('{"a":"' + '[\\"' * 99 + '"}')
    assert [limits.is_too_deep("[" * depth + "]" * depth + "[]" * 99) for depth in (64, 65)] == [False, True]


@pytest.mark.slow
def test_a_historians_twenty_thousand_tags_are_read(tmp_path):
    rows = [f"2026-01-01 00:0{minute}" + f",5.{minute}" * 20_000 for minute in range(3)]
    (tmp_path / "f").write_text(
        "\n".join(["Timestamp" + "".join(f",FI{n}.PV" for n in range(20_000)), *rows])
    )
    found = forewarn.inspect(tmp_path / "f")
    assert (found.events, found.series) == ({"reading": 60_000}, 20_000)


CELLS = st.sampled_from(["", "a", " b ", "1.5", "x,y", 'say "hi"', "two\nlines", "é"])


@given(
    st.lists(st.lists(CELLS, max_size=3), max_size=12), st.integers(1, 40), st.sampled_from(["\n", "\r\n"])
)
def test_arrow_and_the_csv_module_agree_on_cells_and_lines(tmp_path_factory, rows, piece, ending):
    text, expected = io.StringIO(), []
    for cells in [["asset", "sensor", "mode"], *rows]:
        line = text.getvalue().count("\n") + 1
        csv.writer(text, lineterminator=ending).writerow(cells)
        if any(cells) and line > 1:
            expected.append((line, [cell.strip() or None for cell in [*cells, "", ""][:3]]))
    (path := tmp_path_factory.mktemp("csv") / "f").write_bytes(text.getvalue().encode())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_PIECE", piece)
        patch.setattr(delimited, "_PIECE_PER_COLUMN", 0)
        patch.setattr(
            delimited, "find_header", lambda *_: delimited.Header(["asset", "sensor", "mode"], 1, 1)
        )
        found = list(Source(path, Layout(), {"asset", "sensor"}, lambda _: None).rows())
    assert [(row.line, list(row.cells.values())) for row in found] == expected


def test_the_hour_that_came_twice_may_lie_across_two_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_PIECE_PER_COLUMN", 0)
    clocks = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"]
    text = "time,value\n" + "".join(f"2024-10-27 {clock},{n}\n" for n, clock in enumerate(clocks))
    for piece in (10, 30, 50, 70):
        monkeypatch.setattr(delimited, "_PIECE", piece)
        events, _ = read(tmp_path / "f", text, zone=ZoneInfo("Europe/Berlin"))
        assert [(e.time - events[0].time).total_seconds() / 1800 for e in events] == [e.value for e in events]
