"""The order of delivery, and what it costs."""

import sqlite3
from contextlib import closing

from service.config.targets import Target
from service.delivery.case_tickets import tell_case
from service.storage import outbox
from service.storage.alarms import save_alarms
from service.storage.cases.views import load_case
from service.storage.migrations.early import SCRIPTS
from service.storage.recovery import note_recovered
from service.storage.sqlite import FILE_NAME, SqliteDatabase
from tests.support.alarms import alarm
from tests.support.desk import BY_CASE

WORSENING = [
    alarm("P", episode="drift"),
    alarm("Q"),
    alarm("P", episode="limit"),
    alarm("P", "escalated", "critical", episode="limit"),
    alarm("P", "resolved", "critical", episode="limit"),
    alarm("R", severity="critical"),
]
IN_TURN = [WORSENING[place].id for place in (0, 2, 3, 5)]


def queue(database, alarms, targets="t"):
    with database.transaction() as connection:
        for each in save_alarms(connection, alarms):
            for target in targets:
                outbox.enqueue(connection, target, each, 0)


def deliver(database, most, target="t"):
    sent = []
    while len(sent) < most and (notification := outbox.next_notification(database, target, 10)):
        with database.transaction() as connection:
            outbox.delivered(connection, notification)
            outbox.note_sent(connection, notification, 0)
        sent.append(notification)
    return sent


def ids(notifications):
    return [each.alarm.id for each in notifications]


def test_a_critical_goes_first_and_takes_the_earlier_news_of_its_case_along(database):
    warnings = [alarm(f"W{number}") for number in range(300)]
    queue(database, warnings + WORSENING)
    assert ids(deliver(database, 1000)) == IN_TURN + [
        each.id for each in (*warnings, WORSENING[1], WORSENING[4])
    ]


def test_a_critical_case_is_told_before_hundreds_that_waited_longer(desk):
    desk.start().service.runtime.raise_alarms([alarm(f"W{number}") for number in range(600)])
    desk.wait(1)
    desk.service.runtime.raise_alarms([alarm("R", severity="critical")])
    assert [desk.notifications(target)[0].subject for target in ("case", "episode")] == ["R", "R"]


def test_the_wait_for_a_new_leader_counts_toward_a_cases_wait(desk):
    raise_alarms = desk.start().service.runtime.raise_alarms
    raise_alarms([alarm("P", severity="critical")])
    desk.service.dispatcher.start(waited=6)
    assert [desk.told(after=3), desk.told(after=1)] == [[], [("opened", "critical")]]
    raise_alarms([alarm("Q")])
    assert [desk.told(after=9), desk.told(after=1)] == [[], [("opened", "warning")]]


def test_an_end_that_is_on_the_topic_twice_is_settled_if_either_was_delivered(desk):
    database = desk.start().service.database
    with database.transaction() as connection:
        note_recovered(connection, [("of-P", False), ("of-P", True), ("of-P", False), ("of-Q", False)])
        save_alarms(connection, [alarm(name, status) for name in "PQ" for status in ("opened", "resolved")])
    for target in ("case", "episode"):
        assert [(each.subject, each.status) for each in desk.notifications(target)] == [("Q", "resolved")]


def test_one_that_has_failed_holds_up_only_its_own_ticket(database):
    queue(database, WORSENING[2:])
    with database.transaction() as connection:
        outbox.postpone(connection, outbox.next_notification(database, "t", 10), "HTTP 400", 0, True)
    assert ids(deliver(database, 10)) == [WORSENING[5].id]
    with database.transaction() as connection:
        outbox.retry(connection, "t", 0)
    assert ids(deliver(database, 10)) == [each.id for each in WORSENING[2:5]]


def test_after_a_late_opening_the_end_goes_once_more(database):
    queue(database, [alarm("P"), end := alarm("P", "resolved")])
    opened, resolved = deliver(database, 2)
    for late, again in ((resolved, []), (opened, [end.id])):
        with database.transaction() as connection:
            assert not outbox.delivered(connection, late)
            outbox.put_right(connection, late, 0)
        assert ids(deliver(database, 10)) == again


def test_filing_showing_and_delivering_take_as_many_steps_however_many_wait(tmp_path):
    def steps(count):
        with closing(SqliteDatabase(tmp_path / str(count))) as database:
            queue(database, [alarm(f"W{number}") for number in range(count)], "ut")
            deliver(database, count // 2)
            counted = []
            for connection in (database._reader, database._writer):
                connection.set_progress_handler(lambda: counted.append(None), 1)
            with database.transaction() as connection:
                tell_case(connection, Target(**BY_CASE | {"name": "t"}), "of-W0", 0)
            queue(database, [alarm("new")])
            load_case(database, "of-W1")
            for notification in deliver(database, 20):
                outbox.told(database, "t", notification.ticket)
                with database.transaction() as connection:
                    outbox.hasten(connection, "t", 0)
            return len(counted)

    assert steps(2000) <= 1.05 * steps(50)


def test_what_waited_at_an_upgrade_goes_in_the_same_turn(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        connection.executescript(f"{';'.join(SCRIPTS)}; PRAGMA user_version = {len(SCRIPTS)}")
        connection.executemany(
            "INSERT INTO outbox (target, episode, alarm, queued_at, body) VALUES ('t', ?, ?, 0, ?)",
            [
                (each.episode, each.id, each.model_copy(update={"case": each.subject}).to_json())
                for each in WORSENING
            ],
        )
    with closing(SqliteDatabase(tmp_path)) as database:
        assert ids(deliver(database, 10)) == [*IN_TURN, WORSENING[1].id, WORSENING[4].id]
