"""A reported repair: the level is learnt anew, and what was learnt of load and noise is kept."""

import numpy as np
import pytest

from tests.support.events import Engine, day, scans
from tests.support.sensors import HOUR, Watch, noise

HOURS = np.arange(2000)
REPAIRED_AT = 900


def machine(seed, new_level):
    """`s` follows a load that swings far more than it wears, and `twin` follows the same load."""
    load = 50 + 20 * np.sin(HOURS / 9) + 5 * noise(seed, 2000)
    level = np.where(HOURS < REPAIRED_AT, 8.0 * (HOURS >= 600), new_level)
    return {"load": load, "s": load + noise(seed + 100, 2000) + level, "twin": load + noise(seed + 200, 2000)}


def after_the_repair(columns, told_at):
    watch, table = Watch(list(columns)), np.column_stack(list(columns.values()))
    assert "s" in {found.sensor for found in watch.episodes(table[:told_at])}
    watch.repair("s", REPAIRED_AT * HOUR)
    return list(watch.episodes(table[told_at:]))


@pytest.mark.parametrize("told_at", [REPAIRED_AT, REPAIRED_AT + 40, REPAIRED_AT + 300])
@pytest.mark.parametrize("new_level", [0, 8, -5])
def test_whatever_its_new_level_a_repaired_sensor_stays_quiet_and_then_finds_a_small_step(told_at, new_level):
    false = caught = 0
    for seed in range(20):
        columns = machine(seed, new_level)
        columns["s"][1800:] += 4
        opened = [found for found in after_the_repair(columns, told_at) if found.kind == "drift"]
        false += any(found.start < 1800 for found in opened)
        caught += any(found.sensor == "s" and 1800 <= found.start < 1830 for found in opened)
    # The budget of two sensors allows 1.8 false warnings in these 20 runs.
    assert (false <= 2, caught >= 18) == (True, True)


def test_a_whole_machines_repair_spares_its_load_and_says_what_it_waits_for():
    engine, events = Engine(sensors=[{"sensor": "s", "upper_limit": 200}]), scans(machine(1, 0))
    engine.feed(events[: 3 * REPAIRED_AT])
    repair = {"type": "reset", "asset": "A", "time": day(REPAIRED_AT / 24), "keep_models": True}
    assert [alarm.summary for alarm in engine.feed([repair])] == [
        "A s was repaired, and learns its new normal level."
    ]
    assert (engine.feed([repair]), engine.outcomes["repeated"]) == ([], 1)
    load, own, _ = map(engine.shard.status, engine.shard.live())
    assert (load.phase, own.phase, "needs 4 days more" in own.reason) == ("watching", "warming_up", True)
    past = [event | {"value": 300} for event in events[3 * REPAIRED_AT :][1:9:3]]
    assert [alarm.severity for alarm in engine.feed(past) + engine.shard.finish()] == ["critical"]
