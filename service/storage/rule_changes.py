"""The rules that `serve` has been started with, by which it can tell that a change awaits a series' next event."""

import json
import time
from typing import Any, NamedTuple

from sqlalchemy import select

from service.alarms.model import SeriesKey
from service.config.model import Config, matches
from service.events.base import SUBJECT_KINDS, Stream
from service.storage import tables as t
from service.storage.database import Database
from service.storage.sql import insert

_SECTIONS = {
    Stream.FAILURES: "assets",
    Stream.READINGS: "sensors",
    Stream.WARRANTY: "products",
    Stream.FLEET: "fleets",
}
_Rules = dict[str, list[dict[str, Any]]]


class Change(NamedTuple):
    at: float
    keys: list[str]


def note_rules(database: Database, config: Config) -> None:
    """Advice judges nothing, so no series waits for a change in it."""
    rules = {
        section: [
            {key: str(getattr(rule, key)) for key in rule.model_fields_set - {"advice"}}
            for rule in getattr(config, section)
        ]
        for section in _SECTIONS.values()
    }
    text = json.dumps(rules, sort_keys=True)
    if [rules for _, rules in _latest(database, 1)] != [text]:
        with database.transaction() as connection:
            connection.run(lambda *row: insert(t.rule_changes, *row), time.time(), text)


def _latest(database: Database, most: int) -> list[tuple[float, str]]:
    return database.rows(
        lambda most: select(t.rule_changes).order_by(t.rule_changes.c.at.desc()).limit(most), most
    )


class RuleChanges:
    def __init__(self, database: Database) -> None:
        rows = _latest(database, 20)
        self._versions: list[tuple[float, _Rules]] = [(at, json.loads(rules)) for at, rules in rows]

    def since(self, key: SeriesKey, heard_at: float) -> Change | None:
        """How its rule differs from the one under which it was last heard."""
        then = next((rules for at, rules in self._versions if at <= heard_at), None)
        if then is None or then is self._versions[0][1]:
            return None
        before, now = _applied(then, key), _applied(self._versions[0][1], key)
        keys = sorted(name for name in before | now if before.get(name) != now.get(name))
        return Change(self._versions[0][0], keys) if keys else None


def _applied(rules: _Rules, key: SeriesKey) -> dict[str, str]:
    names = {SUBJECT_KINDS[key.stream]: key.subject, "sensor": key.sensor}
    return {
        name: value
        for rule in rules[_SECTIONS[key.stream]]
        if all(matches(own, rule.get(field, "*")) for field, own in names.items())
        for name, value in rule.items()
        if name not in names
    }
