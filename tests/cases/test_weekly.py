"""The weekly report: when it is due, what it says, and that its page says the same."""

import html
import re
from datetime import UTC, datetime

import pytest

from service.config.load import load_config
from service.config.schedule import Schedule
from service.errors import InputError
from service.jobs import weekly
from service.storage.database import set_mark
from service.storage.sqlite import SqliteDatabase
from simulators import simulate_plant
from tests.cases.test_messages import MAIL, NAME, deliver, smtp_server
from tests.support.events import BURST, START, STEADY, dated_failures, failures
from tests.support.nuisance import excursions
from tests.support.processes import wait_for

WEEKLY = MAIL | {"url": "smtp://127.0.0.1:1", "digest_at": "Mon 07:00", "digest_only": True}


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def reports(desk, when):
    desk.now = at(when)
    assert weekly.queue_weekly_reports(desk.service, desk.now)
    return desk.notifications("mail", 0)


@pytest.mark.parametrize("text", ["Mon 07:00", "monday 7:00", "MON  07:00", "Mon, 07:00", " Monday 07:00 "])
def test_a_day_is_long_or_short_in_any_case(text):
    (target,) = load_config({"targets": [WEEKLY | {"digest_at": text}]}).targets
    assert Schedule.parse(target.digest_at) == (0, 7, 0)


@pytest.mark.parametrize("text", ["Mon", "Mo 07:00", "Montag 07:00", "Mon 24:00", "Mon Tue 07:00", "7am", ""])
def test_a_wrong_time_is_told_what_is_expected(text):
    with pytest.raises(InputError, match=f'digest_at: expected a time .* "Mon 07:00" .* and not {text!r}$'):
        load_config({"targets": [WEEKLY | {"digest_at": text}]})


@pytest.mark.parametrize(
    ("text", "now", "due"),
    [
        ("Mon 07:00", "2024-03-25 05:59", "2024-03-18 06:00"),
        ("Mon 07:00", "2024-04-01 05:00", "2024-04-01 05:00"),
        ("Mon 00:30", "2024-03-24 23:30", "2024-03-24 23:30"),
        ("Sun 02:30", "2024-03-31 01:29", "2024-03-24 01:30"),
        ("Sun 02:30", "2024-03-31 01:30", "2024-03-31 01:30"),
        ("Sun 02:30", "2024-10-27 01:45", "2024-10-27 00:30"),
    ],
)
def test_it_keeps_to_the_local_clock_as_that_changes(text, now, due):
    assert Schedule.parse(text).last(at(now), "Europe/Berlin").timestamp() == at(due)


def test_it_comes_once_a_week_across_restarts(desk):
    config = {"targets": [WEEKLY | {"digest_timezone": "Asia/Tokyo"}]}
    assert reports(desk.start(**config), "2024-01-01 12:00") == reports(desk, "2024-01-07 21:59") == []
    (first,) = reports(desk, "2024-01-07 22:00")
    assert first.summary == "Forewarn, week to 2024-01-08: 0 failures, 0 machines at risk, 0 cases not taken"
    assert reports(desk.start(**config), "2024-01-07 22:01") == reports(desk, "2024-01-14 21:59") == []
    (late,) = reports(desk.start(**config), "2024-01-24 12:00")
    assert (
        late.evidence["digest"][0] == "The week from Mon 2024-01-15 07:00 to Mon 2024-01-22 07:00 Asia/Tokyo."
    )


def test_one_that_cannot_be_written_stays_due(desk, monkeypatch):
    reports(desk.start(targets=[WEEKLY]), "2024-01-01 12:00")
    with monkeypatch.context() as patch:
        patch.setattr(weekly, "scorecard_of", lambda _: 1 / 0)
        assert not weekly.queue_weekly_reports(desk.service, at("2024-01-08 07:00"))
    assert len(reports(desk, "2024-01-08 07:10")) == 1


def a_week(desk, **target):
    """It ends on day 28, which is Monday 2024-01-29. A drift begins on day 25."""
    desk.start(
        targets=[WEEKLY | target], assets=[{"advice": "ask <Bo>"}], sensors=[{"report_silence": False}]
    )
    reports(desk, "2024-01-23 00:00")
    north = {"tags": {"area": "north"}}
    desk.send(excursions("P-1", s=[8])[:660] + excursions("P-2", s=[0]))
    desk.send(dated_failures([27.4], "P-1", cost=900, description="seal <leak>"))
    desk.send(dated_failures([20], "P-2", cost=99_000, **north) + dated_failures([26], "P-2", cost=12_400))
    desk.send(dated_failures([28.4], "P-2", cost=77_000) + dated_failures([25], "P-3"))
    desk.send(failures(STEADY + BURST, NAME, **north) + failures(STEADY + BURST, "taken"))
    for subject in ("taken", "P-1"):
        desk.call("PUT", f"/v1/cases/{desk.cases(subject=subject)[0]['id']}/acknowledgement")
    (report,) = reports(desk, "2024-01-29 12:00")
    return report


