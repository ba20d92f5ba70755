"""Which machine is in which class, and which classes have had news."""

import math
import threading
import time
from collections import Counter, defaultdict
from typing import NamedTuple

from service.config.model import Config
from service.events.base import Stream
from service.jobs.classes.adding import Adder
from service.jobs.classes.machines import Machine
from service.outlook.members import ClassName, class_named, joined_classes
from service.outlook.prospects import Limit, nearest_limits
from service.storage import graded, outlooks, peers, statuses
from service.storage.database import Database

_LONGEST_ADDING = 10.0


class Touch(NamedTuple):
    """Live readings are urgent only if they may raise an alarm: their class has a tag, and a period has ended."""

    is_urgent: bool = True
    is_history: bool | None = None


class Census:
    """`unheard` are the machines with drift alarms that their classes have yet to hear, up to the number `raised`."""

    def __init__(self, config: Config, database: Database, adder: Adder) -> None:
        self._config, self._database = config, database
        self.adder = adder
        self.machines: dict[str, Machine] = {}
        self.homes: dict[str, ClassName] = {}
        self.members: dict[ClassName, list[str]] = {}
        """In order of name."""
        self.limits: dict[str, Limit] = {}
        self.unheard, self.raised = set[str](), 0
        self._unread = defaultdict[ClassName, set[str]](set)
        """Assets with no readings, by each class that their logs have named. They count only once it has some."""
        self._unidentified, self._event = set(self.adder.described), 0

    def news(self, stop: threading.Event) -> list[tuple[ClassName, Touch]]:
        """Alarms are listed first, so that the readings which raised them have been added up when they are graded."""
        raised = graded.raised_after(self._database, self.raised)
        touched = self._add_readings(stop)
        for name, touch in self._read_logs(stop).items():
            touched[name] = touched.get(name, touch)._replace(is_urgent=True)
        for self.raised, name, is_history in raised:
            self.unheard.add(name)
            touched[name] = touched.get(name, Touch(True, is_history))._replace(is_urgent=True)
        before, self.limits = self.limits, nearest_limits(outlooks.nearing_limits(self._database))
        for name in before.keys() | self.limits.keys():
            if before.get(name) != self.limits.get(name):
                touched.setdefault(name, Touch(is_urgent=False))
        moved = [(home, Touch()) for home in self._place()] if self._unidentified else []
        return moved + [(self.homes[name], touch) for name, touch in touched.items() if name in self.homes]

    def is_ahead_of_the_workers(self, home: ClassName) -> bool:
        """Whether some member's readings run to a later period than its monitors have reached."""
        read = {n: at for n in self.members.get(home, ()) if (at := self.machines[n].read_until)}
        reached = statuses.latest_readings(self._database, list(read))
        return any(
            at - (reached.get(name) or -math.inf) >= self.adder.step_of(name) for name, at in read.items()
        )

    def _machine(self, name: str) -> Machine:
        if name not in self.machines:
            self.machines[name] = Machine(name)
            self._unidentified.add(name)
        return self.machines[name]

    def _add_readings(self, stop: threading.Event) -> dict[str, Touch]:
        touched, began = dict[str, Touch](), time.monotonic()
        while not stop.is_set():
            for name, change in self.adder.add_some().items():
                machine = self._machine(name)
                latest = machine.members[-1].summary.cells.periods[-1:].tolist() if machine.members else []
                machine.unread, machine.read_until = min(machine.unread, change.first), change.time
                self._unidentified |= {name} if change.is_described else set()
                is_history = graded.is_history(change.backfill, change.time, time.time())
                may_alarm = [change.first] != latest and bool(machine.class_name and machine.class_name.tag)
                touched[name] = Touch(
                    is_history or may_alarm or touched.get(name, Touch(False)).is_urgent, is_history
                )
            if not self.adder.is_behind or time.monotonic() - began > _LONGEST_ADDING:
                break
        return touched

    def _read_logs(self, stop: threading.Event) -> dict[str, Touch]:
        touched = {}
        while not stop.is_set() and (rows := peers.events_after(self._database, self._event)):
            self._event = rows[-1][0]
            for _, _, name, known_at, tags in (row for row in rows if row[1] is Stream.FAILURES):
                if tags and (named := class_named(self._config, name, tags, ())):
                    self._unread[named].add(name)
                    if named in self.members:
                        self._machine(name)
                if name in self.machines:
                    self.machines[name].log = None
                    self._unidentified.add(name)
                    touched[name] = Touch(True, graded.is_history(False, known_at, time.time()))
        return touched

    def _place(self) -> set[ClassName]:
        """Returns the classes that have gained or lost a member."""
        while self._unidentified:
            machine = self._machine(self._unidentified.pop())
            self._unidentified.discard(machine.name)
            machine.described = self.adder.described.get(machine.name, machine.described)
            machine.identify(self._database, self._config)
            if machine.described.sensors and machine.class_name:
                unread = self._unread.pop(machine.class_name, set())
                self._unidentified.update(name for name in unread if name not in self.machines)
        named = {name: each.class_name for name, each in self.machines.items() if each.class_name}
        joined = joined_classes(Counter(named.values()))
        before, self.homes = self.homes, {name: joined.get(own, own) for name, own in named.items()}
        self.members = {}
        for name, home in sorted(self.homes.items()):
            self.members.setdefault(home, []).append(name)
        return {home for _, home in before.items() ^ self.homes.items()}
