"""The console's pages: the public API's answers, rendered."""

import time
from typing import Annotated, Any, get_args
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import FileResponse, HTMLResponse

from service.alarms.model import MonitorName, Severity, Status
from service.events.base import SUBJECT_KINDS
from service.pages.rendering import TEMPLATES, assets
from service.storage.attention import open_episodes
from service.storage.outbox import backlog
from service.storage.statuses import count_series, page_of_statuses
from service.web import operating
from service.web.budget import plant_budget
from service.web.context import Service

router = APIRouter(include_in_schema=False)
_PAGE = 50
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)


def _page(template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    return HTMLResponse(
        TEMPLATES.get_template(template).render(values), status, {"Content-Security-Policy": _POLICY}
    )


@router.get("/")
def overview(
    service: Service,
    search: str = "",
    severity: str = "",
    monitor: str = "",
    total: str = "",
    skip: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> HTMLResponse:
    database, filters = service.database, {"search": search, "severity": severity, "monitor": monitor}
    episodes, count = open_episodes(
        database, time.time(), _PAGE, skip, search, severity=severity, monitor=monitor
    )
    counts = count_series(database)

    def listed(**equal: str) -> list[Status]:
        return [
            Status.model_validate_json(body) for _, body in page_of_statuses(database, 0, 20, search, **equal)
        ]

    try:
        wanted = float(total) if float(total) >= 1e-4 else None
    except ValueError:
        wanted = None
    return _page(
        "overview.html",
        **filters,
        episodes=episodes,
        count=count,
        further=f"?{urlencode(filters | {'skip': skip + _PAGE})}" if skip + _PAGE < count else None,
        choices={"severity": get_args(Severity), "monitor": get_args(MonitorName)},
        series_count=sum(row[2] for row in counts),
        warming_count=sum(row[2] for row in counts if row[1] == "warming_up"),
        warming=listed(phase="warming_up"),
        subjects=listed(),
        budget=plant_budget(service, wanted),
        wanted=wanted,
        undelivered=sum(failed for _, failed, _ in backlog(database).values()),
    )


@router.get("/subject")
def subject(service: Service, name: str = "", sensor: str = "", as_of: str = "") -> HTMLResponse:
    try:
        view = operating.get_subject(service, name, sensor, as_of)
    except HTTPException as error:
        return _page("problem.html", error.status_code, problem=error.detail)
    kinds = sorted({SUBJECT_KINDS[status.stream] for status in view.series})
    resets = [
        {"type": "reset", kind: name} | ({"sensor": sensor} if sensor and kind == "asset" else {})
        for kind in kinds
    ]
    return _page("subject.html", view=view, sensor=sensor, as_of=as_of, resets=resets)


@router.get("/delivery")
def delivery(service: Service) -> HTMLResponse:
    return _page("delivery.html", outbox=operating.get_outbox(service))


@router.get("/static/{name}")
def static(name: str) -> FileResponse:
    if name not in assets():
        raise HTTPException(404)
    return FileResponse(assets()[name], headers={"Cache-Control": "max-age=3600"})
