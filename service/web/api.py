"""The routes that read."""

import threading
from typing import Annotated

from fastapi import APIRouter, Query, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from pydantic import BaseModel, Field

from service.alarms.model import Alarm, MonitorName, Phase, Severity, Status, Transition
from service.storage.alarms import page_of_alarms
from service.storage.dead_letters import page_of_dead_letters
from service.storage.statuses import page_of_statuses
from service.web.context import Service
from service.web.gauges import refresh_gauges

router = APIRouter()
_SCRAPING = threading.Lock()

After = Annotated[int, Query(ge=0, lt=2**63, description="The `cursor` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=10_000)]


class Page(BaseModel):
    cursor: int = Field(description="Pass it as `after` for what follows, now or later.")
    more: bool = Field(description="Whether more is there already.")


class AlarmPage(Page):
    alarms: list[Alarm]


class StatusPage(Page):
    series: list[Status]


class DeadLetterView(BaseModel):
    origin: str
    cause: str
    reason: str
    value: str


class DeadLetterPage(Page):
    dead_letters: list[DeadLetterView]


def _page(name: str, rows: list[tuple[int, bytes]], after: int, limit: int) -> Response:
    """Stored JSON goes out as it is. `rows` holds one more than the page, if there is one."""
    page = rows[:limit]
    tail = Page(cursor=page[-1][0] if page else after, more=len(rows) > limit).model_dump_json()
    body = b'{"%s":[%s],%s' % (name.encode(), b",".join(item for _, item in page), tail[1:].encode())
    return Response(body, media_type="application/json")


@router.get("/v1/alarms", response_model=AlarmPage)
def get_alarms(
    service: Service,
    after: After = 0,
    limit: Limit = 1000,
    only_open: Annotated[
        bool, Query(alias="open", description="Only the latest of each open episode.")
    ] = False,
    subject: str | None = None,
    episode: str | None = None,
    monitor: MonitorName | None = None,
    severity: Severity | None = None,
    status: Transition | None = None,
) -> Response:
    """Alarm transitions, oldest first, each once."""
    equal = {
        "subject": subject,
        "episode": episode,
        "monitor": monitor,
        "severity": severity,
        "status": status,
    }
    return _page(
        "alarms", page_of_alarms(service.database, after, limit + 1, only_open, **equal), after, limit
    )


@router.get("/v1/series", response_model=StatusPage)
def get_series(
    service: Service,
    after: After = 0,
    limit: Limit = 1000,
    subject: str | None = None,
    phase: Phase | None = None,
    search: str = "",
) -> Response:
    """How each series stands: warming up, watched, or in alarm."""
    return _page(
        "series",
        page_of_statuses(service.database, after, limit + 1, search, subject=subject, phase=phase),
        after,
        limit,
    )


@router.get("/v1/dead-letters", response_model=DeadLetterPage)
def get_dead_letters(service: Service, after: After = 0, limit: Limit = 100) -> Response:
    """Events that could not be used. With a broker they are on the dead-letters topic instead."""
    rows = []
    for sequence, letter in page_of_dead_letters(service.database, after, limit + 1):
        value = letter.value.decode(errors="backslashreplace")
        view = DeadLetterView(origin=letter.origin, cause=letter.cause, reason=letter.reason, value=value)
        rows.append((sequence, view.model_dump_json().encode()))
    return _page("dead_letters", rows, after, limit)


@router.get("/metrics", response_class=Response)
def get_metrics(service: Service) -> Response:
    with _SCRAPING:
        refresh_gauges(service)
        return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
