"""The work of `analyze`, and what it prints."""

import itertools
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime
from pathlib import Path

from service.alarms.model import Alarm, SeriesKey
from service.alarms.wording import counted
from service.cli.alarm_table import alarm_table
from service.cli.reports import write_analysis
from service.cli.terminal import console, note, print_table, progress_bar
from service.config.model import Config, matches
from service.engine.shard import Shard, arrivals_of
from service.errors import InputError
from service.events.base import SUBJECT_KINDS, Stream
from service.events.control import Tick
from service.files.history import History
from service.files.located import Located
from service.monitors.base import Outcome

_BATCH = 2000
_MOST_LISTED = 10


def replay(
    history: History, config: Config, until: datetime | None, as_json: bool, report: Path | None
) -> None:
    """Events that a monitor refuses stop nothing, but are listed at the end, with exit status 2."""
    items: Iterator[Located] = iter(history)
    if until is not None:
        known = (item for item in items if (item.event.known_at or -1e18) <= until.timestamp())
        items = itertools.chain(known, [Located(Tick(type="tick", time=until), "--as-of", 1)])
    count = 0
    shard = Shard(config)
    alarms: list[Alarm] = []
    refusals: list[str] = []
    outcomes: Counter[Outcome] = Counter()
    with progress_bar("Analyzing", len(history), long_from=5000) as advance:
        while batch := list(itertools.islice(items, _BATCH)):
            count += len(batch)
            arrivals, sources = arrivals_of([item.event for item in batch])
            result = shard.process(arrivals)
            alarms += result.alarms
            refusals += [f"{batch[sources[item.arrival]].place}: {item.reason}" for item in result.rejections]
            for (_, outcome), amount in result.outcomes.items():
                outcomes[outcome] += amount
            advance(len(batch))
    _note_unused_rules(config, shard.series)
    if report:
        write_analysis(report, shard, alarms, config)
    if as_json:
        sys.stdout.buffer.writelines(alarm.to_json() + b"\n" for alarm in alarms)
        sys.stdout.buffer.flush()
    else:
        _print_report(shard, alarms, count - (until is not None), outcomes)
    if refusals:
        raise InputError(
            "\n".join([f"{counted(len(refusals), 'event')} could not be used:", *refusals[:_MOST_LISTED]])
        )


def _note_unused_rules(config: Config, keys: Collection[SeriesKey]) -> None:
    """A name in the wrong case would otherwise switch a limit off without a word."""
    sensors = [key for key in keys if key.stream is Stream.READINGS]
    for rule in config.sensors if sensors else ():
        own = [key.sensor for key in sensors if matches(key.subject, rule.asset)]
        if not any(matches(sensor, rule.sensor) for sensor in own):
            note(f"note: no sensor matches the rule for asset {rule.asset!r} and sensor {rule.sensor!r}")
        elif rule.gate_sensor and rule.gate_sensor not in own:
            note(f"note: gate_sensor {rule.gate_sensor!r} has no readings, so it gates nothing")
    for stream, rules in (
        (Stream.FAILURES, config.assets),
        (Stream.WARRANTY, config.products),
        (Stream.FLEET, config.fleets),
    ):
        kind, subjects = SUBJECT_KINDS[stream], [key.subject for key in keys if key.stream is stream]
        for glob in (getattr(each, kind) for each in rules if subjects):
            if not any(matches(subject, glob) for subject in subjects):
                note(f"note: no {kind} matches the rule for {glob!r}")


def _print_report(shard: Shard, alarms: list[Alarm], events: int, outcomes: Counter[Outcome]) -> None:
    out = console()
    if alarms:
        print_table(alarm_table(alarms))
    statuses = [shard.status(key) for key, series in sorted(shard.series.items()) if not series.retired]
    opened = sum(alarm.status == "opened" for alarm in alarms)
    still_open = [alarm for status in statuses for alarm in status.open_alarms]
    others = ", ".join(
        f"{amount:,} {kind}" for kind, amount in outcomes.items() if kind is not Outcome.APPLIED
    )
    found = f"{counted(opened, 'episode')}, {len(still_open):,} still open" if opened else "no alarms"
    out.print(
        f"{counted(events, 'event')}{f' ({others})' if others else ''} in {len(statuses):,} series: {found}."
    )
    lines = [
        (alarm.subject, alarm.sensor, f"{alarm.severity} is open ({alarm.monitor}).") for alarm in still_open
    ]
    lines += [
        (item.subject, item.sensor, item.reason)
        for item in statuses
        if item.phase in ("warming_up", "paused")
    ]
    for subject, sensor, text in lines[:_MOST_LISTED]:
        out.print(f"  {' '.join(filter(None, (subject, sensor)))}: {text}")
    if len(lines) > _MOST_LISTED:
        out.print(f"  and {len(lines) - _MOST_LISTED:,} more that are in alarm or warming up.")
