"""The limits on a file that is loaded in the browser, and the process that reads it."""

import gzip
from functools import partial
from pathlib import Path

import pytest

from service.config.model import Config
from service.jobs.uploads import child, outcome
from service.jobs.uploads.choices import Answers, Choices
from tests.support.data import ROOT
from tests.support.processes import wait_for


def uploaded(desk, name, content):
    desk.now += 1
    address = desk.http.post("/uploads", params={"name": name}, content=content).json()["next"]
    find = partial(desk.service.uploads.shelf.get, address.partition("=")[2])
    wait_for(lambda: not find().running, "the file to be read")
    return find()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """As the other process would."""
    (tmp_path / "file").mkdir()
    monkeypatch.chdir(tmp_path / "file")

    def read(content, task="inspect", **choices):
        Path("f.csv").write_text(content)
        return child.run(task, ["f.csv"], Answers(tables={"0-0": Choices(**choices)}), {}, Config())

    return read


def table(found):
    (seen,) = found.tables.values()
    return seen


def test_a_file_past_a_limit_is_refused_and_the_service_goes_on(desk, monkeypatch):
    monkeypatch.setattr(outcome, "LARGEST_FILE_BYTES", 1 << 20)
    for content in (b"x" * (1 << 21), iter([b"x" * (1 << 20)] * 2)):
        answer = desk.start().http.post("/uploads", content=content)
        assert (answer.status_code, "larger than 1 MB" in answer.text) == (413, True)
        assert not list(desk.folder.glob("uploaded-files/*"))
    bomb = uploaded(desk, "../../numpy.py", gzip.compress(b"a,b\n" + b"0" * (1 << 26)))
    assert (bomb.files, "longer than the limit" in table(bomb).error) == (["numpy.py"], True)
    monkeypatch.setattr(outcome, "LONGEST_SECONDS", 0)
    for _ in range(outcome.MOST_KEPT):
        assert "took longer than the limit" in uploaded(desk, "", b"a").findings["inspect"][0].error
    assert (desk.http.get(f"/load?id={bomb.id}").status_code, bomb.folder.exists()) == (404, False)
    monkeypatch.setattr(outcome, "KEPT_SECONDS", 0)
    desk.now += 1
    desk.service.uploads.shelf.tidy()
    assert not list(desk.folder.glob("uploaded-files/*"))


def test_a_file_named_like_a_module_is_read_and_not_run(desk):
    upload = uploaded(desk.start(), "pickle.py", b"open('../ran', 'w')\n")
    assert (
        bool(table(upload).rows or table(upload).error),
        (upload.folder / "ran").exists(),
    ) == (True, False)


def test_a_question_comes_with_its_answers_and_a_doubt_with_its_remedy(read):
    text = "Pump,Date\nP1,01/02/2024\nP1,03/04/2024\n"
    found = table(read(text))
    assert (found.rows[0], sorted(found.choices.values())) == (
        ["P1", "01/02/2024"],
        ["--dates dmy", "--dates mdy"],
    )
    assert "2024-02-01 to 2024-04-03" in table(read(text, flags="--dates dmy")).lines[0]
    orders = (ROOT / "examples/work_orders.csv").read_text()
    ((remedy,),) = table(read(orders)).doubts.values()
    assert (remedy, table(read(orders, flags=remedy)).doubts) == ("--where Kind=repair", {})


