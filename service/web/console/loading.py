"""Loading files in the browser: see what would be read, correct it, analyse or load it, and undo a load."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Path, Request, Response
from fastapi.responses import FileResponse, HTMLResponse
from starlette.requests import ClientDisconnect

from service.errors import InputError
from service.events.fields import Name
from service.jobs.context import Context
from service.jobs.uploads import outcome
from service.jobs.uploads.choices import Answers, fields_of
from service.jobs.uploads.shelf import Upload
from service.storage.loads import latest_loads
from service.web.console.frame import PageRoute, Paging, Skip, page
from service.web.context import Service, Who
from service.web.questions import Question

router, _pages = APIRouter(), APIRouter(route_class=PageRoute)

_BODY_SECONDS, _LOADS = 300, 20
_REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline';"
    " img-src data: blob:; frame-ancestors 'none'"
)
"""It runs apart from the console, with none of the visitor's rights."""


def _upload(service: Context, who: Who, name: str) -> Upload:
    if not who.may_operate:
        raise HTTPException(403, "loading a file needs the operating token")
    if (upload := service.uploads.shelf.get(name)) is None:
        raise HTTPException(404, "that file is no longer kept; choose it again")
    return upload


def _start(
    service: Context,
    upload: Upload,
    task: outcome.Task,
    answers: Answers | None = None,
    who: str | None = None,
) -> dict[str, str]:
    try:
        service.uploads.start(upload.id, task, answers, who)
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return {"id": upload.id, "next": f"load?id={upload.id}"}


@router.post("/uploads")
async def receive(
    request: Request, service: Service, who: Who, name: str = "", to: str = "", more: bool = False
) -> dict[str, str]:
    """The body is the file. It joins the upload `to`, if one is named. If `more` follow, it is not read yet."""
    uploads, joined = service.uploads, await asyncio.to_thread(_upload, service, who, to) if to else None
    try:
        upload = await asyncio.to_thread(uploads.reserve, joined.id if joined else None)
        try:
            await _keep(request, upload)
            await asyncio.to_thread(uploads.add, upload, name)
        finally:
            await asyncio.to_thread(uploads.shelf.put_back, upload)
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return {"id": upload.id} if more else await asyncio.to_thread(_start, service, upload, "inspect")


async def _keep(request: Request, upload: Upload) -> None:
    most, declared = outcome.LARGEST_FILE_BYTES, request.headers.get("content-length", "")
    too_large = HTTPException(
        413, f"the file is larger than {most >> 20} MB; compress it, or use forewarn send"
    )
    if declared.isdecimal() and int(declared) > most:
        raise too_large
    try:
        upload.folder.mkdir(parents=True, exist_ok=True)
        with upload.arriving.open("wb") as file:
            async with asyncio.timeout(_BODY_SECONDS):
                async for chunk in request.stream():
                    if file.tell() + len(chunk) > most:
                        raise too_large
                    file.write(chunk)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the file did not arrive") from None
    except OSError as error:
        raise HTTPException(507, f"the file could not be kept: {error.strerror}") from None


@router.post("/uploads/{name}/{task}")
def act(
    service: Service, who: Who, name: str, task: outcome.Task, answers: Answers | None = None
) -> dict[str, str]:
    return _start(service, _upload(service, who, name), task, answers, who.name)


@router.post("/loads/{number}/undo")
def undo(
    service: Service,
    who: Who,
    number: Annotated[int, Path(le=10**15)],
    is_sure: Annotated[bool, Body(embed=True)] = False,
) -> dict[str, str]:
    def ask(loss: str) -> None:
        if not is_sure:
            raise Question(f"{loss}\n\nUndo it all the same?", is_sure=True)

    try:
        service.loader.undo(number, who.name, ask)
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return {"next": "load"}


@router.post("/removals")
def remove(service: Service, subject: Annotated[Name, Body(embed=True)]) -> dict[str, str]:
    try:
        service.loader.remove(subject)
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return {"next": "./"}


@_pages.get("/load")
def load(request: Request, service: Service, who: Who, id: str = "", skip: Skip = 0) -> HTMLResponse:
    if not who.may_operate:
        raise HTTPException(403, "loading a file needs the operating token")
    if not id:
        loads, total = latest_loads(service.database, skip, _LOADS)
        return page(request, "loads.html", limits=outcome, loads=loads, paging=Paging(skip, total, _LOADS))
    upload = _upload(service, who, id)
    return page(
        request,
        "load.html",
        upload=upload,
        limits=outcome,
        tasks=outcome.possible_tasks(upload.tables),
        fields_of=fields_of,
        has_skipped=upload.answers.skip_bad and upload.has_skipped,
    )


@_pages.get("/report")
def report(
    service: Service,
    who: Who,
    id: str = "",
    task: outcome.Task = "analyze",
    number: Skip = 0,
    save: bool = False,
) -> Response:
    upload = _upload(service, who, id)
    found = upload.findings.get(task, [])[number : number + 1]
    if upload.running or task == "load" or not found or found[0].error:
        raise HTTPException(404, "that file has not been analysed")
    headers = {"Content-Security-Policy": _REPORT_POLICY, "Cache-Control": "no-store"}
    path = service.uploads.shelf.fetch(upload, upload.folder / outcome.report_file(task, number))
    return FileResponse(path, headers=headers, filename="report.html" if save else None)


@_pages.get("/skipped")
def skipped(service: Service, who: Who, id: str = "") -> Response:
    if not (upload := _upload(service, who, id)).has_skipped:
        raise HTTPException(404, "no rows were skipped")
    path = service.uploads.shelf.fetch(upload, upload.folder / outcome.SKIPPED)
    return FileResponse(path, filename=outcome.SKIPPED)


router.include_router(_pages)
