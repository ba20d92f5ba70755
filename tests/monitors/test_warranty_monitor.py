"""What the warranty monitors do with real records' mess."""

from datetime import date, timedelta

import numpy as np
import pytest

from service.engine.series import dump_series
from service.monitors.warranty import monitor
from simulators import warranty_events
from tests.support.events import Engine, alarms_of, transitions

RULE = {"acceptable_rate": 0.001, "unacceptable_rate": 0.003}


def shipment(month, units=2000, **fields):
    return {"type": "shipment", "product": "p", "vintage": f"2024-{month:02}", "units": units, **fields}


def claim(month, time, count=1, **fields):
    return {
        "type": "claim",
        "product": "p",
        "vintage": f"2024-{month:02}",
        "time": time,
        "count": count,
        **fields,
    }


def tick(time):
    return {"type": "tick", "time": time}


def healthy(months=12, **rule):
    """Exactly two claims a month from each vintage."""
    events = []
    for month in range(1, months + 1):
        events.append(
            shipment(
                month,
                tags={"family": "psu", "lot": f"L{month}"},
                component_vintage=f"2023-{(month + 1) // 2:02}",
            )
        )
        events += [
            claim(vintage, f"2024-{month:02}-{day}") for day in (10, 20) for vintage in range(1, month + 1)
        ]
    engine = Engine(products=[RULE | rule])
    assert engine.feed(events) == []
    return engine


def test_a_burst_gets_a_prompt_look_that_names_vintage_rate_fallout_and_lot():
    alarm = healthy(warranty="2y").feed([claim(9, "2024-12-21", 60)])[0]
    evidence = alarm.evidence
    assert (evidence["first_bad_vintage"], evidence["last_bad_vintage"], evidence["observed"]) == (
        "2024-09-01",
        "2024-09-01",
        68,
    )
    assert evidence["regime_rate"]["lower"] < 68 / 7300 < evidence["regime_rate"]["upper"]
    assert evidence["current_rate"]["estimate"] == pytest.approx(0.001, rel=0.4)
    assert evidence["fallout"]["estimate"] == pytest.approx(68 / 3.65 * 20.35, rel=0.25)
    assert (evidence["tag"]["tag"], evidence["tag"]["value"], alarm.tags) == ("lot", "L9", {"family": "psu"})
    assert "above all where lot is L9" in alarm.summary


def test_a_tag_that_only_claims_carry_is_found():
    events = warranty_events(np.random.default_rng(0), rates=[0.001] * 12)
    events = [
        event | {"tags": {"region": "nsw"[index % 3]}} if "time" in event else event
        for index, event in enumerate(events)
    ]
    burst = claim(9, "2024-12-31", 70, tags={"region": "s"}) | {"product": "psu"}
    assert alarms_of([*events, burst], products=[RULE])[0].evidence["tag"]["value"] == "s"


def test_a_repeat_is_ignored_a_twin_without_id_counts_and_a_retraction_resolves():
    engine = healthy()
    engine.feed([claim(9, "2024-12-21", 60, id="c")] * 2)
    assert engine.outcomes == {"applied": 1, "repeated": 1}
    assert [alarm.status for alarm in engine.feed([{"type": "retract", "product": "p", "id": "c"}])] == [
        "resolved"
    ]
    assert engine.feed([claim(9, "2024-12-21")] * 60)[0].status == "opened"


def test_claims_wait_for_their_shipment():
    engine = healthy(10)
    assert engine.feed([claim(11, "2024-11-20", 50), tick("2024-11-21")]) == []
    assert engine.feed([shipment(11), tick("2024-11-30")])[0].evidence["first_bad_vintage"] == "2024-11-01"


def test_a_second_bad_run_is_its_own_episode():
    engine = healthy()
    alarms = engine.feed([claim(2, "2024-12-21", 300), claim(10, "2024-12-22", 90)])
    opened = [alarm for alarm in alarms if (alarm.status, alarm.monitor) == ("opened", "warranty_rate")]
    assert [alarm.evidence["first_bad_vintage"] for alarm in opened] == ["2024-02-01", "2024-10-01"]


