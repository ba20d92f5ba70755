"""Which record holds each series.

An asset's sensors are modelled together, so they are stored together, in groups small enough for one Kafka record. A
sensor joins the first group that has room, and never leaves it. So after a crash that stored only some of the groups,
the replay puts every sensor where it was.
"""

from collections.abc import Callable, Iterable, Sequence

from service.alarms.model import SeriesKey
from service.events.base import Stream

GROUP_SIZE = 32
Targets = tuple[SeriesKey, ...]


def first_record(stream: Stream, subject: str) -> SeriesKey:
    return SeriesKey.of_group(subject, 0) if stream is Stream.READINGS else SeriesKey(stream, subject, "")


class Directory:
    def __init__(self, overheard_by: Callable[[SeriesKey, str], Iterable[str]] | None) -> None:
        """`overheard_by` names the other sensors whose events a group needs for one of its own."""
        self.count = 0
        self.targets: dict[Stream, dict[str, dict[str, Targets]]] = {stream: {} for stream in Stream}
        """By subject and sensor: its own record, and then the groups that overhear it."""
        self._overheard_by = overheard_by
        self._listeners: dict[tuple[str, str], list[SeriesKey]] = {}
        self._sizes: dict[SeriesKey, int] = {}
        self._full: dict[str, int] = {}
        """How many of an asset's first groups are known to be full."""

    def home(self, key: SeriesKey) -> SeriesKey | None:
        found = self.targets[key.stream].get(key.subject, {}).get(key.sensor)
        return found[0] if found else None

    def records(self, stream: Stream, subject: str | None) -> Sequence[SeriesKey]:
        """Of one subject, or of all."""
        subjects = self.targets[stream]
        chosen = subjects.values() if subject is None else [subjects.get(subject, {})]
        return list(dict.fromkeys(found[0] for sensors in chosen for found in sensors.values()))

    def enter(self, key: SeriesKey, home: SeriesKey | None = None) -> SeriesKey:
        """Note a series, in `home` or wherever it belongs. Returns its record's key."""
        sensors = self.targets[key.stream].setdefault(key.subject, {})
        if key.sensor in sensors:
            return sensors[key.sensor][0]
        if home is None:
            home = self._first_with_room(key.subject) if key.stream is Stream.READINGS else key
        listeners = self._listeners.get((key.subject, key.sensor), ())
        sensors[key.sensor] = (home, *(other for other in listeners if other != home))
        self.count += 1
        if home.is_group:
            self._sizes[home] = self._sizes.get(home, 0) + 1
        for name in self._overheard_by(home, key.sensor) if self._overheard_by and home.is_group else ():
            self._listen(home, name, sensors)
        return home

    def _listen(self, group: SeriesKey, name: str, sensors: dict[str, Targets]) -> None:
        listeners = self._listeners.setdefault((group.subject, name), [])
        if group not in listeners:
            listeners.append(group)
            if name in sensors and group not in sensors[name]:
                sensors[name] += (group,)

    def _first_with_room(self, asset: str) -> SeriesKey:
        number = self._full.get(asset, 0)
        while self._sizes.get(group := SeriesKey.of_group(asset, number), 0) >= GROUP_SIZE:
            self._full[asset] = number = number + 1
        return group
