"""Which jobs there are, which of them only the leader runs, and what happens when one fails."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from service.delivery.sender import Sender
from service.errors import ForewarnError
from service.jobs import housekeeping
from service.jobs.blindness import publish_blindness, send_heartbeats, watch_sight
from service.jobs.context import Context
from service.jobs.peer_watch import watch_peers
from service.jobs.weekly import send_weekly_reports
from service.kafka.bookmark import Bookmarker
from service.kafka.follower import Follower
from service.kafka.lookout import look_out
from service.kafka.readings import ReadingsFollower
from service.kafka.runtime import BrokerRuntime
from service.storage.archive import Archive
from service.storage.database import UnavailableError

Job = Callable[[threading.Event], None]
"""It runs until its event is set. It builds what it keeps in memory as it begins, so it can be begun again."""

_log = logging.getLogger(__name__)
_STOP_SECONDS, _DELIVERY_SECONDS = 5.0, 20.0


def _of_every_replica(service: Context) -> list[Job]:
    jobs: list[Job] = [partial(housekeeping.watch_classes, service), partial(housekeeping.keep_tidy, service)]
    if isinstance(runtime := service.runtime, BrokerRuntime):
        jobs += [partial(look_out, service.config.service, runtime.sight), runtime.keep_contact]
    return jobs


def _of_the_leader(service: Context) -> list[Job]:
    own = (housekeeping.keep_time, housekeeping.dispatch, watch_peers, send_weekly_reports)
    jobs: list[Job] = [partial(job, service) for job in own]
    if url := service.config.service.heartbeat_url:
        jobs.append(partial(send_heartbeats, service, url))
    if isinstance(runtime := service.runtime, BrokerRuntime):
        jobs.append(partial(watch_sight, service, runtime.sight))
        jobs += [partial(job, service, runtime) for job in (publish_blindness, _follow, _keep_bookmark)]
        jobs += [partial(_follow_readings, service, runtime)] * bool(service.archive.most)
    return jobs


def _follow(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    if contact := runtime.await_contact(stop):
        Follower(service.config, service.database, runtime, contact).follow(stop)


def _keep_bookmark(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    if contact := runtime.await_contact(stop):
        Bookmarker(service.config, service.database, runtime, contact).keep(stop)


def _follow_readings(service: Context, runtime: BrokerRuntime, stop: threading.Event) -> None:
    """A shared archive only reads. One that writes holds readings in memory, so it must not outlast a failure."""
    if contact := runtime.await_contact(stop):
        archive = Archive(service.database, service.config) if service.database.is_shared else service.archive
        ReadingsFollower(service.config.service, service.database, archive, contact).follow(stop)


@contextmanager
def running(service: Context, beside: Sequence[Job] = ()) -> Iterator[None]:
    """A job that fails sets the runtime's `fault`, unless it has only lost a database that replicas share."""
    stop, database = threading.Event(), service.database

    def persistently(job: Job) -> None:
        while not stop.is_set():
            try:
                return job(stop)
            except Exception as error:
                if isinstance(error, UnavailableError) and database.is_shared:
                    stop.wait(0.5)  # The election says so in the log.
                    continue
                if not isinstance(error, ForewarnError):
                    _log.exception("A background job failed")
                service.runtime.fault = service.runtime.fault or ForewarnError(str(error))
                return None
        return None

    def while_leading(job: Job, stop: threading.Event) -> None:
        while not stop.is_set():
            if (term := service.leadership.term) and not term.ended.is_set():
                with database.fenced(term):
                    database.await_writers()
                    job(term.ended)
            stop.wait(0.1)

    def start(job: Job) -> threading.Thread:
        (thread := threading.Thread(target=persistently, args=[job], daemon=True)).start()
        return thread

    senders = [
        start(partial(while_leading, Sender(each, database, service.metrics, service.dispatcher).run))
        for each in service.couriers
    ]
    others = [start(partial(while_leading, job)) for job in _of_the_leader(service)]
    others += map(start, [*_of_every_replica(service), *beside])
    try:
        yield
    finally:
        began = time.monotonic()
        stop.set()
        if term := service.leadership.term:
            term.ended.set()
        # A request that is under way is seen through, or the next leader would send it again.
        for threads, seconds in ((senders, _DELIVERY_SECONDS), (others, _STOP_SECONDS)):
            for thread in threads:
                thread.join(max(began + seconds - time.monotonic(), 0))
