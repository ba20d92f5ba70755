"""The routes behind the console: what needs attention, and acting on it."""

import time
from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from service.alarms.model import Alarm, MonitorName, Severity
from service.alarms.wording import time_at
from service.events.fields import Name, Time
from service.sources.resend import reread
from service.storage import attention, outbox
from service.storage.cases.log import follow_episode
from service.storage.database import Database
from service.storage.dead_letters import delete_dead_letters, last_dead_letter, page_of_dead_letters
from service.web.budget import LEAST_TOTAL, MOST_TOTAL, Budget, plant_budget
from service.web.context import Service, Who
from service.web.dates import end_of
from service.web.subjects import SubjectView, subject_view

router = APIRouter(prefix="/v1")


class Episodes(BaseModel):
    episodes: list[attention.OpenEpisode]
    total: int


class Mute(BaseModel):
    subject: Name
    hours: float = Field(ge=0, le=8784, description="0 ends a mute.")


class Waiting(BaseModel):
    target: str
    alarm: Alarm
    attempts: int
    error: str | None
    failed: bool = Field(description="Given up on, until retried.")
    queued_at: Time
    is_behind: bool = Field(description="An earlier one of the same episode or case must go first.")
    next_try: Time | None = Field(
        description="At the earliest. Null if it is behind, or needs a retry by hand."
    )


class TargetState(BaseModel):
    name: str
    kind: str | None = Field(description="Null for a target that has left the configuration.")
    pending: int
    failed: int
    disabled: bool


class Outbox(BaseModel):
    targets: list[TargetState]
    waiting: list[Waiting] = Field(description="The first 200, failed ones first.")


@router.get("/episodes")
def get_episodes(
    service: Service,
    search: str = "",
    severity: Severity | None = None,
    monitor: MonitorName | None = None,
    skip: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> Episodes:
    """Open episodes, worst first. `search` looks in subjects, sensors and tag values."""
    found, total = attention.open_episodes(
        service.database, time.time(), limit, skip, search, severity=severity, monitor=monitor
    )
    return Episodes(episodes=found, total=total)


def _acknowledge(service: Service, who: Who, episode: str, acknowledged: bool) -> None:
    with service.database.transaction() as connection:
        if not attention.acknowledge(connection, episode, acknowledged):
            raise HTTPException(404, "no such episode is open")
        follow_episode(connection, episode, who.name)


@router.put("/episodes/{episode}/acknowledgement", status_code=204, responses={404: {}})
def acknowledge(service: Service, who: Who, episode: str) -> None:
    """It lasts until the episode clears or escalates."""
    _acknowledge(service, who, episode, True)


@router.delete("/episodes/{episode}/acknowledgement", status_code=204, responses={404: {}})
def unacknowledge(service: Service, who: Who, episode: str) -> None:
    _acknowledge(service, who, episode, False)


@router.post("/mutes", status_code=204)
def mute(service: Service, wanted: Mute) -> None:
    """Deliver no new alarm of a subject for a time. What is still open afterwards is delivered then."""
    with service.database.transaction() as connection:
        attention.mute(connection, wanted.subject, time.time() + 3600 * wanted.hours)


@router.get("/subject", responses={404: {}})
def get_subject(
    service: Service, name: str, sensor: str | None = None, as_of: str | None = None
) -> SubjectView:
    """A subject's alarms and pictures. `as_of` is a time, or a date, which stands for its end."""
    if (view := subject_view(service, name, sensor or None, end_of("as_of", as_of))) is None:
        raise HTTPException(404, "nothing is known of that subject")
    return view


@router.get("/budget")
def get_budget(
    service: Service, total: Annotated[float | None, Query(ge=LEAST_TOTAL, le=MOST_TOTAL)] = None
) -> Budget:
    """The false warnings to expect plant-wide in a month, and the settings that would hold them to `total`."""
    return plant_budget(service, total)


@router.get("/outbox")
def get_outbox(service: Service) -> Outbox:
    """What has not been delivered."""
    database, kinds = service.database, {target.name: target.kind for target in service.config.targets}
    counts = dict.fromkeys(kinds, (0, 0, 0.0)) | outbox.backlog(database)
    targets = [
        TargetState(
            name=name,
            kind=kinds.get(name),
            pending=pending,
            failed=failed,
            disabled=bool(database.mark(outbox.disabled_mark(name))),
        )
        for name, (pending, failed, _) in counts.items()
    ]
    return Outbox(targets=targets, waiting=list(_waiting(database, targets)))


def _waiting(database: Database, targets: list[TargetState]) -> Iterator[Waiting]:
    now, tickets = time.time(), set[tuple[str, str]]()
    ready_at = {
        target.name: max(now, database.mark(outbox.resting_mark(target.name)) or 0)
        for target in targets
        if target.kind and not target.disabled
    }
    for each in outbox.waiting(database, 200):
        is_behind = (each.target, each.ticket) in tickets
        tickets.add((each.target, each.ticket))
        is_next = each.target in ready_at and not (each.failed or is_behind)
        times = {
            "queued_at": time_at(round(each.queued_at)),
            "next_try": time_at(int(max(each.due, ready_at[each.target]))) if is_next else None,
        }
        yield Waiting(**each._asdict() | times, is_behind=is_behind)


@router.post("/outbox/{target}/retry")
def retry(service: Service, target: str) -> dict[str, int]:
    """Try all of a target's notifications again now, failed ones too, and enable it if it was disabled."""
    with service.database.transaction() as connection:
        return {"retried": outbox.retry(connection, target, time.time())}


@router.post("/dead-letters/resend")
def resend_dead_letters(service: Service) -> dict[str, int]:
    """Try the dead letters of a `serve` without a broker again. What still fails becomes a dead letter anew."""
    database, after, sent, unusable = service.database, 0, 0, 0
    last = last_dead_letter(database)
    while page := [row for row in page_of_dead_letters(database, after, 1000) if row[0] <= last]:
        events, unreadable = reread((letter for _, letter in page), service.decoders)
        refused, after = len(service.runtime.submit(events, unreadable).refused), page[-1][0]
        with database.transaction() as connection:
            delete_dead_letters(connection, after)
        sent, unusable = sent + len(events) - refused, unusable + len(unreadable) + refused
    return {"sent": sent, "unusable": unusable}
