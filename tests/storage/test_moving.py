"""Backups of either database, and moving an installation from one to the other."""

import gzip
import threading
from contextlib import closing

import pytest
from sqlalchemy import select

from service.config.settings import Settings
from service.storage import archive
from service.storage.opening import open_database
from service.storage.tables import METADATA, PASSING
from tests.release.stored import FOLDER
from tests.support.desk import Desk, twelve_sensors
from tests.support.events import readings
from tests.support.processes import forewarn


def contents(**settings):
    with closing(open_database(Settings(**settings))) as database:

        def rows(table):
            return sorted(
                database.rows(lambda: select(table)), key=lambda row: [(each is None, each) for each in row]
            )

        return {name: rows(table) for name, table in METADATA.tables.items() if table not in PASSING}


def run(*arguments):
    ran = forewarn(*arguments)
    assert ran.code == 0, ran.err


@pytest.mark.parametrize("release", sorted(FOLDER.iterdir()), ids=lambda folder: folder.name)
def test_what_a_release_stored_goes_into_postgresql_and_comes_back_row_for_row(
    release, database_url, tmp_path
):
    (old := tmp_path / "old").write_bytes(
        stored := gzip.decompress((release / "forewarn.sqlite3.gz").read_bytes())
    )
    run("restore", old, "--data", tmp_path / "upgraded")
    run("restore", tmp_path / "upgraded", "--database", database_url)
    run("backup", tmp_path / "copy", "--database", database_url)
    run("restore", tmp_path / "copy", "--data", tmp_path / "back")
    wanted = contents(data=tmp_path / "upgraded")
    assert all(
        wanted[name] for name in ("series", "alarms", "cases", "mutes", "acknowledgements", "subjects")
    )
    assert contents(database=database_url) == contents(data=tmp_path / "back") == wanted
    assert old.read_bytes() == stored
    again = forewarn("restore", old, "--database", database_url)
    assert (again.code, "used by Forewarn already" in again.err, contents(database=database_url)) == (
        2,
        True,
        wanted,
    )


@pytest.mark.parametrize("is_into_postgresql", [True, False])
def test_a_moved_installation_goes_on_where_it_was(is_into_postgresql, database_url, tmp_path, monkeypatch):
    source, target = (None, database_url) if is_into_postgresql else (database_url, None)
    drifting, worse, _ = twelve_sensors()
    with Desk(tmp_path / "before", source) as desk:
        desk.start().send(drifting)
        assert desk.told() == [("opened", "warning")]
        desk.call("POST", f"/v1/cases/{desk.cases()[0]['id']}/notes", {"text": "Seal ordered."})
        desk.send(readings([1, 2], asset="B"))
        monkeypatch.setattr(archive, "_MOST_UNFILED", 1)
        desk.service.archive.file_if_due(threading.Event())
        cursor, cases, now = desk.get("/v1/alarms")["cursor"], desk.cases(), desk.now
        run("backup", tmp_path / "copy", *(["--database", source] if source else ["--data", desk.folder]))
    run("restore", tmp_path / "copy", *(["--database", target] if target else ["--data", tmp_path / "after"]))
    with Desk(tmp_path / "after", target) as desk:
        desk.now = now
        assert (desk.start().cases(), desk.told(), len(desk.told("episode"))) == (cases, [], 12)
        desk.send([*worse, *readings([3], asset="B", start=7200)])
        assert desk.get("/v1/alarms", after=cursor)["alarms"] == desk.get("/v1/alarms")["alarms"][12:] != []
        assert desk.told() == [("escalated", "critical")]
        assert len(desk.start().service.archive.points("B", "s")) == 3


def test_a_wrong_file_leaves_postgresql_fit_for_the_right_one(database_url, tmp_path):
    (tmp_path / "notes").write_text("no database")
    for name, said in (("notes", "not a usable backup"), ("none", "no such file"), ("", "no such file")):
        ran = forewarn("restore", tmp_path / name, "--database", database_url)
        assert (ran.code, said in ran.err) == (2, True), ran.err
    assert not any(contents(database=database_url).values())
