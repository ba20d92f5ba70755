"""POST /v1/events and /v1/sources/NAME."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import JSONResponse

from service.config.sources import Precision
from service.events.dead_letter import DeadLetter
from service.events.fields import noting_left_out
from service.events.parse import MOST_ERRORS, EventError, is_hopeless, parse_json, remarks_on
from service.jobs.context import Context
from service.sources.decode import Decoded, Decoder
from service.sources.message import SKIPPED, Message
from service.sources.resend import letters_of, posted_origin
from service.sources.splitting import arrays_of, lines_of
from service.web.bodies import receive
from service.web.context import Service
from service.web.guard import require_right_to_send
from service.web.receipts import STOPPED, Receipt, receipt, store

router = APIRouter()
UNREAD = f"{STOPPED} What follows them is kept, unread, in dead letters."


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
        (decoded,) = decoder.decode([message], may_stop=True)
        if decoded.is_foreign:
            service.metrics.intake.labels("rejected").inc(len(decoded.failed))
            detail = f"{STOPPED} Nothing was stored." if decoded.unread else "Nothing was stored."
            return receipt(0, _errors(decoded), detail).response(422)
        require_right_to_send(request, decoded.events())
        return store_decoded(service, decoder, message, decoded).response()

    return await receive(request, take)


def store_decoded(service: Context, decoder: Decoder, message: Message, decoded: Decoded) -> Receipt:
    letters = list(letters_of(decoded, message, posted_origin(decoder.source.name)))
    answer = store(service, list(decoded.events()), _errors(decoded), letters, decoded.remarks)
    service.metrics.count_skipped(decoder.source.name, skipped := +Counter(decoded.skipped))
    reasons = "; ".join(f"{count:,} {reason} ({SKIPPED[reason]})" for reason, count in skipped.most_common())
    sentences = [
        answer.detail,
        *([UNREAD] if decoded.unread else []),
        *([f"Passed over and not kept: {reasons}."] if skipped else []),
        *decoded.notes,
    ]
    return answer.model_copy(update={"skipped": dict(skipped), "detail": " ".join(sentences)})


def _errors(decoded: Decoded) -> list[tuple[int, str]]:
    return [(each.place, each.reason) for each in decoded.failed]


def _take(request: Request, service: Context, body: bytes, partial: bool) -> JSONResponse:
    records, events, errors = _split(body.removeprefix(b"\xef\xbb\xbf").strip()), [], []
    malformed, remarks = list[DeadLetter](), list[tuple[int, str]]()
    with noting_left_out() as left_out:
        for index, record in enumerate(records):
            try:
                events.append((index, parse_json(record)))
            except EventError as error:
                errors.append((index, str(error)))
                malformed.append(DeadLetter(record, "http", "malformed", str(error)))
                if is_hopeless(len(errors), len(events) if partial else 0):
                    break
            else:
                if left_out and len(remarks) < MOST_ERRORS:
                    remarks += [(index, remark) for remark in remarks_on(left_out)]
            left_out.clear()
    require_right_to_send(request, events)
    is_stopped = next(records, None) is not None
    if is_stopped or (errors and not partial):
        service.metrics.intake.labels("rejected").inc(len(events) + len(errors))
        detail = "Nothing was stored: mend these events and send the whole batch again."
        return receipt(0, errors, f"{STOPPED} {detail}" if is_stopped else detail).response(422)
    return store(service, events, errors, malformed, remarks).response()


def _split(body: bytes) -> Iterator[bytes]:
    if not body:
        raise HTTPException(400, "the body is empty; send one event, an array or JSON Lines")
    try:
        msgspec.json.decode(body, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        if body.startswith(b"["):
            raise HTTPException(400, f"the array is not valid JSON: {error}") from None
        return lines_of(body)
    if not body.startswith(b"["):
        return iter([body])
    return (
        bytes(raw) for array in arrays_of(body) for raw in msgspec.json.decode(array, type=list[msgspec.Raw])
    )
