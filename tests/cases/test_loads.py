"""History is stored once however often it is loaded, is brought up to today, and can be taken out again."""

import itertools

import numpy as np
import pytest

from service.events.parse import parse_fields
from service.events.row_ids import RowIds
from service.jobs.loads.catching_up import catch_up
from service.storage.history import not_caught_up
from service.storage.loads import latest_loads
from tests.cases.test_messages import MAIL
from tests.support.desk import Desk
from tests.support.events import BURST, STEADY, dated_failures, day, failures, readings, scans, with_ids
from tests.support.sensors import noise

DAY = 86400
TICKING = {"daily_tick": True}
DRIFTING = 60 + noise(0, 600) + 6 * (np.arange(600) >= 400)
FLEET = [
    {"type": "fleet_period", "fleet": "F", "period": 2000 + n, "installed": 100, "failures": n * n // 4}
    for n in range(20)
]


def warranty(months, product="W"):
    events = []
    for month in months:
        vintage = {"product": product, "vintage": f"2023-{month:02}"}
        events.append(vintage | {"type": "shipment", "units": 1000})
        events += [vintage | {"type": "claim", "time": f"2023-{month:02}-20"}] * 3
    return events


def load(desk, events, name="a.csv"):
    desk.now += 1
    ids = RowIds()
    marked = [ids.named(parse_fields(event | {"backfill": True})) for event in events]
    lines, doubts = desk.service.loader.load([name], "Ana", marked)
    return " ".join(lines + doubts)


def undo(desk, number):
    desk.now += 1
    desk.call("POST", f"/loads/{number}/undo")


def watched(desk):
    """What is known of each series, less the dates on which it was last looked at."""
    return {
        (each["subject"], each["sensor"]): (
            {key: each["figures"].get(key) for key in ("failures", "mtbf", "readings", "level")},
            [alarm["severity"] for alarm in each["open_alarms"]],
            [str(picture["figure"]["data"][0]) for picture in view["pictures"][:1] if picture["figure"]],
        )
        for each in desk.get("/v1/series")["series"]
        for view in [
            desk.get(
                "/v1/subject", name=each["subject"], **({"sensor": each["sensor"]} if each["sensor"] else {})
            )
        ]
    }


KINDS = {
    "failures": dated_failures(STEADY + BURST),
    "with a start": [{"type": "start", "asset": "A", "usage": 50}, *failures(STEADY + BURST)],
    "warranty": warranty(range(1, 13)),
    "fleet": FLEET,
    "readings": readings(DRIFTING),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_export_that_overlaps_adds_only_what_is_new_and_either_load_can_be_undone(tmp_path, kind):
    events = KINDS[kind]
    cut = len(events) // 12 * 4
    first, second = events[: 2 * cut], events[cut:]

    def after(name, *steps):
        with Desk(tmp_path / name) as desk:
            desk.start()
            told = [undo(desk, step) if isinstance(step, int) else load(desk, step) for step in steps]
            return watched(desk), told

    whole, (told,) = after("whole", events)
    assert told == f"Loaded {len(events):,} events as history."
    both, told = after("both", first, second, events)
    assert both == whole
    assert told[1:] == [
        f"Loaded {len(events) - 2 * cut:,} events as history. Passed over {cut:,} that were there already.",
        f"Nothing new was loaded. Passed over {len(events):,} that were there already.",
    ]
    assert after("less the second", first, second, 2)[0] == after("first", first)[0] != whole
    assert after("less the first", first, second, 1)[0] == after("second", second)[0] != whole
    assert after("less both", first, second, 1, 2)[0] == {}
    assert after("again", first, second, 2, 1, events)[0] == whole


def test_rows_that_were_sent_with_no_id_are_known_too_and_identical_rows_all_count(desk):
    desk.start().send(warranty([1, 2]))
    assert load(desk, warranty([2, 2, 3])).startswith("Loaded 8 events as history. Passed over 4 ")
    undo(desk, 1)
    assert load(desk, warranty([1, 2, 3])).startswith("Loaded 4 events as history. Passed over 8 ")


def test_a_row_that_has_changed_is_pointed_out(desk):
    load(desk.start(), [*dated_failures([1, 50], cost=5), *warranty([1]), *readings([1, 2])])
    shipment = warranty([1])[0] | {"units": 1200}
    told = load(desk, [*dated_failures([1], cost=9), shipment, *readings([1, 3])])
    assert "2 of those passed over now say something else" in told
    assert "1 row had the product and dates of an earlier one" in told


def test_undoing_a_load_leaves_live_records_and_their_ticket_alone(desk):
    desk.start().send([*dated_failures(STEADY + BURST), *readings(DRIFTING[:300])])
    before, told = watched(desk), desk.told()
    load(desk, [*dated_failures([10, 250, 640]), *readings(DRIFTING, sensor="wrong")])
    assert watched(desk) != before
    undo(desk, 1)
    assert (watched(desk), told[0][0], desk.told(after=700)) == (before, "opened", [])
    assert desk.http.post("/loads/1/undo").json()["detail"] == "that load has been undone already"


def test_a_failure_log_on_the_wrong_axis_can_be_undone_beside_live_sensors(desk):
    desk.start().send(readings(DRIFTING[:50]))
    load(desk, failures(STEADY))
    undo(desk, 1)
    assert load(desk, dated_failures(STEADY)) == "Loaded 10 events as history."
    assert watched(desk)["A", "s"][0]["readings"] == 50


def test_the_cases_and_failures_of_an_undone_load_leave_the_history_and_the_scorecard(desk):
    events = [*scans({"s": DRIFTING}), *dated_failures([24])]
    load(desk.start(), events)
    card = desk.get("/v1/scorecard")
    undo(desk, 1)
    assert (desk.cases(open=False), desk.http.get("/subject?name=A").status_code) == ([], 404)
    load(desk, events)
    again = desk.get("/v1/scorecard")
    assert (len(desk.cases(open=False)), card["caught"], len(again["failures"])) == (1, 1, 1)
    assert [again[name] for name in ("needless", "undecided", "share_in_alarm")] == [
        0,
        0,
        card["share_in_alarm"],
    ]
    assert [each.undone_by for each in latest_loads(desk.service.database, 0, 9)[0]] == [None, "Ana"]


def test_undoing_a_load_of_failures_does_not_send_an_old_reset_to_the_sensors_again(desk):
    overhaul = {"type": "reset", "asset": "A", "time": day(-50)}
    load(desk.start(), [*dated_failures([-90]), overhaul, *dated_failures([-20])])
    desk.send(readings(DRIFTING))
    before = watched(desk)
    load(desk, dated_failures([-10]))
    undo(desk, 2)
    assert watched(desk)["A", "s"][:2] == before["A", "s"][:2]


def test_rows_that_were_refused_can_be_corrected_and_loaded_again(desk):
    desk.start().send(dated_failures([1]))
    assert "10 events could not be taken" in load(desk, with_ids(failures(STEADY)))
    assert load(desk, with_ids(dated_failures(STEADY))) == "Loaded 10 events as history."
    assert watched(desk)["A", None][0]["failures"] == 10


def test_a_fleets_wrong_figures_are_undone_and_a_live_correction_stays(desk):
    load(desk.start(), FLEET)
    desk.send([FLEET[-1] | {"failures": 95}])
    before = watched(desk)
    load(desk, [period | {"installed": 7} for period in FLEET])
    assert watched(desk) != before
    undo(desk, 2)
    assert watched(desk) == before


def test_a_new_column_or_a_live_twin_does_not_double_a_row(desk):
    shipment, claim, *_ = warranty([1])
    load(desk.start(), [shipment, claim])
    desk.send([claim])
    tagged = [event | {"tags": {"line": "L1"}} for event in (shipment, claim, claim)]
    assert load(desk, tagged).startswith("Nothing new was loaded. Passed over 3 ")


@pytest.mark.parametrize("kept", [0, 30_000])
def test_before_a_live_sensor_must_learn_again_the_user_is_asked(desk, kept):
    load(desk.start({"keep_readings": kept}), readings(DRIFTING)[:20])
    desk.send([*readings(DRIFTING)[20:], {"type": "pause", "asset": "A"}])
    before, answer = watched(desk), desk.http.post("/loads/1/undo").json()["detail"]
    assert ("A s also had readings from elsewhere" in answer["question"], watched(desk)) == (True, before)
    desk.call("POST", "/loads/1/undo", answer["fields"])
    assert [each["phase"] for each in desk.get("/v1/series")["series"]] == ["paused"] * bool(kept)


def test_a_value_that_was_left_past_its_limit_years_ago_is_not_ticketed(desk):
    desk.now += 1500 * DAY
    desk.start(TICKING, sensors=[{"by_exception": True, "upper_limit": 70}])
    load(desk, readings([*DRIFTING[:100], 75]))
    assert desk.told() + desk.told(after=700) + desk.told() == []


def test_history_that_is_loaded_after_the_latest_readings_is_learnt_from_in_order(tmp_path, desk):
    events = readings(DRIFTING)
    with Desk(tmp_path / "whole") as other:
        load(other.start(), events)
        whole = watched(other)
    load(desk.start(), events[450:])
    assert (desk.cases(), load(desk, events[:450])) == ([], "Loaded 450 events as history.")
    assert (watched(desk), len(desk.cases(open=False))) == (whole, 1)
    desk.send(readings([66], start=600 * 3600))
    assert "may not change what was learnt" in load(desk, readings([60] * 9, start=-9 * 3600))


def test_records_that_end_long_before_today_are_pointed_out(desk):
    assert "The last claim here is of 2023-03-20" in load(desk.start(TICKING), warranty([1, 2, 3]))
    assert load(desk, warranty([12])) == "Loaded 4 events as history."


def test_undoing_a_load_keeps_a_sensors_tuning(desk):
    load(desk.start(), readings(DRIFTING))
    desk.send([{"type": "tune", "asset": "A", "sensor": "s", "settings": {"upper_limit": 80}}])
    undo(desk, 1)
    load(desk, readings(DRIFTING))
    assert desk.get("/v1/series")["series"][0]["figures"]["tuned"] == {"upper_limit": 80}


def test_taking_back_a_repair_does_not_bring_back_a_load_that_was_undone_meanwhile(desk):
    desk.now += 1030 * DAY
    load(desk.start(), dated_failures(STEADY))
    before = watched(desk)
    load(desk, dated_failures(BURST))
    path = f"/v1/cases/{desk.cases()[0]['id']}"
    desk.call("POST", f"{path}/repairs", {})
    undo(desk, 2)
    desk.call("DELETE", f"{path}/repairs/{desk.get(path)['log'][0]['number']}")
    assert (watched(desk), desk.cases()) == (before, [])


def test_a_removed_machine_is_gone_and_can_be_loaded_again(desk):
    events = [*dated_failures(STEADY + BURST), *readings(DRIFTING), *dated_failures([5], "B")]
    load(desk.start(), events)
    whole = watched(desk)
    desk.call("POST", "/removals", {"subject": "A"})
    assert (list(watched(desk)), desk.cases(open=False)) == ([("B", None)], [])
    assert desk.http.post("/removals", json={"subject": "A"}).status_code == 409
    assert "Passed over 1 that was" in load(desk, events)
    undo(desk, 1)
    assert watched(desk) == whole


@pytest.mark.parametrize(
    ("events", "days"), [(dated_failures(STEADY + BURST), 1026), (readings(DRIFTING), 26)]
)
@pytest.mark.parametrize(("is_sent", "is_old"), list(itertools.product([False, True], repeat=2)))
def test_only_what_is_still_wrong_today_is_ticketed(desk, events, days, is_sent, is_old):
    desk.now += (days + 1500 * is_old) * DAY
    service = desk.start(TICKING).service
    if is_sent:
        desk.send([event | {"backfill": True} for event in events])
        assert desk.told(after=700) == []
        catch_up(service.database, service.runtime.submit, not_caught_up(service.database, desk.now))
    else:
        load(desk, events)
    told = desk.told(after=700) + desk.told()
    assert [status for status, _ in told] == ([] if is_old else ["opened"])


def test_the_digest_does_not_count_history_as_news(desk):
    desk.now += 1026 * DAY
    target = MAIL | {"name": "case", "url": "smtp://127.0.0.1:1", "digest_at": "06:00", "digest_only": True}
    desk.start(TICKING, targets=[target]).wait(1)
    load(desk, [*dated_failures(STEADY + BURST), *dated_failures(np.array(STEADY + BURST) - 900, "Old")])
    (digest,) = desk.notifications("case", after=DAY)
    assert len(desk.cases(open=False)) == 2
    assert digest.evidence["digest"][0] == "Since the last digest, 1 opened and 0 resolved."
