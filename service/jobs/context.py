"""What the jobs and the routes share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from service.alarms.model import Alarm
from service.config.model import Config
from service.delivery.dispatcher import Dispatcher
from service.delivery.sender import Carrier
from service.engine.submitted import Submitted
from service.errors import ForewarnError
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.jobs.books import Bookkeeper
from service.jobs.classes.watch import ClassWatch
from service.jobs.leading import Leadership
from service.jobs.loads.loading import Loader
from service.jobs.uploads.store import Uploads
from service.kafka.lookout import Sight
from service.library.proposal import Proposal
from service.metrics import Metrics
from service.sources.decode import Decoder
from service.storage.archive import Archive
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
    couriers: Sequence[Carrier]
    archive: Archive
    loader: Loader
    uploads: Uploads
    decoders: Mapping[str, Decoder]
    classes: ClassWatch
    bookkeeper: Bookkeeper
    leadership: Leadership
    sight: Sight | None
    """Of Kafka and the workers, if there is a broker."""
    proposals: dict[str, Proposal] = field(default_factory=dict)
    """The latest that was worked out for each machine, since that takes many replays."""
