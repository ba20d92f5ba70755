"""`serve` judges each class from the events that it keeps, and publishes what has not been published."""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Collection
from functools import partial

from service.alarms.model import Present
from service.alarms.wording import without_budget
from service.errors import ForewarnError
from service.events.base import SUBJECT_KINDS, Stream
from service.jobs.context import Context
from service.jobs.publishing import unpublished
from service.peers.classes import STREAMS, ClassKey, Member, class_of, classes_of
from service.peers.judge import Judgement
from service.peers.kept import KeptClass
from service.storage import peers
from service.storage.cases.filing import save_present
from service.storage.database import Database, StorageError

_log = logging.getLogger(__name__)
_SETTLE, _LONGEST_WAIT = 3.0, 600.0
"""Seconds without news of a class before it is judged, so that half a loaded file raises nothing; and at most."""
_REST = 5.0
"""A class then rests for this many times as long as judging it took."""


def watch_peers(service: Context, stop: threading.Event) -> None:
    watch = PeerWatch(service)
    while not stop.wait(0.5):
        try:
            if not service.runtime.unready():
                watch.look(time.monotonic(), stop)
        except StorageError:
            raise
        except ForewarnError as error:
            _log.warning("Will try again: %s", error)


class PeerWatch:
    """It keeps nothing that a restart could lose: every class is then judged afresh."""

    def __init__(self, service: Context) -> None:
        self._service, self._sequence = service, 0
        self._members: dict[ClassKey, set[str]] = defaultdict(set)
        self._classes: dict[tuple[Stream, str], set[ClassKey]] = {}
        """All that a subject's tags have ever named."""
        self._unfinished: dict[ClassKey, tuple[float, float]] = {}
        self._rested: dict[ClassKey, float] = {}
        self._news: dict[ClassKey, tuple[float, float]] = {}
        """When the first and the latest came that have not been judged."""
        self._unread: dict[ClassKey, dict[str, float]] = defaultdict(dict)
        """The members that have had events since they were read, and when the latest came."""
        self._kept: dict[ClassKey, KeptClass] = {}
        self._resolved: dict[ClassKey, set[str]] = {}
        """The episodes that the last judgement ended, all of which has been published."""
        self._is_new = True

    def look(self, now: float, stop: threading.Event) -> None:
        database = self._service.database
        if self._is_new:  # The settings may have done away with a class that has an alarm open.
            self._is_new = False
            for stream, tag, name in peers.known_classes(database):
                self._note(ClassKey(Stream(stream), tag, name), now)
        tick = database.mark(peers.LATEST_TICK)
        self._read(now, stop)
        for key, (_, end) in self._unfinished.items():
            if tick is not None and -math.inf < end <= tick and key not in self._news:
                self._note(key, now)
        for key, (first, latest) in list(self._news.items()):
            is_due = now - latest >= _SETTLE or now - first >= _LONGEST_WAIT
            if is_due and now >= self._rested.get(key, -math.inf) and not stop.is_set():
                began = time.monotonic()
                self._judge(key, tick, now)
                del self._news[key]
                self._rested[key] = now + _REST * (time.monotonic() - began)

    def _note(self, key: ClassKey, now: float) -> None:
        self._news[key] = (self._news.get(key, (now,))[0], now)

    def _read(self, now: float, stop: threading.Event) -> None:
        database = self._service.database
        while not stop.is_set() and (rows := peers.events_after(database, self._sequence)):
            joined: list[tuple[str, str, str, str]] = []
            for _, stream, subject, known_at, tags in rows:
                named = (
                    class_of(self._service.config, stream, subject, tags)
                    if tags and stream in STREAMS
                    else None
                )
                if named and subject not in self._members[named]:
                    self._members[named].add(subject)
                    self._classes.setdefault((stream, subject), set()).add(named)
                    joined.append((*named, subject))
                    self._note(named, now)
                keys = self._classes.get((stream, subject), ())
                for key in keys:
                    self._unread[key][subject] = now
                    start, end = self._unfinished.get(key, (0.0, 0.0))
                    if (
                        key in self._news
                        or (named and len(keys) > 1)
                        or known_at is None
                        or not start <= known_at < end
                    ):
                        self._note(key, now)
            peers.save_members(database, joined)
            self._sequence = rows[-1][0]

    def _members_among(self, key: ClassKey, subjects: Collection[str]) -> list[Member]:
        service = self._service
        events = peers.events_of_members(service.database, key.stream, sorted(subjects), self._sequence)
        return classes_of(service.config, ((key.stream, event) for event in events)).get(key, [])

    def _judge(self, key: ClassKey, tick: float | None, now: float) -> None:
        kept = self._kept.setdefault(key, KeptClass(key, partial(self._members_among, key)))
        try:
            judgement = kept.judge(self._unread[key].keys(), tick)
        except StorageError:
            raise
        except Exception:
            _log.exception("The class %r could not be judged; its alarms stay as they are", key.name)
            self._unfinished.pop(key, None)
            return
        # A load takes back an event that was refused just after storing it, so the newest are read once more.
        self._unread[key] = {subject: at for subject, at in self._unread[key].items() if now - at < _SETTLE}
        self._publish(key, judgement)
        _keep_figures(self._service.database, key, judgement)
        self._unfinished[key] = judgement.unfinished

    def _publish(self, key: ClassKey, judgement: Judgement) -> None:
        service = self._service
        resolved = {alarm.episode for alarm in judgement.alarms if alarm.status == "resolved"}
        over = resolved & self._resolved.pop(key, set())
        current = [alarm for alarm in judgement.alarms if alarm.episode not in over]
        were_open = peers.open_in_class(service.database, key.tag, key.name, f"{SUBJECT_KINDS[key.stream]}s")
        if alarms := unpublished(service.database, current, were_open):
            service.runtime.raise_alarms(alarms)
        self._resolved[key] = resolved


def _keep_figures(database: Database, key: ClassKey, judgement: Judgement) -> None:
    """For the console."""
    named = peers.open_in_class(database, key.tag, key.name, f"{SUBJECT_KINDS[key.stream]}s")
    present = [
        (alarm.id, Present(summary=without_budget(judgement.present[alarm.subject])))
        for alarm in named
        if alarm.monitor == "bad_actor" and alarm.subject in judgement.present
    ]
    with database.transaction() as connection:
        peers.save_comparisons(connection, key, judgement.members)
        save_present(connection, present)
