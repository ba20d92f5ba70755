"""What `forewarn analyze` prints."""

import csv
import io
import sys
from collections.abc import Iterator

from rich.text import Text

from service.alarms.model import Alarm
from service.alarms.wording import counted, number, without_budget
from service.cli.alarm_table import alarm_table, state, when
from service.cli.terminal import console, plain_table, print_table
from service.errors import InputError
from service.events.base import Stream
from service.events.fields import format_time
from service.files.skipped import as_text
from service.library.analysis import Analysis
from service.library.cases import ALARM_COLUMNS, Case, alarm_row
from service.monitors.warranty.explain import ranged

_MOST_CASES, _MOST_IN_A_CASE, _MOST_LISTED, _MOST_ACTORS = 20, 3, 10, 20
_MANY_ASSETS = 10


def print_json(found: Analysis) -> None:
    sys.stdout.buffer.writelines(alarm.to_json() + b"\n" for alarm in found.alarms)
    sys.stdout.buffer.flush()


def print_csv(found: Analysis) -> None:
    """In UTF-8, whatever the terminal's encoding. No cell can be run as a formula."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(ALARM_COLUMNS)
    for alarm in found.alarms:
        row = alarm_row(alarm) | {"time": alarm.time and format_time(alarm.time)}
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row.values())
    sys.stdout.buffer.write(text.getvalue().encode())
    sys.stdout.buffer.flush()


def raise_refusals(refusals: list[str]) -> None:
    if refusals:
        heading = f"{counted(len(refusals), 'event')} could not be used:"
        raise InputError("\n".join([heading, *refusals[:_MOST_LISTED]]))


def print_analysis(found: Analysis) -> None:
    out = console()
    out.print("\n".join(found.inspection.lines()), end="\n\n")
    cases = [case for case in found.cases if case.is_open]
    if cases:
        _print_open(found, cases)
    elif found.alarms:
        out.print("Nothing is open now.", end="\n\n")
    for text in found._stopped():
        out.print(text, end="\n\n")
    if alarms := found.alarms:
        more = f": the last {_MOST_LISTED} of {len(alarms):,} changes (--csv lists all)"
        out.print(f"History{more * (len(alarms) > _MOST_LISTED)}")
        print_table(alarm_table(alarms[-_MOST_LISTED:]))
    out.print(found._tally())
    _print_phases(found)
    _print_bad_actors(found)


def _still_open(case: Case) -> list[Alarm]:
    return [alarm for alarm in case.episodes if alarm.status != "resolved"]


def _now(found: Analysis, alarm: Alarm) -> str:
    present = found._present_of(alarm)
    return present.summary if present else without_budget(alarm.summary)


def _print_open(found: Analysis, cases: list[Case]) -> None:
    def rows() -> Iterator[tuple[str | Text, ...]]:
        for case in cases[:_MOST_CASES]:
            episodes = _still_open(case)
            for place, alarm in enumerate(episodes[:_MOST_IN_A_CASE]):
                whose = ("", "") if place else (case.subject, when(case))
                yield *whose, state(alarm), _now(found, alarm)
            if rest := episodes[_MOST_IN_A_CASE:]:
                names = list(dict.fromkeys(alarm.sensor or alarm.monitor for alarm in rest))
                yield (
                    "",
                    "",
                    "",
                    f"And {len(rest):,} more: {', '.join(names[:12])}{', ...' * (len(names) > 12)}.",
                )

    more = f"; the worst {_MOST_CASES} (--csv lists all)" * (len(cases) > _MOST_CASES)
    console().print(f"Open now: {counted(len(cases), 'case')}{more}")
    opened = ">Opened (UTC)" if any(case.time for case in cases) else ">Opened"
    print_table(plain_table(("Subject", opened, "Alarm", "What is wrong now"), rows()))


def _print_phases(found: Analysis) -> None:
    """With no alarms, each series' pace or level. Otherwise only those that are not being judged."""
    out, counts = console(), found.inspection._counts()
    shown = [s for s in found.statuses if not found.alarms or s.phase in ("warming_up", "paused")]
    if found.alarms and len(shown) > _MOST_LISTED:
        out.print(f"{len(shown):,} series are paused, or have too little history to be judged yet.")
        return
    shown.sort(key=lambda status: (status.phase != "watching", status.figures.get("mtbf") or 0))
    for status in shown[:_MOST_LISTED]:
        is_counted = status.stream is Stream.FAILURES and status.phase != "watching" and status.key in counts
        text = f"{counts[status.key]}. {status.reason}" if is_counted else status.reason
        if (
            status.sensor
            and status.phase == "warming_up"
            and (last := status.figures.get("last_value")) is not None
        ):
            text = f"Last at {number(last, 4)}. {text}"
        out.print(f"  {' '.join(filter(None, (status.subject, status.sensor)))}: {text}")
    if rest := shown[_MOST_LISTED:]:
        waiting = sum(status.phase == "warming_up" for status in rest)
        out.print(
            f"  And {len(rest):,} more series{f', of which {waiting:,} are warming up' * bool(waiting)}."
        )
    for text in () if found.alarms else found.near_misses:
        out.print(f"Nearest miss: {text}")


def _print_bad_actors(found: Analysis) -> None:
    out, sizes, ranking = console(), found._replay.peers.sizes, found.bad_actors
    if not sizes:
        if (assets := sum(status.stream is Stream.FAILURES for status in found.statuses)) >= _MANY_ASSETS:
            advice = "say which should be alike: --map tags.class=COLUMN, or --set tags.class=NAME if all are"
            if found._replay.peers.has_classes:
                out.print("To find bad actors as well, give the class in the failure log too.")
            else:
                out.print(
                    f"Each of the {assets:,} assets was compared only with its own past. To find bad actors, {advice}."
                )
        return
    among = f"among {counted(sum(sizes), 'member')} of {len(sizes):,} class{'es' * (len(sizes) != 1)}"
    if not ranking:
        out.print(f"No bad actors {among}.{' A class needs three members.' * (max(sizes) < 3)}")
        return
    out.print(
        f"{counted(len(ranking), 'bad actor')} {among}{f'; the worst {_MOST_ACTORS}' * (len(ranking) > _MOST_ACTORS)}:"
    )
    rows = [
        (
            row["subject"] + " (ended)" * row["ended"],
            row["class"],
            f"{row['observed']:,}",
            number(row["expected"], 2),
            ranged(row["rate"]),
            row["rate_per"],
            number(row["ratio"], 2),
        )
        for row in ranking[:_MOST_ACTORS]
    ]
    headings = ("Bad actor", "Class", ">Failures", ">Expected", ">Rate (90%)", "Per", ">Times its class")
    print_table(plain_table(headings, rows))
