"""The work of `analyze`, and what it prints."""

import heapq
import itertools
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from service.alarms.episodes import left_open
from service.alarms.model import Alarm
from service.alarms.wording import counted, number
from service.cli.alarm_table import alarm_table
from service.cli.peer_analysis import PeerAnalysis, order_of
from service.cli.reports import write_analysis
from service.cli.terminal import console, note, print_table, progress_bar
from service.cli.unused_rules import note_unused_rules
from service.config.model import Config
from service.engine.shard import Shard, arrivals_of
from service.errors import InputError
from service.events.base import Stream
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
    items, peers = _known_by(history, until), PeerAnalysis(config)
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
            for arrival in arrivals:
                peers.hear(arrival.stream, arrival.event)
            alarms += result.alarms
            refusals += [f"{batch[sources[item.arrival]].place}: {item.reason}" for item in result.rejections]
            for (_, outcome), amount in result.outcomes.items():
                outcomes[outcome] += amount
            advance(len(batch))
    alarms += shard.finish()
    of_peers = peers.judge(lambda: (item.event for item in _known_by(history, until)))
    refusals += peers.errors
    alarms = list(heapq.merge(alarms, of_peers, key=order_of))
    if outcomes[Outcome.NEW_METER]:
        _note_new_meters(shard)
    note_unused_rules(config, shard.live())
    if report:
        write_analysis(report, shard, alarms, config)
    if as_json:
        sys.stdout.buffer.writelines(alarm.to_json() + b"\n" for alarm in alarms)
        sys.stdout.buffer.flush()
    else:
        _print_report(shard, alarms, count - (until is not None), outcomes)
        peers.print_ranking(sum(key.stream is Stream.FAILURES for key in shard.live()))
    if refusals:
        raise InputError(
            "\n".join([f"{counted(len(refusals), 'event')} could not be used:", *refusals[:_MOST_LISTED]])
        )


def _known_by(history: History, until: datetime | None) -> Iterator[Located]:
    if until is None:
        return iter(history)
    known = (item for item in history if (item.event.known_at or -1e18) <= until.timestamp())
    return itertools.chain(known, [Located(Tick(type="tick", time=until), "--as-of", 1)])


def _note_new_meters(shard: Shard) -> None:
    offsets = {key.subject: shard.status(key).figures.get("meter_offset") for key in shard.live()}
    for subject, offset in [(name, offset) for name, offset in offsets.items() if offset][:_MOST_LISTED]:
        note(
            f"{subject}: usage falls while dates rise, so a new meter is taken to carry on from {number(offset, 6)}."
        )


def _print_report(shard: Shard, alarms: list[Alarm], events: int, outcomes: Counter[Outcome]) -> None:
    out = console()
    if alarms:
        print_table(alarm_table(alarms))
    statuses = list(map(shard.status, shard.live()))
    opened = sum(alarm.status == "opened" for alarm in alarms)
    still_open = sorted(left_open(alarms), key=lambda alarm: (alarm.subject, alarm.sensor or ""))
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
