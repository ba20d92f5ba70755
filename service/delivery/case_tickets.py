"""One ticket for a case: it opens, escalates when the case gets worse, and resolves with its last episode.

A transition is first noted as *news* of its case. Once the oldest news has waited for `group_wait`, all of it is turned
into at most two notifications, in the transaction that deletes it. So a crash at any point loses and repeats nothing.
"""

from service.alarms import cases, gathering
from service.alarms.model import Alarm, Transition, digest
from service.config.targets import Target
from service.delivery.routing import wants
from service.storage import outbox, recovery
from service.storage.cases import tickets
from service.storage.cases.tickets import Member, Ticket
from service.storage.database import Connection

_MOST_LISTED = 50
MISSED = "missed"
"""News of a case that may have a ticket which this database does not know of, and that may have ended."""


def review_tickets(connection: Connection, target: Target, now: float) -> None:
    """At a start. The target may have been out of the configuration, or may no longer want a case."""
    for case in tickets.cases_with_tickets(connection, target.name):
        if _takes_cases(target):
            tickets.ask_for_review(connection, target.name, case)
        else:
            tell_case(connection, target, case, now)


def _takes_cases(target: Target) -> bool:
    return target.group_by == "case" and not target.digest_only


def tell_case(connection: Connection, target: Target, case: str, now: float) -> None:
    news = tickets.take_news(connection, target.name, case)
    serial, told, last = tickets.ticket_of(connection, target.name, case)
    culprit, woken_by = tickets.culprit_and_waker(connection, case)
    members = _members(connection, target, case, news, bool(last))
    if (
        MISSED in news
        and not (last or members)
        and (ended := _members(connection, target, case, None, False))
    ):
        last = _notification(case, case, "", None, ended, culprit)
    heard = [member for member in members if not member.is_withheld]
    current = {gathering.mark_of(member.alarm) for member in heard}
    notifications = []
    if heard and (not last or gathering.is_worse(set(told), current) or woken_by in news - told):
        name = last.episode if last else _ticket_name(connection, target, case)
        notifications.append(
            last := _notification(name, case, _id(connection, case, serial), last, heard, culprit)
        )
    if last and not any(member.is_open for member in members):
        notifications.append(
            _resolution(
                connection,
                last,
                case,
                _id(connection, case, serial + len(notifications), True),
                not _takes_cases(target),
            )
        )
        last = None
    # A mark is forgotten once its episodes have ended, so that it is news if it comes again. The id of the alarm
    # that ended an acknowledgement is kept with the marks, so that it is told once.
    still = {gathering.mark_of(member.alarm) for member in members if member.is_open}
    kept = ((told | current) & still) | ((news | told) & {woken_by}) if last else frozenset()
    ticket = f"case/{case}"
    if notifications and not _takes_cases(target):
        # Its first episode is to reuse the key, and must wait for this end.
        outbox.rename_ticket(connection, target.name, ticket, notifications[0].episode)
        ticket = notifications[0].episode
    for notification in notifications:
        outbox.enqueue(connection, target.name, notification, now, ticket)
    if serial or notifications:
        tickets.save_ticket(connection, target.name, case, Ticket(serial + len(notifications), kept, last))


def _members(
    connection: Connection, target: Target, case: str, news: set[str] | None, is_told: bool
) -> list[Member]:
    found = tickets.members(connection, target.name, case, news, is_told) if _takes_cases(target) else []
    return [member for member in found if wants(target, member.alarm)]


def _id(connection: Connection, case: str, serial: int, is_end: bool = False) -> str:
    """A database that was lost counts again. Only the opening may then have an id that a receiver has seen."""
    recovered_at = recovery.recovered_at(connection) if serial or is_end else None
    return digest(case, "ticket", serial, *[recovered_at] * bool(recovered_at))


def _ticket_name(connection: Connection, target: Target, case: str) -> str:
    """A case is named after its first episode, which may have had a ticket before the target grouped by case."""
    return digest(case, "case") if outbox.last_queued(connection, [target.name], case) else case


def _notification(
    name: str, case: str, id: str, last: Alarm | None, members: list[Member], culprit: str | None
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
        "id": id,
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


def _resolution(connection: Connection, last: Alarm, case: str, id: str, is_regrouped: bool) -> Alarm:
    changes: dict[str, object] = {
        "id": id,
        "status": "resolved",
        "p_value": None,
        "evidence": {key: last.evidence[key] for key in last.evidence.keys() & {"machines"}}
        | {"episodes": []},
        "summary": f"This ticket on {last.subject} ends, since this target no longer takes cases.",
    }
    if is_regrouped:
        return last.model_copy(update=changes)
    changes["summary"] = "No alarm of this ticket is open any longer."
    if ending := tickets.last_ending(connection, case):
        changes |= {
            "time": ending.time,
            "usage": ending.usage,
            "summary": f"{changes['summary']} {ending.summary}",
        }
    return last.model_copy(update=changes)
