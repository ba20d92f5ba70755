"""One ticket for a case: it opens, escalates when the case gets worse, and resolves with its last episode.

A transition is first noted as *news* of its case. Once the oldest news has waited for `group_wait`, all of it is turned
into at most two notifications, in the transaction that deletes it. So a crash at any point loses and repeats nothing.
"""

import json
import sqlite3
from typing import NamedTuple

from service.alarms import cases, gathering
from service.alarms.model import Alarm, Present, Transition, digest
from service.config.targets import Target
from service.delivery.routing import wants
from service.storage import outbox

_MOST_LISTED = 50


class _Member(NamedTuple):
    alarm: Alarm
    figures: Present
    is_open: bool
    is_withheld: bool


def note_news(connection: sqlite3.Connection, target: Target, alarm: Alarm, now: float) -> None:
    connection.execute(
        "INSERT OR IGNORE INTO case_news SELECT ?, case_id, ?, ? FROM case_episodes WHERE episode = ?",
        (target.name, alarm.id, now, alarm.episode),
    )


def review_tickets(connection: sqlite3.Connection, target: Target, now: float) -> None:
    """At a start. The target may have been out of the configuration, or may no longer want a case."""
    for (case,) in connection.execute(
        "SELECT case_id FROM case_tickets WHERE target = ? AND alarm IS NOT NULL", (target.name,)
    ).fetchall():
        if _takes_cases(target):
            connection.execute("INSERT OR IGNORE INTO case_news VALUES (?, ?, '', 0)", (target.name, case))
        else:
            tell_case(connection, target, case, now)


def _takes_cases(target: Target) -> bool:
    return target.group_by == "case" and not target.digest_only


def tell_case(connection: sqlite3.Connection, target: Target, case: str, now: float) -> None:
    key = (target.name, case)
    news = {
        alarm
        for (alarm,) in connection.execute(
            "DELETE FROM case_news WHERE (target, case_id) = (?, ?) RETURNING alarm", key
        )
    }
    row = connection.execute(
        "SELECT serial, marks, alarm FROM case_tickets WHERE (target, case_id) = (?, ?)", key
    )
    serial, marks, body = row.fetchone() or (0, "[]", None)
    last, told = Alarm.model_validate_json(body) if body else None, set(json.loads(marks))
    culprit, woken_by = connection.execute(
        "SELECT culprit, woken_by FROM cases WHERE id = ?", (case,)
    ).fetchone()
    members = _members(connection, target, case, news, bool(last)) if _takes_cases(target) else []
    heard = [member for member in members if not member.is_withheld]
    current = {gathering.mark_of(member.alarm) for member in heard}
    notifications = []
    if heard and (not last or gathering.is_worse(told, current) or woken_by in news - told):
        name = last.episode if last else _ticket_name(connection, target, case)
        notifications.append(last := _notification(name, case, serial, last, heard, culprit))
    if last and not any(member.is_open for member in members):
        notifications.append(
            _resolution(connection, last, case, serial + len(notifications), not _takes_cases(target))
        )
        last = None
    # A mark is forgotten once its episodes have ended, so that it is news if it comes again. The id of the alarm
    # that ended an acknowledgement is kept with the marks, so that it is told once.
    still = {gathering.mark_of(member.alarm) for member in members if member.is_open}
    kept = sorted(((told | current) & still) | ({woken_by} & (news | told))) if last else []
    ticket = f"case/{case}"
    if notifications and not _takes_cases(target):
        # Its first episode is to reuse the key, and must wait for this end.
        outbox.rename_ticket(connection, target.name, ticket, notifications[0].episode)
        ticket = notifications[0].episode
    for notification in notifications:
        outbox.enqueue(connection, target.name, notification, now, ticket)
    if serial or notifications:
        connection.execute(
            "INSERT OR REPLACE INTO case_tickets VALUES (?, ?, ?, ?, ?)",
            (*key, serial + len(notifications), json.dumps(kept), last and last.to_json()),
        )


