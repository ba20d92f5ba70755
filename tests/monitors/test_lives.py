"""The one account of a life, and the streaming monitor's agreement with it."""

import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.config.rules import AssetRule
from service.events.parse import parse_fields
from service.lives import lives_of, since_retired
from service.monitors.dates import begins_late
from service.monitors.failures.history import History
from service.monitors.failures.look import view_of
from service.peers.assets import AssetRecord
from service.peers.classes import Member
from tests.support.events import BURST, START, STEADY, Engine, alarms_of, dated_failures, day, failures

RULE = AssetRule()
RETIRE = {"type": "retire", "asset": "A", "time": day(45)}
REPLACED = [*dated_failures([10, 20, 30, 40]), RETIRE, *dated_failures([50, 60, 70])]


def lives(events, rule=RULE):
    return lives_of(map(parse_fields, events), rule)


def present_life(events):
    found = lives_of(since_retired(map(parse_fields, events)), RULE)
    return found[-1] if found and found[-1].ending is None else None


def monitor_view(events):
    engine = Engine()
    engine.feed(events)
    states = [engine.shard.series[key].body for key in engine.shard.live() if not key.sensor]
    return view_of(states[0], RULE, None, math.inf, None) if states and states[0].end is None else None


def control(kind, days=None, **fields):
    return {"type": kind, "asset": "A"} | ({} if days is None else {"time": day(days)}) | fields


def days_of(incidents):
    return [(each.at - START.timestamp()) / 86400 for each in incidents]


@pytest.mark.parametrize(
    ("events", "count"),
    [(dated_failures([10, 20, 30, 40]) * 2, 4), (REPLACED, 3), (REPLACED * 2, 3)],
    ids=["sent twice without ids", "replaced", "replaced, and sent twice"],
)
def test_every_reader_counts_the_same_failures(events, count):
    assert len(present_life(events).incidents) == count
    assert monitor_view(events).positions.size == count
    record = AssetRecord([Member("A", RULE, [parse_fields(event) for event in events])], None)
    *_, census = record.censuses()
    assert census.failures[-1] == count - 1  # The first only begins the life.


def test_peers_give_a_record_to_the_machine_that_it_is_dated_to():
    entered_late = [each | {"reported": day(55)} for each in dated_failures([42, 45])]
    withdrawn = [dated_failures([35], id="x")[0], control("retract", id="x", reported=day(56))]
    events = [parse_fields(each) for each in [*REPLACED, *entered_late, *withdrawn]]
    *_, census = AssetRecord([Member("A", RULE, events)], None).censuses()
    assert census.failures.tolist() == [5, 2]  # The first of each only begins its life.


def test_peers_with_no_dates_leave_out_an_asset_whose_meter_was_set_back():
    events = [*failures([100, 200]), control("reset", usage=0), *failures([50])]
    members = [
        Member(name, RULE, list(map(parse_fields, own))) for name, own in (("A", events), ("B", events[:2]))
    ]
    assert [member.name for member in AssetRecord(members, None).lives] == ["B"]


@st.composite
def histories(draw):
    """In order of position, but for late and repeated failures. Each machine begins with a start or a failure."""
    timed = draw(st.booleans())
    events, sent, position, is_new = [], [], 0, True

    def at(place):
        return {"time": day(place)} if timed else {"usage": float(place)}

    kinds = ["failure"] * 8 + ["again", "late", "follow_up", "retract", "retract_by_id", "correct"]
    kinds += ["reset", "bare_reset", "retire", "end", "start", "pause", "resume"]
    for number, kind in enumerate(draw(st.lists(st.sampled_from(kinds), min_size=8, max_size=40))):
        position += draw(st.integers(4, 12))
        named = {"id": f"WO-{number}"} if draw(st.booleans()) else {}
        if is_new and kind != "start":
            kind, position = "failure", position + (0 if timed else draw(st.sampled_from([0, 0, 5000])))
        is_new, earlier = False, draw(st.sampled_from(sent)) if sent else None
        if kind == "failure":
            sent.append(control("failure") | at(position) | named)
            events.append(sent[-1])
        elif kind in ("reset", "end", "start", "pause", "resume"):
            events.append(control(kind) | at(position) | named)
            sent = [] if kind in ("reset", "end", "start") else sent
        elif kind in ("bare_reset", "retire"):
            events.append(control(kind.removeprefix("bare_")) | named)
            sent, is_new = [], kind == "retire"
        elif earlier is None:
            continue
        elif kind == "again":
            events.append(earlier)
        elif kind in ("late", "follow_up"):
            place = earlier.get("usage") or days_of(lives([earlier])[0].incidents)[0]
            events.append(control("failure") | at(place + (2 if kind == "late" else 0.01 * timed)) | named)
        elif kind == "retract":
            events.append({**earlier, "type": "retract", "id": None})
        elif "id" in earlier:
            events.append(control("retract", id=earlier["id"], frees_id=kind == "correct"))
            events += [earlier | at(position)] * (kind == "correct")
    return events


@given(histories())
@settings(max_examples=400)
def test_the_monitor_agrees_with_the_definition(events):
    life, view = present_life(events), monitor_view(events)
    wanted = [] if life is None else [life.start] * life.is_stated + [each.at for each in life.judged]
    assert ([] if view is None else view.positions.tolist()) == wanted


