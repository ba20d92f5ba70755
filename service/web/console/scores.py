"""The Scorecard page."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from service.backtest import card
from service.pictures.timelines import timelines
from service.web.console.frame import ROWS, PageRoute, Paging, Skip, from_form, page
from service.web.context import Service
from service.web.scorecard import scored

router = APIRouter(route_class=PageRoute)
_LANES, _NEEDLESS = 40, 20


@router.get("/scorecard")
def scorecard(
    request: Request,
    service: Service,
    window: str = "",
    notice: str = "",
    failure_cost: str = "",
    inspection_cost: str = "",
    skip: Skip = 0,
) -> HTMLResponse:
    asked, problem = from_form(scored, service, window, notice, failure_cost, inspection_cost)
    figures, found = asked or scored(service, "", "", "", "")
    headings, *rows = card.failures_table(figures)
    failures = sorted(zip(figures.failures, rows, strict=True), key=lambda pair: _newest_first(pair[0]))
    needless = sorted((case for case in figures.cases if case.verdict == "needless"), key=_newest_first)
    return page(
        request,
        "scorecard.html",
        422 if problem else 200,
        problem=problem,
        card=figures,
        words=card,
        given=request.query_params,
        timelines=timelines(found, figures.timed, _LANES),
        headings=headings,
        failures=failures[skip : skip + ROWS],
        paging=Paging(skip, len(failures)),
        needless=needless[:_NEEDLESS],
    )


def _newest_first(row: card.FailureRow | card.CaseRow) -> float:
    return -(row.time.timestamp() if row.time else row.usage or 0.0)
