"""What `serve` does by the clock."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from service.errors import ForewarnError
from service.jobs.context import Context
from service.jobs.leading import LEASE_SECONDS
from service.jobs.loads.catching_up import catch_up
from service.jobs.silence import check_silence
from service.jobs.ticker import tick_if_due, tick_sensors
from service.jobs.verdicts import confirm_real_cases
from service.storage.archive import SharedArchive
from service.storage.database import StorageError
from service.storage.graded import release_overdue
from service.storage.history import forget_old, not_caught_up
from service.storage.outbox import forget_sent

_log = logging.getLogger(__name__)


def keep_time(service: Context, stop: threading.Event) -> None:
    settings, listening_since = service.config.service, time.time()
    silence_due = cleaning_due = confirming_due = 0.0
    while not stop.wait(0.2):
        now = time.time()
        service.runtime.tend()
        if service.runtime.unready():
            listening_since = now
        elif now >= silence_due:
            release_overdue(service.database, now, listening_since)
            _try(partial(_listen_for_silence, service, now, listening_since))
            if settings.daily_tick:
                _try(partial(tick_if_due, service, datetime.now(UTC)))
                loaded = not_caught_up(service.database, now - settings.backfill_settle / 2)
                _try(partial(catch_up, service.database, service.runtime.submit, loaded))
                _try(partial(tick_sensors, service, now))
            silence_due = time.time() + max(1.0, 50 * (time.time() - now))
        elif now >= confirming_due:
            _try(partial(confirm_real_cases, service))
            confirming_due = now + 60
        if now >= cleaning_due:
            with service.database.transaction() as connection:
                forget_old(connection, now - settings.keep_events, now - settings.keep_snapshots)
                forget_sent(connection, now)
            cleaning_due = now + 3600


def _listen_for_silence(service: Context, now: float, listening_since: float) -> None:
    """Without the workers, every sensor would seem silent. A change of leader does not begin their allowance anew."""
    if not (sight := service.sight):
        check_silence(service, now, listening_since)
    elif sight.is_clear(clock := time.monotonic()):
        since = max(sight.watching_since, service.leadership.connected_since)
        check_silence(service, now, now - (clock - since))


def dispatch(service: Context, stop: threading.Event) -> None:
    """Apart from all that waits for Kafka. If that is down, there is nothing to catch up with, and much to tell."""
    dispatcher, sight = service.dispatcher, service.sight
    try:
        while not stop.wait(0.2):
            lacks_kafka = bool(sight and sight.lacks_kafka(time.monotonic()))
            if dispatcher.started:
                dispatcher.dispatch(time.time())
            elif lacks_kafka or not service.runtime.unready():
                dispatcher.start(waited=LEASE_SECONDS * service.database.is_shared)
            if lacks_kafka and not dispatcher.started:
                dispatcher.tell_only_blindness(time.time())
    finally:
        dispatcher.stop()


def keep_tidy(service: Context, stop: threading.Event) -> None:
    """Apart from the rest of the housekeeping, since filing a large plant's readings takes seconds."""
    while not stop.wait(1):
        if isinstance(service.archive, SharedArchive):
            service.archive.catch_up()
        elif not service.config.service.broker:  # Or their follower does.
            service.archive.file_if_due(stop)
        service.uploads.shelf.tidy()


def watch_classes(service: Context, stop: threading.Event) -> None:
    """Every replica works out the outlook, to answer for any horizon. Only the leader adds up, and raises alarms."""
    database, classes = service.database, service.classes
    while not stop.is_set():
        with database.fenced(term := service.leadership.term):
            database.await_writers()
            if database.is_shared:
                classes.begin(is_leading=term is not None)
            # The busier the plant, the more readings are added up at once.
            while not stop.wait(min(max(0.5, 5 * classes.spent), 5.0)) and service.leadership.term is term:
                if not (term and service.runtime.unready()):
                    _try(partial(classes.look, time.monotonic(), stop))


def _try(task: Callable[[], None]) -> None:
    try:
        task()
    except StorageError:
        raise
    except ForewarnError as error:
        _log.warning("Will try again: %s", error)
