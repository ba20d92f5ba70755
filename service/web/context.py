"""What the routes share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

from fastapi import Depends, Request

from service.alarms.model import Alarm
from service.config.model import Config
from service.delivery.dispatcher import Dispatcher
from service.delivery.formats import Courier
from service.engine.submitted import Submitted
from service.errors import ForewarnError
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.metrics import Metrics
from service.storage.database import Database


class Runtime(Protocol):
    """Where events go: to monitors in this process, or to Kafka."""

    fault: ForewarnError | None
    """Once set, the process must exit."""

    def submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> Submitted:
        """Make the events and dead letters durable, or raise ForewarnError."""

    def raise_alarms(self, alarms: Sequence[Alarm]) -> None:
        """Those that `serve` itself finds: silence, and those of classes."""

    def tend(self) -> None:
        """Background work; called several times a second."""

    def unready(self) -> str | None:
        """Why it cannot serve just now."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Context:
    config: Config
    database: Database
    runtime: Runtime
    metrics: Metrics
    dispatcher: Dispatcher
    couriers: Sequence[Courier]


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Service = Annotated[Context, Depends(_context)]
