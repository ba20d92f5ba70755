"""Finding cases and machines: filtered, grouped by a tag, and in order of urgency."""

from dataclasses import dataclass
from typing import NamedTuple

from service.alarms.gathering import LARGEST_FIRST, Urgency, machine_named
from service.alarms.model import MonitorName, Severity
from service.storage.database import Database

_URGENCY = (
    "".join(f"{name}{' DESC' * (name in LARGEST_FIRST)} NULLS LAST, " for name in Urgency._fields)
    + "c.sequence"
)
_TAG_OF = "(SELECT min(value) FROM series_tags t WHERE t.subject = {}.subject AND +name = ?)"
"""The plus keeps SQLite from the index of tags, where it would read every machine's for each row."""
_MOST_TAG_NAMES, _MOST_TAG_VALUES = 30, 100


@dataclass(frozen=True)
class Filter:
    search: str = ""
    """Looked for in subjects, sensors and tag values."""
    tag: str = ""
    """As name=value."""
    severity: Severity | None = None
    monitor: MonitorName | None = None
    subject: str | None = None
    only_open: bool = True
    start: float | None = None
    end: float | None = None
    """With `start`: cases that were open at some time between the two."""

    def of_subjects(self, column: str) -> tuple[list[str], list[object]]:
        clauses, values = [], list[object]()
        if self.tag:
            clauses.append(f"{column} IN (SELECT subject FROM series_tags WHERE name = ? AND value = ?)")
            values += self.tag.partition("=")[::2]
        if self.subject is not None:
            clauses.append(f"{column} = ?")
            values.append(self.subject)
        return clauses, values

    def of_cases(self) -> tuple[str, list[object]]:
        """A condition on `cases c`."""
        own, values = self.of_subjects("e.subject")
        if self.search:
            own.append(
                "(instr((SELECT words FROM alarms WHERE sequence = e.told), ?)"
                " OR EXISTS (SELECT 1 FROM statuses s WHERE s.subject = e.subject AND instr(words, ?)))"
            )
            values += [self.search.casefold()] * 2
        if self.monitor:
            own.append("e.monitor = ?")
            values.append(self.monitor)
        own += ["+e.is_open"] * (self.only_open and bool(own))
        clauses = [f"c.id IN (SELECT case_id FROM case_episodes e WHERE {' AND '.join(own)})"] * bool(own)
        clauses += ["(c.is_open OR c.id NOT IN void_cases)"] * (not self.only_open)
        for clause, value in (
            ("c.is_open = ?", True if self.only_open else None),
            ("iif(is_critical, 'critical', 'warning') = ?", self.severity),
            ("(c.is_open OR ended >= ?)", self.start),
            ("began <= ?", self.end),
        ):
            if value is not None:
                clauses.append(clause)
                values.append(value)
        return " AND ".join(clauses) or "1", values


class Found(NamedTuple):
    """`items` are ids or names, each with its value of the tag that they are grouped by."""

    items: list[tuple[str, str | None]]
    total: int


def find_cases(database: Database, wanted: Filter, skip: int, limit: int, group: str = "") -> Found:
    """Open ones by urgency, or all with the newest first. Groups come in the order of their most urgent case."""
    where, values = wanted.of_cases()
    order = _URGENCY if wanted.only_open else "began DESC, c.sequence DESC"
    ((total,),) = database.query(f"SELECT count(*) FROM cases c WHERE {where}", *values)
    if not group:
        sql = f"SELECT id, NULL FROM cases c WHERE {where} ORDER BY {order} LIMIT ? OFFSET ?"
        return Found(database.query(sql, *values, limit, skip), total)
    sql = (
        f"SELECT id, value FROM (SELECT id, iif(is_outage, NULL, {_TAG_OF.format('c')}) AS value,"
        f" row_number() OVER (ORDER BY {order}) AS place FROM cases c WHERE {where})"
        " ORDER BY min(place) OVER (PARTITION BY value), place LIMIT ? OFFSET ?"
    )
    return Found(database.query(sql, group, *values, limit, skip), total)


def find_quiet(database: Database, wanted: Filter, skip: int, limit: int, group: str = "") -> Found:
    """Subjects with no open case: those likeliest to fail, and then by name."""
    if wanted.severity or wanted.monitor:
        return Found([], 0)
    clauses, values = wanted.of_subjects("s.subject")
    if wanted.search:
        clauses.append("s.subject IN (SELECT subject FROM statuses WHERE instr(words, ?))")
        values.append(wanted.search.casefold())
    where = " AND ".join(clauses) or "1"
    in_alarm = "s.subject IN (SELECT subject FROM case_episodes WHERE is_open = 1)"
    counting = f"SELECT count(*) FROM subjects s WHERE {where} AND NOT {in_alarm}"
    if not clauses:  # Far quicker than asking of each subject.
        counting = f"SELECT (SELECT count(*) FROM subjects) - count(*) FROM subjects s WHERE {in_alarm}"
    ((total,),) = database.query(counting, *values)
    value, order = (_TAG_OF.format("s"), "value IS NULL, value, ") if group else ("NULL", "")
    if database.query("SELECT 1 FROM outlooks LIMIT 1"):  # Otherwise the index gives the order.
        order += "(SELECT chance FROM outlooks o WHERE o.subject = s.subject) DESC NULLS LAST, "
    sql = (
        f"SELECT subject, {value} AS value FROM subjects s WHERE {where} AND NOT {in_alarm}"
        f" ORDER BY {order}1 LIMIT ? OFFSET ?"
    )
    return Found(database.query(sql, *[group] * bool(group), *values, limit, skip) if limit else [], total)


def open_case_of(database: Database, asset: str) -> str | None:
    """The machine's own, and not an outage that it is part of."""
    rows = database.query("SELECT id FROM cases WHERE machine = ? AND is_open", machine_named("asset", asset))
    return rows[0][0] if rows else None


def count_cases(database: Database) -> tuple[int, int, int]:
    """Open ones: critical, warning, and not acknowledged."""
    ((critical, warning, waiting),) = database.query(
        "SELECT total(is_critical), total(NOT is_critical), total(NOT acknowledged) FROM cases WHERE is_open = 1"
    )
    return int(critical), int(warning), int(waiting)


def untaken_cases(database: Database) -> set[str]:
    return {case for (case,) in database.query("SELECT id FROM cases WHERE is_open = 1 AND NOT acknowledged")}


def tags_of(database: Database, subject: str) -> dict[str, str]:
    """Of all its series."""
    return dict(database.query("SELECT name, value FROM series_tags WHERE subject = ?", subject))


def known_tags(database: Database) -> dict[str, list[str]]:
    """The first few names, and of each the first few values."""
    return {
        name: _distinct(database, "value", "name = ?1", name, _MOST_TAG_VALUES)
        for name in _distinct(database, "name", "?1", 1, _MOST_TAG_NAMES)
    }


def _distinct(database: Database, column: str, where: str, value: object, most: int) -> list[str]:
    """Steps through the index from one to the next, where DISTINCT would read all of it."""
    following = f"SELECT min({column}) FROM series_tags WHERE {where} AND {column} > "
    rows = database.query(
        f"WITH RECURSIVE found(item) AS ({following} '' UNION ALL"
        f" SELECT ({following} item) FROM found WHERE item IS NOT NULL LIMIT ?2)"
        " SELECT item FROM found WHERE item IS NOT NULL",
        *(value, most),
    )
    return [item for (item,) in rows]
