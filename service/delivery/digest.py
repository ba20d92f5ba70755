"""The daily digest: what is open, and how much has opened and ended since the last."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from service.alarms import wording
from service.alarms.model import Alarm, digest
from service.config.targets import Target
from service.delivery.routing import wants
from service.delivery.trial import trial_alarms
from service.storage import outbox
from service.storage.cases.search import Filter, find_cases
from service.storage.cases.views import load_case
from service.storage.database import Database, set_mark

_MOST_LISTED = 20


def queue_digest_if_due(database: Database, target: Target, now: float) -> None:
    """One that fell due while `serve` was down goes out as it starts. A new target waits for its first."""
    if target.digest_at is None:
        return
    mark, due = f"digest/{target.name}", _last_due(target.digest_at, target.digest_timezone, now)
    last = database.mark(mark)
    if last is None or last < due.timestamp():
        notification = None if last is None else _digest(database, target, last, due)
        with database.transaction() as connection:
            set_mark(connection, mark, now)
            if notification:
                outbox.enqueue(connection, target.name, notification, now, f"digest/{notification.id}")


def _last_due(clock: str, zone: str, now: float) -> datetime:
    hour, minute = map(int, clock.split(":"))
    due = datetime.fromtimestamp(now, ZoneInfo(zone)).replace(
        hour=hour, minute=minute, second=0, microsecond=0, fold=0
    )
    return due if due.timestamp() <= now else due - timedelta(days=1)


def _digest(database: Database, target: Target, since: float, due: datetime) -> Alarm:
    """The outbox holds alarms, so it takes the form of one that has resolved, with its text in the evidence."""
    wanted = _wanted(database, target, "is_open = 1")
    cases = [case for case, _ in find_cases(database, Filter(), 0, -1).items if case in wanted]
    stored_since = "(SELECT stored_at FROM alarms WHERE sequence = {}) > ?"
    is_first = "first IN (SELECT min(first) FROM case_episodes GROUP BY case_id)"
    new = _wanted(database, target, f"{is_first} AND {stored_since.format('first')}", since)
    ended = _wanted(database, target, f"NOT is_open AND {stored_since.format('latest')}", since) - wanted
    # Loaded history that is over already is no news.
    loaded = f"{is_first} AND (SELECT backfill FROM alarms WHERE sequence = first)"
    past = (new & _wanted(database, target, loaded)) - wanted
    new, ended = new - past, ended - past
    lines = [f"Since the last digest, {len(new):,} opened and {len(ended):,} resolved."]
    for view in (load_case(database, case) for case in cases[:_MOST_LISTED]):
        has_it = f"{view.owner or 'Someone'} has it." if view.acknowledged else "No one has it yet."
        lines.append(f"{view.severity.title()}: {view.summary} {has_it}")
    if len(cases) > _MOST_LISTED:
        lines.append(f"And {len(cases) - _MOST_LISTED:,} more.")
    headline = f"{wording.counted(len(cases), 'case')} open" if cases else "nothing is open"
    name = digest(target.name, "digest", due.isoformat())
    changes = {
        "id": name,
        "episode": name,
        "case": name,
        "severity": "info",
        "subject": "Daily digest",
        "summary": f"Forewarn, {due:%Y-%m-%d}: {headline}",
        "evidence": {"digest": lines},
    }
    return trial_alarms(name)[1].model_copy(update=changes)


def _wanted(database: Database, target: Target, where: str, *values: object) -> set[str]:
    """The cases with an episode that meets the condition, and that the target has asked for."""
    rows = database.query(
        f"SELECT case_id, (SELECT body FROM alarms WHERE sequence = told) FROM case_episodes e WHERE {where}",
        *values,
    )
    return {case for case, body in rows if wants(target, Alarm.model_validate_json(body))}
