"""Putting each new transition into its machine's case, in the transaction that stores it."""

import sqlite3
import time
from collections.abc import Iterable
from typing import NamedTuple

from service.alarms import cases, gathering
from service.alarms.model import SEVERITY_RANK, Alarm, MonitorName, Present, Severity
from service.storage.cases.log import write_entry
from service.storage.database import Database, set_mark

_FILED = "cases_filed"
_NAMED = "SELECT 1 FROM cases WHERE id = ?"


class _Grade(NamedTuple):
    monitor: MonitorName
    severity: Severity


def file_alarms(connection: sqlite3.Connection, alarms: Iterable[tuple[int, Alarm]]) -> None:
    """Each comes with its sequence number. Good news joins no case."""
    marks: dict[str, set[str]] = {}
    touched = {
        _file(connection, number, alarm, marks)
        for number, alarm in alarms
        if gathering.is_trouble(alarm.severity)
    }
    for case in touched:
        refresh(connection, case)


def file_earlier_alarms(database: Database) -> None:
    """Once, for a database from before there were cases."""
    if database.mark(_FILED):
        return
    with database.transaction() as connection:
        rows = connection.execute("SELECT sequence, body FROM alarms ORDER BY 1")
        acknowledged = connection.execute("SELECT episode FROM acknowledgements").fetchall()
        file_alarms(connection, ((sequence, Alarm.model_validate_json(body)) for sequence, body in rows))
        connection.executemany("INSERT OR IGNORE INTO acknowledgements VALUES (?)", acknowledged)
        connection.execute(
            "UPDATE cases SET acknowledged = 1 WHERE is_open AND NOT EXISTS (SELECT 1 FROM case_episodes e"
            " WHERE case_id = id AND e.is_open AND episode NOT IN (SELECT episode FROM acknowledgements))"
        )
        set_mark(connection, _FILED, 1)


def save_present(connection: sqlite3.Connection, figures: Iterable[tuple[str, Present]]) -> None:
    """Each comes with the id of its episode's latest alarm, so that an old status cannot undo a newer alarm."""
    touched = set()
    for alarm, present in figures:
        for (case,) in connection.execute(
            "UPDATE case_episodes SET present = ?, time_left = ? WHERE is_open"
            " AND (episode, told) = (SELECT episode, sequence FROM alarms WHERE id = ?) RETURNING case_id",
            (present.model_dump_json(), cases.time_left(present), alarm),
        ).fetchall():
            _name_culprit(connection, case, present)
            touched.add(case)
    for case in touched:
        refresh(connection, case)


def _file(connection: sqlite3.Connection, sequence: int, alarm: Alarm, marks: dict[str, set[str]]) -> str:
    """`marks` remembers those of each case's open episodes, since a case may gain thousands at once."""
    known = connection.execute(
        "SELECT case_id, is_open, severity FROM case_episodes WHERE episode = ?", (alarm.episode,)
    ).fetchone()
    at = alarm.time.timestamp() if alarm.time else time.time()
    case: str = known[0] if known else _case_for(connection, alarm, at)
    if known and not (known[1] and (alarm.status == "resolved" or _rises(known[2], alarm))):
        return case
    if known or alarm.status == "resolved":
        marks.pop(case, None)
    elif case not in marks:
        marks[case] = _marks(connection, case)
    if not known:
        connection.execute(
            "INSERT INTO case_episodes VALUES (?, ?, ?, ?, ?, 1, ?, ?, ?, NULL, NULL)",
            (alarm.episode, case, alarm.subject, alarm.monitor, alarm.severity, *[sequence] * 3),
        )
    if alarm.status == "resolved":
        _end(connection, case, sequence, alarm, at)
        return case
    present = cases.first_figures(alarm)
    connection.execute(
        "UPDATE case_episodes SET severity = ?, told = ?, latest = ?, present = NULL, time_left = ?"
        " WHERE episode = ?",
        (alarm.severity, sequence, sequence, cases.time_left(present), alarm.episode),
    )
    _name_culprit(connection, case, present)
    if known:
        connection.execute("DELETE FROM acknowledgements WHERE episode = ?", (alarm.episode,))
    if known or gathering.is_worse(marks[case], marks[case] | {gathering.mark_of(alarm)}):
        _wake(connection, case, alarm, present)
    marks.get(case, set()).add(gathering.mark_of(alarm))
    return case


