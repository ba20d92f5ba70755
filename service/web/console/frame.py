"""What every page shares."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from urllib.parse import urlencode

from fastapi import HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute

from service.events.causes import plain_cause
from service.pages.rendering import TEMPLATES
from service.storage.database import UnavailableError
from service.storage.outbox import backlog
from service.web.health import banners

Skip = Annotated[int, Query(ge=0, le=10**9)]
Format = Annotated[Literal["html", "csv"], Query(alias="format")]
"""A list's export is the list itself, with all its pages."""
ROWS = 50
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
)
_LATE_SECONDS = 60
_Read = TypeVar("_Read")


class Paging(NamedTuple):
    skip: int
    total: int
    size: int = ROWS


def from_form(read: Callable[..., _Read], *typed: object) -> tuple[_Read | None, str | None]:
    """What was typed, or else what is wrong with it. The page is shown either way, so that it can be put right."""
    try:
        return read(*typed), None
    except HTTPException as error:
        return None, error.detail


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
    def link(**changes: object) -> str:
        """This page, with some parameters changed. One that is None or empty is dropped."""
        query = {name: value for name, value in (dict(request.query_params) | changes).items() if value}
        return f"{request.url.path.lstrip('/') or './'}{'?' * bool(query)}{urlencode(query)}"

    service, has_database = request.app.state.context, status != 503
    now, waiting = time.time(), list(backlog(service.database).values() if has_database else ())
    shared = {
        "visitor": request.state.visitor,
        "path": request.url.path,
        "link": link,
        "banners": banners(service, has_database),
        "now": now,
        "undelivered": sum(pending + failed for pending, failed, _ in waiting),
        "is_stuck": any(failed or now - oldest > _LATE_SECONDS for _, failed, oldest in waiting),
    }
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}
    text = TEMPLATES.get_template(template).render(shared | values)
    return HTMLResponse(text.encode(errors="replace"), status, headers)


class PageRoute(APIRoute):
    """A page that cannot be shown says why as a page, and not as JSON."""

    def get_route_handler(self) -> Callable[[Request], Awaitable[Response]]:  # type: ignore[override]
        handle = super().get_route_handler()

        async def or_problem(request: Request) -> Response:
            try:
                service = request.app.state.context
                if not (service.leadership.is_connected or request.url.path.startswith("/static/")):
                    raise UnavailableError(f"{service.database.place} does not answer")
                return await handle(request)
            except HTTPException as error:
                status, problem = error.status_code, error.detail
            except RequestValidationError as error:
                status, problem = (
                    422,
                    "; ".join(f"{each['loc'][-1]}: {plain_cause(each)}" for each in error.errors()),
                )
            except UnavailableError as error:
                problem = (
                    f"{error}. Events that reach Kafka are still judged, and their alarms will be delivered"
                )
                return page(request, "problem.html", 503, problem=problem)
            return await asyncio.to_thread(page, request, "problem.html", status, problem=problem)

        return or_problem
