"""Repeated verdicts lead to a proposed tuning, which changes nothing until someone applies it."""

import numpy as np
import pytest

from service.library.preview import Rerun
from service.web.sensors import kept_around
from tests.support.events import BURST, STEADY, dated_failures, failures
from tests.support.nuisance import AWAY, ROUND, SOUND, excursions, judge, round_of

NO, REAL = "not_useful", "real"
SLIGHT, GRAVE = 4, 16


def proposal(desk, asset="A"):
    return desk.get("/v1/tuning/proposal", asset=asset)


def apply(desk, found, **options):
    return desk.http.post("/v1/tuning/proposal", json={"asset": found["asset"], "id": found["id"]}, **options)


def judged(desk, verdicts, config=None, **sizes):
    desk.start(**config or {}).send(excursions(**sizes))
    assert judge(desk, verdicts) == list(range(len(verdicts)))
    return proposal(desk)


@pytest.mark.parametrize(("is_applied", "more"), [(False, 11), (True, 0)])
def test_eleven_verdicts_spare_eleven_more_cases_only_if_someone_asks(desk, is_applied, more):
    events, now = excursions(bearing_temp=[*[SLIGHT] * 11, GRAVE] * 2), SOUND + 12 * ROUND
    desk.start().send(events[:now])
    assert judge(desk, [NO] * 11 + [REAL]) == list(range(12))
    found = proposal(desk)
    assert found["summary"].startswith(
        "11 cases on A were judged not useful. In a replay, this tuning silences all 11 and keeps the 1 case judged"
    )
    assert [(each["outcome"][:4], each["proposed"] is None) for each in found["cases"]] == [
        *[("Sile", True)] * 11,
        ("Kept", False),
    ]
    assert desk.get("/v1/tuning") == ""
    if is_applied:
        assert apply(desk, found).status_code == 204
    desk.send(events[now:])
    later = [at for at in map(round_of, desk.cases(open=False)) if at >= 12]
    assert (later[0], len(later) - 1) == (23, more)


def test_it_keeps_an_earlier_tuning_is_logged_and_can_be_undone(desk):
    mine = {"asset": "A", "sensor": "s", "valid_max": 500}
    first = judged(desk, [NO] * 3, s=[SLIGHT] * 3)
    assert "No real case has tested it" in first["summary"]
    desk.call("PUT", "/v1/tuning", mine)
    assert apply(desk, first).status_code == 409, "it would have removed the valid range"
    (tuning,) = (found := proposal(desk))["tunings"]
    assert tuning["settings"] == {"valid_max": 500} | tuning["changes"]
    assert apply(desk, found).status_code == 204
    assert all(key in desk.get("/v1/tuning") for key in tuning["settings"])
    assert desk.get("/tune", asset="A", sensor="s").count("<strong>Ana</strong> tuned s") == 2
    after = proposal(desk)
    assert (after["finding"], after["tunings"], apply(desk, after).status_code) == ("silenced", [], 409)
    desk.call("PUT", "/v1/tuning", mine)
    assert proposal(desk) == found


@pytest.mark.parametrize(("size", "less", "enough"), [(4, 4, 5), (20, 20, 25)])
def test_a_step_less_would_not_do(desk, size, less, enough):
    (tuning,) = judged(desk, [NO] * 3, s=[size] * 3)["tunings"]
    assert tuning["changes"] == {"min_change": enough}
    assert desk.get("/v1/tuning/preview", asset="A", sensor="s", min_change=less)["proposed"]


def test_it_says_so_when_nothing_silences_them(desk, monkeypatch):
    monkeypatch.setattr("service.library.silencing._round_sizes", lambda least: [least])
    found = judged(desk, [NO] * 3, oil_temp=[8] * 3)
    assert "No tuning can silence them: oil_temp would still warn" in found["summary"]


def test_a_sensor_that_is_read_against_usage(desk):
    events = excursions(s=[SLIGHT, SLIGHT, SLIGHT, GRAVE])
    desk.start().send([each | {"time": None, "usage": at} for at, each in enumerate(events)])
    for case in desk.cases(open=False):
        verdict = REAL if case["usage"] >= SOUND + 3 * ROUND else NO
        desk.call("PUT", f"/v1/cases/{case['id']}/verdict", {"verdict": verdict})
    assert [each["proposed"] is None for each in proposal(desk)["cases"]] == [True, True, True, False]


def test_every_sensor_of_a_case_is_tuned_and_no_other(desk):
    sizes = {"a": [SLIGHT, SLIGHT, 0, 0], "b": [SLIGHT, 0, SLIGHT, 0], "c": [0, 0, 0, GRAVE]}
    found = judged(desk, [NO, NO, NO, REAL], **sizes)
    assert [each["sensors"] for each in found["cases"]] == [["a", "b"], ["a"], ["b"], ["c"]]
    assert [each["sensor"] for each in found["tunings"]] == ["a", "b"]
    assert "No real case has tested it" in found["summary"]
    assert apply(desk, found).status_code == 204
    assert desk.get("/v1/tuning").count("[[sensors]]") == 2


