"""What a release offered and what it stored must keep working."""

import base64
import gzip
import json

import pytest

from service.config.model import Config
from service.worker.partition import Partition
from tests.release.stored import FOLDER
from tests.release.surface import SNAPSHOT, surface
from tests.support.events import Engine, readings
from tests.support.processes import forewarn

IN_ALARM = {"P-101", "WT-1", "psu-450", "cable-1"}
# Each clears an alarm only if the stored history behind it is whole.
RECOVERY = [
    {"type": "tick", "asset": "P-101", "time": "2027-06-01"},
    {"type": "tick", "product": "psu-450", "time": "2031-01-01"},
    {"type": "fleet_period", "fleet": "cable-1", "period": "2026", "failures": 200},
    *readings([60, 60.2, 59.8] * 40, asset="WT-1", sensor="bearing_temp", start=731 * 86400 + 3600),
]


def test_no_public_name_has_gone_and_none_is_unlisted():
    listed, now = set(SNAPSHOT.read_text().splitlines()), surface()
    assert not listed - now, "these are public, and must keep working"
    for released in FOLDER.glob("*/surface.txt"):
        assert set(released.read_text().splitlines()) <= listed, released.parent.name
    assert not now - listed, "if these are meant to be public, run: python -m tests.release.surface"


def restored(folder):
    partition, engine = Partition(0, Config()), Engine()
    records = json.loads((folder / "state-records.json").read_text())
    partition.restore({key.encode(): base64.b64decode(value) for key, value in records.items()})
    engine.shard = partition.shard
    return engine


def test_a_stored_machine_keeps_its_drivers_and_tuning_and_an_asset_its_pause_and_retirements():
    engine = restored(FOLDER / "0.2.0")
    engine.feed([{"type": "retire", "asset": "reused", "id": "scrapped"}])
    statuses = {(key.subject, key.sensor): engine.shard.status(key) for key in engine.shard.live()}
    bearing = statuses["GB-1", "bearing_temp"]
    assert (statuses["reused", ""].phase, bearing.phase) == ("paused", "watching")
    assert (bearing.figures["tuned"], "ambient" in bearing.reason) == ({"upper_limit": 150}, True)


@pytest.mark.parametrize("folder", sorted(FOLDER.iterdir()), ids=lambda folder: folder.name)
def test_stored_state_records_carry_on(folder):
    engine = restored(folder)
    stored = {episode.id for series in engine.shard.series.values() for episode in series.episodes.values()}
    resolved = [alarm for alarm in engine.feed(RECOVERY) if alarm.status == "resolved"]
    assert ({alarm.subject for alarm in resolved}, {alarm.episode for alarm in resolved}) == (
        IN_ALARM,
        stored,
    )


@pytest.mark.parametrize("folder", sorted(FOLDER.iterdir()), ids=lambda folder: folder.name)
def test_a_stored_database_opens_whole(folder, processes, either_database):
    (processes.folder / "data").mkdir()
    (processes.folder / "data" / "forewarn.sqlite3").write_bytes(
        gzip.decompress((folder / "forewarn.sqlite3.gz").read_bytes())
    )
    flags = ["--database", either_database] if either_database else []
    assert not flags or forewarn("restore", processes.folder / "data", *flags).code == 0
    serve = processes.serve("--no-tick", *flags)
    episodes = {item["alarm"]["subject"]: item for item in serve.get("/v1/episodes").json()["episodes"]}
    assert (set(episodes), episodes["P-101"]["acknowledged"], bool(episodes["WT-1"]["muted_until"])) == (
        IN_ALARM,
        True,
        True,
    )
    assert all(alarm["case"] == alarm["episode"] for alarm in serve.get("/v1/alarms").json()["alarms"])
    assert len(serve.get("/v1/dead-letters").json()["dead_letters"]) == 1
    assert all(serve.get("/v1/subject", name=name).json()["pictures"][0]["figure"] for name in IN_ALARM)
    cases = {case["subject"]: case for case in serve.get("/v1/cases").json()["cases"]}
    assert {name: case["acknowledged"] for name, case in cases.items()} == {n: n == "P-101" for n in IN_ALARM}
    if folder.name != "0.1.0":
        assert "Seal ordered." in serve.get(f"/v1/cases/{cases['P-101']['id']}").text
    assert serve.get("/v1/readings", asset="WT-1", sensor="bearing_temp").json()["points"]
    for path in ("/", "/history", "/tune?asset=WT-1&sensor=bearing_temp&preview=true"):
        assert "WT-1" in serve.get(path).raise_for_status().text
    assert all(serve.get("/subject", name=name).status_code == 200 for name in IN_ALARM)
    serve.post("/v1/events", json=RECOVERY).raise_for_status()
    assert {
        alarm["subject"] for alarm in serve.get("/v1/alarms", status="resolved").json()["alarms"]
    } == IN_ALARM