@pytest.mark.parametrize(
    ("before", "typed", "expected"),
    [
        ({}, {"flags": "--map asset=A --wide"}, {"columns": {"asset": "A"}, "flags": "--wide"}),
        ({}, {"flags": "--map asset=A", "columns": {"asset": "B"}}, {"columns": {"asset": "B"}}),
        ({"dates": "dmy"}, {"dates": "dmy", "flags": "--dates mdy"}, {"dates": "mdy"}),
        ({}, {"dates": "dmy", "more": "--dates mdy --set type=reading"}, {"dates": "mdy", "kind": "reading"}),
        ({"asset": "P"}, {"asset": "P", "columns": {"asset": "B"}}, {"columns": {"asset": "B"}}),
        ({"columns": {"asset": "B"}}, {"asset": "P", "columns": {"asset": "B"}}, {"asset": "P"}),
        ({}, {"flags": "--where a=b", "more": "--where a=b"}, {"flags": "--where a=b"}),
        ({"columns": {"usage": "B"}}, {"kind": "sales", "columns": {"usage": "B"}}, {"kind": "sales"}),
    ],
)
def test_the_latest_thing_said_wins_wherever_it_was_said(before, typed, expected):
    assert Choices(**typed).after(Choices(**before)) == Choices(**expected)


def test_an_export_from_sap_is_loaded_as_it_was_shown(read):
    text = "QMNUM,EQUNR,QMDAT,MSAUS\n1,007,2024-01-05,X\n2,007,2024-02-05,\n"
    assert (table(read(text)).lines[0][:9], read(text, "load").events) == ("1 failure", 1)


def test_a_charts_product_can_be_named_and_its_corrections_hold_for_loading(read):
    chart = "Vintages,Month,Shipped,2025-01,2025-02\n2025-01,2025-01,900,4,7\n2025-02,2025-02,800,,5\n"
    chosen = {"columns": {"vintage": "Month"}}
    assert any("named after the file" in doubt for doubt in table(read(chart, **chosen)).doubts)
    assert table(read(chart, **chosen, asset="Kettle")).series[0][0] == "Kettle"
    assert read(chart, "load", **chosen).events == 6


def test_a_date_in_the_future_is_doubted(read):
    assert "2162-01-05, lies in the future" in str(
        table(read("asset,time\nA,2024-01-01\nA,2162-01-05\n")).doubts
    )


@pytest.mark.usefixtures("read")
def test_exports_that_overlap_and_are_analysed_together_count_each_row_once():
    sales, claims = ((ROOT / f"examples/{name}.csv").read_text() for name in ("sales", "claims"))
    for name, text in {
        "s.csv": sales,
        "c.csv": claims,
        "part.csv": "\n".join(claims.splitlines()[:300]),
    }.items():
        Path(name).write_text(text)
    once, twice = (
        child.run("analyze", ["s.csv", "c.csv", *more], Answers(), {}, Config())
        for more in ([], ["part.csv"])
    )
    assert twice.findings == once.findings
    assert twice.tables["2-0"].lines[1] == "Not used: 299 (in another of the files too)."


def test_a_nevada_chart_is_counted_in_claims(read):
    chart = "Ship month,Units,2025-01,2025-02,2025-03\n2025-01,900,4,7,9\n2025-02,800,,5,6\n"
    assert "31 claims (in 5 records)" in table(read(chart)).lines[0]


@pytest.mark.parametrize("flags", ["--skip-bad /tmp/x", "--where", "--where 'a", "f.csv", "--header x"])
def test_other_options_are_only_those_that_say_how_to_read(read, flags):
    assert table(read("asset,time\nA,2024-01-01\n", flags=flags)).error.startswith(
        ("other options:", "--header")
    )


def test_too_many_events_are_not_loaded_and_a_life_table_is_only_analysed(read, monkeypatch):
    monkeypatch.setattr(outcome, "MOST_EVENTS_LOADED", 1)
    assert "the limit here is 1" in read("asset,time\nA,2024-01-01\nA,2024-02-01\n", "load").findings[0].error
    lives = "unit,hours,status\n" + "".join(
        f"u{n},{900 + 70 * n},{'censored' if n % 5 else 'failed'}\n" for n in range(40)
    )
    assert not table(read(lives)).can_load
    assert (
        read(lives, "analyze").findings[0].error,
        "Probability plot" in Path("../analyze-0.html").read_text(),
    ) == (None, True)
    assert read(lives, "analyze", kind="warranty").findings[0].title == "Warranty"