def test_a_manager_gets_the_week_by_e_mail_and_the_same_as_a_page(desk):
    report = a_week(desk)
    with smtp_server() as (box, address):
        assert deliver(WEEKLY | {"url": f"smtp://{address}"}, report) is None
    ((subject, text),) = [(each["Subject"], each.get_content()) for each in box.messages]
    assert subject == (
        "Forewarn, week to 2024-01-29: 3 failures (1 caught, 1 missed, 1 not observed), 0 machines at risk, "
        "1 case not taken"
    )
    lines = [line for line in text.splitlines() if line.startswith("- ")]
    assert lines[:5] == [
        "- P-2: Missed. Failed on 2024-01-27.",
        "- P-1: Caught. Failed on 2024-01-28 (seal <leak>). The warning came 2.2 days ahead, from s.",
        "- P-3: Not observed. Failed on 2024-01-26.",
        "- P-2: 12,400. 1 work order.",
        "- P-1: 900. 1 work order.",
    ]
    assert [(line.startswith(f"- {NAME}: Critical."), line[-16:]) for line in lines[5:]] == [
        (True, "Advice: ask <Bo>")
    ]
    page = desk.http.get(text.split()[-1].removeprefix("http://console")).text
    listed = re.findall(r"<li><a [^>]*>([^<]*)</a> <strong>([^<]*)</strong> <span>([^<]*)</span>", page)
    assert [html.unescape("- {}: {}. {}".format(*each)) for each in listed] == lines


@pytest.mark.parametrize("filters", [{"tags": {"area": "nor*"}}, {"subjects": ["P-2", NAME]}])
def test_a_target_hears_only_of_its_own_machines(desk, filters):
    report = a_week(desk, **filters)
    assert report.summary.endswith("1 failure (0 caught, 1 missed), 0 machines at risk, 1 case not taken")
    page = desk.http.get(f"/{report.evidence['page']}").text
    assert [("P-1" in text, "12,400" in text) for text in (str(report.evidence), page)] == [(False, True)] * 2


def test_the_machines_at_risk_are_the_outlooks(desk):
    assert "No machine has an outlook yet" in desk.start().get("/weekly")
    desk.send(simulate_plant(worn=3, end=START).events)
    desk.judge_classes()
    risky = [each for each in desk.get("/v1/outlook")["machines"] if each["chance"] >= 0.2]
    section = weekly.weekly_report(desk.service, START).sections[1]
    assert [line.subject for line in section.lines] == [each["asset"] for each in risky] != []
    assert section.lines[0].text.startswith(risky[0]["summary"][:200])


def test_failures_that_have_only_a_usage_are_in_no_week(desk):
    readings = [each | {"time": None, "usage": n} for n, each in enumerate(excursions(s=[0]))]
    desk.start().send(readings + failures([500, 800]))
    assert "No failure is dated in this week. No week counts 2 failures with no date." in desk.get("/weekly")


def test_a_long_list_is_cut_and_counted_and_bad_input_is_named(desk):
    desk.start().send([each for number in range(13) for each in failures(STEADY + BURST, f"P-{number}")])
    page = desk.get("/weekly")
    assert (page.count("<li>"), "13 cases not taken" in page, "And 3 more." in page) == (10, True, True)
    answers = [desk.http.get(f"/weekly?{query}") for query in ("until=soon", "target=nobody")]
    assert [each.status_code for each in answers] == [422, 404]
    assert "until: expected a time" in answers[0].text


def test_serve_sends_one_that_fell_due_while_it_was_down(processes):
    database = SqliteDatabase(processes.folder / "data")
    with database.transaction() as connection:
        set_mark(connection, "digest/mail", START.timestamp())
    database.close()
    with smtp_server() as (box, address):
        (config := processes.folder / "c.toml").write_text(
            f'[[targets]]\nname = "mail"\nkind = "email"\nurl = "smtp://{address}"\ndigest_at = "Mon 07:00"\n'
            'sender = "fw@plant.example"\nto = ["ana@plant.example"]\n'
        )
        serve = processes.serve("--config", config)
        wait_for(lambda: box.messages, "the report")
    assert box.messages[0]["Subject"].startswith("Forewarn, week to ")
    assert f"{serve.url}/weekly?until=" in box.messages[0].get_content()
