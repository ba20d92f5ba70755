"""Loading a file in the browser: see what would be read, correct it, then analyse it or load it as history."""

import asyncio

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from starlette.requests import ClientDisconnect

from service.errors import InputError
from service.web.console.frame import PageRoute, page
from service.web.context import Context, Service, Who
from service.web.uploads import outcome
from service.web.uploads.choices import Choices
from service.web.uploads.store import Upload

router, _pages = APIRouter(), APIRouter(route_class=PageRoute)

_BODY_SECONDS = 300
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline';"
    " img-src data: blob:; frame-ancestors 'none'"
)
"""It runs apart from the console, with none of the visitor's rights."""


def _upload(service: Context, who: Who, name: str) -> Upload:
    if not who.may_operate:
        raise HTTPException(403, "loading a file needs the operating token")
    if (upload := service.uploads.get(name)) is None:
        raise HTTPException(404, "that file is no longer kept; choose it again")
    return upload


def _start(
    service: Context, upload: Upload, task: outcome.Task, choices: Choices | None = None
) -> dict[str, str]:
    try:
        service.uploads.start(upload, task, choices)
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return {"next": f"load?id={upload.id}"}


@router.post("/uploads")
async def receive(request: Request, service: Service, name: str = "") -> dict[str, str]:
    """The body is the file."""
    most, declared = outcome.LARGEST_FILE_BYTES, request.headers.get("content-length", "")
    too_large = HTTPException(
        413, f"the file is larger than {most >> 20} MB; compress it, or use forewarn send"
    )
    if declared.isdecimal() and int(declared) > most:
        raise too_large
    upload = service.uploads.begin(name)
    try:
        with upload.path.open("wb") as file:
            async with asyncio.timeout(_BODY_SECONDS):
                async for chunk in request.stream():
                    if file.tell() + len(chunk) > most:
                        raise too_large
                    file.write(chunk)
    except BaseException as error:
        service.uploads.drop(upload)
        if isinstance(error, TimeoutError | ClientDisconnect):
            raise HTTPException(408, "the file did not arrive") from None
        if isinstance(error, OSError):
            raise HTTPException(507, f"the file could not be kept: {error.strerror}") from None
        raise
    return _start(service, upload, "inspect")


@router.put("/uploads/{name}/choices")
def choose(service: Service, who: Who, name: str, choices: Choices) -> dict[str, str]:
    return _start(service, _upload(service, who, name), "inspect", choices)


@router.post("/uploads/{name}/{task}")
def act(service: Service, who: Who, name: str, task: outcome.Task) -> dict[str, str]:
    return _start(service, _upload(service, who, name), task)


@_pages.get("/load")
def load(request: Request, service: Service, who: Who, id: str = "") -> HTMLResponse:
    if not who.may_operate:
        raise HTTPException(403, "loading a file needs the operating token")
    upload = _upload(service, who, id) if id else None
    skipped = upload and upload.choices.skip_bad and (upload.folder / outcome.SKIPPED).exists()
    return page(request, "load.html", upload=upload, limits=outcome, has_skipped=skipped)


@_pages.get("/report")
def report(service: Service, who: Who, id: str = "", save: bool = False) -> Response:
    upload = _upload(service, who, id)
    if upload.running or not (found := upload.outcomes.get("analyze")) or found.error:
        raise HTTPException(404, "that file has not been analysed")
    headers = {"Content-Security-Policy": _REPORT_POLICY, "Cache-Control": "no-store"}
    return FileResponse(
        upload.folder / outcome.REPORT, headers=headers, filename=outcome.REPORT if save else None
    )


@_pages.get("/skipped")
def skipped(service: Service, who: Who, id: str = "") -> Response:
    if not (path := _upload(service, who, id).folder / outcome.SKIPPED).exists():
        raise HTTPException(404, "no rows were skipped")
    return FileResponse(path, filename=outcome.SKIPPED)


router.include_router(_pages)
