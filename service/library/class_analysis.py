"""The part of `analyze` that judges classes by their readings."""

import heapq
from collections import defaultdict

from service.alarms.episodes import left_open
from service.alarms.model import Alarm, Present
from service.config.model import Config
from service.library.peer_analysis import order_of
from service.library.replay import Replay
from service.library.summarising import Machines
from service.outlook.judge import is_graded, judge_readings
from service.outlook.members import class_named, gathered
from service.outlook.model import Model, fit
from service.outlook.prospects import Prospects
from service.outlook.roster import Roster
from service.outlook.telling import card_of, present_risks


class ClassAnalysis:
    """`alarms` are the replay's as the classes grade them, and the classes' own."""

    def __init__(self, replay: Replay, config: Config) -> None:
        self.alarms, self.errors = replay.alarms, list[str]()
        self._at_risk: list[tuple[Roster, Model | None, list[Alarm]]] = []
        if not (replay.peers.has_classes and any(key.is_group for key in replay.shard.series)):
            return
        machines = Machines(replay.history, replay.blocks, config)
        names = [
            n
            for n in sorted({*machines.sensors, *machines.logs})
            if class_named(config, n, machines.tags(n), ())
        ]
        raised, graded, found = defaultdict[str, list[Alarm]](list), set[str](), list[Alarm]()
        for alarm in filter(is_graded, replay.alarms):
            raised[alarm.subject].append(alarm)
        for name, members in gathered(machines.members(names)).items():
            if not any(each.summary.sensors for each in members):
                continue
            try:
                roster = Roster(name, members)
                model = None if roster.is_dated else fit(roster)
                own = [alarm for each in members for alarm in raised[each.name]]
                alarms = judge_readings(roster, own, replay.peers.tick, model=model).alarms
            except Exception as error:
                self.errors.append(f"the class {name.name}: the monitor failed: {error!r}")
                continue
            graded.update(each.name for each in members)
            found += alarms
            if risks := [alarm for alarm in left_open(alarms) if alarm.monitor == "failure_risk"]:
                self._at_risk.append((roster, model, risks))
        others = (alarm for alarm in replay.alarms if not (is_graded(alarm) and alarm.subject in graded))
        self.alarms = list(heapq.merge(others, _in_order(found), key=order_of))

    def present(self) -> dict[str, Present]:
        """Of each `failure_risk` that is open, by episode."""
        return {
            alarm.episode: figures
            for roster, model, alarms in self._at_risk
            for alarm, figures in present_risks(
                card_of([Prospects(roster, model or fit(roster), {})], None).machines, alarms
            )
        }


def _in_order(alarms: list[Alarm]) -> list[Alarm]:
    """One that a control caused may have no place of its own, and must still follow those of its episode."""
    reached, keys = dict[str, tuple[bool, float]](), list[tuple[bool, float]]()
    for alarm in alarms:
        reached[alarm.episode] = max(reached.get(alarm.episode, order_of(alarm)), order_of(alarm))
        keys.append(reached[alarm.episode])
    return [alarms[place] for place in sorted(range(len(alarms)), key=keys.__getitem__)]
