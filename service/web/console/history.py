"""Cases by date, and how each monitor's were judged."""

from functools import partial
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from service.alarms.model import MonitorName
from service.delivery.formats import page_path
from service.storage.cases.log import count_verdicts
from service.storage.cases.search import Filter, Found, find_cases, known_tags
from service.storage.cases.views import load_cases
from service.web.case_export import row_of, spreadsheet
from service.web.cases import get_case
from service.web.console.frame import ROWS, Format, PageRoute, Paging, Skip, from_form, page
from service.web.context import Service
from service.web.dates import period_of
from service.web.repairs import repair_choices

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
    form: Format = "html",
) -> Response:
    period, problem = from_form(period_of, since, until)
    start, end = period or (None, None)
    wanted = Filter(search.strip(), tag, monitor=monitor or None, only_open=False, start=start, end=end)
    rows = (0, -1) if form == "csv" else (skip, ROWS)
    found = Found([], 0) if problem else find_cases(service.database, wanted, *rows)
    cases = load_cases(service.database, dict(found.items))
    if form == "csv" and not problem:
        return spreadsheet(map(row_of, cases), "cases")
    return page(
        request,
        "history.html",
        422 if problem else 200,
        problem=problem,
        wanted=wanted,
        since=since,
        until=until,
        is_filtered=wanted != Filter(only_open=False),
        cases=list(cases),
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
    return page(request, "case.html", case=view, repair_choices=partial(repair_choices, service.database))
