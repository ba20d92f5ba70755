"""Storing a request's events, and saying truly what became of them."""

import time
from collections import Counter
from collections.abc import Sequence

from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from service.engine.submitted import in_words
from service.events.base import Event, Stream
from service.events.dead_letter import DeadLetter
from service.events.parse import MOST_ERRORS
from service.jobs.context import Context
from service.monitors.base import Outcome
from service.web.batches import in_order

STOPPED = f"Reading stopped after {MOST_ERRORS:,} errors."


class Problem(BaseModel):
    index: int = Field(
        description="The event's place in the request, from 0. For a source, its line or metric."
    )
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="How many events are now durable.")
    rejected: int = Field(description="How many could not be used.")
    errors: list[Problem] = Field(description="The first 1,000 of those.")
    unused: dict[str, int] | None = Field(
        default_factory=dict,
        description="Accepted events that were not learnt from, by outcome. Null on Kafka: workers judge them later.",
    )
    held: list[int] = Field(
        default_factory=list,
        description="The places of those that are `held`, which a later request may bear out.",
    )
    remarks: list[Problem] = Field(
        default_factory=list,
        description="Details that accepted events were taken without, such as a cost that is no number. At most 1,000.",
    )
    skipped: dict[str, int] = Field(
        default_factory=dict,
        description="What a source's message held that gives no event, by reason. It is not kept.",
    )
    detail: str

    def response(self, status: int = 200) -> JSONResponse:
        return JSONResponse(self.model_dump(), status)


def store(
    service: Context,
    events: Sequence[tuple[int, Event]],
    errors: Sequence[tuple[int, str]],
    malformed: Sequence[DeadLetter],
    remarks: Sequence[tuple[int, str]] = (),
) -> Receipt:
    """`events`, `errors` and `remarks` each come with their place in the request."""
    order = in_order([event for _, event in events], service.config.gate_sensors, time.time())
    refused, unused = service.runtime.submit([events[index][1] for index in order], malformed)
    service.metrics.count(Counter({(Stream.READINGS, Outcome.MALFORMED): len(errors)}))
    errors = [*errors, *((events[order[index]][0], reason) for index, reason in refused.items())]
    accepted = len(events) - len(refused)
    service.metrics.intake.labels("accepted").inc(accepted)
    service.metrics.intake.labels("rejected").inc(len(errors))
    rest = " The rejected events are in dead letters." if errors else ""
    detail = "Stored; the rejected events are in dead letters." if errors else "Stored."
    if not accepted:
        detail = f"No event was taken.{rest}"
    elif unused is None:
        detail += " Workers judge them later, and count what they do not use in forewarn_events_total."
    elif unused:
        detail = f"{unused.total():,} of {accepted:,} events were not used: {in_words(unused)}.{rest}"
    held = sorted({events[order[index]][0] for index in unused.held}) if unused else []
    taken = (
        {events[each][0] for index, each in enumerate(order) if index not in refused} if remarks else set()
    )
    if remarked := _listed([remark for remark in remarks if remark[0] in taken]):
        detail += f" Some details were not kept, which remarks lists; the first: {remarked[0].reason}."
    return receipt(accepted, errors, detail).model_copy(
        update={"unused": None if unused is None else dict(unused), "held": held, "remarks": remarked}
    )


def receipt(accepted: int, errors: Sequence[tuple[int, str]], detail: str) -> Receipt:
    return Receipt(accepted=accepted, rejected=len(errors), errors=_listed(errors), detail=detail)


def _listed(problems: Sequence[tuple[int, str]]) -> list[Problem]:
    return [Problem(index=index, reason=reason) for index, reason in sorted(problems)[:MOST_ERRORS]]
