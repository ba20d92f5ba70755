"""What only `serve` on SQLite has."""

import sqlite3
from contextlib import closing
from datetime import timedelta

from service.config.load import load_config
from service.events.parse import parse_fields
from service.jobs.ticker import tick_if_due
from service.storage.alarms import count_open
from service.web.server import open_service
from tests.support.events import BURST, START, STEADY, dated_failures
from tests.support.processes import forewarn


def test_the_daily_tick_resolves_a_quiet_asset(tmp_path):
    with open_service(load_config(data=tmp_path)) as service:
        service.runtime.submit([parse_fields(event) for event in dated_failures(STEADY + BURST)])
        for hours in (1, 23):
            tick_if_due(service, START + timedelta(days=1500, hours=hours))
            assert count_open(service.database)
        tick_if_due(service, START + timedelta(days=1501))
        assert not count_open(service.database)


def test_a_second_process_on_the_same_folder_is_refused(tmp_path):
    with open_service(load_config(data=tmp_path)):
        ran = forewarn("serve", "--data", tmp_path, "--port", 0)
    assert (ran.code, "in use by another forewarn serve" in ran.err) == (2, True)


def test_a_database_from_a_newer_release_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "forewarn.sqlite3")) as connection:
        connection.execute("PRAGMA user_version = 999")
    ran = forewarn("serve", "--data", tmp_path, "--port", 0)
    assert (ran.code, "newer Forewarn" in ran.err) == (1, True)
