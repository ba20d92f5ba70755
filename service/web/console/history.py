"""Cases by date, and how each monitor's were judged."""

from functools import partial
from typing import Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from service.alarms.model import MonitorName
from service.delivery.formats import page_path
from service.storage.cases.log import count_verdicts
from service.storage.cases.search import Filter, find_cases, known_tags
from service.storage.cases.views import load_case
from service.web.cases import get_case
from service.web.console.frame import ROWS, PageRoute, Paging, Skip, page
from service.web.context import Service
from service.web.dates import period_of
from service.web.repairs import repaired_by_default

router = APIRouter(route_class=PageRoute)


@router.get("/history")
def history(
    request: Request,
    service: Service,
    search: str = "",
    tag: str = "",
    monitor: MonitorName | Literal[""] = "",
    since: str = "",
    until: str = "",
    skip: Skip = 0,
) -> HTMLResponse:
    start, end = period_of(since, until)
    wanted = Filter(search.strip(), tag, monitor=monitor or None, only_open=False, start=start, end=end)
    found = find_cases(service.database, wanted, skip, ROWS)
    given = {"search": wanted.search, "tag": tag, "monitor": monitor, "since": since, "until": until}
    return page(
        request,
        "history.html",
        wanted=wanted,
        since=since,
        until=until,
        is_filtered=any(given.values()),
        export=urlencode(
            {"open": "false", "format": "csv"} | {name: text for name, text in given.items() if text}
        ),
        cases=[load_case(service.database, case) for case, _ in found.items],
        paging=Paging(skip, found.total),
        verdicts=count_verdicts(service.database),
        tags=known_tags(service.database),
    )


@router.get("/case")
def case(request: Request, service: Service, id: str = "") -> Response:
    """A machine's open case is worked on beside its charts."""
    view = get_case(service, id)
    if view.status == "open" and not view.is_outage:
        return RedirectResponse(page_path(view.subject))
    return page(
        request, "case.html", case=view, repaired_by_default=partial(repaired_by_default, service.database)
    )
