"""The work of `analyze`, and its result."""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from service.alarms.episodes import left_open
from service.alarms.model import Alarm, Present, SeriesKey, Status
from service.alarms.wording import counted, number, some_of
from service.config.model import Config
from service.events.base import SUBJECT_KINDS, Stream
from service.events.columns import Readings
from service.events.fields import seconds_of
from service.files.formats.source import Data
from service.files.history import History
from service.files.layout import Layout
from service.library.cases import ALARM_COLUMNS, Case, alarm_row, cases_of
from service.library.class_analysis import ClassAnalysis
from service.library.inspection import Inspection
from service.library.near_misses import nearest_misses
from service.library.peer_analysis import order_of
from service.library.reading import Watcher, read_files, unwatched
from service.library.replay import Replay
from service.library.results import Result, Rows
from service.library.unused_rules import unused_rules
from service.monitors.base import UNUSED, Outcome

if TYPE_CHECKING:
    from service.pages.report import Report

_MOST_NAMED, _MANY = 10, 0.1
_REMEDIES = {
    Outcome.CONFLICTING: "If a column tells those rows apart, name it with --map asset=COLUMN or --map sensor=COLUMN",
    Outcome.REPEATED: "The rows repeat an id, or a reading. If the id names an asset, give --map asset=COLUMN",
    Outcome.TOO_LATE: "If the meter started again, give the dates too, or a reset",
}


class Analysis(Result):
    """`alarms` are in the order in which they were raised, and `cases` worst first. As a table it is its alarms.

    `inspection` says what was read. `refusals` lists the events that a monitor could not take.
    """

    alarms: Rows[Alarm]
    cases: Rows[Case]
    inspection: Inspection
    refusals: list[str]

    def __init__(self, replay: Replay, inspection: Inspection, config: Config) -> None:
        self._replay, self._config = replay, config
        self._present: dict[SeriesKey, dict[str, Present]] = {}
        of_peers = replay.peers.judge(replay.events_again)
        classes = ClassAnalysis(replay, config)
        self._risks = classes.present()
        self.alarms = Rows(heapq.merge(classes.alarms, of_peers, key=order_of), ALARM_COLUMNS, alarm_row)
        gone = inspection._long_gone() if self.alarms else {}
        self.cases = cases_of(self.alarms, self._present_of, lambda a: gone.get((a.subject_kind, a.subject)))
        self._sources = inspection._sources
        self.inspection, self.notes, self.doubts = inspection, inspection.notes, inspection.doubts
        self.refusals = replay.refusals + replay.peers.errors + classes.errors

    @cached_property
    def statuses(self) -> list[Status]:
        """How each series stands at the end."""
        return list(map(self._replay.shard.status, self._replay.shard.live()))

    @cached_property
    def near_misses(self) -> list[str]:
        """What came nearest to an alarm without raising one, in a sentence for each kind of series."""
        return list(map(self._in_unit, nearest_misses(self._replay.shard, self.statuses, self._config)))

    def _in_unit(self, text: str) -> str:
        return self.inspection._in_unit(text)

    @property
    def bad_actors(self) -> list[dict[str, Any]]:
        """The assets and products that are worse than their class, worst first."""
        return self._replay.peers.ranking

    def to_arrow(self) -> pa.Table:
        return self.alarms.to_arrow()

    def _present_of(self, alarm: Alarm) -> Present | None:
        """Of an episode that is open."""
        if alarm.monitor == "failure_risk":
            return self._risks.get(alarm.episode)
        shard = self._replay.shard
        for stream in (stream for stream, kind in SUBJECT_KINDS.items() if kind == alarm.subject_kind):
            key = SeriesKey(stream, alarm.subject, alarm.sensor or "")
            if key not in self._present and shard.home(key) in shard.series:
                self._present[key] = shard.present(key)
            if found := self._present.get(key, {}).get(alarm.episode):
                return found
        return None

    def _tally(self) -> str:
        opened = sum(alarm.status == "opened" for alarm in self.alarms)
        gone = {case.subject for case in self.cases if case.last_seen}
        still = sum(alarm.subject not in gone for alarm in left_open(self.alarms))
        found = f"{counted(opened, 'episode')}, {still:,} still open" if opened else "no alarms"
        return f"{counted(self.inspection.events.total(), 'event')} in {self.inspection.series:,} series: {found}."

    def _stopped(self) -> list[str]:
        names = [f"{case.subject} (on {case.last_seen:%Y-%m-%d})" for case in self.cases if case.last_seen]
        text = f"Not counted as open: the records of {some_of(names, _MOST_NAMED)} stopped long ago, while in alarm."
        return [text] * bool(names)

    def lines(self) -> list[str]:
        worst = [f"{case.severity.title()}: {case.summary}" for case in self.cases[:5] if case.is_open]
        misses = [] if self.alarms else [f"Nearest miss: {text}" for text in self.near_misses]
        return [*self.inspection.lines(), self._tally(), *worst, *self._stopped(), *misses]

    def _report(self, most: int) -> "Report":
        from service.library.drawing import sections_of
        from service.pages.report import Finding, Report

        replay = self._replay
        until = seconds_of(replay.until)
        sections, left_out = sections_of(replay.shard, replay.history, self.alarms, self._config, until, most)
        findings = [Finding(case.severity, case.subject, case.summary) for case in self.cases if case.is_open]
        critical = sum(finding.severity == "critical" for finding in findings)
        headline = (
            f"{counted(len(findings), 'case')} open at the end" if findings else "No case is open at the end"
        )
        headline += f", {critical:,} critical" * bool(critical)
        headline += f"; {len(self.cases) - len(findings):,} came and went" * (len(self.cases) > len(findings))
        summary = [f"{headline}.", *self.inspection.lines(), *self._stopped()]
        summary += [] if self.alarms else [f"Nearest miss: {text}" for text in self.near_misses]
        return Report(
            "Reliability report", self.inspection._dates(), summary, sections, findings[: 5 * most], left_out
        )


