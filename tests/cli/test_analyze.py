import csv
import io
import os
import pty
import subprocess
import sys

import pytest

from tests.support.data import ROOT
from tests.support.events import (
    BURST,
    STEADY,
    dated_failures,
    day,
    failures,
    readings,
    with_ids,
    write_events,
)
from tests.support.processes import COMMAND, forewarn

CSV_FLAGS = ["--set", "type=failure", "--map", "asset=Tag", "--map", "usage=Hours"]


def test_a_table_in_any_order_equals_its_events(tmp_path):
    rows = [f"007,{hours},broke\n" for hours in reversed(STEADY + BURST)] + ["007,1001,planned\n"]
    (tmp_path / "t.csv").write_text("Tag,Hours,Kind\n" + "".join(rows))
    events = write_events(tmp_path / "e.jsonl", failures(STEADY + BURST, "007", tags={"usage_unit": "hours"}))
    from_table = forewarn("analyze", tmp_path / "t.csv", "--json", *CSV_FLAGS, "--where", "Kind!=planned")
    assert from_table.records == forewarn("analyze", events, "--json").records != []


def test_the_row_number_serves_as_usage(tmp_path):
    (tmp_path / "t.csv").write_text("asset,type\n" + "A,failure\n" * 3)
    (tmp_path / "c.toml").write_text("[[assets]]\nmtbf = 1000")
    ran = forewarn(
        "analyze", tmp_path / "t.csv", "--json", "--map", "usage=@row", "--config", tmp_path / "c.toml"
    )
    assert ran.records[0]["usage"] == 3


def test_the_table_shows_names_as_text(tmp_path):
    ran = forewarn("analyze", write_events(tmp_path / "e", failures(STEADY + BURST, "[red]x[/] :smile:")))
    assert "[red]x[/] :smile: is failing more often" in ran.out
    assert "15 events in 1 series: 1 episode, 1 still open." in ran.out


def test_as_of_hides_the_future_and_ticks(tmp_path):
    path = write_events(tmp_path / "e", dated_failures(STEADY + BURST))
    assert forewarn("analyze", path, "--json", "--as-of", day(1001)).records == []
    assert forewarn("analyze", path, "--json", "--as-of", day(1500)).records[-1]["status"] == "resolved"


def test_a_retraction_without_a_time_follows_its_record(tmp_path):
    events = with_ids(failures(STEADY + BURST[:3])) + [
        {"type": "retract", "asset": "A", "id": f"WO-{n}"} for n in (10, 11)
    ]
    alarms = forewarn("analyze", write_events(tmp_path / "e", events), "--json").records
    assert [alarm["status"] for alarm in alarms] == ["opened", "resolved"]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (b'Tag,Hours\n"A\n",1\nA,soon\n', CSV_FLAGS, "bad, line 4: usage: expected a number"),
        (b"Tag,Hour\nA,1\n", CSV_FLAGS, "bad: no column 'Hours'; the columns are 'Tag', 'Hour'"),
        (b"Tag,Hours\nA,1,5\n", CSV_FLAGS, "bad, line 2: 3 cells under 2 headers"),
        (b'Tag,Hours\nB,2\n"A,1\n', CSV_FLAGS, "bad, line 3: not valid CSV"),
        (b'{"type":"failure","asset":"A","usage":1}\n\n{"type":', [], "bad, line 3: not valid JSON"),
        (b'{"type":"failure","usage":1}', [], "bad, line 1: asset: missing"),
        (b"Tag,Hours\nA,1\n", [*CSV_FLAGS, "--where", "Tag=B"], "no row meets --where"),
        (b"Tag,Hours\nA,1\n", ["--map", "aset=Tag"], "did you mean asset"),
        (b"", [], "bad: no events"),
    ],
)
def test_bad_input_exits_2_with_place_and_cause(tmp_path, content, flags, message):
    (tmp_path / "bad").write_bytes(content)
    ran = forewarn("analyze", tmp_path / "bad", *flags)
    assert (ran.code, ran.out) == (2, "")
    (error,) = [line for line in ran.err.splitlines() if not line.startswith("note: ")]
    assert message in error