def _rises(severity: Severity, alarm: Alarm) -> bool:
    return SEVERITY_RANK[alarm.severity] > SEVERITY_RANK[severity]


def _case_for(connection: sqlite3.Connection, alarm: Alarm, at: float) -> str:
    machine = gathering.machine_of(alarm)
    latest = connection.execute(
        "SELECT id, is_open, ending FROM cases WHERE machine = ? ORDER BY sequence DESC LIMIT 1", (machine,)
    ).fetchone()
    if latest and gathering.joins(alarm, *latest[1:]):
        connection.execute(
            "UPDATE cases SET is_open = 1, ended = NULL, began = min(began, ?) WHERE id = ?", (at, latest[0])
        )
        return str(latest[0])
    names = gathering.names_for(alarm)
    case = next(name for name in names if not connection.execute(_NAMED, (name,)).fetchone())
    connection.execute(
        "INSERT INTO cases (id, machine, subject, is_outage, began) VALUES (?, ?, ?, ?, ?)",
        (case, machine, alarm.subject, gathering.is_outage(alarm), at),
    )
    return case


def _end(connection: sqlite3.Connection, case: str, sequence: int, alarm: Alarm, at: float) -> None:
    """One that was cut short, as by a repair, keeps its last figures. Those of one that cleared had faded."""
    is_cut_short = alarm.p_value is None and not alarm.evidence
    connection.execute(
        "UPDATE case_episodes SET is_open = 0, latest = ?, present = iif(?, present, NULL), time_left = NULL"
        " WHERE episode = ?",
        (sequence, is_cut_short, alarm.episode),
    )
    connection.execute(
        "UPDATE cases SET is_open = 0, ended = max(?, began), ending = ? WHERE id = ?"
        " AND NOT EXISTS (SELECT 1 FROM case_episodes WHERE case_id = id AND is_open = 1)",
        (at, gathering.ending_of(alarm), case),
    )


def _marks(connection: sqlite3.Connection, case: str) -> set[str]:
    """Only an acknowledged case needs them."""
    rows = connection.execute(
        "SELECT DISTINCT monitor, severity FROM case_episodes WHERE is_open = 1 AND case_id ="
        " (SELECT id FROM cases WHERE id = ? AND acknowledged AND NOT is_outage)",
        (case,),
    )
    return {gathering.mark_of(_Grade(*row)) for row in rows}


def _wake(connection: sqlite3.Connection, case: str, alarm: Alarm, present: Present) -> None:
    """An acknowledgement lasts until the case gets worse."""
    if connection.execute(
        "UPDATE cases SET acknowledged = 0, woken_by = ? WHERE id = ? AND acknowledged AND NOT is_outage",
        (alarm.id, case),
    ).rowcount:
        write_entry(connection, case, alarm.subject, "worsened", None, present.summary)


def _name_culprit(connection: sqlite3.Connection, case: str, present: Present) -> None:
    if present.culprit:
        connection.execute("UPDATE cases SET culprit = ? WHERE id = ?", (present.culprit, case))


def refresh(connection: sqlite3.Connection, case: str) -> None:
    """What the case is sorted by: of its open episodes and its machine's outlook, or once it is closed, of all."""
    connection.execute(
        "UPDATE cases SET (is_critical, time_left) = (SELECT max(severity = 'critical'), min(time_left)"
        " FROM case_episodes e WHERE case_id = id AND e.is_open = cases.is_open) WHERE id = ?",
        (case,),
    )
    connection.execute(
        "UPDATE cases AS c SET time_left = o.time_left FROM outlooks o WHERE id = ? AND is_open"
        " AND machine = 'asset ' || c.subject AND o.subject = c.subject AND o.time_left < coalesce(c.time_left, 9e999)",
        (case,),
    )
