"""When a target's digest is due; and the daily one: what is open, and how much has opened and ended since the last."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import NamedTuple

from service.alarms import wording
from service.alarms.cases import advised
from service.alarms.model import Alarm, digest
from service.config.schedule import Schedule
from service.config.targets import Target
from service.delivery.routing import wants
from service.delivery.trial import trial_alarms
from service.storage import outbox
from service.storage.cases.search import Filter, find_cases
from service.storage.cases.tickets import Deed, episodes_that
from service.storage.cases.views import load_case
from service.storage.database import Database, set_mark

_MOST_LISTED = 20


class Digest(NamedTuple):
    title: str
    paragraphs: list[str]
    page: str = ""
    """Where in the console it links to."""


def is_weekly(target: Target) -> bool:
    return target.digest_at is not None and Schedule.parse(target.digest_at).weekday is not None


def queue_digest_if_due(database: Database, target: Target, now: float) -> None:
    if not is_weekly(target):
        queue_if_due(database, target, now, partial(_daily, database, target))


def queue_if_due(
    database: Database, target: Target, now: float, write: Callable[[float, datetime], Digest]
) -> None:
    """One that fell due while `serve` was down goes out as it starts. A new target waits for its first.

    `write` is told when the last was queued, and when this one fell due.
    """
    if target.digest_at is None:
        return
    mark, due = f"digest/{target.name}", Schedule.parse(target.digest_at).last(now, target.digest_timezone)
    last = database.mark(mark)
    if last is None or last < due.timestamp():
        notification = None if last is None else _notification(target, due, write(last, due))
        with database.transaction() as connection:
            set_mark(connection, mark, now)
            if notification:
                outbox.enqueue(connection, target.name, notification, now, f"digest/{notification.id}")


def _notification(target: Target, due: datetime, written: Digest) -> Alarm:
    """The outbox holds alarms, so it takes the form of one that has resolved, with its text in the evidence."""
    name = digest(target.name, "digest", due.isoformat())
    changes = {
        "id": name,
        "episode": name,
        "case": name,
        "severity": "info",
        "subject": "Weekly report" if is_weekly(target) else "Daily digest",
        "summary": written.title,
        "evidence": {"digest": written.paragraphs, "page": written.page},
    }
    return trial_alarms(name)[1].model_copy(update=changes)


def open_cases_for(database: Database, target: Target | None) -> list[str]:
    """Most urgent first. With no target, all of them."""
    cases = [case for case, _ in find_cases(database, Filter(), 0, -1).items]
    wanted = _wanted(database, target, "last") if target else set(cases)
    return [case for case in cases if case in wanted]


def _daily(database: Database, target: Target, since: float, due: datetime) -> Digest:
    cases = open_cases_for(database, target)
    wanted = set(cases)
    new = _wanted(database, target, "open a case", since)
    ended = _wanted(database, target, "end", since) - wanted
    # Loaded history that is over already is no news.
    past = (new & _wanted(database, target, "load a case")) - wanted
    new, ended = new - past, ended - past
    lines = [f"Since the last digest, {len(new):,} opened and {len(ended):,} resolved."]
    for view in (load_case(database, case) for case in cases[:_MOST_LISTED]):
        has_it = f"{view.owner or 'Someone'} has it." if view.acknowledged else "No one has it yet."
        lines.append(" ".join([f"{view.severity.title()}: {view.summary}", has_it, *advised(view.advice)]))
    if len(cases) > _MOST_LISTED:
        lines.append(f"And {len(cases) - _MOST_LISTED:,} more.")
    headline = f"{wording.counted(len(cases), 'case')} open" if cases else "nothing is open"
    return Digest(f"Forewarn, {due:%Y-%m-%d}: {headline}", lines)


def _wanted(database: Database, target: Target, did: Deed, since: float = 0.0) -> set[str]:
    """The cases with such an episode, that the target has asked for."""
    return {case for case, alarm in episodes_that(database, did, since) if wants(target, alarm)}