def test_an_episode_resolves_when_ticks_show_that_the_claims_have_stopped():
    engine = healthy()
    engine.feed([claim(9, "2024-12-21", 60)])
    assert [alarm.status for alarm in engine.feed([tick("2027-06-01")])] == ["resolved"]


@pytest.mark.parametrize(
    ("order", "claims", "first"),
    [
        ("component", [claim(month, "2024-12-21", 50) for month in (7, 8)], "2023-04-01"),
        ("calendar", [claim(month, "2024-12-21", 12) for month in range(1, 13)], "2024-12-01"),
    ],
)
def test_the_other_sort_orders(order, claims, first):
    alarms = [a for a in healthy(sort_by=[order]).feed(claims) if a.monitor == "warranty_rate"]
    assert (alarms[0].evidence["sort_by"], alarms[0].evidence["first_bad_vintage"]) == (order, first)


def test_a_target_curve_excuses_what_it_expects():
    events = [shipment(1, 20_000), claim(1, "2024-01-25", 150), tick("2024-02-01")]
    assert alarms_of(events, products=[RULE | {"target_shape": 1}])
    assert alarms_of(events, products=[RULE | {"target_curve": [12, 1]}]) == []


def test_claims_past_the_warranty_are_counted_out_and_before_shipping_refused():
    engine = healthy(warranty="1y")
    engine.feed([claim(1, "2025-01-02", 500), claim(5, "2024-04-01")])
    assert engine.outcomes == {"out_of_warranty": 1, "refused": 1}


def test_a_misdated_shipment_does_not_age_the_product():
    engine = healthy()
    assert transitions(engine.feed([shipment(1) | {"vintage": "2099-01"}, claim(9, "2024-12-21", 60)]))


def test_a_reset_forgets_and_warm_up_says_why():
    engine = Engine()
    engine.feed([shipment(1), tick("2024-02-01")])
    assert "Deriving a target" in engine.status.reason
    engine = healthy()
    engine.feed([claim(9, "2024-12-21", 60)])
    assert [alarm.status for alarm in engine.feed([{"type": "reset", "product": "p"}])] == ["resolved"]
    assert engine.status.phase == "warming_up"


def test_many_claims_are_few_looks(monkeypatch):
    looks = []
    monkeypatch.setattr(
        monitor, "assess", lambda *given, assess=monitor.assess: looks.append(1) or assess(*given)
    )
    Engine(products=[RULE]).feed([shipment(1, 10**8), *[claim(1, "2024-03-01")] * 50_000])
    assert len(looks) < 300


@pytest.mark.slow
def test_ten_years_of_daily_vintages_with_tags_and_ids_fit_in_one_record(monkeypatch):
    monkeypatch.setattr(monitor, "_is_due", lambda ledger, event, *_: event.type == "tick")
    random, events = np.random.default_rng(0), []
    for number in range(3653):
        today = date(2015, 1, 1) + timedelta(days=number)
        base = {
            "product": "p",
            "vintage": str(today),
            "id": f"s{number}",
            "component_vintage": str(today - timedelta(9)),
        }
        events.append(
            base | {"type": "shipment", "units": 500, "tags": {"lot": f"{random.integers(2**60):x}"}}
        )
        for age in random.integers(0, number + 1, 12).tolist():
            tags = {"serial": f"{random.integers(2**60):x}", "r": str(age % 7)}
            time = f"{today}T{random.integers(24):02}:{random.integers(60):02}:00Z"
            events.append(
                {
                    "type": "claim",
                    "product": "p",
                    "vintage": str(today - timedelta(age)),
                    "time": time,
                    "id": str(len(events)),
                    "tags": tags,
                }
            )
    engine = Engine()
    engine.feed([*events, tick("2025-01-02"), events[5]])
    ((key, series),) = engine.shard.series.items()
    assert len(series.body.vintages) == 3653
    assert len(dump_series(key, series)) < 1_000_000
    assert "may be a repeat" in engine.refusals[0]


