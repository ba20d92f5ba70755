"""POST /v1/events and /v1/sources/NAME."""

from collections import Counter
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse

from service.config.sources import Precision
from service.events.dead_letter import DeadLetter
from service.events.parse import EventError, parse_json
from service.sources.decode import Decoded, Decoder
from service.sources.message import SKIPPED, Message
from service.sources.resend import letters_of, posted_origin
from service.web.bodies import receive
from service.web.context import Context, Service
from service.web.guard import require_right_to_send
from service.web.receipts import Receipt, receipt, store

router = APIRouter()


@router.post("/v1/events", response_model=Receipt, responses={422: {"model": Receipt}})
async def post_events(
    request: Request,
    service: Service,
    partial: Annotated[bool, Query(description="Take the valid events, and dead-letter the rest.")] = False,
) -> JSONResponse:
    """Take one event, an array or JSON Lines. If any event is malformed, none is taken, unless `partial`."""
    return await receive(request, lambda body: _take(request, service, body, partial))


@router.post("/v1/sources/{name}", response_model=Receipt, responses={404: {}, 422: {"model": Receipt}})
async def post_to_source(
    request: Request,
    service: Service,
    name: str,
    key: Annotated[str, Query(description="As a Kafka record's. For Sparkplug, the MQTT topic.")] = "",
    precision: Annotated[Precision | None, Query(description="Of times that are counted from 1970.")] = None,
) -> JSONResponse:
    """Take a message in another system's format. `name` is a configured source, or a format.

    What can be used is taken, and the rest goes to dead letters. It is 422 only if none of it is in that format.
    """
    if (decoder := service.decoders.get(name)) is None:
        raise HTTPException(404, f"no such source; configure it, or use one of {', '.join(service.decoders)}")

    def take(body: bytes) -> JSONResponse:
        message = Message(body, datetime.now(UTC), key, request.headers, precision)
        (decoded,) = decoder.decode([message])
        if decoded.is_foreign:
            service.metrics.intake.labels("rejected").inc(len(decoded.failed))
            return receipt(0, _errors(decoded), "Nothing was stored.").response(422)
        require_right_to_send(request, decoded.events())
        return store_decoded(service, decoder, message, decoded).response()

    return await receive(request, take)


def store_decoded(service: Context, decoder: Decoder, message: Message, decoded: Decoded) -> Receipt:
    letters = list(letters_of(decoded, message, posted_origin(decoder.source.name)))
    answer = store(service, list(decoded.events()), _errors(decoded), letters)
    service.metrics.count_skipped(decoder.source.name, skipped := +Counter(decoded.skipped))
    reasons = "; ".join(f"{count:,} {reason} ({SKIPPED[reason]})" for reason, count in skipped.most_common())
    sentences = [
        answer.detail,
        *([f"Passed over and not kept: {reasons}."] if skipped else []),
        *decoded.notes,
    ]
    return answer.model_copy(update={"skipped": dict(skipped), "detail": " ".join(sentences)})


def _errors(decoded: Decoded) -> list[tuple[int, str]]:
    return [(each.place, each.reason) for each in decoded.failed]


def _take(request: Request, service: Context, body: bytes, partial: bool) -> JSONResponse:
    records, events, errors = _split(body.removeprefix(b"\xef\xbb\xbf").strip()), [], []
    for index, record in enumerate(records):
        try:
            events.append((index, parse_json(record)))
        except EventError as error:
            errors.append((index, str(error)))
    require_right_to_send(request, events)
    if errors and not partial:
        service.metrics.intake.labels("rejected").inc(len(records))
        detail = "Nothing was stored: mend these events and send the whole batch again."
        return receipt(0, errors, detail).response(422)
    malformed = [DeadLetter(records[index], "http", "malformed", reason) for index, reason in errors]
    return store(service, events, errors, malformed).response()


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
