"""Running `serve`."""

import logging
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import uvicorn

from service.config.model import Config
from service.delivery.dispatcher import Dispatcher
from service.delivery.sender import Sender, carrier_for
from service.embedded import EmbeddedRuntime
from service.engine.warm_up import warm_up
from service.errors import ForewarnError
from service.events.base import Stream
from service.jobs.blindness import publish_blindness, send_heartbeats, watch_sight
from service.jobs.books import Bookkeeper
from service.jobs.classes.watch import ClassWatch
from service.jobs.context import Context, Runtime
from service.jobs.housekeeping import dispatch, keep_tidy, keep_time, watch_classes
from service.jobs.loads.loading import Loader
from service.jobs.peer_watch import watch_peers
from service.jobs.uploads.store import Uploads
from service.jobs.weekly import send_weekly_reports
from service.kafka.follower import Follower
from service.kafka.layout import Topics
from service.kafka.lookout import look_out
from service.kafka.readings import ReadingsFollower
from service.kafka.runtime import BrokerRuntime
from service.kafka.source_memory import TopicLog
from service.metrics import Metrics
from service.sources.decode import decoders_for
from service.sources.memory import Memory
from service.storage.archive import Archive
from service.storage.cases.filing import file_earlier_alarms
from service.storage.database import Database
from service.storage.rule_changes import note_rules
from service.storage.source_memory import StoredLog
from service.web.app import create_app

Job = Callable[[threading.Event], None]
_log = logging.getLogger(__name__)


@contextmanager
def open_service(config: Config, address: str = "") -> Iterator[Context]:
    """`address` is where links point, unless `public_url` is set."""
    if config.targets and not config.service.public_url and config.service.host in ("0.0.0.0", "::"):
        _log.warning("Links in tickets will not work: set public_url to the address that people use")
    couriers = [carrier_for(target, config.service.public_url or address) for target in config.targets]
    with ExitStack() as stack:
        database = stack.enter_context(closing(Database(config.service.data)))
        metrics, dispatcher = Metrics(), Dispatcher(config, database)
        archive = Archive(database, config)
        file_earlier_alarms(database)
        note_rules(database, config)
        broker = config.service.broker
        log = stack.enter_context(closing(TopicLog(config.service))) if broker else StoredLog(database)
        decoders = decoders_for(config, Memory(log))
        runtime: Runtime
        if broker:
            runtime = BrokerRuntime(config.service, database)
            metrics.watch_broker()
        else:
            dispatcher.start()
            warm_up(config)
            runtime = EmbeddedRuntime(config, database, metrics, archive)
        stack.callback(runtime.close)
        loader = Loader(config, database, archive, runtime.submit)
        uploads = stack.enter_context(closing(Uploads(config, loader)))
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
            runtime.sight if isinstance(runtime, BrokerRuntime) else None,
        )


def serve(context: Context, listener: socket.socket, beside: Job | None = None) -> None:
    """Until SIGINT or SIGTERM, or a fault, which is raised. `beside` runs meanwhile, until its event is set."""
    settings = uvicorn.Config(
        create_app(context), log_level="warning", timeout_graceful_shutdown=20, limit_concurrency=1000
    )
    server, stop, runtime = uvicorn.Server(settings), threading.Event(), context.runtime

    def fatally(job: Job) -> None:
        try:
            job(stop)
        except Exception as error:
            if not isinstance(error, ForewarnError):
                _log.exception("A background job failed")
            runtime.fault = runtime.fault or ForewarnError(str(error))

    def watch(stop: threading.Event) -> None:
        while not (stop.wait(0.2) or runtime.fault):
            pass
        server.should_exit = True

    senders = [Sender(courier, context.database, context.metrics).run for courier in context.couriers]
    jobs: list[Job] = [
        watch,
        partial(keep_time, context),
        partial(dispatch, context),
        partial(watch_peers, context),
        partial(watch_classes, context),
        partial(keep_tidy, context),
        partial(send_weekly_reports, context),
        *senders,
        *([beside] if beside else []),
    ]
    if url := context.config.service.heartbeat_url:
        jobs.append(partial(send_heartbeats, context, url))
    if isinstance(runtime, BrokerRuntime):
        jobs += [
            partial(look_out, context.config.service, runtime.sight),
            runtime.keep_contact,
            partial(watch_sight, context, runtime.sight),
            partial(publish_blindness, context, runtime),
            partial(_follow, context, runtime),
            *[partial(_follow_readings, context, runtime)] * bool(context.archive.most),
        ]
    threads = [threading.Thread(target=fatally, args=[job], daemon=True) for job in jobs]
    for number in (signal.SIGINT, signal.SIGTERM):
        # uvicorn raises the signal again once it has stopped, which would skip our own closing.
        signal.signal(number, server.handle_exit)
    for thread in threads:
        thread.start()
    try:
        server.run([listener])
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=5)
    if runtime.fault:
        raise runtime.fault


def _follow(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    if contact := runtime.await_contact(stop):
        Follower(service.config, service.database, runtime, contact).follow(stop)


def _follow_readings(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    if contact := runtime.await_contact(stop):
        settings = service.config.service
        topic_id = contact.topic_ids[Topics(settings.prefix).of(Stream.READINGS)]
        ReadingsFollower(
            settings, service.database, service.archive, contact.publisher.partitions, topic_id
        ).follow(stop)