def test_how_each_life_ended():
    events = [control("start", 0), *dated_failures([10], downtime=2 * 86400), control("reset", 11)]
    events += [*dated_failures([20]), control("reset", 30), control("end", 40), *dated_failures([50, 60])]
    found = lives(events)
    assert [life.ending for life in found] == ["failure", "renewal", "unobserved", None]
    assert [days_of(life.incidents) for life in found] == [[10], [20], [], [50, 60]]
    assert [life.is_stated for life in found] == [True, True, True, False]


def test_a_pause_is_no_exposure_and_its_failures_are_kept_but_not_judged():
    events = [control("start", 0), control("pause", 10), *dated_failures([15]), control("resume", 20)]
    (life,) = lives([*events, *dated_failures([25]), control("end", 30)])
    assert sum(end - start for start, end in life.running()) == 20 * 86400
    assert (days_of(life.incidents), days_of(life.judged)) == ([15, 25], [25])


def test_an_incident_adds_up_its_orders_once():
    orders = dated_failures([1], cost=100, downtime=3600, component="seal")
    orders += dated_failures([1.01], cost=50, downtime=7200, component="bearing")
    (incident,) = lives(orders * 2)[0].incidents
    assert (incident.cost, incident.downtime, incident.components) == (150, 7200, {"seal", "bearing"})
    assert len(incident.distinct_orders) == 2


def test_a_misdated_reset_gives_way_to_the_one_that_corrects_it():
    events = [*dated_failures([10]), control("reset", 9000), control("reset", 20), *dated_failures([30, 40])]
    assert days_of(present_life(events).incidents) == [30, 40]
    assert monitor_view(events).positions.size == 3


def test_a_new_meter_carries_on_from_the_old_one():
    usages = [100, 200, 300, 400, 500, 100, 200]
    events = [
        each | {"usage": usage} for each, usage in zip(dated_failures(range(0, 70, 10)), usages, strict=True)
    ]
    assert [each.at for each in present_life(events).incidents] == list(range(100, 800, 100))
    assert monitor_view(events).positions.tolist() == list(range(0, 800, 100))


def test_a_meter_set_back_to_0_begins_another_life():
    found = lives([*failures([100, 200]), control("reset", usage=0), *failures([50])])
    assert [(life.start, [each.at for each in life.incidents]) for life in found] == [
        (0, [100, 200]),
        (0, [50]),
    ]


def test_a_log_that_begins_late_is_watched_from_its_first_failure():
    engine = Engine()
    assert engine.feed(failures(22_000 + 3 * np.array(STEADY))) == []
    assert engine.status.figures["mtbf"] == 300
    assert "taken to begin with its first failure, at usage 22,300, and not at 0" in engine.status.reason
    (alarm, *_) = engine.feed(failures(22_000 + 3 * np.array(BURST)))
    assert "pace of one per 300 usage units" in alarm.summary
    assert "taken to begin with its first failure" in alarm.summary


def test_an_alarm_that_rests_on_the_first_gap_says_so():
    events = failures(range(2700, 6000, 300))
    assert "assumes that its log begins at usage 0" in alarms_of(events)[0].summary
    assert "assumes" not in alarms_of([control("start", usage=0), *events])[0].summary


def test_a_stored_history_that_does_not_say_how_it_began_keeps_its_start():
    engine = Engine()
    engine.feed(failures(22_000 + 3 * np.array(STEADY)))
    (key,) = engine.shard.live()
    stored = msgspec.msgpack.decode(engine.shard.series[key].body.dump())
    older = {name: value for name, value in stored.items() if name != "has_default_start"}
    views = [
        view_of(History.load(msgspec.msgpack.encode(each)), RULE, None, math.inf, None)
        for each in (stored, older)
    ]
    assert [view.positions[0] for view in views] == [22_300, 0]


def test_a_start_record_at_0_is_believed():
    events = failures(22_000 + 3 * np.array(STEADY))
    assert alarms_of([control("start", usage=0), *events])
    assert present_life([control("start", usage=0), *events]).start == 0


@pytest.mark.parametrize("count", [2, 3, 5, 11, 30])
def test_a_steady_log_from_0_is_taken_for_a_late_one_at_most_once_in_500(count):
    logs = np.random.default_rng(count).exponential(size=(20_000, count)).cumsum(axis=1)
    assert np.mean([begins_late(log) for log in logs]) <= 0.002 + 3 * math.sqrt(0.002 / 20_000)


def test_late_logs_keep_the_false_alarm_budget():
    random = np.random.default_rng(0)
    logs = random.uniform(3_000, 50_000, (300, 1)) + random.exponential(300, (300, 14)).cumsum(axis=1)
    events = [event for number, log in enumerate(logs) for event in failures(log, asset=f"L{number}")]
    opened = [each for each in alarms_of(events) if each.status == "opened" and each.severity != "info"]
    assert len(opened) <= logs.size / RULE.warning_every


def test_an_alarm_says_how_many_work_orders_its_failures_were():
    (alarm, *_) = alarms_of(dated_failures(sorted(STEADY + BURST * 2)))
    count = alarm.evidence["observed"]
    assert f"{count} failures ({2 * count - 1} work orders) in the" in alarm.summary
    assert "work orders" not in alarms_of(dated_failures(STEADY + BURST))[0].summary
