"""POST /v1/events."""

import asyncio
import io
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from gzip import GzipFile
from typing import Annotated, get_args

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from service.config.sources import Format, Source
from service.engine.submitted import in_words
from service.events.base import Event, Stream
from service.events.dead_letter import DeadLetter
from service.events.parse import EventError, parse_json
from service.monitors.base import Outcome
from service.sources.decode import decode
from service.web.batches import in_order
from service.web.context import Context, Service

LARGEST_BODY_BYTES = 32 << 20
_ROOM_BYTES = 2 * LARGEST_BODY_BYTES
_BODY_SECONDS = 120
_MOST_LISTED = 1000

router = APIRouter()


class Problem(BaseModel):
    index: int = Field(description="The event's place in the request, from 0.")
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="How many events are now durable.")
    rejected: int = Field(description="How many could not be used.")
    errors: list[Problem] = Field(description="The first 1,000 of those.")
    unused: dict[str, int] | None = Field(
        default_factory=dict,
        description="Accepted events that were not learnt from, by outcome. Null on Kafka: workers judge them later.",
    )
    detail: str


@router.post("/v1/events", response_model=Receipt, responses={422: {"model": Receipt}})
async def post_events(
    request: Request,
    service: Service,
    partial: Annotated[bool, Query(description="Take the valid events, and dead-letter the rest.")] = False,
) -> JSONResponse:
    """Take one event, an array or JSON Lines. If any event is malformed, none is taken, unless `partial`."""
    return await _receive(request, lambda body: _take(service, body, partial))


@router.post("/v1/sources/{name}", response_model=Receipt, responses={404: {}, 422: {"model": Receipt}})
async def post_to_source(request: Request, service: Service, name: str) -> JSONResponse:
    """Take one message in another system's format, whole or not at all. `name` is a configured source, or a format."""
    sources = {form: Source(name=form, format=form) for form in get_args(Format)}
    source = (sources | {item.name: item for item in service.config.sources}).get(name)
    if source is None:
        raise HTTPException(404, f"no such source; configure it, or use one of {', '.join(sources)}")

    def take(body: bytes) -> tuple[int, Receipt]:
        try:
            events = decode(
                source, body, request.query_params.get("key", ""), request.headers, datetime.now(UTC)
            )
        except EventError as error:
            service.metrics.intake.labels("rejected").inc()
            return 422, _receipt(0, {0: str(error)}, "Nothing was stored.")
        return _store(service, dict(enumerate(events)), {}, [])

    return await _receive(request, take)


async def _receive(request: Request, take: Callable[[bytes], tuple[int, Receipt]]) -> JSONResponse:
    with _room_for(request) as reserve:
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for chunk in request.stream():
                    reserve(len(body) + len(chunk))
                    body += chunk
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "the body did not arrive") from None
        status, receipt = await run_in_threadpool(lambda: take(_unpacked(bytes(body))))
    return JSONResponse(receipt.model_dump(), status)


def _unpacked(body: bytes) -> bytes:
    try:
        if (
            body.startswith(b"\x1f\x8b")
            and len(body := GzipFile(fileobj=io.BytesIO(body)).read(LARGEST_BODY_BYTES + 1))
            > LARGEST_BODY_BYTES
        ):
            raise _too_large()
    except (OSError, EOFError, zlib.error):
        raise HTTPException(400, "the body is not valid gzip") from None
    return body


@contextmanager
def _room_for(request: Request) -> Iterator[Callable[[int], None]]:
    """Gives a way to reserve memory for a body of some size, so overload is a quick 429 and never a growing queue."""
    state, declared, held = request.app.state, request.headers.get("content-length", ""), 0
    growth = 20 if "content-encoding" in request.headers else 1

    def reserve(size: int) -> None:
        nonlocal held
        if size > LARGEST_BODY_BYTES:
            raise _too_large()
        more = max(min(growth * size, LARGEST_BODY_BYTES) - held, 0)
        if state.reserved_bytes + more > _ROOM_BYTES:
            raise HTTPException(
                429, "too many events are waiting; nothing was stored, so try again", {"Retry-After": "1"}
            )
        state.reserved_bytes, held = state.reserved_bytes + more, held + more

    try:
        reserve(int(declared) if declared.isdecimal() else 0)
        yield reserve
    finally:
        state.reserved_bytes -= held


def _too_large() -> HTTPException:
    return HTTPException(413, f"the body is larger than {LARGEST_BODY_BYTES >> 20} MiB; send it in parts")


def _take(service: Context, body: bytes, partial: bool) -> tuple[int, Receipt]:
    records = _split(body.removeprefix(b"\xef\xbb\xbf").strip())
    events: dict[int, Event] = {}
    errors: dict[int, str] = {}
    for index, record in enumerate(records):
        try:
            events[index] = parse_json(record)
        except EventError as error:
            errors[index] = str(error)
    if errors and not partial:
        service.metrics.intake.labels("rejected").inc(len(records))
        return 422, _receipt(
            0, errors, "Nothing was stored: mend these events and send the whole batch again."
        )
    malformed = [DeadLetter(records[index], "http", "malformed", reason) for index, reason in errors.items()]
    answer = _store(service, events, errors, malformed)
    service.metrics.count(Counter({(Stream.READINGS, Outcome.MALFORMED): len(malformed)}))
    return answer


def _store(
    service: Context, events: dict[int, Event], errors: dict[int, str], malformed: list[DeadLetter]
) -> tuple[int, Receipt]:
    """`events` and `errors` are by place in the request."""
    given = list(events)
    places = [
        given[index] for index in in_order(list(events.values()), service.config.gate_sensors, time.time())
    ]
    refused, unused = service.runtime.submit([events[place] for place in places], malformed)
    errors, accepted = (
        errors | {places[index]: reason for index, reason in refused.items()},
        len(events) - len(refused),
    )
    service.metrics.intake.labels("accepted").inc(accepted)
    service.metrics.intake.labels("rejected").inc(len(errors))
    detail = "Stored; the rejected events are in dead letters." if errors else "Stored."
    if unused is None:
        detail += " Workers judge them later, and count what they do not use in forewarn_events_total."
    elif unused:
        rest = " The rejected events are in dead letters." if errors else ""
        detail = f"{unused.total():,} of {accepted:,} events were not used: {in_words(unused)}.{rest}"
    return 200, _receipt(accepted, errors, detail).model_copy(
        update={"unused": None if unused is None else dict(unused)}
    )


def _receipt(accepted: int, errors: dict[int, str], detail: str) -> Receipt:
    listed = [Problem(index=index, reason=errors[index]) for index in sorted(errors)[:_MOST_LISTED]]
    return Receipt(accepted=accepted, rejected=len(errors), errors=listed, detail=detail)


def _split(body: bytes) -> list[bytes]:
    if not body:
        raise HTTPException(400, "the body is empty; send one event, an array or JSON Lines")
    try:
        if body.startswith(b"["):
            return [bytes(raw) for raw in msgspec.json.decode(body, type=list[msgspec.Raw])]
        return [bytes(msgspec.json.decode(body, type=msgspec.Raw))]
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        if body.startswith(b"["):
            raise HTTPException(400, f"the array is not valid JSON: {error}") from None
    return [line for line in body.splitlines() if line.strip()]
