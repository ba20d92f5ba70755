"""Sensors that release 0.2.0 stored carry on after a plain restart, with their episodes and what they had learnt."""

import base64
import gzip
import json
from pathlib import Path

from service.config.model import Config
from service.worker.partition import Partition
from tests.release.format2_sensors import HOURS, STORED_AT, events
from tests.support.events import START, Engine

RECORDS = json.loads(gzip.decompress(Path(__file__).with_name("format2_sensors.json.gz").read_bytes()))


def carried_on(**rule):
    """Each later alarm's asset, status and hour, and whether its episode was a stored one."""
    engine, partition = Engine(), Partition(0, Config.model_validate({"sensors": [rule]}))
    partition.restore({f"{key}\x1eold".encode(): base64.b64decode(data) for key, data in RECORDS.items()})
    engine.shard = shard = partition.shard
    assert {shard.status(key).phase for key in shard.live()} == {"watching"}
    stored = {alarm.episode for key in shard.live() for alarm in shard.status(key).open_alarms}
    assert len(stored) == 4
    return {
        (alarm.subject, alarm.status, alarm.episode in stored): (alarm.time - START).total_seconds() / 3600
        for alarm in engine.feed(events(STORED_AT, HOURS))
    }


def test_open_episodes_go_on_and_what_was_learnt_is_used():
    found = carried_on()
    expected = {
        ("wears later", "opened", False): (1220, 1300),
        ("wears later", "escalated", False): (1300, 1600),
        ("mended", "escalated", True): (1200, 1300),
        ("mended", "resolved", True): (1300, 1360),
        ("unsteady", "resolved", True): (1300, 1450),
        ("plateau", "resolved", True): (STORED_AT + 715, STORED_AT + 725),
    }
    assert found.keys() == expected.keys()
    assert all(first <= found[key] <= last for key, (first, last) in expected.items()), found


def test_a_stored_warning_stays_open_if_told_never_to_settle():
    assert "plateau" not in {asset for asset, *_ in carried_on(settle_after="never")}
