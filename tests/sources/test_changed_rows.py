"""However a table's rows are changed, and its log is replayed, every reader ends with what the table holds."""

import random
from collections import Counter

import pytest

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.config.rules import AssetRule
from service.events.base import Stream
from service.files.history import History
from service.files.located import Located
from service.lives import lives_of
from service.storage.history import lives_of_asset, save_events
from service.storage.sqlite import SqliteDatabase
from tests.support.events import START, Engine, day
from tests.support.sources import Feed


def changed_table(seed, **settings):
    """The events from a log of changes, and the days of the rows that count at the end."""
    chance, rows, log = random.Random(seed), {}, []
    for _ in range(60):
        number = chance.randrange(6)
        before, offset = rows.pop(number, None), 30 * number + chance.choice([10, 20])
        if not before or chance.random() < 0.85:
            state = chance.choice(["open", "closed", "closed"])
            rows[number] = {"id": number, "asset": "A", "product": "A", "vintage": "2024-01", "state": state}
            rows[number] |= {"time": day(offset), "day": offset}
        operation = "c" if not before else "u" if number in rows else "d"
        log.append({"before": before, "after": rows.get(number), "op": operation})
    stop = chance.randrange(10, 60)
    feed = Feed("json", where="state == 'closed'", **settings)
    events = [event for change in log[:stop] + log[stop - 10 :] for event in feed.events(change)]
    return events, sorted(row["day"] for row in rows.values() if row["state"] == "closed")


def in_order_of_time(events):
    history = History()
    history.add(Located(event, "file", line) for line, event in enumerate(events))
    return [item.event for item in history]


def state_after(events, stream, **config):
    engine = Engine(**config)
    engine.feed(event.model_dump(exclude_defaults=True) for event in events)
    assert engine.refusals == []
    return engine.shard.series[SeriesKey(stream, "A")].body


def days_of(seconds):
    return sorted((each - START.timestamp()) / 86400 for each in seconds)


@pytest.mark.parametrize("seed", range(25))
def test_work_orders(seed, tmp_path):
    events, days = changed_table(seed, type="failure")
    for order in (events, in_order_of_time(events)):
        assert days_of(state_after(order, Stream.FAILURES).records["at"]) == days
    lives = lives_of(in_order_of_time(events), AssetRule())
    assert days_of(each.at for life in lives for each in life.incidents) == days
    database = SqliteDatabase(tmp_path / "db")
    with database.transaction() as connection:
        save_events(connection, ((Stream.FAILURES, event, None) for event in events))
    lives = lives_of_asset(database, Config(), "A", None)
    assert days_of(each.at for life in lives for each in life.incidents) == days


@pytest.mark.parametrize("seed", range(25))
def test_claims_which_may_be_corrected_into_the_warranty(seed):
    events, days = changed_table(seed, type="claim")
    for order in (events, in_order_of_time(events)):
        ledger = state_after(order, Stream.WARRANTY, products=[{"warranty": "105d"}])
        months = Counter({month % 12 + 1: count for month, (count,) in ledger.calendar.items()})
        assert +months == Counter(int(day(each)[5:7]) for each in days if each < 105)
