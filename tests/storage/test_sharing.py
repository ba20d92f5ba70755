"""What replicas rely on: one writer at a time, one leader, and a fence round the last one."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from service.config.model import Config
from service.events.parse import parse_fields
from service.jobs import leading
from service.jobs.leading import Election
from service.storage import archive, leases
from service.storage.alarms import page_of_alarms, save_alarms
from service.storage.archive import Archive, SharedArchive
from service.storage.database import UnavailableError, set_mark
from service.storage.postgres import PostgresDatabase
from tests.support.alarms import alarm
from tests.support.events import readings
from tests.support.postgres import PASSWORD, Postgres
from tests.support.processes import wait_for
from tests.support.sql import query


def test_replicas_that_file_at_once_make_one_case_and_a_cursor_misses_no_row(replicas):
    def file(number):
        with replicas[number % 2].transaction() as connection:
            save_alarms(connection, [alarm(f"M{number // 4}", episode=f"e{number}")])
            time.sleep(0.01 * (number % 3 == 0))

    seen = []
    with ThreadPoolExecutor(6) as pool:
        filing = [pool.submit(file, number) for number in range(120)]
        while True:
            is_done = all(each.done() for each in filing)
            seen += [number for number, _ in page_of_alarms(replicas[0], max(seen, default=0), 1000, False)]
            if is_done:
                break
    assert (len(seen), query(replicas[1], "SELECT count(*) FROM cases")) == (120, [(30,)])


def test_a_leader_that_froze_in_a_transaction_is_shut_out_and_can_write_no_more(replicas, monkeypatch):
    monkeypatch.setattr(leading, "LEASE_SECONDS", 2.0)
    frozen, other = replicas
    with frozen.aside() as connection:
        leases.note_alive(connection, frozen.replica, 1, True)
        assert leases.take_lead(connection, "old", 1)
    term = leading.Term("old", time.monotonic() + 1)

    def freeze(election):
        with frozen.transaction() as connection:
            set_mark(connection, "m", "stale")
            assert election.term is None
            with other.fenced(wait_for(lambda: election.term, "the lead", 30)), other.transaction() as theirs:
                set_mark(theirs, "m", "new")

    with closing(Election(other)) as election, frozen.fenced(term):
        with pytest.raises(UnavailableError, match="not available"):
            freeze(election)
        with pytest.raises(UnavailableError, match="another replica has become the leader"):
            freeze(election)
        with pytest.raises(UnavailableError, match="no longer be the leader"):
            frozen.require_lead()
    with frozen.aside() as connection:
        assert (frozen.mark("m"), leases.renew(connection, "old", 1)) == ("new", False)


def test_one_leads_and_hands_over_as_it_stops(replicas):
    first = Election(replicas[0])
    with closing(Election(replicas[1])) as second:
        time.sleep(1)
        assert (bool(first.term), bool(second.term)) == (True, False)
        first.close()
        assert replicas[0].replica not in leases.alive(replicas[1])
        wait_for(lambda: second.term, "the lead", 30)


def test_a_leader_without_kafka_gives_way_only_to_one_that_has_it(replicas):
    with closing(Election(replicas[0])) as first, closing(Election(replicas[1])) as second:
        term = first.term
        time.sleep(1.5)
        assert first.term is term is not None
        second.is_able = lambda: True
        wait_for(lambda: second.term, "the lead", 30)
        assert (first.term, term.ended.is_set(), term.is_sure) == (None, True, False)


def test_a_term_ends_with_the_server_that_granted_it(tmp_path, monkeypatch):
    monkeypatch.setenv("FOREWARN_DATABASE_PASSWORD", PASSWORD)
    with (
        closing(Postgres(tmp_path).start()) as server,
        closing(PostgresDatabase(server.new_database(), True)) as database,
        closing(Election(database)) as election,
    ):
        term = election.term
        assert database.mark("m") is None
        server.stop("immediate")
        server.start()
        assert database.mark("m") is None  # On a connection that has been replaced without a word.
        with database.fenced(term), pytest.raises(UnavailableError):
            database.await_writers()
        wait_for(lambda: election.term not in (None, term), "a new term", 30)


def test_a_turn_is_one_replicas_at_a_time(replicas):
    with (
        replicas[0].turn("load") as first,
        replicas[1].turn("load", 0.2) as second,
        replicas[1].turn("other", 0.2) as third,
    ):
        assert (first, second, third) == (True, False, True)
    with replicas[1].turn("load", 0.2) as later:
        assert later


def test_any_replica_has_the_readings_that_the_leader_has_yet_to_file(replicas, monkeypatch):
    monkeypatch.setattr(archive, "_MOST_UNFILED", 25)
    writer, reader = Archive(replicas[0], Config()), SharedArchive(replicas[1], Config())
    for step in range(12):
        events = [{"type": "retire", "asset": "A"}] if step == 7 else readings(range(10), start=36000 * step)
        with replicas[0].transaction() as connection:
            writer.add(connection, map(parse_fields, events))
        writer.file_if_due(threading.Event())
        count = 10 * (step + 1 if step < 7 else step - 7)
        assert len(writer.points("A", "s")) == count
        assert reader.points("A", "s").tobytes() == writer.points("A", "s").tobytes()
