"""The weekly report's page."""

import time

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from service.alarms.wording import time_at
from service.jobs.weekly import weekly_report
from service.web.console.frame import PageRoute, from_form, page
from service.web.context import Service
from service.web.dates import end_of

router = APIRouter(route_class=PageRoute)


@router.get("/weekly")
def weekly(request: Request, service: Service, until: str = "", target: str = "") -> HTMLResponse:
    """With a `target`, it has only the machines that its report has."""
    own = next((each for each in service.config.targets if each.name == target), None)
    if target and not own:
        raise HTTPException(404, "target: the configuration has none of that name")
    end, problem = from_form(end_of, "until", until)
    return page(
        request,
        "weekly.html",
        422 if problem else 200,
        problem=problem,
        until=until,
        target=target,
        is_ready=service.classes.is_ready,
        week=weekly_report(service, end or time_at(time.time()), own),
    )
