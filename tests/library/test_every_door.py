"""A file, a table in memory and the stream give the same alarms, to the byte."""

import itertools
import random
from collections import Counter
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import forewarn
from service.config.load import load_config
from service.events.columns import RECORD
from service.events.parse import parse_fields
from service.files import history, sorting
from service.files.formats import arrow_tables, delimited
from service.monitors.base import UNUSED
from service.storage.alarms import latest_alarms_of
from service.web.server import open_service
from tests.support.events import START, Engine, write_events
from tests.support.messy import messy_plant
from tests.support.sizes import sized

RULES = {
    "none": [],
    "limit": [{"sensor": "s0", "upper_limit": 58}],
    "valid": [{"sensor": "s1", "valid_max": 54}],
    "gate": [{"sensor": "s0", "gate_sensor": "load", "gate_above": 20}],
    "follows": [{"sensor": "s0", "follows": ["load"]}],
    "far follows": [{"sensor": "s0", "follows": ["load"]}],
    "holding": [{"sensor": "s0", "by_exception": True, "upper_limit": 55}],
    "refused": [{"sensor": "s1", "horizon": 5}],
}


def machines(seed, sensors, timed):
    """Two that wear, with outages, empty cells, fault words, a repeated row, a clash and a changing tag."""
    chance, rows = np.random.default_rng(seed), []
    for step, asset in itertools.product(range(320), ("A", "B")):
        load = float(round(40 + 30 * np.sin(step / 4)))
        values = (
            45
            + load / 10
            + chance.normal(0, 0.5, sensors)
            + 0.2 * max(step - 260, 0) * (np.arange(sensors) % 3 == 0)
        )
        cells = {f"s{n}": round(float(value), 2) for n, value in enumerate(values)} | {"load": load}
        if (luck := chance.random()) < 0.04 and step > 3:
            cells[f"s{chance.integers(sensors)}"] = None if luck < 0.02 else "Shutdown"
        at = {"time": START + timedelta(hours=step)} if timed else {"usage": float(step)}
        if not (asset == "B" and 90 < step < 90 + seed % 40):
            rows.append({"asset": asset, "site": "North" if step < 100 else "South"} | at | cells)
        if luck > 0.995:
            rows.append(rows[-1] | {"load": load + (luck > 0.998)})
    return rows


def as_events(rows):
    for row in rows:
        shared = {name: row[name] for name in ("asset", "time", "usage") if name in row}
        for name, cell in row.items():
            if name not in (*shared, "site") and cell is not None:
                value = {"good": False} if cell == "Shutdown" else {"value": cell}
                yield {"type": "reading", "sensor": name, "tags": {"site": row["site"]}} | shared | value


def streamed(events, chance, **config):
    """In batches of any size, as a worker gets them."""
    engine, outcomes, remaining = Engine(**config), Counter(), iter(events)
    while batch := list(itertools.islice(remaining, chance.choice([1, 7, 500]))):
        engine.feed(batch)
        outcomes.update(engine.outcomes)
    return [alarm.to_json() for alarm in engine.finish()], outcomes


@settings(max_examples=sized(3, 0.5))
@pytest.mark.parametrize(
    "rule", [pytest.param(rule, marks=[pytest.mark.slow] * (rule == "far follows")) for rule in RULES]
)
@given(seed=st.integers(0, 10**6), timed=st.booleans())
def test_readings(tmp_path_factory, rule, seed, timed):
    folder, rules = tmp_path_factory.mktemp("doors"), RULES[rule]
    # With 33 sensors, the load is in another group than the sensor that needs it.
    rows = machines(seed, 33 if rule == "far follows" else 3, timed)
    expected, outcomes = streamed(as_events(rows), random.Random(seed), sensors=rules)
    assert expected

    frame = pd.DataFrame(rows)
    typed = frame.replace("Shutdown", "nan").astype({name: "string" for name in frame if name[1:].isdigit()})
    frame.to_csv(folder / "wide.csv", index=False)
    frame.to_csv(folder / "german.csv", index=False, sep=";", date_format="%d.%m.%Y %H:%M")
    (folder / "german.csv").write_text(to_decimal_commas((folder / "german.csv").read_text()))
    typed.to_parquet(folder / "wide.parquet")
    long = pd.DataFrame(
        {"site": event.pop("tags")["site"], "value": "Shutdown"} | event for event in as_events(rows)
    ).drop(columns=["type", "good"], errors="ignore")
    long.to_csv(folder / "long.csv", index=False)
    doors = [*sorted(folder.iterdir()), frame, pl.from_pandas(typed), pa.table(typed)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_PIECE", 9000)
        patch.setattr(arrow_tables, "CELLS", 1000)
        patch.setattr(sorting, "IN_MEMORY", 700)
        for door in doors[-1:] if rule == "far follows" else doors:
            found = forewarn.analyze(door, config={"sensors": rules})
            assert [alarm.to_json() for alarm in found.alarms] == expected
            # The stream counts a reading as held when it comes. By the end of a file, the next has borne it out.
            unused = {text: outcomes[kind] for kind, text in UNUSED.items() if kind != "held"}
            assert found.inspection.unused == +Counter(unused)
            assert len(found.refusals) == outcomes["refused"]


def to_decimal_commas(text):
    return "\n".join(
        ";".join(cell if ":" in cell else cell.replace(".", ",") for cell in line.split(";"))
        for line in text.splitlines()
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_whole_plant_with_ticks_resets_and_retractions(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(history, "_EVENTS_IN_MEMORY", 50)
    events = [event for event in messy_plant(seed) if parse_fields(event).known_at]
    expected, _ = streamed(
        sorted(events, key=lambda event: parse_fields(event).known_at), random.Random(seed)
    )
    found = forewarn.analyze(write_events(tmp_path / "events.jsonl", events))
    own = [alarm.to_json() for alarm in found.alarms if alarm.monitor not in ("bad_actor", "class_rate")]
    assert sorted(own) == sorted(expected) != []


def test_a_running_service_stores_the_alarms_of_the_table(tmp_path):
    rows = machines(3, 3, timed=True)
    with open_service(load_config(data=tmp_path)) as service:
        service.runtime.submit([parse_fields(event) for event in as_events(rows)])
        stored = [alarm for asset in "AB" for alarm in latest_alarms_of(service.database, asset, None, 200)]
    assert (
        {a.to_json() for a in stored}
        == {a.to_json() for a in forewarn.analyze(pd.DataFrame(rows)).alarms}
        != set()
    )


@given(st.lists(st.lists(st.integers(0, 9), max_size=12), max_size=12), st.integers(1, 20))
def test_sorting_on_disk_is_a_stable_sort(parts, in_memory):
    sorter, lines = sorting.Sorter(), itertools.count()
    rows = [[(order, 0, 0, next(lines), 0, True) for order in part] for part in parts]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sorting, "IN_MEMORY", in_memory)
        for part in rows:
            sorter.add(np.array(part, RECORD))
        found = [record.item() for block in sorter.blocks() for record in block]
    assert found == sorted(itertools.chain(*rows), key=lambda row: row[0])