def _members(
    connection: sqlite3.Connection, target: Target, case: str, news: set[str], is_told: bool
) -> list[_Member]:
    """The open episodes, and those that came and went during the wait. One with a ticket of its own keeps that."""
    rows = connection.execute(
        "SELECT body, present, is_open, is_open AND e.episode IN withheld"
        " AND NOT (?4 AND e.episode IN acknowledgements)"
        " FROM case_episodes e JOIN alarms ON sequence = told"
        " WHERE case_id = ?1 AND (is_open OR id IN (SELECT value FROM json_each(?3)))"
        " AND e.episode NOT IN (SELECT episode FROM tickets WHERE target = ?2) ORDER BY first",
        (case, target.name, json.dumps(list(news)), is_told),
    )
    found = []
    for body, present, is_open, is_withheld in rows:
        if wants(target, alarm := Alarm.model_validate_json(body)):
            figures = Present.model_validate_json(present) if present else cases.first_figures(alarm)
            found.append(_Member(alarm, figures, is_open, is_withheld))
    return found


def _ticket_name(connection: sqlite3.Connection, target: Target, case: str) -> str:
    """A case is named after its first episode, which may have had a ticket before the target grouped by case."""
    return digest(case, "case") if outbox.last_queued(connection, target.name, case) else case


def _notification(
    name: str, case: str, serial: int, last: Alarm | None, members: list[_Member], culprit: str | None
) -> Alarm:
    """It has the form of an alarm, so that every kind of target takes it."""
    figures = {member.alarm.episode: member.figures for member in members}
    episodes = cases.in_order((member.alarm for member in members), culprit, figures)
    first, latest = episodes[0], max(episodes, key=lambda alarm: alarm.time.timestamp() if alarm.time else 0)
    machines = 0
    if gathering.is_outage(first):
        machines = max(
            len({alarm.subject for alarm in episodes}), *(a.evidence["machines"] for a in episodes)
        )
    listed = [
        alarm.model_dump(include={"episode", "subject", "sensor", "monitor", "severity"})
        | {"summary": figures[alarm.episode].summary}
        for alarm in episodes[:_MOST_LISTED]
    ]
    status: Transition = "escalated" if last else "opened"
    changes = {
        "id": digest(case, "ticket", serial),
        "episode": name,
        "case": case,
        "status": status,
        "severity": cases.worst_of([*episodes, last] if last else episodes),
        "time": latest.time,
        "usage": latest.usage,
        "summary": cases.case_summary(episodes, figures, machines),
        "advice": cases.advice_of(episodes),
        "evidence": first.evidence | {"episode_count": len(episodes), "episodes": listed},
    }
    return first.model_copy(update=changes | ({"sensor": None} if machines else {}))


def _resolution(
    connection: sqlite3.Connection, last: Alarm, case: str, serial: int, is_regrouped: bool
) -> Alarm:
    changes: dict[str, object] = {
        "id": digest(case, "ticket", serial),
        "status": "resolved",
        "p_value": None,
        "evidence": {key: last.evidence[key] for key in last.evidence.keys() & {"machines"}}
        | {"episodes": []},
        "summary": f"This ticket on {last.subject} ends, since this target no longer takes cases.",
    }
    if is_regrouped:
        return last.model_copy(update=changes)
    row = connection.execute(
        "SELECT body FROM case_episodes JOIN alarms ON sequence = latest WHERE case_id = ? AND NOT is_open"
        " ORDER BY latest DESC LIMIT 1",
        (case,),
    ).fetchone()
    changes["summary"] = "No alarm of this ticket is open any longer."
    if row:
        ending = Alarm.model_validate_json(row[0])
        changes |= {
            "time": ending.time,
            "usage": ending.usage,
            "summary": f"{changes['summary']} {ending.summary}",
        }
    return last.model_copy(update=changes)
