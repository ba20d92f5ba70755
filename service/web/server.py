"""Running `serve`."""

import logging
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import uvicorn

from service.config.model import Config
from service.delivery.dispatcher import Dispatcher
from service.delivery.sender import carrier_for
from service.embedded import EmbeddedRuntime
from service.engine.warm_up import warm_up
from service.errors import ForewarnError, InputError
from service.jobs.books import Bookkeeper
from service.jobs.classes.watch import ClassWatch
from service.jobs.context import Context, Runtime
from service.jobs.leading import LEASE_SECONDS, Election, Leadership
from service.jobs.loads.loading import Loader
from service.jobs.running import Job, running
from service.jobs.uploads.store import Uploads
from service.kafka.runtime import BrokerRuntime
from service.kafka.source_memory import TopicLog
from service.metrics import Metrics
from service.sources.decode import decoders_for
from service.sources.memory import Memory
from service.storage.archive import Archive, SharedArchive
from service.storage.cases.filing import file_earlier_alarms
from service.storage.database import Database
from service.storage.opening import open_database
from service.storage.rule_changes import note_rules
from service.storage.source_memory import StoredLog
from service.web.app import create_app

_log = logging.getLogger(__name__)


@contextmanager
def open_service(config: Config, address: str = "") -> Iterator[Context]:
    """`address` is where links point, unless `public_url` is set."""
    if config.targets and not config.service.public_url and config.service.host in ("0.0.0.0", "::"):
        _log.warning("Links in tickets will not work: set public_url to the address that people use")
    couriers = [carrier_for(target, config.service.public_url or address) for target in config.targets]
    with ExitStack() as stack:
        database = stack.enter_context(closing(open_database(config.service)))
        leadership = stack.enter_context(
            closing(Election(database) if config.service.database else Leadership())
        )
        if config.service.database and not database.is_shared:
            _be_the_only_one(database, leadership)
        metrics, dispatcher = Metrics(), Dispatcher(config, database)
        metrics.watch_serve(has_broker=bool(config.service.broker))
        archive = (SharedArchive if database.is_shared else Archive)(database, config)
        file_earlier_alarms(database)
        note_rules(database, config)
        broker = config.service.broker
        log = stack.enter_context(closing(TopicLog(config.service))) if broker else StoredLog(database)
        decoders = decoders_for(config, Memory(log))
        runtime: Runtime
        if broker:
            runtime = broker_runtime = BrokerRuntime(config.service, database, leadership)
            leadership.is_able = lambda: not broker_runtime.sight.lacks_kafka(time.monotonic())
        else:
            dispatcher.start()
            warm_up(config)
            runtime = EmbeddedRuntime(config, database, metrics, archive)
        stack.callback(runtime.close)
        loader = Loader(config, database, archive, runtime.submit)
        uploads = stack.enter_context(closing(Uploads(config, database, loader)))
        classes = ClassWatch(config, database, archive, runtime.raise_alarms)
        yield Context(
            config,
            database,
            runtime,
            metrics,
            dispatcher,
            couriers,
            archive,
            loader,
            uploads,
            decoders,
            classes,
            Bookkeeper(config, database),
            leadership,
            runtime.sight if isinstance(runtime, BrokerRuntime) else None,
        )


def _be_the_only_one(database: Database, leadership: Leadership) -> None:
    """The monitors' state is in this process. The lease of one that was killed takes a moment to run out."""
    deadline = time.monotonic() + LEASE_SECONDS + 2
    while not leadership.term:
        if time.monotonic() > deadline:
            raise InputError(f"{database.place} is in use by another forewarn serve; replicas need --broker")
        time.sleep(0.1)
    database.only_term = leadership.term


def serve(context: Context, listener: socket.socket, beside: Job | None = None) -> None:
    """Until SIGINT or SIGTERM, or a fault, which is raised. `beside` runs meanwhile, until its event is set."""
    settings = uvicorn.Config(
        create_app(context), log_level="warning", timeout_graceful_shutdown=20, limit_concurrency=1000
    )
    server, runtime = uvicorn.Server(settings), context.runtime

    def watch(stop: threading.Event) -> None:
        while not (stop.wait(0.2) or runtime.fault):
            if (only := context.database.only_term) and only is not context.leadership.term:
                runtime.fault = ForewarnError(
                    f"{context.database.place} has restarted, or another serve has taken it"
                )
        server.should_exit = True

    for number in (signal.SIGINT, signal.SIGTERM):
        # uvicorn raises the signal again once it has stopped, which would skip our own closing.
        signal.signal(number, server.handle_exit)
    with running(context, [watch, *([beside] if beside else [])]):
        server.run([listener])
    if runtime.fault:
        raise runtime.fault
