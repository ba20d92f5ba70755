"""Which classes have news, when each is judged, and the outlook that they then give."""

import logging
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from service.alarms.model import Alarm
from service.config.model import Config
from service.events.base import Stream
from service.outlook.card import MachineOutlook
from service.outlook.judge import is_graded
from service.outlook.members import ClassName, class_named, joined_classes
from service.outlook.prospects import Limit, Prospects, nearest_limits
from service.outlook.telling import card_of, present_risks
from service.storage import graded, outlooks, peers, summaries
from service.storage.alarms import save_alarms
from service.storage.archive import Archive
from service.storage.cases.filing import save_present
from service.storage.database import Database, StorageError
from service.web.classes.adding import Adder
from service.web.classes.judging import JudgedClass, news_of
from service.web.classes.machines import Machine
from service.web.publishing import unpublished

_log = logging.getLogger(__name__)
_SETTLE, _LONGEST_WAIT, _LONGEST_WAIT_FOR_HISTORY = 3.0, 10.0, 600.0
"""Seconds without news of a class before it is judged, so that half a loaded file raises nothing; and at most."""
_REST, _REST_WITHOUT_URGENCY = 5.0, 50.0
"""A class then rests for this many times as long as judging it took."""
_LAST = 2**62


@dataclass
class _News:
    """When the first and the latest came. Readings of a period that has not ended are not urgent."""

    first: float
    latest: float
    is_urgent: bool = False
    is_history: bool = False

    def is_due(self, now: float) -> bool:
        longest = _LONGEST_WAIT_FOR_HISTORY if self.is_history else _LONGEST_WAIT
        return now - self.latest >= _SETTLE or now - self.first >= longest


