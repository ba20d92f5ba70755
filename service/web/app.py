"""The FastAPI application."""

import json
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response

from service.errors import ForewarnError
from service.events.causes import plain_cause
from service.jobs.context import Context
from service.web import (
    api,
    cases,
    health,
    influx,
    intake,
    maintenance,
    operating,
    outlook,
    proposals,
    scorecard,
    sensors,
)
from service.web.console import history, loading, machine, overview, pages, scores, tuning, weekly
from service.web.console import maintenance as maintenance_page
from service.web.console import outlook as outlook_page
from service.web.guard import Guard


def create_app(context: Context) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet, which a plant network lacks.
    app = FastAPI(title="Forewarn", version=version("forewarn"), docs_url=None, redoc_url=None)
    app.state.context, app.state.reserved_bytes = context, 0
    for module in (
        intake,
        influx,
        api,
        health,
        operating,
        cases,
        sensors,
        proposals,
        scorecard,
        outlook,
        maintenance,
    ):
        app.include_router(module.router)
    for module in (
        overview,
        outlook_page,
        maintenance_page,
        machine,
        history,
        scores,
        weekly,
        tuning,
        loading,
        pages,
    ):
        app.include_router(module.router, include_in_schema=False)
    app.add_exception_handler(ForewarnError, _unavailable)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.add_middleware(Guard, settings=context.config.service)
    return app


async def _unavailable(request: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, 503, headers={"Retry-After": "5"})


async def _invalid(request: Request, error: Exception) -> Response:
    """FastAPI's own answer repeats the input, and fails if that is NaN or not Unicode."""
    assert isinstance(error, RequestValidationError)
    details = [
        {"loc": each["loc"], "msg": plain_cause(each), "type": each["type"]} for each in error.errors()
    ]
    return Response(json.dumps({"detail": details}), 422, media_type="application/json")
