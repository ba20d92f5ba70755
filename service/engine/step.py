"""The one step behind every way of running: (state, events of one series) -> (state, alarms)."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from service.alarms.episodes import Episode, Finding, alarm_for
from service.alarms.model import Alarm, SeriesKey, Severity
from service.engine.series import Series
from service.errors import RefusedError
from service.events.base import Event
from service.events.control import Retire
from service.monitors.base import Monitor, Outcome
from service.monitors.registry import MONITORS

_log = logging.getLogger(__name__)


class Raised(NamedTuple):
    """An alarm, the problem it is about, and the index of the event that caused it."""

    cause: int
    problem: str
    alarm: Alarm


class Step(NamedTuple):
    """`outcomes` has one entry per event; `reasons` says why, by index, for those that were not used."""

    series: Series
    alarms: list[Raised]
    outcomes: list[Outcome]
    reasons: dict[int, str]


def step(key: SeriesKey, rule: Any, series: Series | None, events: Sequence[Event]) -> Step:
    """Apply `events` in order. `series` is not changed, and how events are split among calls never matters.

    An event that is refused, or that makes the monitor raise, leaves no trace in the state.
    """
    monitor = MONITORS[key.stream]
    if series is None:
        series = Series(monitor.new())
    try:
        return _Run(monitor, key, rule, series).through(events)
    except Exception:
        return _step_carefully(monitor, key, rule, series, events)


def _step_carefully(
    monitor: Monitor[Any, Any], key: SeriesKey, rule: Any, series: Series, events: Sequence[Event]
) -> Step:
    """With a copy of the state per event, to fall back on."""
    alarms: list[Raised] = []
    outcomes: list[Outcome] = []
    reasons: dict[int, str] = {}
    for index, event in enumerate(events):
        try:
            series, raised, (outcome,), _ = _Run(monitor, key, rule, series).through([event])
            alarms += [item._replace(cause=index) for item in raised]
        except RefusedError as error:
            outcome, reasons[index] = Outcome.REFUSED, str(error)
        except Exception as error:
            _log.exception("The %s monitor failed on an event of %r", key.stream, key.subject)
            outcome, reasons[index] = Outcome.MONITOR_ERROR, f"the monitor failed: {error!r}"
        outcomes.append(outcome)
    return Step(series, alarms, outcomes, reasons)


class _Run:
    """Works on a copy of a series, and is the `Turn` that its monitor sees."""

    __slots__ = ("_alarms", "_event", "_monitor", "_outcomes", "_rule", "_series", "key")

    _event: Event

    def __init__(self, monitor: Monitor[Any, Any], key: SeriesKey, rule: Any, old: Series) -> None:
        self.key, self._monitor, self._rule = key, monitor, rule
        body = None if old.body is None else monitor.copy(old.body)
        self._series = Series(body, old.episodes, old.tags, old.serial, old.offset, old.origins)
        self._alarms: list[Raised] = []
        self._outcomes: list[Outcome] = []

    def through(self, events: Sequence[Event]) -> Step:
        series, apply, rule, outcomes = self._series, self._monitor.apply, self._rule, self._outcomes
        if isinstance(rule, RefusedError):
            raise RefusedError(str(rule))
        for event in events:
            self._event = event
            if type(event) is Retire:
                self._retire()
                outcomes.append(Outcome.APPLIED)
            elif series.body is None and not begins(event, self.key):
                outcomes.append(Outcome.APPLIED)
            else:
                if series.body is None:
                    series.body = self._monitor.new()
                tags = series.tags
                if (
                    event.tags
                    and not event.tags.items() <= tags.items()
                    and event.sensor_name in (None, self.key.sensor)
                ):
                    series.tags = self._monitor.subject_tags(series.body, tags, event.tags)
                outcomes.append(outcome := apply(series.body, event, rule, self))
                if outcome is Outcome.REPEATED:
                    series.tags = tags
        return Step(series, self._alarms, outcomes, {})

    def _retire(self) -> None:
        self.resolve_all(f"{' '.join(filter(None, self.key[1:]))} was retired.")
        self._series.body, self._series.tags = None, {}

    @property
    def episodes(self) -> Mapping[str, Episode]:
        return self._series.episodes

    def level(self, problem: str) -> Severity | None:
        episode = self._series.episodes.get(problem)
        return episode.severity if episode else None

    def report(self, finding: Finding) -> None:
        series = self._series
        current = series.episodes.get(finding.problem)
        # History being loaded does not clear a live alarm: the next live look decides. A sensor has no next look.
        spared = current and self._event.backfill and finding.severity is None and not self.key.sensor
        if current and spared and not current.latest.backfill and finding.p_value is not None:
            return
        alarm = alarm_for(finding, current, self.key, series.tags, self._event, series.serial)
        if alarm is not None:
            self._alarms.append(Raised(len(self._outcomes), finding.problem, alarm))
            series.serial += current is None
            series.episodes = {key: item for key, item in series.episodes.items() if key != finding.problem}
            if alarm.status != "resolved":
                series.episodes[finding.problem] = Episode.of(alarm)

    def resolve_all(self, summary: str, problems: Collection[str] | None = None) -> None:
        for problem, episode in self._series.episodes.items():
            if problems is None or problem in problems:
                self.report(Finding(problem, episode.monitor, None, None, summary))


def begins(event: Event, key: SeriesKey) -> bool:
    """Whether `event` brings this series into being, if it is not there."""
    return event.begins_series and (event.sensor_name or "") == key.sensor