class ClassWatch:
    """It keeps nothing that a restart could lose: every class is then judged afresh.

    Other threads may read `prospects` and `is_ready`.
    """

    def __init__(
        self, config: Config, database: Database, archive: Archive, publish: Callable[[Sequence[Alarm]], None]
    ) -> None:
        self._config, self._database, self._publish = config, database, publish
        self._adder = Adder(config, database, archive)
        self.prospects: dict[ClassName, Prospects] = {}
        self.is_ready = False
        """Whether every class has been judged since the start."""
        self.spent = 0.0
        """Seconds of its last look that went on anything but judging."""
        self._machines: dict[str, Machine] = {}
        self._unread = defaultdict[ClassName, set[str]](set)
        """Assets with no readings, by each class that their logs have named."""
        self._unidentified, self._unheard = set(self._adder.described), set[str]()
        self._homes: dict[str, ClassName] = {}
        self._classes: dict[ClassName, JudgedClass] = {}
        self._news: dict[ClassName, _News] = {}
        self._judged: dict[ClassName, tuple[float, float]] = {}
        """When each was last judged, and how long that took."""
        self._first_round: set[ClassName] | None = None
        self._limits: dict[str, Limit] = {}
        self._event = self._raised = 0
        self._is_looking = True
        self._tick: float | None = None

    def is_up_to_date(self) -> bool:
        """Whether all the readings that have been taken have been judged. Any thread may ask."""
        return summaries.is_queue_empty(self._database) and not (self._is_looking or self._news)

    def is_behind(self) -> bool:
        """Whether loaded history has yet to be judged. Any thread may ask."""
        is_queued = not (self.prospects or summaries.is_queue_empty(self._database))
        return any(news.is_history for news in list(self._news.values())) or (self.is_ready and is_queued)

    def look(self, now: float, stop: threading.Event) -> None:
        began, self._is_looking = time.monotonic(), True
        touched = self._gather(stop)
        self._place(now)
        for name, (is_urgent, is_history) in touched.items():
            if home := self._homes.get(name):
                self._note(home, now, is_urgent, is_history)
        self._as_raised((self._unheard & self._machines.keys()) - self._homes.keys())
        if (tick := self._database.mark(peers.LATEST_TICK)) != self._tick:
            self._tick = tick
            for home in (home for home in self._classes if home.tag):
                self._note(home, now)
        if self._first_round is None:  # The settings may have done away with a class that has an alarm open.
            for tag, name in graded.open_by_class(self._database):
                self._note(ClassName(tag, name), now)
            self._first_round = set(self._news)
            with self._database.transaction() as connection:
                gone = outlooks.subjects_with_outlooks(self._database) - self._homes.keys()
                outlooks.save_outlooks(connection, [], gone)
        self.spent = time.monotonic() - began
        for home, news in list(self._news.items()):
            at, took = self._judged.get(home, (-math.inf, 0.0))
            is_rested = now >= at + took * (_REST if news.is_urgent else _REST_WITHOUT_URGENCY)
            if news.is_due(now) and is_rested and not stop.is_set():
                began = time.monotonic()
                self._judge(home)
                del self._news[home]
                self._first_round.discard(home)
                self._judged[home] = (now, time.monotonic() - began)
        self.is_ready, self._is_looking = not self._first_round, False

    def _note(self, home: ClassName, now: float, is_urgent: bool = True, is_history: bool = False) -> None:
        news = self._news.setdefault(home, _News(now, now))
        news.latest, news.is_history = now, is_history
        news.is_urgent |= is_urgent

    def _machine(self, name: str) -> Machine:
        if name not in self._machines:
            self._machines[name] = Machine(name)
            self._unidentified.add(name)
        return self._machines[name]

    def _gather(self, stop: threading.Event) -> dict[str, tuple[bool, bool]]:
        """For each machine that has news: whether that is urgent, and whether it is history.

        Alarms are listed first, so that the readings which raised them have been added up when they are graded.
        """
        database, today, touched = self._database, time.time(), dict[str, tuple[bool, bool]]()
        raised, began = graded.raised_after(database, self._raised), time.monotonic()
        while not stop.is_set():
            for name, change in self._adder.add_some().items():
                machine = self._machine(name)
                latest = machine.members[-1].summary.cells.periods[-1:].tolist() if machine.members else []
                machine.unread, machine.has_dates = min(machine.unread, change.first), change.time is not None
                self._unidentified |= {name} if change.is_described else set()
                is_urgent = [change.first] != latest or touched.get(name, (False,))[0]
                touched[name] = (is_urgent, graded.is_history(change.backfill, change.time, today))
            if not self._adder.is_behind or time.monotonic() - began > _LONGEST_WAIT:
                break
        while not stop.is_set() and (rows := peers.events_after(database, self._event)):
            for _, _, name, known_at, tags in (row for row in rows if row[1] is Stream.FAILURES):
                if tags and (named := class_named(self._config, name, tags, ())):
                    self._unread[named].add(name)
                    if named in self._classes:
                        self._machine(name)
                if name in self._machines:
                    self._machines[name].log = None
                    self._unidentified.add(name)
                    touched[name] = (
                        True,
                        touched.get(name, (True, graded.is_history(False, known_at, today)))[1],
                    )
            self._event = rows[-1][0]
        for self._raised, name in raised:
            self._unheard.add(name)
            touched[name] = (True, touched.get(name, (True, False))[1])
        limits = nearest_limits(outlooks.nearing_limits(database))
        for name in limits.keys() | self._limits.keys():
            if limits.get(name) != self._limits.get(name):
                touched.setdefault(name, (False, False))
        self._limits = limits
        return touched

    def _place(self, now: float) -> None:
        """Each machine in its class. One with no readings counts only in a class that has some."""
        if not self._unidentified:
            return
        while self._unidentified:
            machine = self._machine(self._unidentified.pop())
            self._unidentified.discard(machine.name)
            machine.described = self._adder.described.get(machine.name, machine.described)
            machine.identify(self._database, self._config)
            if machine.described.sensors and machine.class_name and machine.class_name in self._unread:
                self._unidentified |= self._unread.pop(machine.class_name) - self._machines.keys()
        named = {name: each.class_name for name, each in self._machines.items() if each.class_name}
        joined = joined_classes(Counter(named.values()))
        homes = {name: joined.get(own, own) for name, own in named.items()}
        for _, home in homes.items() ^ self._homes.items():
            self._note(home, now)
            self._classes.setdefault(home, JudgedClass(home))
        self._homes = homes

    def _as_raised(self, names: Collection[str], only_waiting: bool = True) -> None:
        """For machines that have no class to grade their drift, or no longer have."""
        database = self._database
        self._unheard.difference_update(names)
        for name in graded.waiting_among(database, names) if only_waiting else names:
            with database.transaction() as connection:
                save_alarms(connection, unpublished(database, graded.raised_on(database, name, 0, _LAST), ()))
                graded.mark_graded(connection, [name], _LAST)

    def _judge(self, home: ClassName) -> None:
        judged = self._classes.setdefault(home, JudgedClass(home))
        names = sorted(name for name, own in self._homes.items() if own == home)
        former = {name for name in judged.members if name not in self._homes}
        machines, prospects, rows = [self._machines[name] for name in names], None, list[MachineOutlook]()
        try:
            alarms: list[Alarm] | None = []
            if any(each.described.sensors for each in machines):
                alarms, found = self._conclude(judged, machines)
                prospects, rows = found, card_of([found], None).machines
        except StorageError:
            raise
        except Exception:
            _log.exception("The class %r could not be judged; its drift goes out as it was raised", home.name)
            alarms = None
        if home.tag and alarms is not None:
            self._tell(home, alarms, names if prospects else [])
        if not (home.tag and prospects):
            self._as_raised(names)
        self._keep(home, prospects, rows, {*former, *names})

    def _tell(self, home: ClassName, alarms: list[Alarm], members: list[str]) -> None:
        database = self._database
        with database.transaction() as connection:
            were_open = graded.open_by_class(database).get(home, [])
            new, ahead = news_of(database, alarms, were_open), graded.released_after(database, self._raised)
            save_alarms(
                connection, (alarm for alarm in new if is_graded(alarm) and alarm.subject not in ahead)
            )
            graded.mark_graded(connection, members, self._raised)
        if own := [alarm for alarm in new if not is_graded(alarm)]:
            self._publish(own)
        left = {alarm.subject for alarm in were_open if is_graded(alarm)} - set(members)
        is_elsewhere = {name for name in left if (other := self._homes.get(name, home)).tag and other != home}
        self._as_raised(left - is_elsewhere, only_waiting=False)

    def _conclude(self, judged: JudgedClass, machines: list[Machine]) -> tuple[list[Alarm], Prospects]:
        is_whole = bool(judged.name.tag) or any(each.log for each in machines)
        heard = list[Alarm]()
        for machine in machines:
            machine.read(self._database, self._config, self._adder.step_of(machine.name), is_whole)
            if judged.name.tag and (machine.name in self._unheard or machine.name not in judged.members):
                heard += machine.hear(self._database, self._raised)
                self._unheard.discard(machine.name)
        roster = judged.roster({each.name: each.members for each in machines}, heard)
        raised = [alarm for each in machines for alarm in each.raised]
        alarms = judged.alarms(roster, raised, self._tick) if judged.name.tag else []
        return alarms, Prospects(roster, judged.model(roster), self._limits)

    def _keep(
        self, home: ClassName, prospects: Prospects | None, rows: list[MachineOutlook], names: set[str]
    ) -> None:
        """For the console. Those of the `names` that have no row lose their outlook."""
        others = {name: each for name, each in self.prospects.items() if name != home}
        self.prospects = others | ({home: prospects} if prospects else {})
        risks = [a for a in graded.open_by_class(self._database).get(home, []) if a.monitor == "failure_risk"]
        with self._database.transaction() as connection:
            outlooks.save_outlooks(connection, rows, names)
            save_present(connection, [(alarm.id, present) for alarm, present in present_risks(rows, risks)])
        if not prospects:
            del self._classes[home]