def analyze(
    sources: Sequence[Data],
    layout: Layout,
    config: Config,
    until: datetime | None,
    watch: Watcher = unwatched,
) -> Analysis:
    replay, seen = replayed(read_files(sources, layout, watch), layout, config, until, watch)
    analysis = Analysis(replay, seen, config)
    for status in analysis.statuses if replay.outcomes[Outcome.NEW_METER] else ():
        text = f"{status.subject}: usage falls while dates rise, so a new meter is taken to carry on from "
        if (offset := status.figures.get("meter_offset")) and len(layout.doubts) < _MOST_NAMED:
            layout.doubt(f"{text}{number(offset, 6)}.")
    if late := _late_starts(replay):
        layout.doubt(
            f"the log begins far into the meter of {some_of(late, _MOST_NAMED)}, so each is watched from its first"
            " failure. If one did run from 0 without failing, give it a start record at usage 0"
        )
    return analysis


def replayed(
    history: History,
    layout: Layout,
    config: Config,
    until: datetime | None,
    watch: Watcher,
    hear: Callable[[Readings], None] = lambda _: None,
) -> tuple[Replay, Inspection]:
    """With what was read, and doubts about what was not used. `hear` is given each block."""
    seen = Inspection(layout)
    replay = Replay(history, config, until, seen)
    with watch("Analyzing", len(history), 5000) as advance:
        replay.run(advance, hear)
    seen.unused += Counter({"after --as-of": len(history) - seen.events.total()})
    seen.unused += Counter({reason: replay.outcomes[outcome] for outcome, reason in UNUSED.items()})
    for outcome, remedy in _REMEDIES.items():
        if (count := replay.outcomes[outcome]) > _MANY * len(history):
            layout.doubt(f"{count:,} of {len(history):,} events were not used: {UNUSED[outcome]}. {remedy}")
    for text in unused_rules(config, replay.shard.live()):
        layout.doubt(text)
    return replay, seen


def _late_starts(replay: Replay) -> list[str]:
    shard = replay.shard
    assumed = (
        k for k in shard.live() if k.stream is Stream.FAILURES and shard.series[k].body.is_start_assumed
    )
    usages = {key.subject: shard.status(key).figures.get("late_start") for key in assumed}
    return [f"{name} (at {number(usage, 6)})" for name, usage in usages.items() if usage]
