"""However a source's scans are gathered, fetched and repeated, a worker does what it does with single readings."""

import asyncio
import json
from collections import Counter
from types import SimpleNamespace

import jsonschema
import numpy as np
import pytest

from service.config.model import Config
from service.engine.series import dump_series
from service.events.fields import parse_time
from service.events.parse import parse_fields
from service.events.scan import Scan, Shape
from service.kafka.layout import Topics
from service.metrics import Metrics
from service.worker.forwarding import INDEX_BITS, Forwards
from service.worker.partition import Partition
from service.worker.pipeline import Pipeline
from tests.support.data import ROOT
from tests.support.events import day

TOPICS = Topics("forewarn")
RULES = [
    {"sensor": "s0", "upper_limit": 6},
    {"asset": "B", "sensor": "s33", "gate_sensor": "s1", "gate_above": -1.5},
    {"sensor": "s2", "valid_max": 2},
]


def plant(random):
    """Each item is one record of the source. B has two groups of sensors, and one of A's runs on usage."""
    items = [parse_fields({"type": "reading", "asset": "A", "sensor": "s3", "usage": 1, "value": 0})]
    for hour in range(260):
        for asset, count in (("A", 3 + (hour in (150, 151))), ("B", 34 + (hour > 100))):
            values = random.normal(size=count) + (np.arange(count) % 33 == 0) * max(hour - 170, 0) / 6
            row = [None if random.random() < 0.01 else value for value in values.tolist()]
            shape = Shape(asset, tuple(f"s{n}" for n in range(count)), (("shift", str(hour // 120)),))
            items.append(Scan(shape, parse_time(day((hour - 3 * (random.random() < 0.03)) / 24)), row))
        if hour in (60, 245):
            subject = {"type": "reset", "asset": "A"} if hour > 60 else {"type": "tick"}
            items.append(parse_fields(subject | {"time": day(hour / 24)}))
    return items


def forwarded(items, spans, gathers):
    records = []
    for start, end in spans:
        forwards = Forwards("plant/0", gathers)
        for offset in range(start, min(end, len(items))):
            forwards.add([items[offset]], offset)
        records += [each for each in forwards.records(TOPICS, 1) if each.topic == "forewarn.readings"]
    return [SimpleNamespace(**each._asdict(), offset=n, timestamp=None) for n, each in enumerate(records)]


def worked(records, spans):
    sent, metrics, partition = [], Metrics(), Partition(0, Config.model_validate({"sensors": RULES}))

    async def send(outgoing):
        sent.extend(outgoing)

    pipeline = Pipeline(TOPICS, 1, SimpleNamespace(send=send, most_bytes=10**6), metrics)
    for start, end in spans:
        asyncio.run(pipeline.process(partition, "forewarn.readings", records[start:end], end))
    states = {}
    for key, series in partition.shard.series.items():
        series.offset, series.origins = 0, {name: at >> INDEX_BITS for name, at in series.origins.items()}
        series.marks = dict.fromkeys(series.marks, 0)
        states[key] = dump_series(key, series)
    counted = Counter(
        {
            s.labels["outcome"]: s.value
            for s in metrics._events.collect()[0].samples
            if "readings" in s.labels.values()
        }
    )
    return sorted((each.topic, each.value) for each in sent), states, +counted


def overlapping(random, count, longest):
    """Stretches that cover `count` in order, some of which begin before the last one's end."""
    start = 0
    while start < count:
        yield start, (end := start + int(random.integers(1, longest)))
        start = max(end - int(random.integers(longest)), start) if random.random() < 0.3 else end


@pytest.mark.parametrize("seed", range(4))
def test_scans_give_the_same_alarms_dead_letters_and_state(seed):
    items = plant(random := np.random.default_rng(seed))
    singles = forwarded(items, [(0, len(items))], gathers=False)
    sent, states, counted = worked(singles, [(0, len(singles))])
    records = forwarded(items, overlapping(random, len(items), 40), gathers=True)
    found = worked(records, overlapping(random, len(records), 8))
    assert found[2].pop("replayed") > 0
    assert found == (sent, states, counted)
    assert {topic for topic, _ in sent} == {"forewarn.alerts", "forewarn.dead-letters"}
    assert len(records) < len(singles) / 30


@pytest.mark.parametrize(
    "shape", [Shape("A", ("a", "b", "c")), Shape('Ü "1"', ("a\\b", "°", "c"), (("x", "y"),), True)]
)
def test_a_scan_passed_on_singly_gives_the_records_that_its_readings_would(shape):
    scan = Scan(shape, parse_time("2024-01-01T01:00:00.25+01:00"), [-0.1, None, 3.0])
    assert [each.value for each in forwarded([scan], [(0, 1)], gathers=False)] == [
        reading.to_json() for reading in scan.readings()
    ]


def test_a_record_of_scans_fits_its_schema_and_a_wrong_one_is_a_dead_letter():
    record = forwarded(plant(np.random.default_rng(0)), [(1, 9)], gathers=True)[0]
    good = json.loads(record.value)
    jsonschema.validate(good, json.loads((ROOT / "docs/api/schemas/scans.json").read_text()))
    wrongs = [
        {"values": [[1]]},
        {"asset": ""},
        {"times": [*good["times"][:2], "2200-01-01T00:00:00+14:00", "2199-12-31T20:00:00Z"]},
        {"times": ["1001-01-01T00:00:00Z"] * 4},
        {"sequences": [3, 2, 1, 0]},
    ]
    for wrong in wrongs:
        record.value = json.dumps(good | wrong, separators=(",", ":")).encode()
        assert worked([record], [(0, 1)]) == ([("forewarn.dead-letters", record.value)], {}, {"malformed": 1})