def test_it_says_so_when_the_real_case_is_like_the_others(desk):
    found = judged(desk, [NO, NO, REAL, NO], oil_temp=[2.4, 2.4, 2, 2.4])
    assert (found["finding"], found["tunings"]) == ("inseparable", [])
    assert "any that silences them would miss the case of 2024-02-2" in found["summary"]
    assert apply(desk, found).status_code == 409


@pytest.mark.parametrize(
    ("sensor", "side", "harmful"), [("flow", -1, ["rising"]), ("flow", 1, ["falling"]), ("oil_temp", 1, [])]
)
def test_a_direction_separates_what_size_cannot_but_never_hides_overheating(desk, sensor, side, harmful):
    events = excursions(away=ROUND, **{sensor: side * np.array([9, 18, 27, 22])})
    desk.start(sensors=[{"harmful": "either"}]).send(events[:SOUND])
    for start in range(SOUND, len(events), ROUND):
        repair = {"type": "reset", "asset": "A", "keep_models": True, "time": events[start + 50]["time"]}
        desk.send([*events[start : start + 50], repair, *events[start + 50 : start + ROUND]])
    assert judge(desk, [NO, NO, NO, REAL]) == [0, 1, 2, 3]
    found = proposal(desk)
    assert [each["changes"] for each in found["tunings"]] == [{"harmful": each} for each in harmful]
    assert ("of flow will no longer warn, however large." in found["summary"]) == bool(harmful)


def test_a_case_that_caught_a_failure_is_kept_whatever_its_verdict(desk):
    before = judged(desk, [NO] * 4, oil_temp=[2, 2.4, 2.4, 2.4])
    assert before["finding"] == "proposed"
    desk.send(dated_failures([(SOUND + AWAY) / 24]))
    assert apply(desk, before).status_code == 409
    assert "would miss the case of 2024-01-2" in (summary := proposal(desk)["summary"])
    assert summary.endswith("(which caught a failure).")


def test_a_real_case_that_cannot_be_replayed_stops_it(desk, monkeypatch):
    desk.start().send(excursions(s=[GRAVE, 0, 0, *[SLIGHT] * 4]))
    judge(desk, [REAL, None, None, *[NO] * 4])
    points = desk.service.archive.points
    monkeypatch.setattr(desk.service.archive, "points", lambda *name: points(*name)[SOUND + ROUND :])
    assert "No tuning can be shown to keep the case of 2024-01-26" in proposal(desk)["summary"]


def test_what_no_sensor_tuning_reaches(desk):
    limit = {"sensors": [{"upper_limit": 60}]}
    assert judged(desk, [NO, NO, None], limit, s=[20] * 3)["finding"] == "too_few"
    judge(desk, [NO] * 3)
    assert proposal(desk)["finding"] == "out_of_reach", "a limit is never moved"
    desk.send(failures(STEADY + BURST, "B"))
    assert proposal(desk, "B")["summary"].startswith("0 cases on B")
    assert desk.http.get("/v1/tuning/proposal?asset=C").json() == {"detail": "no such machine is known"}


def test_a_retired_machine_has_nothing_to_replay(desk):
    judged(desk, [NO] * 3, s=[SLIGHT] * 3)
    desk.send([{"type": "retire", "asset": "A"}])
    assert proposal(desk)["finding"] == "out_of_reach"


def test_it_says_how_much_later_a_slow_fault_would_warn(desk):
    events = excursions(s=[SLIGHT, SLIGHT, SLIGHT, 0])
    for hour, event in enumerate(events[-ROUND:]):
        event["value"] += hour / 15
    desk.start().send(events)
    judge(desk, [NO, NO, NO, REAL])
    found = proposal(desk)
    assert 3600 < found["cases"][-1]["delay"] < ROUND * 3600
    assert "What it keeps opens up to" in found["summary"]


def test_with_no_readings_kept_there_is_nothing_to_try(desk):
    found = judged(desk, [NO] * 3, {"service": {"keep_readings": 0}}, s=[SLIGHT] * 3)
    assert (found["finding"], "raises none of them" in found["summary"]) == ("out_of_reach", True)


def test_stretches_begin_where_the_whole_replay_had_got_to(desk):
    desk.start().send(excursions(s=[5] * 3))
    cuts = (1704067200 + 3600 * (SOUND + 50 + ROUND * np.arange(3))) * 10**6
    machine = kept_around(desk.service, "A", ["s"])
    whole, cut = (Rerun(desk.service.config, "A", machine, cuts=each) for each in ([], cuts.tolist()))
    assert len(whole.present) >= 6
    for _ in range(2):
        assert [alarm for part in cut.stretches_under({}) for alarm in part] == cut.present == whole.present


def test_only_an_operator_applies_it(desk, monkeypatch):
    found = judged(desk, [NO] * 3, s=[SLIGHT] * 3)
    for role in ("read", "operate"):
        monkeypatch.setenv(f"FOREWARN_{role.upper()}_TOKEN", f"{role}-0123456789abcdef")
    desk.start().http.auth = ("Bo", "read-0123456789abcdef")
    page = desk.get("/proposal", asset="A")
    assert ("silences all 3" in page, "Apply this tuning" in page) == (True, False)
    assert apply(desk, found).status_code == 403
    assert apply(desk, found, auth=("Ana", "operate-0123456789abcdef")).status_code == 204