def history(months, factors, first=1, labels=lambda month: {}):
    """As `healthy`, with some vintages at a multiple of the rate, and on past 2024."""

    def named(month):
        return f"{2024 + (month - 1) // 12}-{(month - 1) % 12 + 1:02}"

    events = []
    for month in range(first, months + 1):
        events.append(shipment(1, **labels(month)) | {"vintage": named(month)})
        events += [
            claim(1, f"{named(month)}-{day}", factors.get(vintage, 1)) | {"vintage": named(vintage)}
            for day in (10, 20)
            for vintage in range(1, month + 1)
        ]
    return events


def statuses(alarms):
    return [alarm.status for alarm in alarms if alarm.status != "escalated"]


@pytest.mark.parametrize("backfill", [False, True])
def test_a_tick_while_history_loads_causes_no_flapping(backfill):
    events = warranty_events(np.random.default_rng(0), rates=[0.001] * 12 + [0.004] * 12)
    loading = [event | {"backfill": backfill} for event in events[1:]]
    alarms = alarms_of([events[0], tick("2026-01-15"), *loading], products=[RULE | {"wearout": False}])
    assert set(statuses(alarms)) == {"opened"}


@pytest.mark.parametrize("retracted", [False, True])
def test_a_claim_dated_a_year_ahead_resolves_nothing_and_blinds_nothing(retracted):
    engine, factors = Engine(products=[RULE]), {10: 4, 16: 5}
    assert statuses(engine.feed(history(12, factors))) == ["opened"]
    typo = [claim(3, "2025-12-21", id="x"), {"type": "retract", "product": "p", "id": "x"}][: 1 + retracted]
    assert statuses(engine.feed(typo + history(18, factors, 13))) == ["opened"]


def test_a_misdated_first_record_refuses_nothing():
    engine = Engine(products=[RULE])
    alarms = engine.feed([shipment(1) | {"vintage": "2042-01"}, *history(12, {10: 4})])
    assert (statuses(alarms), engine.refusals) == (["opened"], [])


@pytest.mark.parametrize("factors", [{10: 4, 13: 4, 14: 4}, dict.fromkeys(range(4, 25, 4), 5)])
def test_bad_runs_do_not_excuse_one_another(factors):
    assert set(statuses(alarms_of(history(24, factors), products=[RULE]))) == {"opened"}


def test_each_episode_names_its_own_lot():
    events = history(24, {3: 8, 20: 6}, labels=lambda month: {"tags": {"lot": f"L{month}"}})
    tags = [a.evidence["tag"] for a in alarms_of(events, products=[RULE]) if a.status == "escalated"]
    assert [tag["value"] for tag in tags] == ["L3", "L20"]


def test_a_claim_before_its_shipment_waits_in_every_sort_order():
    assert healthy(11, sort_by=["calendar"]).feed([claim(12, "2024-12-05", 100), tick("2024-12-10")]) == []
    late = shipment(12, component_vintage="2023-12")
    (alarm,) = healthy(11, sort_by=["component"]).feed(
        [claim(12, "2024-12-10", 60), late, tick("2024-12-20")]
    )
    assert (alarm.evidence["first_bad_vintage"], alarm.evidence["observed"]) == ("2023-12-01", 60)


def test_an_unstated_warranty_does_not_tighten_the_target_for_ever():
    def age(event):
        return (date.fromisoformat(event["time"]) - date.fromisoformat(f"{event['vintage']}-01")).days

    assert alarms_of([event for event in history(60, {}) if "time" not in event or age(event) < 365]) == []


def test_no_more_is_to_come_than_there_are_units():
    (alarm,) = healthy().feed([claim(12, "2024-12-21", 600)])
    assert 600 < alarm.evidence["fallout"]["upper"] <= 1398
    (alarm,) = healthy().feed([claim(12, "2024-12-21", 2600)])
    assert "units shipped in 2024-12 " in alarm.summary
    assert "more claims than units" in alarm.summary


def test_a_jump_in_the_date_holds_back_no_new_alarm_and_old_history_reopens_none():
    engine = healthy()
    engine.feed([claim(9, "2024-12-21", 60)])
    assert "opened" in statuses(engine.feed([claim(3, "2025-04-10", 500)]))
    engine = healthy()
    engine.feed([claim(9, "2024-12-21", 60), tick("2027-06-01")])
    assert engine.feed([claim(2, "2024-05-01", backfill=True)]) == []