def test_a_refused_event_is_listed_and_hides_no_alarm(tmp_path):
    ran = forewarn(
        "analyze", write_events(tmp_path / "e", failures(STEADY + BURST) + dated_failures([1])), "--json"
    )
    assert (ran.code, len(ran.out.splitlines())) == (2, 2)
    assert "e, line 16: A: usage: missing" in ran.err


def test_a_long_file_shows_progress_on_a_terminal_only(tmp_path):
    path = write_events(tmp_path / "e", failures(range(1, 6000)))
    assert forewarn("analyze", path).err == ""
    screen, terminal = pty.openpty()
    child = subprocess.Popen(
        [*COMMAND, "analyze", path],
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    while b"Analyzing" not in shown:
        shown += os.read(screen, 4096)  # Raises once the child has gone without showing it.
    child.kill()
    child.wait()
    os.close(screen)


def test_help_loads_nothing_heavy():
    code = (
        "import sys, service.cli; print({'numba', 'numpy', 'faust', 'kafka', 'fastapi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


def test_it_says_what_was_read_and_then_what_is_open_worst_first(tmp_path):
    events = [event for n in range(25) for event in failures(STEADY + BURST[:3], f"P{n:02}")]
    events += failures(STEADY + BURST + [1026, 1027], "Z") + failures([*STEADY, *BURST, 1500, 1600], "over")
    lines = forewarn("analyze", write_events(tmp_path / "e", events)).out.splitlines()
    assert lines[0] == "359 failures of 27 assets, in 27 series, from usage 100 to usage 1,600."
    assert lines[2].startswith("Open now: 26 cases; the worst 20")
    assert lines[5].split()[:3] == ["Z", "1,015", "critical"]
    assert "resolved" in "\n".join(lines).partition("\nHistory")[2]


def test_with_no_alarms_it_gives_each_pace_and_level_and_the_nearest_miss(tmp_path):
    events = (
        failures(STEADY) + failures([*STEADY, 1010], "B") + readings([20 + n**2 % 7 / 10 for n in range(99)])
    )
    out = forewarn("analyze", write_events(tmp_path / "e", events)).out
    for text in ("A: One failure per 100 usage units", "A s: Near 20", "Nearest miss: B at usage 1,010"):
        assert text in out


def test_many_unused_rows_are_explained(tmp_path):
    ran = forewarn("analyze", write_events(tmp_path / "e", readings([1.5] * 6) + readings([2.5] * 6)))
    assert "Not used: 6 (a second value for the same time)." in ran.out
    assert "--map sensor=COLUMN" in ran.err


def test_the_csv_has_every_alarm_and_no_formula(tmp_path):
    path = write_events(tmp_path / "e", failures(STEADY + BURST, '=cmd("é")'))
    rows = list(csv.DictReader(io.StringIO(forewarn("analyze", path, "--csv").out)))
    assert [row["id"] for row in rows] == [
        alarm["id"] for alarm in forewarn("analyze", path, "--json").records
    ]
    assert (rows[0]["subject"], rows[0]["summary"][:5]) == ('\'=cmd("é")', "'=cmd")


def test_an_accented_name_under_an_ascii_locale_and_nothing_slow_is_loaded(tmp_path):
    (tmp_path / "Öfen.csv").write_text("Machine,Date\nOfén,2025-01-01\nB,2025-01-02\n", "utf-8")
    ran = subprocess.run(
        [
            sys.executable,
            "-X",
            "importtime",
            *COMMAND[1:],
            "analyze",
            tmp_path / "Öfen.csv",
            "--where",
            "Machine=Ofén",
        ],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, "Of\\xe9n: 1 failure" in ran.stdout) == (0, True), ran.stderr[-500:]
    assert not [name for name in ("pandas.core", "scipy.stats", "jinja2") if name in ran.stderr]
